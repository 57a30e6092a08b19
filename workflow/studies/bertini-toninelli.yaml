# A kinetically constrained gas: a jump is blocked when both flanking sites are occupied. It is non-gradient, so the
# mean jump rate overestimates its mobility. At half filling that would give D = 0.75, and the truth is 0.7145.
name: bertini-toninelli
model: { rate: "n[0]*(1 - n[1])*(1 - n[-1]*n[2])", capacity: 1 }
sweep: [{ density: { from: 0.1, to: 0.65, step: 0.025 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.375 - 0.25*cos(2*pi*x)", end_time: 0.05, validate: { runs: 256 } }
