"""Brownian particles that relax from a cosine profile on a ring: data to try the method on."""

import numpy as np
import pandas as pd

AMPLITUDE = 0.6


def brownian_tracks(rng: np.random.Generator, particles: int, frames: int, length: float, step: float) -> pd.DataFrame:
    """A table as trackpy writes it. `step` is √(2 D Δt), and the density starts as 1 + AMPLITUDE cos(2πx/length)."""
    grid = np.linspace(0, 1, 2001)
    start = np.interp(rng.random(particles), grid + AMPLITUDE * np.sin(2 * np.pi * grid) / (2 * np.pi), grid) * length
    positions = np.cumsum(np.vstack([start, rng.normal(0, step, (frames - 1, particles))]), axis=0) % length
    frame, particle = np.indices(positions.shape)
    return pd.DataFrame({"frame": frame.ravel(), "particle": particle.ravel(), "x": positions.ravel()})
