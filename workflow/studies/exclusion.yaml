# Simple exclusion on a ring and between reservoirs: m = rho (1 - rho) and D = 1.
name: exclusion
model: { rate: "n[0]*(1 - n[1])", capacity: 1, force: measured }
sweep: [{ density: { from: 0.05, to: 0.95, step: 0.05 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.4*cos(2*pi*x)", end_time: 0.05, validate: true }
  - { name: reservoirs, boundary: dirichlet, initial: "0.2", left: "0.2 + 0.7*tanh(40*t)", end_time: 0.2, validate: true }
