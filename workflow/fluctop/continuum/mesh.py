"""Linear elements. Densities are arrays of shape (members, nodes): every member is evolved with the same steps."""

from functools import cached_property

import numpy as np
from scipy import sparse

from fluctop.core.errors import FluctopError
from fluctop.core.problem import Problem
from fluctop.operator.symmetric import element_weight
from fluctop.operator.thermodynamics import Equation


class Mesh:
    def __init__(self, problem: Problem, capacity: float | None, lumped: bool = False) -> None:
        self.problem, self.capacity, self.spacing = problem, capacity or np.inf, problem.spacing
        self.element_mass = np.array([[3, 0], [0, 3]] if lumped else [[2, 1], [1, 2]]) * problem.spacing / 6
        self.size = len(problem.nodes)
        self.periodic = problem.boundary == "periodic"
        self.left = np.arange(problem.elements)  # the two nodes of each element
        self.right = (self.left + 1) % self.size
        self.fixed = [0, self.size - 1] if problem.boundary == "dirichlet" else []

    def assemble(self, blocks: np.ndarray, on_fixed: float) -> sparse.csc_array:
        """The block-diagonal matrix of element matrices (2, 2, members, elements), with identity rows, times
        `on_fixed`, at Dirichlet nodes."""
        first = np.arange(blocks.shape[2])[:, None] * self.size
        nodes = np.array([self.left, self.right])[:, None, :] + first
        rows, columns = np.broadcast_arrays(nodes[:, None], nodes[None, :])
        fixed = (first + np.array(self.fixed, int)).ravel()
        free = (rows % self.size > 0) & (rows % self.size < self.size - 1) if self.fixed else np.full(rows.shape, True)
        values = np.r_[blocks[free], np.full(len(fixed), on_fixed)]
        return sparse.csc_array((values, (np.r_[rows[free], fixed], np.r_[columns[free], fixed])))

    def mass_blocks(self, members: int) -> np.ndarray:
        """The mass matrix of each element, ⟨γ_a, γ_b⟩."""
        return np.multiply.outer(self.element_mass, np.ones((members, len(self.left))))

    @cached_property
    def quadrature(self) -> np.ndarray:
        """∫ γ_a, so that density @ quadrature is the mass."""
        return np.bincount(np.r_[self.left, self.right]) * self.spacing / 2

    def scatter(self, to_left: np.ndarray, to_right: np.ndarray) -> np.ndarray:
        """Sum what each element gives to its two nodes."""
        load = np.zeros((len(to_left), self.size))
        load[:, : len(self.left)] = to_left
        load[:, self.right] += to_right
        return load

    def flow(self, equation: Equation, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The rightward flow w (F_right - F_left) through elements with these densities at their ends."""
        forces = equation.force(np.concatenate([left, right], axis=1))
        weight = element_weight(equation.mobility, left, right, self.spacing)
        return weight * (forces[:, len(self.left) :] - forces[:, : len(self.left)])

    def load(self, equation: Equation, density: np.ndarray) -> np.ndarray:
        """K F for a symmetric operator."""
        flow = self.flow(equation, density[:, self.left], density[:, self.right])
        return self.scatter(-flow, flow)

    def gradient(self, density: np.ndarray) -> np.ndarray:
        """∇ρ|_a: the mean slope of the elements at each node."""
        slope = density[:, self.right] - density[:, self.left]
        return self.scatter(slope, slope) / (2 * self.quadrature)

    def admissible(self, density: np.ndarray) -> bool:
        return bool(density.min() > 0 and density.max() < self.capacity)

    def diverged(self, time: float, node: int, cause: str) -> FluctopError:
        return FluctopError(f"the evolution diverged at t = {time:.4g}, x = {self.problem.nodes[node]:.4g}: {cause}")
