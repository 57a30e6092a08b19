"""The current j = m ∇(F - V), from the flows along the edges: ∫ j = Σ flow × span."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from fluctop.continuum.mesh import Mesh


def mean_current(mesh: Mesh, flows: np.ndarray) -> np.ndarray:
    """Over the domain, (rows, dimension)."""
    return flows.reshape(mesh.rows, -1) @ mesh.matrices.spans.T / mesh.volumes.sum()


def nodal_currents(mesh: Mesh, frames: Iterable[np.ndarray]) -> np.ndarray:
    """(rows, dimension, times, nodes), from the flows at each time.

    A node has the mean of what crosses the gaps on its two sides, so a steady current is the same at every node.
    """
    problem = mesh.problem
    gathers = [_gather(mesh, index) for index in range(problem.dimension)]
    currents = np.array([[gather @ flows.reshape(mesh.rows, -1).T for gather in gathers] for flows in frames])
    currents = currents.reshape(*currents.shape[:2], *problem.shape, mesh.rows)
    for index, axis in enumerate(problem.axes):
        layers = np.moveaxis(currents[:, index], index + 1, 0)
        if axis.boundary == "noflux":
            layers[[0, -1]] = 0
        elif axis.boundary == "dirichlet":  # so far it is that at the inner face of the node's volume
            layers[[0, -1]] += (layers[[0, -1]] - layers[[1, -2]]) / problem.order
    return currents.reshape(*currents.shape[:2], -1, mesh.rows).transpose(3, 1, 0, 2)


def _gather(mesh: Mesh, index: int) -> sparse.csr_array:
    """(nodes, edges): the current along an axis from the flows. Each end of an edge takes half of what it carries, and
    shares that with the middle node if the edge passes one."""
    problem, axis = mesh.problem, mesh.problem.axes[index]
    ends, span = mesh.matrices.ends, mesh.matrices.spans[index]
    inner = np.array(np.unravel_index(ends, problem.shape))
    inner[index] += np.outer([1, -1], np.fix(np.rint(span / axis.spacing) / 2)).astype(int)
    nodes = np.vstack([ends, np.ravel_multi_index(tuple(inner), problem.shape, mode="wrap")])
    volumes = mesh.volumes
    if problem.order == 2:  # along this axis, from Simpson's weights to those of the trapezoid
        is_middle = np.indices(problem.shape)[index].ravel() % 2
        volumes = volumes * np.where(is_middle, 3 / 4, 3 / 2)
    shares = span / 4 / volumes[nodes]
    edges = np.broadcast_to(np.arange(len(span)), nodes.shape)
    return sparse.csr_array((shares.ravel(), (nodes.ravel(), edges.ravel())), shape=(problem.size, len(span)))
