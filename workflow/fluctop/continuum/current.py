"""The current j = m ∇(F - V), from the flows along the edges: ∫ j = Σ flow × span."""

import numpy as np

from fluctop.continuum.mesh import Mesh


def mean_current(mesh: Mesh, flows: np.ndarray) -> np.ndarray:
    """Over the domain, (rows, dimension)."""
    return flows.reshape(mesh.rows, -1) @ mesh.matrices.spans.T / mesh.volumes.sum()


def nodal_current(mesh: Mesh, flows: np.ndarray) -> np.ndarray:
    """(rows, dimension, nodes). Each end of an edge takes half of what it carries."""
    problem = mesh.problem
    halves = abs(mesh.matrices.difference).T / 2
    along_axes = []
    for index, (axis, span) in enumerate(zip(problem.axes, mesh.matrices.spans, strict=True)):
        current = (halves @ (flows * np.tile(span, mesh.rows))).reshape(mesh.rows, -1) / mesh.volumes
        layers = np.moveaxis(current.reshape(mesh.rows, *problem.shape), index + 1, 0)
        if axis.boundary == "noflux":
            layers[[0, -1]] = 0
        elif axis.boundary == "dirichlet" and problem.order == 1:  # so far it is that half an element inside
            layers[[0, -1]] = 2 * layers[[0, -1]] - layers[[1, -2]]
        along_axes.append(current)
    return np.stack(along_axes, axis=1)
