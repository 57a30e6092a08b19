"""One problem solved with one operator, beside the reference, with its 95% band."""

from dataclasses import dataclass

import numpy as np

from fluctop.continuum.explicit import integrate_explicit
from fluctop.continuum.mesh import Mesh
from fluctop.continuum.stiff import integrate_stiff
from fluctop.core.errors import FluctopError
from fluctop.core.functions import Function, check_force
from fluctop.core.problem import Problem
from fluctop.core.tables import Table
from fluctop.operator.doubts import crossing_warnings
from fluctop.operator.ensemble import Ensemble
from fluctop.operator.fitted import Operator
from fluctop.operator.thermodynamics import Equation

BAND = 1.96  # standard errors
UNDERSHOOT = 0.05  # of the distance from empty or full that the data keeps, and that a true solution never loses


@dataclass(frozen=True)
class Solution:
    table: Table  # a row for each time and node
    error: float | None  # the largest relative L2 distance to the reference
    mass_drift: float
    warnings: list[str]


def empty_evolution_table() -> Table:
    """The columns without rows, for a study that has no operator."""
    return {name: np.zeros(0) for name in ("time", "x", "density", "reference", "density_low", "density_high")}


def relative_distance(values: np.ndarray, target: np.ndarray) -> float:
    """The largest, over time, of the relative L2 distance on the nodes."""
    return float(np.max(np.linalg.norm(values - target, axis=1) / np.linalg.norm(target, axis=1)))


def _stacked(ensemble: Ensemble, reference: Equation | None) -> Equation:
    """The ensemble, with the reference as its last member."""

    def joined(members: Function, last: Function) -> Function:
        return lambda density: np.concatenate([members(density[:-1]), last(density[-1:])])

    if reference is None:
        return Equation(ensemble.mobility, ensemble.force)
    return Equation(joined(ensemble.mobility, reference.mobility), joined(ensemble.force, reference.force))


def solve(operator: Operator, problem: Problem) -> Solution:
    low, high = problem.density_range(operator.capacity)
    if operator.fit != "symmetric" and problem.elements != operator.elements:
        raise FluctopError(
            f"elements: the {operator.fit} fit holds only on the {operator.elements} elements that it was measured on. "
            "Use the symmetric fit for another mesh."
        )
    mesh, ensemble = Mesh(problem, operator.capacity), Ensemble(operator, 1.5 * high)
    mobility, force = operator.reference(1.5 * high)
    reference = Equation(mobility, force) if mobility and force else None
    if operator.force not in ("exact", "measured"):
        check_force(operator.force, low, high, operator.capacity)
    warnings = []
    with np.errstate(all="ignore"):  # both integrators look for NaN themselves
        if operator.fit != "symmetric":
            frames = integrate_explicit(mesh, ensemble, reference)
        else:
            equation, members = _stacked(ensemble, reference), ensemble.size + bool(reference)
            try:
                frames = integrate_stiff(mesh, equation, members, UNDERSHOOT * min(low, mesh.capacity - high))
            except FluctopError:
                frames = integrate_stiff(Mesh(problem, operator.capacity, lumped=True), equation, members)
                warnings.append(
                    "has a step that the consistent mass matrix would undershoot, so it was evolved with the lumped "
                    "one, which is of the same order. Smooth the step to avoid that."
                )

    density, half_width = frames[:, 0], BAND * ensemble.spread(frames.swapaxes(0, 1)[: ensemble.size])
    columns = {
        "time": problem.times[:, None],
        "x": problem.nodes,
        "density": density,
        "reference": frames[:, -1] if reference else np.nan,
        "density_low": np.maximum(density - half_width, 0),
        "density_high": np.minimum(density + half_width, mesh.capacity),
    }
    warnings += crossing_warnings(operator.doubts, low, high)
    mass = density @ mesh.quadrature
    return Solution(
        {name: np.broadcast_to(column, density.shape).ravel() for name, column in columns.items()},
        relative_distance(density, frames[:, -1]) if reference else None,
        float(np.max(np.abs(mass / mass[0] - 1))),
        warnings + _extrapolation(operator, density, mesh.gradient(density)),
    )


def _extrapolation(operator: Operator, density: np.ndarray, gradient: np.ndarray) -> list[str]:
    visited = [("density", density, operator.densities)]
    if operator.fit != "symmetric":  # that one has no gradient among its arguments
        visited.append(("gradient", gradient, operator.gradients))
    beyond = []
    for name, values, (low, high) in visited:
        excess = max(low - values.min(), values.max() - high)
        if excess > 1e-3 * (high - low):
            beyond.append(
                f"its {name} spans [{values.min():.4g}, {values.max():.4g}], which is up to {excess:.3g} "
                f"({excess / max(high - low, 1e-300):.0%} of the range) outside the probed [{low:.4g}, {high:.4g}]"
            )
    return [f"leaves the probed range, so the fit extrapolates: {', and '.join(beyond)}."] if beyond else []
