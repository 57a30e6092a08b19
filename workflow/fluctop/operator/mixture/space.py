"""The compositions that a mixture can have. A composition is an array (..., free) of the independent densities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Mixture:
    species: tuple[str, ...]
    capacity: float | None = None  # for all species together
    full: bool = False  # there are no vacancies, so the last species fills what the others leave

    @property
    def free(self) -> int:
        """How many densities vary independently. They are the first."""
        return len(self.species) - self.full

    @cached_property
    def slopes(self) -> np.ndarray:
        """∂parts/∂density, (free + 1, free)."""
        return np.vstack([np.eye(self.free), np.full(self.free, -1.0 if self.capacity else 1.0)])

    def parts(self, density: np.ndarray) -> np.ndarray:
        """The free densities, and then what they leave of the capacity, or their total without one: (..., free + 1)."""
        parts = density @ self.slopes.T
        parts[..., -1] += self.capacity or 0
        return parts

    def whole(self, density: np.ndarray) -> np.ndarray:
        """The densities of all species, (..., species)."""
        return self.parts(density) if self.full else density

    def room(self, density: np.ndarray) -> np.ndarray:
        """The least density of a species or of the vacancies. It is positive for an admissible composition."""
        return self.parts(density).min(axis=-1)
