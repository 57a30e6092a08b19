"""A mixture's operator as the solver takes it: with a row for each free species, in place of a last axis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fluctop.continuum.system import System
from fluctop.core.problem import Problem, mixed
from fluctop.operator.mixture import modes
from fluctop.operator.mixture.equation import MixtureEquation
from fluctop.operator.mixture.laws import MixtureLaws
from fluctop.operator.mixture.space import Mixture
from fluctop.operator.thermodynamics import Component


def _as_rows(tensor: np.ndarray) -> np.ndarray:
    """From (..., points, A, B) to (..., A and B, points)."""
    return tensor.reshape(*tensor.shape[:-2], -1).swapaxes(-1, -2)


@dataclass(frozen=True)
class Coupled:
    """For one member."""

    equation: MixtureEquation

    @property
    def components(self) -> list[Component]:
        return self.equation.components

    def tensor(self, density: np.ndarray) -> np.ndarray:
        return _as_rows(self.equation.tensor(density.T))

    def force(self, density: np.ndarray) -> np.ndarray:
        return self.equation.force(density.T).T


@dataclass(frozen=True)
class CoupledModes:
    modes: modes.Modes

    def __len__(self) -> int:
        return len(self.modes)

    def changes(self, points: np.ndarray, density: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return zip(_as_rows(self.modes.tensor(points.T)), self.modes.force(density.T).swapaxes(1, 2), strict=True)


def mixture_system(operator: MixtureLaws, problem: Problem) -> System:
    def error_modes(visited: np.ndarray) -> CoupledModes:
        if problem.driven:  # m and F then count apart, and not only as D
            return CoupledModes(modes.all_modes(operator, problem.dimension))
        return CoupledModes(modes.principal_modes(operator, visited.T, problem.dimension))

    return System(Coupled(operator.equation(problem.dimension)), operator.capacity, error_modes)


def free_problem(problem: Problem, mixture: Mixture) -> Problem:
    """That of the free species. Without vacancies each moves by displacing the last, and feels V less the last's."""
    if not mixture.full:
        return problem
    *free, (_, last) = problem.species.items()

    def relative(part: Problem) -> Problem:
        if last.potential is None:
            return part
        return replace(part, potential=lambda *place: part.potential_at(*place) - last.potential_at(*place))

    return mixed({name: relative(part) for name, part in free})
