"""Means and their errors from independent batches."""

import numpy as np

MIN_FOR_REGRESSION = 8


def pool(values: np.ndarray, weights: np.ndarray, state: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of values, (batches, k), and the covariance of that mean, (k, k).

    `state`, (batches, s), is what each batch really sampled. Scatter that it explains is no error, because the
    mean is reported together with the mean state.
    """
    share = weights / weights.sum()
    mean = np.sum(share[:, None] * values, axis=0)
    root = np.sqrt(share)[:, None]
    residuals, freedom = root * (values - mean), len(values) - 1
    if state is not None and len(values) >= MIN_FOR_REGRESSION:
        offsets = root * (state - np.sum(share[:, None] * state, axis=0))
        offsets[np.abs(offsets) < 1e-12 * np.abs(state).max()] = 0
        slopes, _, rank, _ = np.linalg.lstsq(offsets, residuals, rcond=1e-8)
        residuals, freedom = residuals - offsets @ slopes, freedom - int(rank)
    return mean, residuals.T @ residuals / freedom


def standard_errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diag(covariance))
