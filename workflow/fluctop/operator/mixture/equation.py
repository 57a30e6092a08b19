"""The equation of a mixture, over its free densities:    ∂ρ_A/∂t = -div(Σ_B m_AB ∇F_B) = div(Σ_B D_AB ∇ρ_B)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fluctop.core.functions import Function
from fluctop.operator.mixture.space import Mixture
from fluctop.operator.thermodynamics import Component

STEP = 1e-7  # of the total density, for a difference


@dataclass(frozen=True)
class MixtureEquation:
    """Each function takes compositions (..., free)."""

    mixture: Mixture
    mobilities: Mapping[Component, Function]  # each gives (..., free, free)
    entropy: Function  # (...)
    force: Function  # (..., free): the entropy's gradient
    stiffness: Function  # (..., free, free): χ⁻¹ = -∂F/∂ρ

    @property
    def components(self) -> list[Component]:
        return list(self.mobilities)

    def tensor(self, density: np.ndarray) -> np.ndarray:
        """The mobility's components, (components, ..., free, free)."""
        return np.array([mobility(density) for mobility in self.mobilities.values()])

    def mobility(self, density: np.ndarray) -> np.ndarray:
        """Their mean, (..., free, free)."""
        return self.tensor(density).mean(axis=0)

    def susceptibility(self, density: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.stiffness(density))

    def tensor_slope(self, density: np.ndarray) -> np.ndarray:
        """∂m_AB/∂ρ_C, (components, ..., free, free, free), by a difference that stays admissible."""
        step = STEP * np.maximum(density.sum(axis=-1, keepdims=True), STEP * density.max())
        crowded = self.mixture.parts(density)[..., -1:] < 2 * step
        steps = np.where(crowded & (density > step), -step, step)
        moved = density[..., None, :] + steps[..., None] * np.eye(self.mixture.free)
        slopes = (self.tensor(moved) - self.tensor(density[..., None, :])) / steps[..., None, None]
        return np.moveaxis(slopes, -3, -1)
