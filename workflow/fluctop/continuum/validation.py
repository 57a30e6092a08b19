"""A prediction against a direct simulation of the same scenario."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fluctop.continuum.solution import BAND, relative_distance
from fluctop.core.problem import FRAMES, Problem
from fluctop.core.tables import Table

DISAGREEMENT = 1.5  # root-mean-square z-score
BLOCKS = 5  # along each axis
BLOCK_DISAGREEMENT = 2.0  # there are few blocks, so their z-score scatters more
SLIP = 0.03  # of the range of densities
ADVICE = (
    "Use more elements to rule out the mesh, and more validate.sites to rule out the finite lattice. "
    "If it stays, the fitted equation does not hold here."
)
NOT_HELD = (
    "The simulation could not hold its Dirichlet values, which change too steeply for its lattice. Start them at the "
    "initial profile's and raise them smoothly, or use more validate.sites."
)


class _Runs:
    """The mean over runs, and its standard error."""

    def __init__(self) -> None:
        self.count = 0
        self.total: Any = 0.0
        self.squares: Any = 0.0

    def add(self, values: np.ndarray) -> None:
        """Of shape (..., runs)."""
        self.count += values.shape[-1]
        self.total = self.total + values.sum(axis=-1)
        self.squares = self.squares + np.sum(values**2, axis=-1)

    @property
    def mean(self) -> np.ndarray:
        return self.total / self.count

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squares / self.count - self.mean**2, 0) / (self.count - 1))

    def z_rms(self, predicted: np.ndarray, error: np.ndarray) -> float:
        return float(np.sqrt(np.sum((predicted - self.mean) ** 2) / np.sum(self.error**2 + error**2)))


def validate(table: Table, parts: Iterable[Table], problem: Problem) -> tuple[Table, dict[str, Any], list[str]]:
    """The columns `direct` and `direct_se`, figures for the summary, and a warning if the two disagree.

    In two and three dimensions a node has few sites and much noise, so means over large blocks are compared too.
    """
    shape = (FRAMES, *problem.shape)
    nodes = _Runs()
    blocks = _Runs()
    jumps = 0
    for part in parts:
        density = part["density"].astype(float).reshape(*shape, -1)
        nodes.add(density)
        blocks.add(_block_means(density, problem))
        jumps += int(part["jumps"].sum())
    predicted = _averaged_alike(table["density"].reshape(shape), problem)
    band = (table["density_high"] - table["density_low"]).reshape(shape) / (2 * BAND)
    by_time = predicted.reshape(FRAMES, -1)
    figures = {
        "runs": nodes.count,
        "distance": relative_distance(nodes.mean.reshape(FRAMES, -1), by_time),
        "noise": relative_distance(by_time + nodes.error.reshape(FRAMES, -1), by_time),
        "z_rms": nodes.z_rms(predicted, band),
        "direct_jumps": jumps,
    }
    limits = {"z_rms": DISAGREEMENT}
    if problem.dimension > 1:
        figures["block_z_rms"] = blocks.z_rms(_block_means(predicted, problem), _block_means(band, problem))
        limits["block_z_rms"] = BLOCK_DISAGREEMENT
    excess = max((figures[name] for name, limit in limits.items() if figures[name] > limit), default=0)
    advice = NOT_HELD if _boundary_slips(nodes, predicted, problem) else ADVICE
    warning = f"disagrees with the direct simulation by {excess:.1f} times the noise. {advice}"
    return {"direct": nodes.mean.ravel(), "direct_se": nodes.error.ravel()}, figures, [warning] * (excess > 0)


def _boundary_slips(nodes: _Runs, predicted: np.ndarray, problem: Problem) -> bool:
    """Whether the simulation's density on a Dirichlet face is ever far from the value that it should have."""
    missed = (nodes.mean - predicted).reshape(FRAMES, -1)
    error = nodes.error.reshape(FRAMES, -1)
    for face in problem.faces:
        noise = np.linalg.norm(error[:, face.nodes], axis=1) / len(face.nodes)
        if np.any(np.abs(missed[:, face.nodes].mean(axis=1)) > 5 * noise + SLIP * np.ptp(predicted)):
            return True
    return False


def _averaged_alike(field: np.ndarray, problem: Problem) -> np.ndarray:
    """The simulation averages over half an element to each side of a node, so the prediction does too."""
    for index, axis in enumerate(problem.axes, start=1):
        nodal = np.moveaxis(field, index, 0)
        before, after = (nodal[-1], nodal[0]) if axis.periodic else (nodal[1], nodal[-2])
        around = np.concatenate([[before], nodal, [after]])
        means = (around[:-2] + 6 * nodal + around[2:]) / 8
        if axis.boundary == "dirichlet":
            means[[0, -1]] = nodal[[0, -1]]
        field = np.moveaxis(means, 0, index)
    return field


def _block_means(field: np.ndarray, problem: Problem) -> np.ndarray:
    """Of (times, *nodes, ...)."""
    for index in range(1, problem.dimension + 1):
        pieces = np.array_split(field, min(BLOCKS, field.shape[index]), index)
        field = np.stack([piece.mean(axis=index) for piece in pieces], index)
    return field
