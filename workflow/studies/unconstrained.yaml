# The paper's appendix: how its fit fares without mass conservation.
# It gives the paper's Movies 3 and 4. The 6,111 points are laid out as 97 densities x 63 gradients.
name: unconstrained
sweep:
  - { density: { from: 4, to: 10, count: 97 }, gradient: { from: -19, to: 19, count: 63 } }
fits: [conservative, independent]
