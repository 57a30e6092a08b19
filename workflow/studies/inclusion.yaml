# The inclusion process, in which particles attract: m = rho (2 + rho) and D = 2.
name: inclusion
model: { rate: "n[0]*(2 + n[1])", force: measured }
sampling: { equilibration: 1.0e-6, interval: 8.0e-10 } # lattice times 25 and 0.02
statics: { snapshots: 1024 }
sweep:
  - { density: { from: 0.25, to: 3, step: 0.25 }, gradient: [-2, 0, 2] }
estimator: jumps
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "1.6 - 1.2*cos(2*pi*x)", end_time: 0.02, validate: true }
