"""The error of the mesh, from the same problem on another (Richardson's estimate).

With an error e ∝ Δxᵖ, a mesh that is r times as coarse differs by (rᵖ - 1) e. A finer mesh is the better witness,
because its verdict hardly depends on p, which rough data lowers. So an axis is refined wherever that is cheap.

The nodes misplace a step in the start by up to half an interval, which follows no such law. The law is then applied to
solutions that start from means around the nodes, and the difference that the start makes is added.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_interp_spline

from fluctop.continuum.roughness import starts_with_a_step, weighted_means
from fluctop.continuum.routes import Run, alone
from fluctop.continuum.system import System
from fluctop.core.problem import Problem

MOST_REFINED = {1: np.inf, 2: 23, 3: 7}  # intervals along an axis, by the dimension. Longer axes are coarsened.
# At the nodes, smooth solutions have p = 2 and 4. Rough ones have less, so the estimate leans to their side.
POWERS = {1: 1.7, 2: 3.4}
POWERS_AFTER_A_STEP = {1: 1.7, 2: 2.7}


def other_meshes(problem: Problem) -> list[Problem]:
    """The problem with its long axes coarsened, if there are any, and then that with its short ones refined."""
    own = tuple(axis.elements for axis in problem.axes)
    long = [count > MOST_REFINED[problem.dimension] for count in own]
    halved = [problem.order * (count // problem.order // 2) for count in own]
    coarse = tuple(np.where(long, halved, own).tolist())
    fine = tuple(np.where(long, halved, 2 * np.array(own)).tolist())
    return [problem.on_mesh(counts) for counts in dict.fromkeys([coarse, fine]) if counts != own]


@dataclass(frozen=True)
class MeshError:
    density: float  # relative and in L2, at the worst time and species
    current: np.ndarray  # (species, dimension): of the mean current at the end, with its sign


@dataclass(frozen=True)
class Witnesses:
    """The solutions that one is compared with."""

    runs: list[Run]  # empty unless all could be solved
    averaged: bool  # they start from means around the nodes, and the first is on the problem's own mesh

    @property
    def visited(self) -> list[np.ndarray]:
        """Their frames, each (species, nodes)."""
        return [frame for run in self.runs for frame in run.density]

    def mesh_error(self, own: Run | None) -> MeshError | None:
        if own is None or not self.runs:
            return None
        runs = [own, *self.runs]
        power = (POWERS_AFTER_A_STEP if self.averaged else POWERS)[min(run.problem.order for run in runs)]
        factors = [_factor(first.problem, second.problem, power) for first, second in pairwise(runs)]

        def extrapolated(values: list[np.ndarray]) -> np.ndarray:
            return np.tensordot(factors, np.diff(values, axis=0), 1)

        fewest = np.min([[axis.elements for axis in run.problem.axes] for run in runs], axis=0)
        common = own.problem.on_mesh(tuple(fewest))
        fields = [_on_nodes(run.density[1:], run.problem, common) for run in runs]
        error = extrapolated(fields)
        estimate = _relative(error, fields[0])
        if self.averaged:  # what the start misplaces may sit on a node that the common mesh skips
            of_start = _relative(own.density[1:] - runs[1].density[1:], own.density[1:])
            of_rest = _relative(error + fields[1] - fields[0], fields[0])
            estimate = np.maximum(estimate, (of_start + np.abs(of_start - of_rest)) / 2)
        return MeshError(float(estimate.max()), extrapolated([run.current for run in runs]))


def witnesses(system: System, problem: Problem) -> Witnesses:
    averaged = starts_with_a_step(problem)
    runs = []
    for other in [problem] * averaged + other_meshes(problem):
        run = alone(system, other, weighted_means if averaged else Problem.start)
        if run is None:
            return Witnesses([], averaged)
        runs.append(run)
    return Witnesses(runs, averaged)


def _factor(first: Problem, second: Problem, power: float) -> float:
    """The first solution's error, over the second less the first. On one mesh, the second has the better start."""
    pairs = zip(first.axes, second.axes, strict=True)
    ratios = [one.elements / other.elements for one, other in pairs if one.elements != other.elements]
    return float(1 / (np.mean(ratios) ** power - 1)) if ratios else -1.0


def _relative(error: np.ndarray, density: np.ndarray) -> np.ndarray:
    return np.linalg.norm(error, axis=-1) / np.linalg.norm(density, axis=-1)


def _on_nodes(values: np.ndarray, source: Problem, target: Problem) -> np.ndarray:
    """(..., nodes) on a mesh that is nowhere finer."""
    field = values.reshape(-1, *source.shape)
    for index, (fine, coarse) in enumerate(zip(source.axes, target.axes, strict=True), start=1):
        if fine.elements % coarse.elements == 0:
            field = field.take(np.arange(0, fine.size, fine.elements // coarse.elements), index)
        else:  # a spline of high degree, so that its own error does not count
            field = make_interp_spline(fine.nodes, field, k=5, axis=index)(coarse.nodes)
    return field.reshape(*values.shape[:-1], -1)
