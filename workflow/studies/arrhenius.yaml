# A chain with a strong attraction and no closed form, against published simulations.
# It is the Arrhenius gas with J = 1.1 and L = 2: each neighbour within L sites slows a jump by exp(-J).
# The scenario is that of the Stat-PINNs project (github.com/celiareina/Stat-PINNs).
name: arrhenius
model: { rate: "n[0]*(1 - n[1])*exp(-1.1*(sum(n[-2:3]) - 1))", capacity: 1 }
sweep: [{ density: { from: 0.05, to: 0.95, step: 0.05 } }]
precision: 0.003
scenarios:
  - { name: triangle, boundary: periodic, initial: "0.5 + 0.4*(4*abs(x - 0.5) - 1)", end_time: 1.44, validate: { runs: 192 } }
