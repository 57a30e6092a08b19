"""Formulas and callables as functions of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.formula.parse import parse
from fluctop.core.formula.tree import evaluate

Function = Callable[[np.ndarray], np.ndarray]
Field = Callable[..., np.ndarray]  # of several arrays, such as the coordinates


def as_function(given: Any, *variables: str, key: str = "") -> Field:
    """A function of arrays that broadcast, from a formula, a number or a callable that may take only single numbers.

    `key` prefixes the message about a bad callable.
    """
    if not callable(given):
        tree = parse(str(given), *variables)
        return lambda *values: evaluate(tree, dict(zip(variables, values, strict=True)))

    def function(*values: np.ndarray) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(given(*values), float), np.broadcast_shapes(*map(np.shape, values)))
        except (TypeError, ValueError):
            try:
                return np.vectorize(given, otypes=[float])(*values)
            except (TypeError, ValueError) as error:
                raise FluctopError(
                    f"{key}a callable must take {', '.join(variables)} alone, and return one number: {error}"
                ) from error

    return function


def derivative(function: Function, density: np.ndarray, capacity: float | None) -> np.ndarray:
    """A central difference that stays among the admissible densities."""
    step = 1e-4 * np.minimum(density, (capacity or np.inf) - density)
    return (function(density + step) - function(density - step)) / (2 * step)


def check_force(formula: str, low: float, high: float, capacity: float | None) -> None:
    """A force must fall as the density rises, or the diffusivity is negative."""
    density = np.linspace(low, high, 257)
    with np.errstate(all="ignore"):
        slope = derivative(as_function(formula, "rho"), density, capacity)
    bad = np.flatnonzero(~(np.isfinite(slope) & (slope < 0)))
    if bad.size:
        raise FluctopError(
            f"model.force: '{formula}' "
            f"{'does not fall with density' if np.isfinite(slope[bad[0]]) else 'is not finite'} at rho = "
            f"{density[bad[0]]:.4g}. It is δS/δρ of a concave entropy, such as -log(rho); check its sign."
        )
