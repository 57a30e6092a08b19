"""The mesh as sets of edges, such that no two edges of a set share a node.

A mobility with entries off the diagonal is a sum of positive parts along the axes and the diagonals of an element. In
units of the element's sides, a diagonal takes |m_xy|, and the axis x keeps m_xx - |m_xy|.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fluctop.continuum.noise.medium import Law, Medium
from fluctop.core.problem import Problem

EVEN, ODD, SEAM = range(3)  # the edges that start on even or odd nodes, and the one that closes an odd ring

Step = tuple[int, ...]  # from the first node of an edge to the second, in nodes along each axis


@dataclass(frozen=True)
class Edges:
    step: Step
    turn: int  # EVEN, ODD or SEAM
    nodes: np.ndarray  # (2, edges)
    gains: np.ndarray  # (2, edges, 1): the density that a unit of flow gives to each node, 0 where that is held
    section: np.ndarray  # (edges, 1): 1, or less along a wall
    rise: np.ndarray  # (species, edges, 1): of the potential


def directions(medium: Medium, problem: Problem) -> dict[Step, Law]:
    """The mobility along each kind of edge, over the edge's squared length."""
    spacings = [axis.spacing for axis in problem.axes]
    units = np.eye(problem.dimension, dtype=int)

    def scaled(axes: tuple[int, int], density: np.ndarray) -> np.ndarray:
        return medium.mobility[axes](density) / (spacings[axes[0]] * spacings[axes[1]])

    def diagonal(axes: tuple[int, int], sign: int) -> Law:
        def law(density: np.ndarray) -> np.ndarray:
            values = sign * scaled(axes, density)
            return values * (np.trace(values) > 0)

        return law

    def axial(axis: int, crossing: list[Law]) -> Law:
        return lambda density: scaled((axis, axis), density) - sum(law(density) for law in crossing)

    diagonals = {
        tuple((units[a] + sign * units[b]).tolist()): diagonal((a, b), sign)
        for a, b in medium.mobility
        if a != b
        for sign in (1, -1)
    }
    axes = {
        tuple(units[a].tolist()): axial(a, [law for step, law in diagonals.items() if step[a]])
        for a, b in medium.mobility
        if a == b
    }
    return axes | diagonals


def _widths(problem: Problem) -> np.ndarray:
    """The share of an element that each node stands for along each axis, (dimension, nodes)."""
    widths = np.ones((problem.dimension, *problem.shape))
    for index, axis in enumerate(problem.axes):
        if not axis.periodic:
            np.moveaxis(widths[index], index, 0)[[0, -1]] = 0.5
    return widths.reshape(problem.dimension, -1)


def volumes(problem: Problem) -> np.ndarray:
    """Of the nodes, in elements."""
    return _widths(problem).prod(axis=0)


def edge_sets(problem: Problem, step: Step, species: int) -> Iterator[Edges]:
    """Those along one direction. `species` counts the free ones, as in a Medium."""
    shape = np.array(problem.shape)[:, None]
    start = np.indices(problem.shape).reshape(problem.dimension, -1)
    end = start + np.array(step)[:, None]
    wraps = np.array([[axis.periodic] for axis in problem.axes])
    nodes = np.array([np.arange(problem.size), np.ravel_multi_index(tuple(end), problem.shape, mode="wrap")])
    gain = 1 / volumes(problem)
    gain[problem.fixed] = 0
    exists = np.all(wraps | ((end >= 0) & (end < shape)), axis=0) & gain[nodes].any(axis=0)
    section = _widths(problem)[np.array(step) == 0].prod(axis=0)

    far = problem.nodes + np.array([[count * axis.spacing] for count, axis in zip(step, problem.axes, strict=True)])
    far = np.where(exists, far, problem.nodes)
    rises = np.array([part.potential_at(*far) - part.potential_at(*problem.nodes) for part in problem.parts])
    rise = rises[:species] - rises[species:].sum(axis=0)

    leading = np.flatnonzero(step)[0]
    turns = start[leading] % 2
    turns[(turns == EVEN) & (end[leading] == shape[leading])] = SEAM
    for turn in np.unique(turns[exists]):
        chosen = exists & (turns == turn)
        pairs = nodes[:, chosen]
        yield Edges(step, int(turn), pairs, gain[pairs, None], section[chosen, None], rise[:, chosen, None])
