# From particle tracks to an equation. Start here for your own recordings.
# The tracks are generated: Brownian particles with D = 0.4 um^2/s that relax from a cosine profile.
# For your own, replace `example` by `files: [tracks.csv]`.
name: tracks
data:
  example: { runs: 16, particles: 500, frames: 200, diffusivity: 0.4 }
  frame_interval: 0.5 # s
  length_scale: 0.25 # um per pixel
  domain: [0, 100] # um
  periodic: true
  lag: 1 # frames
lattice: { elements: 12 }
model:
  force: "-log(rho)" # the particles do not interact
  mobility: "0.4*rho" # the truth, shown only as the reference
fits: [symmetric]
scenarios:
  - { name: bump, boundary: periodic, initial: "3 + 3*exp(-((x - 50)/12)^2)", end_time: 1000, elements: 100 }
