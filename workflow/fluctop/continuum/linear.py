"""Sparse linear systems of an implicit step.

In one and two dimensions an LU factorisation costs little more than the nodes, and serves every stage. In three its
cost is their square, so BiCGStab iterates, with the diagonal as its preconditioner.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, lgmres, splu

from fluctop.core.interrupt import stop_if_interrupted

MAX_ITERATIONS = 2000
ORDERINGS = {1: "NATURAL", 2: "MMD_AT_PLUS_A"}

Solver = Callable[[np.ndarray], np.ndarray]


def solver_for(matrix: sparse.csr_array, dimension: int, tolerance: float, negligible: float = 0.0) -> Solver:
    """b → x with matrix x = b. x is NaN if there is no solution.

    An iteration stops when the residual has fallen by `tolerance`, or is `negligible` in the units of x.
    """
    if not np.isfinite(matrix.data).all():
        return _unsolved
    if dimension in ORDERINGS:
        options = {"SymmetricMode": True, "Relax": 1, "PanelSize": 8} if dimension > 1 else {}
        try:
            return splu(matrix.tocsc(), ORDERINGS[dimension], diag_pivot_thresh=0.01, options=options).solve
        except RuntimeError:  # singular
            return _unsolved
    diagonal = matrix.diagonal()
    scaled = sparse.diags_array(1 / diagonal) @ matrix

    def iterate(load: np.ndarray) -> np.ndarray:
        stop_if_interrupted()
        load = load / diagonal
        size = np.linalg.norm(load)
        if not np.isfinite(size) or size == 0:
            return load
        # The test for a breakdown is absolute, so the load must be of order one.
        limits = {"rtol": tolerance, "atol": negligible * np.sqrt(len(load)) / size}
        solution, failed = bicgstab(scaled, load / size, maxiter=MAX_ITERATIONS, **limits)
        if failed:
            solution, failed = lgmres(scaled, load / size, maxiter=MAX_ITERATIONS // 30, **limits)
        return _unsolved(load) if failed else solution * size

    return iterate


def _unsolved(load: np.ndarray) -> np.ndarray:
    return np.full(load.shape, np.nan)
