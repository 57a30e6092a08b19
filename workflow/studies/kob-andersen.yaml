# A glassy gas on a square lattice, which slows down without any attraction.
# By the rule of Kob and Andersen, a particle jumps only if it has fewer than three neighbours, both before and after.
# At half filling, m = 0.1836.
name: kob-andersen
model: { rate: "n[0]*(1 - n[1])*(around(n[0]) < 3)*(around(n[1]) < 3)", capacity: 1 }
lattice: { kind: square }
sweep: [{ density: { from: 0.1, to: 0.65, step: 0.05 } }]
precision: 0.003
scenarios:
  - name: heap
    boundary: noflux
    initial: "0.15 + 0.5*exp(-(x^2 + y^2)/0.25)"
    end_time: 0.1
    elements: 24
    validate: { runs: 64, sites: 96 }
