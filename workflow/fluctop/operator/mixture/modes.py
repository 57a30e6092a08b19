"""The errors of a mixture's operator, as independent modes. The standard error of any result is the norm of its linear
responses to them."""

from dataclasses import dataclass, replace

import numpy as np

from fluctop.operator.mixture.entropy import Entropy
from fluctop.operator.mixture.laws import MixtureLaws
from fluctop.operator.mixture.mobility import Mobility

LEFT_OUT = 0.02  # the share of the variance of an entry of D, at any composition, that the dropped modes may hold
MAX_POINTS = 400  # at which that is tested


@dataclass(frozen=True)
class Modes:
    """Its functions take compositions (..., free), and give the change for one standard error of each mode."""

    mobilities: list[Mobility | None]  # for each component. All these laws have the same number of errors.
    entropy: Entropy

    def __len__(self) -> int:
        return len(self.entropy.errors)

    def tensor(self, density: np.ndarray) -> np.ndarray:
        """δm, (modes, components, ..., free, free)."""
        shape = (len(self), *density.shape, density.shape[-1])
        return np.stack([law.changes(density) if law else np.zeros(shape) for law in self.mobilities], axis=1)

    def force(self, density: np.ndarray) -> np.ndarray:
        """δF, (modes, ..., free)."""
        return self.entropy.changes(density, 1)

    def stiffness(self, density: np.ndarray) -> np.ndarray:
        """δχ⁻¹, (modes, ..., free, free)."""
        return -self.entropy.changes(density, 2)

    def diffusivity(self, density: np.ndarray) -> np.ndarray:
        """δD = δm χ⁻¹ + m δχ⁻¹, in the shape of `tensor`."""
        changes = self.tensor(density) @ self.entropy.stiffness(density)
        stiffness = self.stiffness(density)
        for component, law in enumerate(self.mobilities):
            changes[:, component] += law(density) @ stiffness if law else 0
        return changes

    def combined(self, rotation: np.ndarray) -> "Modes":
        """With a mode for each row of `rotation`, (new modes, modes)."""
        mobilities = [law and replace(law, errors=np.tensordot(rotation, law.errors, 1)) for law in self.mobilities]
        return Modes(mobilities, replace(self.entropy, errors=rotation @ self.entropy.errors))


def all_modes(operator: MixtureLaws, dimension: int | None = None) -> Modes:
    """Those of each component of the mobility, and then those of the entropy."""
    laws = list(operator.along(dimension).values())
    ends = np.cumsum([len(law.errors) if law else 0 for law in (*laws, operator.entropy)])

    def placed(errors: np.ndarray, end: int) -> np.ndarray:
        among_all = np.zeros((ends[-1], *errors.shape[1:]))
        among_all[end - len(errors) : end] = errors
        return among_all

    mobilities = [law and replace(law, errors=placed(law.errors, end)) for law, end in zip(laws, ends, strict=False)]
    return Modes(mobilities, replace(operator.entropy, errors=placed(operator.entropy.errors, ends[-1])))


def principal_modes(operator: MixtureLaws, visited: np.ndarray, dimension: int | None = None) -> Modes:
    """The fewest modes that carry the error of D at the `visited` compositions, (..., free)."""
    visited = visited.reshape(-1, operator.mixture.free)
    modes = all_modes(operator, dimension)
    changes = modes.diffusivity(_spread_out(visited[operator.mixture.room(visited) > 0])).reshape(len(modes), -1)
    local = np.linalg.norm(changes, axis=0)
    changes /= np.where(local > 0, local, 1)
    rotation = np.linalg.eigh(changes @ changes.T)[1].T
    held_up_to = np.cumsum((rotation @ changes) ** 2, axis=0)
    return modes.combined(rotation[held_up_to.max(axis=1) > LEFT_OUT][::-1])


def _spread_out(points: np.ndarray) -> np.ndarray:
    """At most MAX_POINTS of them, one from each cell of a grid."""
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    cells = 64
    while len(points) > MAX_POINTS:
        keys = np.rint(scaled * cells) @ (cells + 1.0) ** np.arange(points.shape[1])
        kept = np.unique(keys, return_index=True)[1]
        points = points[kept]
        scaled = scaled[kept]
        cells = cells * 2 // 3
    return points
