"""A smooth positive function of density, such as the mobility or the susceptibility:

    f(ρ) = ρ (1 - ρ/capacity) exp(Σ_k c_k x^k)

x is log((ρ + offset)/(capacity - ρ + offset)), scaled to [-1, 1] over the data; the capacity's factors are absent
without one. The prefactor makes f vanish where nothing can move. Past the data the exponent goes on with its value,
slope and a curvature that dies away, so f tends to a power law and not to a polynomial's wild tail.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FADE = 0.5  # the distance in x over which curvature dies away


@dataclass(frozen=True)
class Basis:
    low: float
    high: float
    offset: float
    capacity: float | None

    def stretched(self, density: np.ndarray) -> np.ndarray:
        """x, before it is scaled."""
        room = 1.0 if self.capacity is None else self.capacity - density + self.offset
        return np.log((density + self.offset) / room)

    @cached_property
    def ends(self) -> np.ndarray:
        return self.stretched(np.array([self.low, self.high]))

    @property
    def breaks(self) -> np.ndarray:
        """The densities at which the slope may jump."""
        return np.zeros(0)

    def prefactor(self, density: np.ndarray) -> np.ndarray:
        return density if self.capacity is None else density * (1 - density / self.capacity)

    def exponent(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The sum over the last axis of `coefficients`, whose other axes broadcast against `density`."""
        first, last = self.ends
        x = (self.stretched(density) - (first + last) / 2) * (2 / max(last - first, 1e-9))
        inside = np.minimum(np.maximum(x, -1), 1)
        beyond = x - inside
        extends = bool(np.any(x != inside))
        value = slope = bend = 0 * inside
        for k in reversed(range(coefficients.shape[-1])):
            if extends:
                bend = bend * inside + 2 * slope
                slope = slope * inside + value
            value = value * inside + coefficients[..., k]
        if not extends:
            return value
        distance = np.abs(beyond) / FADE
        return value + slope * beyond + bend * FADE**2 * (np.expm1(-distance) + distance)

    def design(self, density: np.ndarray, size: int) -> np.ndarray:
        """What each of the first `size` coefficients adds to the exponent, (..., size)."""
        return self.exponent(density[..., None], np.eye(size))

    def function(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self.prefactor(density) * np.exp(self.exponent(density, coefficients))


@dataclass(frozen=True)
class Curve:
    basis: Basis
    coefficients: np.ndarray
    covariance: np.ndarray

    def __call__(self, density: np.ndarray) -> np.ndarray:
        return self.basis.function(density, self.coefficients)

    def exponent_error(self, density: np.ndarray) -> np.ndarray:
        """The standard error of log f."""
        design = self.basis.design(density, len(self.coefficients))
        return np.sqrt(np.maximum(np.sum(design @ self.covariance * design, axis=-1), 0))
