# Every stage of the paper's study, small enough to try an installation.
name: smoke
lattice: { sites: 1000, elements: 20 }
sampling: { realizations: 100_000, equilibration: 1.0e-5, interval: 1.0e-9 }
sweep:
  - { density: [4, 6, 8, 10], gradient: [-15, 0, 15] }
scenarios:
  - { name: periodic, boundary: periodic, initial: "7 - 2*cos(2*pi*x)", end_time: 0.005 }
  - { name: dirichlet, boundary: dirichlet, initial: "5 + 4*x + sin(2*pi*x)", end_time: 0.005 }
