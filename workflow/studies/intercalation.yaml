# Physical units: ions that leave a flake of an electrode, with D in cm^2/s.
# The numbers are typical of lithium in one layer of an oxide at 300 K, and describe no real material. Neighbours repel,
# and a jump's barrier moves by half the energy that it gains.
# In the scenario a flake 2 um wide is charged: its edges go from 80% full to 25%.
name: intercalation
model:
  rate: "nu*n[0]*(1 - n[1])*exp(-(barrier + repulsion*(around(n[1]) - around(n[0]))/2)/(kB*T))"
  capacity: 1
  parameters: { nu: 1.0e+13, barrier: 0.35, repulsion: 0.03, kB: 8.617333e-5, T: 300 } # 1/s, eV, eV, eV/K, K
lattice: { kind: triangular, spacing: 2.82e-8 } # cm
sweep: [{ density: { from: 0.05, to: 0.95, step: 0.05 } }]
precision: 0.003
scenarios:
  - name: charging
    domain: [0, 2.0e-4] # cm
    boundary: [dirichlet, dirichlet]
    initial: "0.8"
    left: "0.8 - 0.55*tanh(t/0.02)"
    right: "0.8 - 0.55*tanh(t/0.02)"
    end_time: 0.08 # s
    elements: 24
    validate: { runs: 32, sites: 96 }
