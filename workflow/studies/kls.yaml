# A chain with correlated sites and an exact solution. Start here for a new rate.
# It is the Katz-Lebowitz-Spohn gas with delta = 0.3 and epsilon = 0.5. At half filling, D = 1.902.
name: kls
model:
  rate: "n[0]*(1 - n[1])*(1 + 0.3*(1 - n[-1] - n[2]) + 0.5*(n[-1] - n[2]))"
  capacity: 1
sweep: [{ density: { from: 0.05, to: 0.95, step: 0.05 } }]
precision: 0.002
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.4*cos(2*pi*x)", end_time: 0.04, validate: { runs: 256 } }
