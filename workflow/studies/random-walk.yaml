# Independent random walkers: m = rho and D = 1. Both come from particles, the force included.
name: random-walk
model: { rate: "n[0]", force: measured }
sampling: { equilibration: 2.0e-6, interval: 2.0e-9 } # lattice times 50 and 0.05
sweep:
  - { density: { from: 0.5, to: 5, step: 0.25 }, gradient: [-4, 0, 4] }
estimator: jumps
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "2.75 - 2*cos(2*pi*x)", end_time: 0.05, validate: true }
  - { name: walls, boundary: noflux, initial: "1 + 3.5*x^2", end_time: 0.2 }
