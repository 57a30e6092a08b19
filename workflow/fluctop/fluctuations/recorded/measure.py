"""From recorded runs to the fluctuation table, the estimate against the lag, and warnings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.functions import as_function, check_force, derivative
from fluctop.core.tables import Table, stack
from fluctop.fluctuations.recorded.centring import centred, families
from fluctop.fluctuations.recorded.increments import Grid, increments
from fluctop.fluctuations.recorded.kinks import without_kinks
from fluctop.fluctuations.recorded.settings import Settings
from fluctop.fluctuations.recorded.states import LAGS_IN_BLOCK, MIN_BATCHES, NEIGHBOUR_FACTOR, state_rows
from fluctop.fluctuations.recorded.survey import Survey, survey
from fluctop.recordings.recording import Recording

LAG_MULTIPLES = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
LONG_SPREAD = 0.12  # σ/Δx above which a lag is too long
SPARSE_PARTICLES = 2.0  # in an element
SPARSE_ERROR = 0.15

Runs = Callable[[], Iterator[Recording]]  # reads the runs afresh, one at a time


@dataclass(frozen=True)
class Measurement:
    table: Table
    by_lag: Table
    grid: Grid
    variance_factor: float
    notes: dict[str, Any]
    warnings: list[str]


def measure(runs: Runs, data: Settings, elements: int, force: str) -> Measurement:
    seen = survey(runs(), data, elements)
    step = seen.frame_step
    if data.lag % step:
        raise FluctopError(
            f"data.lag: the frames are numbered in steps of {step}, so none are {data.lag} apart. "
            f"Use a multiple of {step}."
        )
    chosen = _at_lag(runs, data, seen, force, data.lag)
    if chosen is None:
        raise FluctopError(
            f"data.lag: the recordings are too short or too empty for a lag of {data.lag} frames. An error bar needs "
            f"{MIN_BATCHES} runs, or {MIN_BATCHES * LAGS_IN_BLOCK + 1} lags of one run, with particles that move in "
            "the domain. Lower the lag, and check data.domain and data.length_scale."
        )
    table, pooled = chosen
    lags = sorted({max(round(data.lag * multiple / step), 1) * step for multiple in LAG_MULTIPLES})
    others = [chosen if lag == data.lag else _at_lag(runs, data, seen, force, lag) for lag in lags]
    left_out = {
        "no partner one lag away": pooled["unpaired"],
        "in runs too short for an error bar": pooled["too_short"],
    }
    notes: dict[str, Any] = seen.notes | {
        name: float(pooled[name]) for name in ("diffusivity", "diffusivity_se", "spread")
    }
    notes["dropped"] |= {reason: count for reason, count in left_out.items() if count}
    warnings = _warnings(table, pooled, seen, data) + seen.warnings
    by_lag = stack([found[1] for found in others if found])
    return Measurement(table, by_lag, seen.grid, pooled["variance_factor"], notes, warnings)


def _at_lag(runs: Runs, data: Settings, seen: Survey, force: str, lag: int) -> tuple[Table, dict[str, Any]] | None:
    """The table at one lag, and the diffusivity pooled over its rows."""
    grid, interval = seen.grid, lag * data.frame_interval
    every = [increments(run, grid, lag, data.remove_drift) for run in runs()]
    rows, factors, too_short = list[dict[str, Any]](), list[float](), 0
    for family in families([run for run in every if run.density.any()], grid.spacing):
        new_rows, new_factors = state_rows(centred(family, lag), grid, seen.nodes, lag, interval)
        rows, factors = rows + new_rows, factors + new_factors
        too_short += 0 if new_rows else sum(run.paired for run in family)
    if not rows:
        return None
    raw, factor = stack(rows), max(NEIGHBOUR_FACTOR, float(np.mean(factors)))
    check_force(force, raw["density"].min(), raw["density"].max(), None)
    to_diffusivity = -derivative(as_function(force, "rho"), raw["density"], None) * grid.spacing / 2
    spread = np.sqrt(2 * raw["k_diag"] * to_diffusivity * interval) / grid.spacing
    sites = grid.spacing / grid.length_scale if data.kind == "occupations" else None
    table = without_kinks(raw, spread, sites) if data.correct_kinks else raw
    weights = raw["realizations"] * raw["density"] / np.sum(raw["realizations"] * raw["density"]) * to_diffusivity
    diffusivity = weights @ table["k_diag"]
    return table, {
        "lag": lag,
        "interval": interval,
        "diffusivity": diffusivity,
        "diffusivity_se": np.linalg.norm(weights * table["k_diag_se"]) * np.sqrt(factor),
        "uncorrected_diffusivity": weights @ raw["k_diag"],
        "spread": np.sqrt(2 * diffusivity * interval) / grid.spacing,
        "variance_factor": factor,
        "unpaired": sum(run.unpaired for run in every),
        "too_short": too_short,
        "wraps": sum(run.wraps for run in every),
    }


def _warnings(table: Table, pooled: dict[str, Any], seen: Survey, data: Settings) -> list[str]:
    particles, error = np.median(table["density"]) * seen.grid.spacing, pooled["diffusivity_se"] / pooled["diffusivity"]
    more = "Record more particles, frames or runs, or change lattice.elements."
    warnings = []
    if pooled["spread"] > LONG_SPREAD:
        warnings.append(
            f"The lag is too long for the element size: particles spread over {pooled['spread']:.0%} of an element in "
            f"one lag, and the estimate is reliable up to {LONG_SPREAD:.0%}. Lower data.lag or lattice.elements."
        )
    if particles < SPARSE_PARTICLES:
        warnings.append(
            f"The data is too sparse for Gaussian fluctuations: an element holds {particles:.2g} particles. {more}"
        )
    elif error > SPARSE_ERROR:
        warnings.append(f"The data is too sparse: the diffusivity is uncertain by {error:.0%}. {more}")
    if pooled["too_short"]:
        warnings.append(
            f"{pooled['too_short']:,} rows were left out: their runs are too short for an error bar, and have too few "
            "repeats at the same density. Lower data.lag, or record more."
        )
    if pooled["wraps"] and not data.periodic:
        warnings.append(
            "Particles jump across half the domain or more. If the coordinates wrap, set data.periodic: true."
        )
    if data.periodic and not data.domain and not pooled["wraps"] and seen.notes["identities"]:
        warnings.append("No particle wraps around, so the data's extent may not be its period. Give data.domain.")
    return warnings
