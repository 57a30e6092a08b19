"""The right-hand side K(ρ) F(ρ) and its Jacobian.

Densities are arrays of shape (members, nodes): every member is evolved with the same steps.
"""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from scipy import sparse

from fluctop.continuum.assembly import Matrices
from fluctop.core.errors import FluctopError
from fluctop.core.functions import derivative
from fluctop.core.problem import COORDINATES, Problem
from fluctop.operator.thermodynamics import Equation


class Mesh:
    """The equations of the free nodes. The rows of Dirichlet nodes are empty in all that it returns."""

    def __init__(self, problem: Problem, matrices: Matrices, capacity: float | None, members: int = 1) -> None:
        self.problem = problem
        self.capacity = capacity or np.inf
        self.members = members
        self.fixed = problem.fixed
        self.volumes = matrices.mass.sum(axis=0)  # ∫ γ_a, so that density @ volumes is the mass
        self.matrices = matrices.repeated(members)
        held = np.tile(np.isin(np.arange(problem.size), self.fixed), members).astype(float)
        self.held = sparse.diags_array(held, format="csr")  # the identity, in the rows of Dirichlet nodes
        self.mass = _scaled(self.matrices.mass, rows=1 - held)
        self.inflow = _scaled(sparse.csr_array(self.matrices.difference.T), rows=1 - held)  # to nodes, from edges

    def at_points(self, density: np.ndarray) -> np.ndarray:
        """(members, quadrature points)."""
        return (self.matrices.to_points @ density.ravel()).reshape(self.members, -1)

    def edge_weights(self, components: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """w, from each component of the mobility at the quadrature points."""
        pairs = zip(self.matrices.weights, components, strict=True)
        return reduce(np.add, (weights @ component.ravel() for weights, component in pairs))

    def rise(self, field: np.ndarray) -> np.ndarray:
        """Its change along each edge."""
        return self.matrices.difference @ field.ravel()

    def load(self, equation: Equation, density: np.ndarray) -> np.ndarray:
        """K F, (members, nodes)."""
        flow = self.edge_weights(equation.tensor(self.at_points(density))) * self.rise(equation.force(density))
        return (self.inflow @ flow).reshape(density.shape)

    def jacobian(self, equation: Equation, density: np.ndarray) -> sparse.csr_array:
        """∂(K F)/∂ρ. It is a sum of flows too, so its columns sum to zero."""
        slope = partial(derivative, capacity=self.capacity)
        points = self.at_points(density)
        weights = self.edge_weights(equation.tensor(points))
        rise = self.rise(equation.force(density))
        flows = _scaled(self.matrices.difference, weights, slope(equation.force, density).ravel())
        for matrix, change in zip(self.matrices.weights, slope(equation.tensor, points), strict=True):
            flows = flows + _scaled(matrix, rise, change.ravel()) @ self.matrices.to_points
        return self.inflow @ flows

    def room(self, density: np.ndarray) -> np.ndarray:
        """The distance from empty or full."""
        return np.minimum(density, self.capacity - density)

    def admissible(self, density: np.ndarray) -> bool:
        return bool(density.min() > 0 and density.max() < self.capacity)

    def diverged(self, time: float, node: int, cause: str) -> FluctopError:
        place = zip(COORDINATES, self.problem.nodes[:, node], strict=False)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in place)
        return FluctopError(f"the evolution diverged at t = {time:.4g}, {where}: {cause}")


def _scaled(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray | None = None) -> sparse.csr_array:
    """diag(rows) matrix diag(columns)."""
    values = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        values *= columns[matrix.indices]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
