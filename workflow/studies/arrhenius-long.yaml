# A chain with a weak attraction that reaches 40 sites.
# It is the Arrhenius gas with J = 0.025 and L = 40. At half filling, chi = 0.496 and D = 0.187.
name: arrhenius-long
model: { rate: "n[0]*(1 - n[1])*exp(-0.025*(sum(n[-40:41]) - 1))", capacity: 1 }
sweep: [{ density: { from: 0.1, to: 0.9, step: 0.1 } }]
precision: 0.003
scenarios:
  - { name: periodic, boundary: periodic, initial: "0.5 - 0.35*cos(2*pi*x)", end_time: 0.2 }
