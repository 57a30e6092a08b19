# Simple exclusion: m = rho (1 - rho) and D = 1.
name: exclusion
model: { rate: "n[0]*(1 - n[1])", capacity: 1, force: measured }
sampling: { realizations: 4_000_000, equilibration: 4.0e-6, interval: 4.0e-9 } # lattice times 100 and 0.1
sweep:
  - { density: { from: 0.05, to: 0.95, step: 0.05 }, gradient: [-0.5, 0, 0.5] }
estimator: jumps
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.4*cos(2*pi*x)", end_time: 0.05, validate: true }
  - { name: reservoirs, boundary: dirichlet, initial: "0.2", left: "0.2 + 0.7*tanh(40*t)", end_time: 0.2, validate: true }
