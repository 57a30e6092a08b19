# A kinetically constrained gas: a jump is blocked when both flanking sites are occupied. It is non-gradient, so
# it needs the plateau. Frozen configurations exist from density 2/3 on, and the sweep stays below that.
name: bertini-toninelli
model: { rate: "n[0]*(1 - n[1])*(1 - n[-1]*n[2])", capacity: 1 }
sampling: { realizations: 24_000_000, equilibration: 4.0e-6, interval: 2.0e-8 } # lattice times 100 and 0.5
sweep:
  - { density: { from: 0.1, to: 0.65, step: 0.025 }, gradient: 0 }
estimator: plateau
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.375 - 0.25*cos(2*pi*x)", end_time: 0.05, validate: { runs: 256 } }
