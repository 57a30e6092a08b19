# A diffusion couple in which one species flows uphill, as in Darken's experiment.
# B is slow and starts as a step. A is fast and starts flat, yet it flows into the half with more vacancies, and goes on
# flowing there against its own gradient.
name: darken
model:
  species: [A, B]
  rate: { A: "A[0]*(1 - n[1])", B: "0.1*B[0]*(1 - n[1])" }
  capacity: 1
lattice: { kind: square }
sweep: # around the couple's path
  - density: { A: [0.17, 0.24, 0.31], B: { from: 0.05, to: 0.35, step: 0.075 } }
precision: 0.01
scenarios:
  - name: couple
    boundary: noflux
    initial: { A: "0.24", B: "0.2 - 0.145*tanh((x - 0.5)/0.05)" }
    end_time: 0.15
    validate: { runs: 128, sites: 200 }
