"""What the nodes do not see of a field: its steepest change, and its mean over the cell of each node."""

import itertools

import numpy as np

from fluctop.continuum.assembly import LOBATTO
from fluctop.core.functions import Field
from fluctop.core.problem import Problem

SAMPLES = {1: 64, 2: 16, 3: 6}  # along each axis of a cell, by the dimension


def steepest(field: Field, problem: Problem, axis: int, distance: float) -> tuple[float, np.ndarray]:
    """The largest change over a distance along an axis, and its place. Bisection finds a step, however sharp."""
    along = np.eye(problem.dimension)[:, [axis]]
    starts = problem.fine_nodes.copy()
    length = min(max(np.diff(np.unique(starts[axis])).max(), distance), problem.axes[axis].length)
    starts[axis] = np.minimum(starts[axis], problem.axes[axis].domain[1] - length)
    while True:
        changes = np.abs(field(*np.minimum(starts + length * along, problem.fine_nodes[:, -1:])) - field(*starts))
        best = starts[:, [changes.argmax()]]
        if length <= distance:
            return float(changes.max()), best[:, 0]
        shorter = max(length / 2, distance)
        starts = best + along * np.linspace(0, length - shorter, 3)
        length = shorter


def starts_with_a_step(problem: Problem) -> bool:
    """Whether much of the largest change between two nodes happens within a small part of the way."""
    for part, (index, axis) in itertools.product(problem.parts, enumerate(problem.axes)):
        narrow, wide = (steepest(part.initial, part, index, axis.spacing / k)[0] for k in (16, 1))
        across_the_end = 0.0
        if axis.periodic:
            first, last = (np.where(np.eye(problem.dimension)[:, [index]], end, part.nodes) for end in axis.domain)
            across_the_end = np.abs(part.initial(*last) - part.initial(*first)).max()
        if max(narrow, across_the_end) > wide / 4 + 1e-6 * part.start().max():
            return True
    return False


def cell_means(problem: Problem) -> np.ndarray:
    """A start with the true mass around each node, wherever a step falls. A cell is as wide as its node's weight."""
    count = SAMPLES[problem.dimension]
    lines = []
    for axis in problem.axes:
        weights = problem.order * LOBATTO[problem.order]
        widths = axis.spacing * np.resize(np.r_[2 * weights[0], weights[1:-1]], axis.size)
        low, high = axis.domain
        places = axis.nodes + np.outer((np.arange(count) + 0.5) / count - 0.5, widths)
        if axis.periodic:
            lines.append(low + (places - low) % axis.length)
        else:
            lines.append(np.minimum(np.maximum(places, 2 * low - places), 2 * high - places))
    samples = (problem.initial(*np.meshgrid(*each, indexing="ij")).ravel() for each in itertools.product(*lines))
    means = sum(samples, np.zeros(problem.size)) / count**problem.dimension
    means[problem.fixed] = problem.ends(0.0)
    return means
