# The paper's appendix and its Movies 3 and 4: 97 densities x 63 gradients = 6,111 points, which the fit
# without mass conservation needs.
name: unconstrained
sweep:
  - { density: { from: 4, to: 10, count: 97 }, gradient: { from: -19, to: 19, count: 63 } }
fits: [conservative, independent]
