# The inclusion process, in which particles attract: m = rho (2 + rho) and D = 2.
name: inclusion
model: { rate: "n[0]*(2 + n[1])", force: measured }
sweep: [{ density: { from: 0.25, to: 3, step: 0.25 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "1.6 - 1.2*cos(2*pi*x)", end_time: 0.02, validate: true }
