"""Any function of one variable as Chebyshev series, on pieces that are halved until the series follow it."""

import numpy as np
from numpy.polynomial import chebyshev

from fluctop.core.functions import Function

NODES = 12
TOLERANCE = 1e-7
NARROWEST = 1e-9  # a piece, which then holds a jump
MAX_PIECES = 4000
FITTED_AT = chebyshev.chebpts1(NODES)
TESTED_AT = chebyshev.chebpts2(2 * NODES) * (1 - 1e-9)


def in_pieces(function: Function, edges: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the pieces, which include the given ones, and their coefficients (pieces, NODES).

    The error is within TOLERANCE of the function's size, or of `floor` if that is more. Where the function is not
    finite, the coefficients are NaN.
    """
    pending = np.column_stack([edges[:-1], edges[1:]])
    to_series = np.linalg.inv(chebyshev.chebvander(FITTED_AT, NODES - 1)).T
    starts: list[float] = []
    series = []
    while len(pending):
        middle = pending.mean(axis=1, keepdims=True)
        half = np.diff(pending) / 2
        points = middle + half * np.r_[FITTED_AT, TESTED_AT]
        with np.errstate(all="ignore"):
            values = function(points.ravel()).reshape(points.shape)
        values = np.where(np.isfinite(values), values, np.nan)
        coefficients = values[:, :NODES] @ to_series
        error = np.abs(chebyshev.chebval(TESTED_AT, coefficients.T) - values[:, NODES:])
        done = np.all(error <= TOLERANCE * np.maximum(np.abs(values[:, NODES:]), floor), axis=1)
        done |= np.isnan(values).all(axis=1) | (half[:, 0] < NARROWEST) | (len(starts) + len(pending) > MAX_PIECES)
        starts += pending[done, 0].tolist()
        series.append(coefficients[done])
        pending = np.hstack([pending[:, :1], middle, middle, pending[:, 1:]])[~done].reshape(-1, 2)
    order = np.argsort(starts)
    return np.append(np.array(starts)[order], edges[-1]), np.vstack(series)[order]
