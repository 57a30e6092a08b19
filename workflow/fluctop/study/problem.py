"""A scenario as functions: the initial profile, the boundary data, the nodes and the output times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fluctop.errors import FluctopError
from fluctop.formula.parse import parse
from fluctop.formula.tree import evaluate

FRAMES = 101

Function = Callable[[np.ndarray], np.ndarray]


def as_function(given: Any, variable: str) -> Function:
    """A function of arrays, from a formula, a number or a callable that may take only single numbers."""
    if not callable(given):
        tree = parse(str(given), variable)
        return lambda values: evaluate(tree, {variable: values})

    def function(values: np.ndarray) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(given(values), float), np.shape(values))
        except (TypeError, ValueError):
            try:
                return np.vectorize(given, otypes=[float])(values)
            except (TypeError, ValueError) as error:
                raise FluctopError(
                    f"a callable must take {variable} alone, and return one number for it: {error}"
                ) from error

    return function


@dataclass(frozen=True)
class Problem:
    boundary: str
    initial: Function
    end_time: float
    elements: int
    domain: tuple[float, float] = (0.0, 1.0)
    left: Function | None = None  # of time; by default the initial profile's end value
    right: Function | None = None

    @property
    def spacing(self) -> float:
        return (self.domain[1] - self.domain[0]) / self.elements

    @cached_property
    def nodes(self) -> np.ndarray:
        """A periodic mesh leaves out its last node, which is its first."""
        return np.linspace(*self.domain, self.elements + 1)[: self.elements + (self.boundary != "periodic")]

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.end_time, FRAMES)

    @cached_property
    def _initial_ends(self) -> np.ndarray:
        return self.initial(np.array(self.domain))

    def ends(self, time: Any) -> np.ndarray:
        """The Dirichlet values, (2, ...)."""
        time = np.asarray(time, float)
        pairs = zip((self.left, self.right), self._initial_ends, strict=True)
        return np.array([given(time) if given else np.full(time.shape, default) for given, default in pairs])

    def start(self) -> np.ndarray:
        """The nodal values at time zero."""
        density = np.array(self.initial(self.nodes), float)
        if self.boundary == "dirichlet":
            density[[0, -1]] = self.ends(0.0)
        return density

    def density_range(self, capacity: float | None, key: str = "") -> tuple[float, float]:
        """The extremes of the initial and boundary data, which must be admissible. `key` prefixes messages."""
        if self.boundary != "dirichlet" and (self.left or self.right):
            raise FluctopError(f"{key}boundary: left and right are Dirichlet values. Remove them, or use dirichlet.")
        x, t = np.linspace(*self.domain, 8 * self.elements + 1), np.linspace(0, self.end_time, 10 * FRAMES)
        data = [("initial", "x", x, self.initial(x))]
        if self.boundary == "dirichlet":
            data += [(name, "t", t, values) for name, values in zip(("left", "right"), self.ends(t), strict=True)]
        for name, variable, where, values in data:
            bad = np.flatnonzero(~((values > 0) & (values < (capacity or np.inf))))
            if bad.size:
                limit = f"between 0 and the capacity, {capacity:g}" if capacity else "positive and finite"
                raise FluctopError(
                    f"{key}{name}: the density is {values[bad[0]]:.4g} at {variable} = {where[bad[0]]:.4g}. "
                    f"Change it to stay {limit}."
                )
        every = np.concatenate([values for *_, values in data])
        return float(every.min()), float(every.max())


def scenario_problem(scenario: Any, elements: int, domain: tuple[float, float] = (0.0, 1.0)) -> Problem:
    """The problem that a scenario of the config poses."""
    left, right = (None if end is None else as_function(end, "t") for end in (scenario.left, scenario.right))
    initial = as_function(scenario.initial, "x")
    return Problem(scenario.boundary, initial, scenario.end_time, scenario.elements or elements, domain, left, right)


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


def instability(fit: str, density: float) -> str:
    return (
        f"the {fit} fit is unstable at density {density:.3g}: its rows do not sum to zero, so a checkerboard grows "
        "wherever m'F exceeds D, as it does at low density. Use the symmetric fit."
    )
