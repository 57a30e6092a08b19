"""`fluctop.evolve`: any profile under a stored operator."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fluctop.continuum.solution import solve
from fluctop.core.errors import FluctopError, FluctopWarning
from fluctop.core.functions import Function, as_function
from fluctop.core.problem import Problem
from fluctop.operator.fitted import Operator
from fluctop.study.load import load_scenario
from fluctop.study.values import MAX_ELEMENTS

Profile = str | float | Callable[..., Any]


def evolve(
    operator: Operator,
    initial: Profile | Sequence[float] | np.ndarray,
    boundary: str = "periodic",
    end_time: float | None = None,
    *,
    elements: int | None = None,
    left: Profile | None = None,
    right: Profile | None = None,
) -> pd.DataFrame:
    """Evolve a profile, and return a row for each of 101 times and each node.

    initial   A formula in x, a callable, or values at evenly spaced nodes across the operator's domain.
              Periodic values may repeat the first one last.
    boundary  "periodic", "dirichlet" or "noflux".
    end_time  In the operator's units of time. It must be given.
    elements  The mesh. By default that of the nodal values, or else the operator's own.
    left, right  Dirichlet values: numbers, formulas in t or callables. By default the profile's end values.

    The columns are time, x, density, reference, density_low and density_high. `attrs` holds error and mass_drift.
    Bad input and divergence raise FluctopError, and extrapolation warns with FluctopWarning.
    """
    if not isinstance(operator, Operator):
        raise FluctopError("operator: pass what fluctop.load_operator(path) returns.")
    posed = load_scenario(
        {"name": "evolve", "initial": 1, "boundary": boundary, "end_time": end_time, "elements": elements}
    )
    if callable(initial) or isinstance(initial, str | Real):
        profile, mesh = as_function(initial, "x"), operator.elements
    else:
        profile, mesh = _through_nodes(
            initial, posed.boundary == "periodic", operator.domain, posed.elements or operator.elements
        )
    ends = (None if end is None else as_function(end, "t") for end in (left, right))
    solution = solve(
        operator, Problem(posed.boundary, profile, posed.end_time, posed.elements or mesh, operator.domain, *ends)
    )
    for warning in solution.warnings:
        warnings.warn(f"The profile {warning}", FluctopWarning, stacklevel=2)
    table = pd.DataFrame(solution.table)
    table.attrs = {"error": solution.error, "mass_drift": solution.mass_drift}
    return table


def _through_nodes(given: Any, periodic: bool, domain: tuple[float, float], elements: int) -> tuple[Function, int]:
    """The broken line through nodal values, and its elements."""
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not 5 - periodic <= len(values) <= MAX_ELEMENTS:
        raise FluctopError(
            f"initial: nodal values must be one row of 5 to {MAX_ELEMENTS:,} numbers. Or give a formula in x."
        )
    if periodic and not _repeats_first(values, elements):
        values = np.r_[values, values[0]]
    return lambda x: np.interp(x, np.linspace(*domain, len(values)), values), len(values) - 1


def _repeats_first(values: np.ndarray, elements: int) -> bool:
    if not np.isclose(values[0], values[-1], rtol=1e-12, atol=0):
        return False
    if len(values) in (elements, elements + 1):
        return len(values) > elements
    even = len(values) // 2 * 2
    message = (
        f"initial: its first and last values are equal, and were read as {even} elements. Pass elements= to be sure."
    )
    warnings.warn(message, FluctopWarning, stacklevel=4)
    return len(values) > even
