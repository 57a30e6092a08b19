# The paper's appendix and its Movies 3 and 4. The fit without mass conservation needs its 6,111 points, here
# laid out as 97 densities x 63 gradients.
name: unconstrained
sweep:
  - { density: { from: 4, to: 10, count: 97 }, gradient: { from: -19, to: 19, count: 63 } }
fits: [conservative, independent]
