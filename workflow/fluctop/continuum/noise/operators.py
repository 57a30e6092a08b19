"""A fitted operator as the Medium of a scenario."""

from functools import partial

import numpy as np

from fluctop.continuum.noise.medium import Medium
from fluctop.core.problem import Problem
from fluctop.operator.ensemble import Ensemble
from fluctop.operator.laws import Laws

MARGIN = 3  # on the highest density of the data, up to which exact forces are tabulated
MAX_DENSITY = 1500


def medium_of(operator: Laws, problem: Problem) -> Medium:
    """The paper's fits have no symmetric K to take the root of, so they give their mobility on a flat profile."""
    highest = problem.density_range(operator.capacity)[1]
    depth = np.ptp(problem.potential_at(*problem.nodes))
    gathered = min(MARGIN * highest * np.exp(min(depth, 10)), max(MAX_DENSITY, highest))
    ensemble = Ensemble(operator, gathered, errors=False)
    equation = ensemble.equation(problem.dimension)

    def mobility(component: int, density: np.ndarray) -> np.ndarray:
        return equation.tensor(density)[component][None]

    def susceptibility(density: np.ndarray) -> np.ndarray:
        return 1 / ensemble.stiffness(density)[None]

    if equation.shares is None:
        entries = {(axis, axis): 0 for axis in range(problem.dimension)}
    else:
        entries = {axes: index for index, axes in enumerate(equation.shares)}
    laws = {axes: partial(mobility, index) for axes, index in entries.items()}
    return Medium(1, dict(laws), susceptibility, operator.capacity, highest)
