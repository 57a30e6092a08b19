"""Soft repulsive Brownian particles in a periodic square, and their equation of state from the virial.

U = STRENGTH (1 - r)² within r < 1, and kT = D₀ = 1. The steps are those of Leimkuhler and Matthews, whose stationary
averages are right to second order in the time step.
"""

import numpy as np
from numba import njit

from fluctop.recordings.recording import Positions

STRENGTH = 4.0
TIME_STEP = 0.002
SOFT = 1.2  # a density at which D is about 3 D₀


@njit
def _run(x, length, frames, steps, seed):
    np.random.seed(seed)
    count, cells = len(x), int(length)
    kept, virial = np.empty((frames, count, 2)), np.zeros(frames)
    old = np.random.standard_normal((count, 2))
    head, link, force = np.empty((cells, cells), np.int64), np.empty(count, np.int64), np.empty((count, 2))
    for step in range(frames * steps):
        head[:] = -1
        force[:] = 0
        for i in range(count):
            a, b = int(x[i, 0] / length * cells) % cells, int(x[i, 1] / length * cells) % cells
            for da in range(-1, 2):
                for db in range(-1, 2):
                    j = head[a + da - cells * (a + da == cells), b + db - cells * (b + db == cells)]
                    while j >= 0:
                        dx, dy = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
                        dx, dy = dx - length * np.rint(dx / length), dy - length * np.rint(dy / length)
                        if dx * dx + dy * dy < 1:
                            r = np.sqrt(dx * dx + dy * dy)
                            push = 2 * STRENGTH * (1 - r) / r
                            force[i, 0] += push * dx
                            force[i, 1] += push * dy
                            force[j, 0] -= push * dx
                            force[j, 1] -= push * dy
                            virial[step // steps] += push * r * r / steps
                        j = link[j]
            link[i], head[a, b] = head[a, b], i
        new = np.random.standard_normal((count, 2))
        x[:] = (x + TIME_STEP * force + np.sqrt(TIME_STEP / 2) * (old + new)) % length
        old = new
        if (step + 1) % steps == 0:
            # These steps miss half of one step's variance over any lag. Noise of this size restores it.
            kept[step // steps] = (x + np.sqrt(TIME_STEP / 2) * np.random.standard_normal((count, 2))) % length
    return kept, virial


def soft_discs(seed, density, particles, frames, steps=25):
    """Positions (frames, particles, 2), `steps` time steps apart, the side of the box, and βP in each frame."""
    length = np.sqrt(particles / density)
    x = np.random.default_rng(seed).uniform(0, length, (particles, 2))
    _run(x, length, 1, int(length**2 / 60 / TIME_STEP), seed + 10**6)  # several times the slowest wave's relaxation
    kept, virial = _run(x, length, frames, steps, seed)
    return kept, length, density + virial / (2 * length**2)


def compressibility(density, particles, frames):
    """∂(βP)/∂ρ, which is D/D₀, and its error, from runs at two densities on either side."""
    pressures = [soft_discs(900 + side, density * (1 + 0.1 * side), particles, frames)[2] for side in (-1, 1)]
    blocks = np.reshape(pressures, (2, 20, -1)).mean(axis=2)
    slopes = (blocks[1] - blocks[0]) / (0.2 * density)
    return slopes.mean(), slopes.std(ddof=1) / np.sqrt(20)


def cloud(x, length=None, kept=None):
    """A recording without identities, from positions (frames, particles, axes), of which some may be `kept`."""
    frame = np.repeat(np.arange(len(x)), x.shape[1])
    position, rows = x.reshape(len(frame), -1), slice(None) if kept is None else kept.ravel()
    box = None if length is None else np.squeeze([[0, length]] * x.shape[2]).tolist()
    return Positions(frame[rows], np.squeeze(position[rows]), None, box)


def seen_by_a_microscope(seed, x, length):
    """A window, with a stuck particle for every five that move, and light that misses up to a third at one edge."""
    rng, stuck = np.random.default_rng(seed), x.shape[1] // 5
    x = np.concatenate([x, rng.uniform(0, length, (stuck, 2)) + rng.normal(0, 0.01, (len(x), stuck, 2))], axis=1)
    detected = rng.random(x.shape[:2]) < 1 - 0.4 * x[:, :, 0] / length
    return cloud(x, kept=detected & (x < 0.85 * length).all(axis=2))
