"""A scenario as functions: the initial profile, the boundary data, the nodes and the output times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.functions import Function

FRAMES = 101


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
