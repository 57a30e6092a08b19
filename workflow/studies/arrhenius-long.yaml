# The Arrhenius gas with a weak attraction of long range: J = 0.025 and L = 40.
name: arrhenius-long
model: { rate: "n[0]*(1 - n[1])*exp(-0.025*(sum(n[-40:41]) - 1))", capacity: 1, force: measured }
lattice: { sites: 10000 }
sampling: { realizations: 400_000, equilibration: 1.0e-4, interval: 1.0e-8 } # lattice times 10,000 and 1
statics: { snapshots: 256 }
sweep:
  - { density: { from: 0.1, to: 0.9, count: 7 }, gradient: 0 }
estimator: plateau
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.35*cos(2*pi*x)", end_time: 0.2 }
