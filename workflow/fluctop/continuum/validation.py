"""A prediction against a direct simulation of the same scenario."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fluctop.continuum.solution import BAND, relative_distance
from fluctop.core.problem import FRAMES
from fluctop.core.tables import Table

DISAGREEMENT = 1.5  # root-mean-square z-score


def validate(table: Table, parts: Iterable[Table], boundary: str) -> tuple[Table, dict[str, Any], list[str]]:
    """The columns `direct` and `direct_se`, figures for the summary, and a warning if the two disagree."""
    runs = jumps = 0
    total = squares = np.zeros(len(table["density"]))
    for part in parts:
        total, squares = total + part["density"].sum(axis=1), squares + np.sum(part["density"] ** 2, axis=1)
        runs, jumps = runs + part["density"].shape[1], jumps + int(part["jumps"].sum())
    mean = total / runs
    error = np.sqrt(np.maximum(squares / runs - mean**2, 0) / (runs - 1))

    # The simulation averages over half an element to each side of a node, so the prediction does too.
    nodal = table["density"].reshape(FRAMES, -1)
    around = np.pad(nodal, ((0, 0), (1, 1)), "wrap" if boundary == "periodic" else "reflect")
    predicted = (around[:, :-2] + 6 * nodal + around[:, 2:]) / 8
    if boundary == "dirichlet":
        predicted[:, [0, -1]] = nodal[:, [0, -1]]
    variance = error**2 + ((table["density_high"] - table["density_low"]) / (2 * BAND)) ** 2
    z_rms = float(np.sqrt(np.sum((predicted.ravel() - mean) ** 2) / np.sum(variance)))
    figures = {
        "runs": runs,
        "distance": relative_distance(mean.reshape(FRAMES, -1), predicted),
        "noise": relative_distance(predicted + error.reshape(FRAMES, -1), predicted),
        "z_rms": z_rms,
        "direct_jumps": jumps,
    }
    warning = (
        f"disagrees with the direct simulation by {z_rms:.1f} times the noise. "
        "Use more elements to rule out the mesh, and more validate.sites to rule out the finite lattice. "
        "If it stays, the fitted equation does not hold here."
    )
    return {"direct": mean, "direct_se": error}, figures, [warning] * (z_rms > DISAGREEMENT)
