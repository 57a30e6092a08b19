"""One recorded run, as every reader returns it."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Positions:
    """A row for each sighting of a particle, sorted by (frame, particle), in the units of the file."""

    frame: np.ndarray  # (rows,) int64; frames may have gaps
    position: np.ndarray  # (rows,) float64, finite, along the chosen axis
    particle: np.ndarray | None  # (rows,) int64 labels 0, 1, ...; None without identities
    box: tuple[float, float] | None = None  # the simulation box along the axis, where the file has one
    dropped: dict[str, int] = field(default_factory=dict)  # rows left out, counted by a plain-language reason


@dataclass(frozen=True)
class Occupations:
    """A row for each frame, sorted by frame, and a column for each site."""

    frame: np.ndarray  # (frames,) int64, distinct
    counts: np.ndarray  # (frames, sites), finite and non-negative
    dropped: dict[str, int] = field(default_factory=dict)


Recording = Positions | Occupations
