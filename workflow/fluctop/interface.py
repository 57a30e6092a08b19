"""`fluctop.evolve`: any profile under a stored operator."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from fluctop.continuum.solution import solve
from fluctop.core.errors import FluctopError, FluctopWarning
from fluctop.core.functions import Field
from fluctop.core.problem import COORDINATES, Problem
from fluctop.operator.fitted import Operator
from fluctop.study.load import load_scenario
from fluctop.study.scenario import scenario_problem
from fluctop.study.values import MAX_ELEMENTS

Profile = str | float | Callable[..., Any]


def evolve(
    operator: Operator,
    initial: Profile | Sequence[Any] | np.ndarray,
    boundary: str | Sequence[str] = "periodic",
    end_time: float | None = None,
    *,
    elements: int | Sequence[int] | None = None,
    domain: Sequence[Any] | None = None,
    left: Profile | Sequence[Profile | None] | None = None,
    right: Profile | Sequence[Profile | None] | None = None,
) -> pd.DataFrame:
    """Evolve a profile in one to three dimensions, and return a row for each of 101 times and each node.

    initial   A formula or a callable in x, in x and y, or in x, y and z; that sets the dimension. Or an array of values
              at evenly spaced nodes across the domain, indexed [x, y, z]. Periodic values may repeat the first last.
    boundary  "periodic", "dirichlet" or "noflux".
    end_time  In the operator's units of time. It must be given.
    elements  The mesh. By default that of the nodal values, or else the operator's own.
    domain    The two ends, as in (0, 1). By default the operator's own.
    left, right  Dirichlet values at the lower and upper end: numbers, formulas in t and the coordinates, or callables
              of t alone or of t and every coordinate. By default the profile's values there.

    `boundary`, `elements`, `domain`, `left` and `right` each take one value, or a list with one for each axis.

    The columns are time, x (and y and z), density, reference, density_low and density_high. `attrs` holds error and
    mass_drift. Bad input and divergence raise FluctopError. Extrapolation and doubted states warn with FluctopWarning.
    """
    if not isinstance(operator, Operator):
        raise FluctopError("operator: pass what fluctop.load_operator(path) returns.")
    values = None if callable(initial) or isinstance(initial, str | Real) else _nodal_values(initial)
    ends = {"left": _listed(left), "right": _listed(right)}
    keys = {"boundary": boundary, "end_time": end_time, "elements": elements, "domain": domain}
    formulas = {key: _stand_in(end, ("t", *COORDINATES)) for key, end in ends.items()}
    formulas["initial"] = _stand_in(initial, COORDINATES) if values is None else COORDINATES[values.ndim - 1]
    scenario = load_scenario({"name": "evolve"} | {key: _listed(value) for key, value in keys.items()} | formulas)
    ends = {key: _with_place(end) if callable(end) or isinstance(end, tuple) else end for key, end in ends.items()}
    mesh: int | tuple[int, ...] = operator.elements
    if values is not None:
        initial, mesh = _through_nodes(values, scenario_problem(scenario, operator.elements, operator.domains))
    solution = solve(operator, scenario_problem(scenario, mesh, operator.domains, initial=initial, **ends))
    for warning in solution.warnings:
        warnings.warn(f"The profile {warning}", FluctopWarning, stacklevel=2)
    table = pd.DataFrame(solution.table, copy=False)
    table.attrs = {"error": solution.error, "mass_drift": solution.mass_drift}
    return table


def _listed(value: Any) -> Any:
    """Lists and arrays as tuples."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_listed, value)) if isinstance(value, list | tuple) else value


def _arguments(function: Callable[..., Any]) -> list[str]:
    """The names of those that it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    by_position = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return [each.name for each in parameters if each.kind in by_position and each.default is each.empty]


def _stand_in(given: Any, variables: tuple[str, ...]) -> Any:
    """What the scenario's checks see in place of a callable: a formula of the same dimension."""
    if isinstance(given, tuple):
        return tuple(_stand_in(each, variables) for each in given)
    if not callable(given):
        return given if given is None or isinstance(given, str) else str(given)
    names = _arguments(given)
    if "t" in names[1:] or len(names) > len(variables):  # it is refused when it is called
        return variables[0]
    return variables[max(len(names), 1) - 1]


def _with_place(end: Any) -> Any:
    """A callable of time alone, as one that takes the coordinates too."""
    if isinstance(end, tuple):
        return tuple(map(_with_place, end))
    return (lambda time, *_: end(time)) if callable(end) and len(_arguments(end)) <= 1 else end


def _nodal_values(given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not (1 <= values.ndim <= len(COORDINATES) and min(values.shape) >= 4 and max(values.shape) <= MAX_ELEMENTS):
        raise _bad_values()
    return values


def _bad_values() -> FluctopError:
    return FluctopError(
        f"initial: nodal values must be one row of 5 to {MAX_ELEMENTS:,} numbers, or an array with that many along "
        "each of the scenario's axes. Or give a formula."
    )


def _through_nodes(values: np.ndarray, problem: Problem) -> tuple[Field, tuple[int, ...]]:
    """The field that is linear between nodal values along each axis, and its elements."""
    if values.ndim != problem.dimension:
        raise _bad_values()
    for index, axis in enumerate(problem.axes):
        if axis.periodic and not _repeats_first(np.moveaxis(values, index, 0), axis.elements):
            values = np.concatenate([values, values.take([0], index)], index)
    if min(values.shape) < 5:
        raise _bad_values()
    lines = [np.linspace(*axis.domain, size) for axis, size in zip(problem.axes, values.shape, strict=True)]
    between = RegularGridInterpolator(lines, values)
    return lambda *place: between(np.stack(np.broadcast_arrays(*place), axis=-1)), tuple(n - 1 for n in values.shape)


def _repeats_first(values: np.ndarray, elements: int) -> bool:
    if not np.allclose(values[0], values[-1], rtol=1e-12, atol=0):
        return False
    if len(values) in (elements, elements + 1):
        return len(values) > elements
    even = len(values) // 2 * 2
    message = (
        f"initial: its first and last values are equal, and were read as {even} elements. Pass elements= to be sure."
    )
    warnings.warn(message, FluctopWarning, stacklevel=4)
    return len(values) > even
