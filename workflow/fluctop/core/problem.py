"""A scenario as functions: the initial profile, the boundary data, the nodes and the output times.

The nodes form a grid in one to three dimensions, and are numbered with the last axis running fastest.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.functions import Field
from fluctop.core.memory import memory_limit

FRAMES = 101
COORDINATES = ("x", "y", "z")
BYTES_PER_NODE = 24_000  # mostly the table of all frames, and its copy on the way to a file
PROBES = 16  # nodes of a face at which its values are followed closely in time

Interval = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    boundary: str  # periodic, dirichlet or noflux
    elements: int
    domain: Interval = (0.0, 1.0)
    left: Field | None = None  # the Dirichlet value, of time and the coordinates; by default the initial profile's
    right: Field | None = None

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    @property
    def spacing(self) -> float:
        return self.length / self.elements

    @property
    def size(self) -> int:
        """A periodic axis leaves out its last node, which is its first."""
        return self.elements + (not self.periodic)

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(*self.domain, self.elements + 1)[: self.size]


@dataclass(frozen=True, eq=False)
class Face:
    """One end of a Dirichlet axis."""

    key: str  # left or right
    nodes: np.ndarray
    value: Field


@dataclass(frozen=True)
class Problem:
    axes: tuple[Axis, ...]
    initial: Field  # of the coordinates
    end_time: float

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The coordinates, (dimension, nodes)."""
        return _grid([axis.nodes for axis in self.axes])

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.end_time, FRAMES)

    def places(self) -> dict[str, np.ndarray]:
        """The columns time, x, y and z of a table with a row for each time and node."""
        coordinates = {name: np.tile(values, FRAMES) for name, values in zip(COORDINATES, self.nodes, strict=False)}
        return {"time": np.repeat(self.times, self.size)} | coordinates

    def end_value(self, axis: int, key: str) -> Field:
        """The Dirichlet value at the `left` or `right` of an axis, as a function of time and the coordinates."""

        def initial(time: np.ndarray, *place: np.ndarray) -> np.ndarray:
            return self.initial(*place) + 0 * time

        return getattr(self.axes[axis], key) or initial

    @cached_property
    def faces(self) -> list[Face]:
        """Where two meet, the nodes belong to that of the earlier axis."""
        numbers = np.arange(self.size).reshape(self.shape)
        faces = []
        for index, axis in enumerate(self.axes):
            if axis.boundary == "dirichlet":
                for key, end in (("left", 0), ("right", -1)):
                    faces.append(Face(key, np.ravel(numbers.take(end, index)), self.end_value(index, key)))
                numbers = np.delete(numbers, [0, -1], index)
        return faces

    @cached_property
    def fixed(self) -> np.ndarray:
        """The Dirichlet nodes."""
        return np.concatenate([np.zeros(0, int), *(face.nodes for face in self.faces)])

    def ends(self, time: Any, probes_only: bool = False) -> np.ndarray:
        """The Dirichlet values at the `fixed` nodes, (..., nodes) for times (...), or else at a few of each face."""
        time = np.asarray(time, float)[..., None]
        chosen = [_probes(face.nodes) if probes_only else face.nodes for face in self.faces]
        values = [face.value(time, *self.nodes[:, nodes]) for face, nodes in zip(self.faces, chosen, strict=True)]
        return np.concatenate([time[..., :0], *values], axis=-1)

    def start(self) -> np.ndarray:
        """The nodal values at time zero."""
        density = np.array(self.initial(*self.nodes), float)
        density[self.fixed] = self.ends(0.0)
        return density

    def check_size(self, key: str = "") -> None:
        """Refuse a mesh whose solution would not fit in memory. `key` prefixes the message."""
        needed = self.size * BYTES_PER_NODE
        limit = memory_limit()
        if needed > limit:
            most = int((limit / BYTES_PER_NODE) ** (1 / self.dimension)) - 1
            raise FluctopError(
                f"{key}elements: a mesh of {' × '.join(f'{axis.elements:,}' for axis in self.axes)} needs about "
                f"{needed / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB. Use at most {most:,} elements "
                "along each axis."
            )

    def density_range(self, capacity: float | None, key: str = "") -> Interval:
        """The extremes of the initial and boundary data, once all is checked. `key` prefixes messages."""
        if any(axis.boundary != "dirichlet" and (axis.left or axis.right) for axis in self.axes):
            raise FluctopError(f"{key}boundary: left and right are Dirichlet values. Remove them, or use dirichlet.")
        self.check_size(key)
        refinement = 8 if self.dimension == 1 else 2
        place = _grid([np.linspace(*axis.domain, refinement * axis.elements + 1) for axis in self.axes])
        where = dict(zip(COORDINATES, place, strict=False))
        extremes = [_admissible(self.initial(*place), where, capacity, f"{key}initial")]
        often = np.linspace(0, self.end_time, 10 * FRAMES)
        for face in self.faces:
            for times, nodes in ((often, _probes(face.nodes)), (self.times, face.nodes)):
                place = self.nodes[:, nodes]
                where = {"t": times[:, None]} | dict(
                    zip(COORDINATES, place if self.dimension > 1 else (), strict=False)
                )
                extremes.append(_admissible(face.value(times[:, None], *place), where, capacity, key + face.key))
        return float(np.min(extremes)), float(np.max(extremes))


def _grid(lines: list[np.ndarray]) -> np.ndarray:
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))


def _probes(nodes: np.ndarray) -> np.ndarray:
    """A few, spread by the golden ratio so that they line up with no row of the grid."""
    return np.unique(nodes[(np.arange(PROBES) * (np.sqrt(5) - 1) / 2 % 1 * len(nodes)).astype(int)])


def _admissible(values: np.ndarray, where: dict[str, np.ndarray], capacity: float | None, key: str) -> Interval:
    """The extremes of densities, which must lie between empty and full."""
    for first in np.flatnonzero(~((values > 0) & (values < (capacity or np.inf))))[:1]:
        limit = f"between 0 and the capacity, {capacity:g}" if capacity else "positive and finite"
        place = (f"{name} = {np.broadcast_to(each, values.shape).flat[first]:.4g}" for name, each in where.items())
        raise FluctopError(
            f"{key}: the density is {values.flat[first]:.4g} at {', '.join(place)}. Change it to stay {limit}."
        )
    return values.min(), values.max()
