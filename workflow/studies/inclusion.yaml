# Particles that attract on one site, yet spread with D = 2 at every density.
# It is the inclusion process, with m = rho (2 + rho).
name: inclusion
model: { rate: "n[0]*(2 + n[1])", force: measured }
sweep: [{ density: { from: 0.25, to: 3, step: 0.25 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "1.6 - 1.2*cos(2*pi*x)", end_time: 0.02, validate: true }
