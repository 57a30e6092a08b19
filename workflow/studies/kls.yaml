# The Katz-Lebowitz-Spohn gas with delta = 0.3 and epsilon = 0.5. It is a gradient model, so the limit h -> 0 is
# its mobility, but its sites are correlated, so the force must be measured.
name: kls
model:
  rate: "n[0]*(1 - n[1])*(1 + 0.3*(1 - n[-1] - n[2]) + 0.5*(n[-1] - n[2]))"
  capacity: 1
  force: measured
sampling: { realizations: 2_000_000, equilibration: 8.0e-6, interval: 4.0e-9 } # lattice times 200 and 0.1
sweep:
  - { density: { from: 0.05, to: 0.95, step: 0.05 }, gradient: [-0.5, 0, 0.5] }
estimator: jumps
fits: [symmetric]
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.4*cos(2*pi*x)", end_time: 0.04, validate: { runs: 256 } }
