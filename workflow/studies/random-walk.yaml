# Independent walkers, the simplest case: m = rho and D = 1.
# Both come from particles, the force included.
name: random-walk
model: { rate: "n[0]", force: measured }
sweep: [{ density: { from: 0.5, to: 5, step: 0.25 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "2.75 - 2*cos(2*pi*x)", end_time: 0.05, validate: true }
  - { name: walls, boundary: noflux, initial: "1 + 3.5*x^2", end_time: 0.2 }
