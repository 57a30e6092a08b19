# Tagged atoms on an fcc lattice, and their correlation factor.
# Atoms move by trading places with vacancies. The density spreads with D = 2 however few the vacancies, while a tagged
# atom slows down. As they vanish, its correlation factor tends to 0.78145.
name: vacancy
model: { rate: "n[0]*(1 - n[1])", capacity: 1 }
lattice: { kind: fcc }
sweep: [{ density: [0.5, 0.7, 0.9, 0.97, 0.99, 0.998] }]
precision: 0.002
tracer: true
