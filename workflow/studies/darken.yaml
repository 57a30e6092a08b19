# A diffusion couple after Darken. B is slow and starts as a step. A is fast and starts flat, yet it flows into the
# half with more vacancies, and goes on flowing there against its own gradient: uphill.
name: darken
model:
  species: [A, B]
  rate: { A: "A[0]*(1 - n[1])", B: "0.1*B[0]*(1 - n[1])" }
  capacity: 1
lattice: { kind: square }
sweep:
  - density: { A: { from: 0.1, to: 0.4, step: 0.1 }, B: { from: 0.05, to: 0.55, step: 0.1 } }
precision: 0.005
scenarios:
  - name: couple
    boundary: noflux
    initial: { A: "0.25", B: "0.3 - 0.22*tanh((x - 0.5)/0.05)" }
    end_time: 0.2
    validate: { runs: 64, sites: 200 }
