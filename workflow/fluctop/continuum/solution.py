"""One problem solved with one operator, beside the reference, with its 95% band."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fluctop.continuum.assembly import Matrices, assemble
from fluctop.continuum.band import Band, joined_steps, principal_modes
from fluctop.continuum.explicit import integrate_explicit, nodal_gradient
from fluctop.continuum.mesh import Mesh
from fluctop.continuum.stiff import stiff_steps
from fluctop.core.errors import FluctopError
from fluctop.core.functions import Function, check_force
from fluctop.core.problem import COORDINATES, FRAMES, Interval, Problem
from fluctop.core.tables import Table
from fluctop.operator.doubts import crossing_warnings
from fluctop.operator.ensemble import Ensemble
from fluctop.operator.laws import Laws
from fluctop.operator.thermodynamics import Equation, exact_tensor

BAND = 1.96  # standard errors
UNDERSHOOT = 0.05  # of the distance from empty or full that the data keeps, and that a true solution never loses
MARGIN = 1.5  # on the highest density of the data, up to which exact forces are tabulated
LUMPED = (
    "has a step that the consistent mass matrix would undershoot, so it was evolved with the lumped one, which is of "
    "the same order. Smooth the step to avoid that."
)


@dataclass(frozen=True)
class Solution:
    table: Table  # a row for each time and node
    error: float | None  # the largest relative L2 distance to the reference
    mass_drift: float
    warnings: list[str]


@dataclass(frozen=True)
class _Frames:
    """Each is (times, nodes)."""

    density: np.ndarray
    error: np.ndarray  # its standard error
    reference: np.ndarray | None
    warnings: tuple[str, ...] = ()


def empty_evolution_table() -> Table:
    """The columns without rows, for a study that has no operator."""
    return {name: np.zeros(0) for name in ("time", "x", "density", "reference", "density_low", "density_high")}


def relative_distance(values: np.ndarray, target: np.ndarray) -> float:
    """The largest, over time, of the relative L2 distance on the nodes."""
    return float(np.max(np.linalg.norm(values - target, axis=1) / np.linalg.norm(target, axis=1)))


def solve(operator: Laws, problem: Problem) -> Solution:
    """∂ρ/∂t = -div(m ∇F) from the problem's start. A fit along fewer axes than the problem's is taken as isotropic."""
    reach = problem.density_range(operator.capacity)
    _check_mesh(operator, problem)
    if operator.force not in ("exact", "measured"):
        check_force(operator.force, *reach, operator.capacity)
    ensemble = Ensemble(operator, MARGIN * reach[1])
    components = ensemble.equation(problem.dimension).components
    matrices = assemble(problem, components)
    reference = _reference(ensemble, problem.dimension, reach[1])
    with np.errstate(all="ignore"):  # both integrators look for NaN themselves
        route = _along_a_line if problem.dimension == 1 else _in_a_box
        frames = route(problem, matrices, ensemble, reference, reach)

    density = frames.density
    columns = {
        "density": density,
        "reference": np.full(density.shape, np.nan) if frames.reference is None else frames.reference,
        "density_low": np.maximum(density - BAND * frames.error, 0),
        "density_high": np.minimum(density + BAND * frames.error, operator.capacity or np.inf),
    }
    mass = density @ matrices.mass.sum(axis=0)
    return Solution(
        problem.places() | {name: column.ravel() for name, column in columns.items()},
        None if frames.reference is None else relative_distance(density, frames.reference),
        float(np.max(np.abs(mass / mass[0] - 1))),
        [*frames.warnings, *crossing_warnings(operator.doubts, *reach), *_extrapolation(operator, problem, density)],
    )


def _check_mesh(operator: Laws, problem: Problem) -> None:
    first = problem.axes[0]
    own = (
        problem.shape[1:] == ()
        and first.elements == operator.elements
        and math.isclose(first.spacing, operator.spacing)
    )
    if operator.fit != "symmetric" and not own:
        raise FluctopError(
            f"elements: the {operator.fit} fit holds only on the line of {operator.elements} elements that it was "
            "measured on. Use the symmetric fit for another mesh."
        )
    last = COORDINATES[problem.dimension - 1]
    if operator.anisotropy and 2 * last not in operator.anisotropy:
        raise FluctopError(
            f"initial: the mobility depends on the direction, and was not measured along {last}. Leave that axis out."
        )


def _reference(ensemble: Ensemble, dimension: int, highest: float) -> Equation | None:
    """The true equation, with the components of the fitted one, if it is known."""
    operator = ensemble.operator
    mobility, force = operator.reference(MARGIN * highest)
    if mobility is None:  # the margin may lie past a critical density
        mobility = operator.reference(highest)[0]
    if not (mobility and force):
        return None
    fitted = ensemble.equation(dimension).shares
    if fitted is None:
        return Equation(mobility, force)
    tensor = exact_tensor(operator.model, highest) if operator.model else None
    if tensor is None:
        return None

    def share(component: tuple[int, int], density: np.ndarray) -> np.ndarray:
        values = tensor(density)
        return values[component] * len(values) / np.trace(values)

    return Equation(mobility, force, {component: partial(share, component) for component in fitted})


def _stacked(members: Equation, reference: Equation | None) -> Equation:
    """One equation for the members, with the reference as the last."""

    def joined(first: Function, last: Function) -> Function:
        return lambda density: np.concatenate([first(density[:-1]), last(density[-1:])])

    if reference is None:
        return members
    shares = None
    if members.shares and reference.shares:
        shares = {key: joined(share, reference.shares[key]) for key, share in members.shares.items()}
    return Equation(joined(members.mobility, reference.mobility), joined(members.force, reference.force), shares)


def _along_a_line(
    problem: Problem, matrices: Matrices, ensemble: Ensemble, reference: Equation | None, reach: Interval
) -> _Frames:
    """Every member of the ensemble is evolved."""
    capacity = ensemble.operator.capacity
    members = ensemble.size + bool(reference)

    def integrate(matrices: Matrices, least_room: float) -> np.ndarray:
        mesh = Mesh(problem, matrices, capacity, members)
        steps = stiff_steps(mesh, _stacked(ensemble.equation(1), reference), least_room)
        return np.array([np.tile(problem.start(), (members, 1)), *(each for step in steps for _, each in step.frames)])

    warnings: tuple[str, ...] = ()
    if ensemble.operator.fit != "symmetric":
        frames = integrate_explicit(Mesh(problem, matrices, capacity), ensemble, reference)
    else:
        try:
            frames = integrate(matrices, UNDERSHOOT * min(reach[0], (capacity or np.inf) - reach[1]))
        except FluctopError:
            frames = integrate(matrices.lumped(), 0.0)
            warnings = (LUMPED,)
    error = ensemble.spread(frames.swapaxes(0, 1)[: ensemble.size])
    return _Frames(frames[:, 0], error, frames[:, -1] if reference else None, warnings)


def _in_a_box(
    problem: Problem, matrices: Matrices, ensemble: Ensemble, reference: Equation | None, reach: Interval
) -> _Frames:
    """Only the operator itself and the reference are evolved, and the band follows the first."""
    operator = ensemble.operator
    equation = Ensemble(operator, MARGIN * reach[1], errors=False).equation(problem.dimension)
    modes = principal_modes(ensemble, ensemble.equation(problem.dimension), reach)
    band = Band(Mesh(problem, matrices, operator.capacity), equation, modes)
    mesh = Mesh(problem, matrices, operator.capacity, 1 + bool(reference))
    frames = np.empty((mesh.members, FRAMES, problem.size))
    frames[:, 0] = problem.start()
    error = np.zeros((FRAMES, problem.size))
    index = 1
    for step in joined_steps(stiff_steps(mesh, _stacked(equation, reference)), problem.times[1]):
        band.advance(step)
        for share, density in step.frames:
            frames[:, index] = density
            error[index] = band.error(share)
            index += 1
    warnings = ("has no band from some time on, because its linear systems could not be solved. Shorten end_time.",)
    return _Frames(frames[0], error, frames[-1] if reference else None, warnings if np.isnan(error).any() else ())


def _extrapolation(operator: Laws, problem: Problem, density: np.ndarray) -> list[str]:
    visited = [("density", density, operator.densities)]
    if operator.fit != "symmetric":  # that one has no gradient among its arguments
        visited.append(("gradient", nodal_gradient(problem.axes[0], density), operator.gradients))
    beyond = []
    for name, values, (low, high) in visited:
        excess = max(low - values.min(), values.max() - high)
        if excess > 1e-3 * (high - low):
            beyond.append(
                f"its {name} spans [{values.min():.4g}, {values.max():.4g}], which is up to {excess:.3g} "
                f"({excess / max(high - low, 1e-300):.0%} of the range) outside the probed [{low:.4g}, {high:.4g}]"
            )
    return [f"leaves the probed range, so the fit extrapolates: {', and '.join(beyond)}."] if beyond else []
