"""What a measurement of recordings gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluctop.core.tables import Table
from fluctop.fluctuations.recorded.increments import Grid
from fluctop.fluctuations.recorded.plateau import Estimate
from fluctop.fluctuations.recorded.survey import Run

LAG_MULTIPLES = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
ELEMENTS = 40  # where the user gives none, and nothing asks for fewer
UNKNOWN = Estimate(np.nan, np.nan)


@dataclass(frozen=True)
class Measurement:
    table: Table  # the entries of K from hats, or else a row for each wave
    by_lag: Table
    coefficients: Table
    grid: Grid  # along the first axis
    variance_factor: float
    notes: dict[str, Any]
    warnings: list[str]


def shown_lags(lag: int, step: int) -> list[int]:
    """Those from an eighth of `lag` to four times it."""
    return sorted({max(round(lag * multiple / step), 1) * step for multiple in LAG_MULTIPLES})


def doubling_lags(first: int, runs: list[Run]) -> list[int]:
    """From `first` up to the longest lag that leaves enough increments for an error."""
    longest = max(run.span * run.interval for run in runs) * min(len(runs) / 8, 0.5)
    return [first, *(first * 2**power for power in range(1, 40) if first * 2**power <= longest)]


def undisturbed_lag(runs: list[Run], diffusivity: float, frame_interval: float) -> int:
    """The lag in which particles spread over a twentieth of the domain. Beyond it, its edges slow them down."""
    length = min(run.region.lengths.min() for run in runs)
    return int(min((length / 20) ** 2 / (2 * diffusivity * frame_interval), doubling_lags(1, runs)[-1]))


def self_columns(found: Estimate | None) -> dict[str, float]:
    return {"self_diffusivity": (found or UNKNOWN).value, "self_diffusivity_se": (found or UNKNOWN).error}
