# A mixture: a fast and a slow species on a square lattice, with the whole matrix D.
# A hops ten times as often as B, and each gets in the other's way.
# The mobility obeys an exact sum rule at every composition: m_AB + 10 m_BB = rho_B (1 - rho).
name: alloy
model:
  species: [A, B]
  rate: { A: "A[0]*(1 - n[1])", B: "0.1*B[0]*(1 - n[1])" }
  capacity: 1
lattice: { kind: square }
sweep:
  - density: { A: { from: 0.075, to: 0.825, step: 0.15 }, B: [0.075, 0.225, 0.375] }
precision: 0.01 # with more B, A is caged and a state needs a larger budget
scenarios:
  - name: island # of B, in a sea of A
    boundary: periodic
    initial:
      A: "0.55 - 0.4*(sin(pi*x)*sin(pi*y))**4"
      B: "0.1 + 0.25*(sin(pi*x)*sin(pi*y))**4"
    end_time: 0.3
    elements: 16
    order: 2
