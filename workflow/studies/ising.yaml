# A scan: the Ising gas on a square lattice, for three strengths of attraction.
# J is in units of kT. The Ising model's series give chi(0.5) = 0.3918, 0.7148 and 1.811. Beyond J = 1.763 the gas splits
# into two phases.
name: ising
model:
  rate: "n[0]*(1 - n[1])*exp(-J*around(n[0]))"
  capacity: 1
  parameters: { J: [0.4, 0.8, 1.2] }
lattice: { kind: square }
sweep: [{ density: { from: 0.1, to: 0.9, step: 0.1 } }]
precision: 0.002
scenarios:
  - name: spots
    boundary: periodic
    initial: "0.5 + 0.35*cos(2*pi*x)*cos(2*pi*y)"
    end_time: 0.1
    elements: 24
    validate: { runs: 32, sites: 120 }
