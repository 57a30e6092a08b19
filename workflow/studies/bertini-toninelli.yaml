# A constrained gas on a chain, whose mobility is less than its mean jump rate.
# A jump is blocked when both flanking sites are occupied. At half filling the mean rate would give D = 0.75, and the
# truth is 0.7145.
name: bertini-toninelli
model: { rate: "n[0]*(1 - n[1])*(1 - n[-1]*n[2])", capacity: 1 }
sweep: [{ density: { from: 0.1, to: 0.65, step: 0.025 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.375 - 0.25*cos(2*pi*x)", end_time: 0.05, validate: { runs: 256 } }
