# Repelling Brownian discs, from LAMMPS positions to the equation.
# The mobility and the force are both measured from the positions, and D = m/chi is checked against the pressure of the
# same runs. It needs the langevin extra, or lmp.
name: langevin
data:
  langevin: # soft discs of diameter 1, with U = strength*(1 + cos(pi*r)) and kT = D0 = 1
    densities: [0.4, 0.8, 1.2, 1.6, 2.0]
    particles: 1000
    frames: 1500
    strength: 2
  axis: xy
  periodic: true
model:
  force: measured
  mobility: "rho" # exact for pair forces, and shown only as the reference
fits: [symmetric]
scenarios:
  - { name: bump, boundary: periodic, initial: "0.5 + 1.4*exp(-((x - 50)/10)^2)", domain: [0, 100], end_time: 100, elements: 100 }
