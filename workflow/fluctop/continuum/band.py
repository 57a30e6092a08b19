"""The standard error of a solution in two and three dimensions, where to evolve each member would cost too much.

The response s of the density to one principal error of the operator obeys the linear equation

    M ds/dt = J s + δ(K F),    s = 0 at the start and on Dirichlet nodes,

with the solution's own Jacobian J. All responses share one matrix for each step. They are advanced by
the L-stable two-stage SDIRK method, with J and δ(K F) taken in the middle of the step.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fluctop.continuum.linear import solver_for
from fluctop.continuum.mesh import Mesh
from fluctop.continuum.stiff import Step
from fluctop.core.problem import Interval
from fluctop.operator.ensemble import NUDGE, Ensemble
from fluctop.operator.thermodynamics import Equation
from fluctop.particles.product import dilution

GAMMA = 1 - np.sqrt(0.5)
GRID = 513  # densities at which the errors are tabulated
LEFT_OUT = 0.005  # the share of the variance of D, at any density, that the dropped modes may hold
TOLERANCE = 1e-3
GROWTH = 0.12  # of the time so far, which one step of the band may span


@dataclass(frozen=True)
class Modes:
    """The principal errors of an operator over the densities that a solution can reach."""

    density: np.ndarray  # (GRID,), even in the dilution z
    mobility: np.ndarray  # (modes, components, GRID): δm_ab/m
    force: np.ndarray  # (modes, GRID): δF


def principal_modes(ensemble: Ensemble, equation: Equation, reach: Interval) -> Modes:
    """The fewest combinations of the members that carry the error of D. `equation` is that of all the members."""
    capacity = ensemble.operator.capacity
    low, high = dilution(np.array(reach), capacity)
    odds = np.exp(np.linspace(low - 1e-3, high + 1e-3, GRID))
    density = odds / (1 + odds / (capacity or np.inf))
    members = np.tile(density, (ensemble.size, 1))

    def changes(results: np.ndarray) -> np.ndarray:
        return (results[1:] - results[0]) / NUDGE

    tensor = equation.tensor(members).swapaxes(0, 1) / equation.mobility(members)[0]
    stiffness = ensemble.stiffness(members)
    of_diffusivity = changes(tensor * stiffness[:, None]).reshape(ensemble.size - 1, -1)
    local = np.linalg.norm(of_diffusivity, axis=0)
    of_diffusivity /= np.where(local > 0, local, 1)
    rotation = np.linalg.svd(of_diffusivity, full_matrices=False)[0].T
    held_from = np.cumsum((rotation @ of_diffusivity)[::-1] ** 2, axis=0)[::-1]
    rotation = rotation[held_from.max(axis=1) > LEFT_OUT]
    return Modes(density, np.tensordot(rotation, changes(tensor), 1), rotation @ changes(equation.force(members)))


def joined_steps(steps: Iterable[Step], frame: float) -> Iterator[Step]:
    """The band needs less accuracy than the solution, so it takes short steps together. Frames are `frame` apart."""
    pending: list[Step] = []
    time = spanned = 0.0
    for step in steps:
        if pending and spanned + step.length > min(GROWTH * (time + frame), 4 * frame):
            yield _as_one(pending)
            pending = []
            time += spanned
            spanned = 0.0
        pending.append(step)
        spanned += step.length
    yield _as_one(pending)


def _as_one(steps: list[Step]) -> Step:
    lengths = np.array([step.length for step in steps])
    whole = lengths.sum()
    begins = np.cumsum(lengths) - lengths
    frames = [
        ((begin + share * step.length) / whole, density)
        for begin, step in zip(begins, steps, strict=True)
        for share, density in step.frames
    ]
    index = float(np.interp(whole / 2, begins + lengths / 2, np.arange(len(steps))))
    before = steps[int(index)].middle
    after = steps[math.ceil(index)].middle
    return Step(whole, before + index % 1 * (after - before), frames)


class Band:
    """Follows the steps of a solution, whose first member obeys `equation`."""

    def __init__(self, mesh: Mesh, equation: Equation, modes: Modes) -> None:
        self.mesh = mesh
        self.equation = equation
        self.modes = modes
        self.before = self.after = np.zeros((len(modes.force), mesh.problem.size))

    def advance(self, step: Step) -> None:
        mesh = self.mesh
        density = step.middle[:1]
        jacobian = mesh.jacobian(self.equation, density)
        solve = solver_for(mesh.mass / (GAMMA * step.length) - jacobian + mesh.held, mesh.problem.shape, TOLERANCE)
        self.before = self.after
        self.after = np.empty_like(self.before)
        for mode, source in enumerate(self._sources(density)):
            first = solve(jacobian @ self.before[mode] + source)
            carried = self.before[mode] + (1 - GAMMA) / GAMMA * first
            self.after[mode] = carried + solve(jacobian @ carried + source)

    def error(self, share: float) -> np.ndarray:
        """The standard error at each node, a share of the way through the last step."""
        return np.linalg.norm(self.before + share * (self.after - self.before), axis=0)

    def _sources(self, density: np.ndarray) -> list[np.ndarray]:
        """δ(K F) for each mode."""
        mesh = self.mesh
        points = mesh.at_points(density)
        mobility = self.equation.mobility(points)[0]
        weights = mesh.edge_weights(self.equation.tensor(points))
        rise = mesh.rise(self.equation.force(density))
        at_points = _Lookup(self.modes.density, points[0])
        at_nodes = _Lookup(self.modes.density, density[0])
        flows = (
            mesh.edge_weights(mobility * at_points(of_mobility)) * rise + weights * mesh.rise(at_nodes(of_force))
            for of_mobility, of_force in zip(self.modes.mobility, self.modes.force, strict=True)
        )
        return [mesh.inflow @ flow for flow in flows]


class _Lookup:
    """Linear interpolation of many tables at the same densities."""

    def __init__(self, grid: np.ndarray, density: np.ndarray) -> None:
        self.cell = grid[1:-1].searchsorted(density)
        self.share = (density - grid[self.cell]) / np.diff(grid)[self.cell]

    def __call__(self, table: np.ndarray) -> np.ndarray:
        return table[..., self.cell] + self.share * np.diff(table)[..., self.cell]
