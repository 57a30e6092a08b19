"""From recorded runs to the fluctuation table, the estimate against the lag, and warnings."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluctop.errors import FluctopError
from fluctop.fluctuations.aggregate import stack
from fluctop.fluctuations.estimators import Table
from fluctop.recordings.centring import centred, families
from fluctop.recordings.increments import Grid, increments
from fluctop.recordings.kinks import without_kinks
from fluctop.recordings.recording import Occupations, Recording
from fluctop.recordings.states import LAGS_IN_BLOCK, MIN_BATCHES, NEIGHBOUR_FACTOR, state_rows
from fluctop.study.problem import as_function, check_force, derivative
from fluctop.study.schema import Data

LAG_MULTIPLES = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
LONG_SPREAD = 0.12  # σ/Δx above which a lag is too long
SPARSE_PARTICLES = 2.0  # in an element
SPARSE_ERROR = 0.15
MAX_CELLS = 100_000_000  # frames times elements, over all runs

Runs = Callable[[], Iterator[Recording]]  # reads the runs afresh, one at a time


@dataclass(frozen=True)
class Measurement:
    table: Table
    by_lag: Table
    grid: Grid
    variance_factor: float
    notes: dict[str, Any]
    warnings: list[str]


def measure(runs: Runs, data: Data, elements: int, force: str) -> Measurement:
    grid, step, notes = _survey(runs, data, elements)
    if data.lag % step:
        raise FluctopError(
            f"data.lag: the frames are numbered in steps of {step}, so none are {data.lag} apart. Use a "
            f"multiple of {step}."
        )
    chosen = _at_lag(runs, data, grid, force, data.lag)
    if chosen is None:
        raise FluctopError(
            f"data.lag: the recordings are too short or too empty for a lag of {data.lag} frames. An error bar needs "
            f"{MIN_BATCHES} runs, or {MIN_BATCHES * LAGS_IN_BLOCK + 1} lags of one run, with particles that move in "
            "the domain. Lower the lag, and check data.domain and data.length_scale."
        )
    table, pooled = chosen
    lags = sorted({max(round(data.lag * multiple / step), 1) * step for multiple in LAG_MULTIPLES})
    others = [chosen if lag == data.lag else _at_lag(runs, data, grid, force, lag) for lag in lags]
    if pooled["unused"]:
        notes["dropped"]["no partner one lag away"] = pooled["unused"]
    notes |= {name: float(pooled[name]) for name in ("diffusivity", "diffusivity_se", "spread")}
    warnings = _warnings(table, pooled, grid, notes, data)
    return Measurement(
        table, stack([found[1] for found in others if found]), grid, pooled["variance_factor"], notes, warnings
    )


def _survey(runs: Runs, data: Data, elements: int) -> tuple[Grid, int, dict[str, Any]]:
    """The grid, the step of the frame numbers, and counts of what was read."""
    extents, dropped, step, rows, frames, tracked = [], Counter[str](), 0, 0, 0, True
    for run in runs():
        extent: tuple[float, float]
        if isinstance(run, Occupations):
            sites = run.counts.shape[1]
            x, extent = np.arange(sites), (0, sites - (not data.periodic))
        else:
            x, extent = run.position, run.box or (run.position.min(), run.position.max())
        if data.domain and not data.periodic:
            outside = (x * data.length_scale < data.domain[0]) | (x * data.length_scale > data.domain[1])
            dropped["sites outside the domain" if isinstance(run, Occupations) else "outside the domain"] += int(
                outside.sum()
            )
        gaps = np.diff(run.frame)
        extents.append(extent)
        dropped.update(run.dropped)
        step = math.gcd(step, int(np.gcd.reduce(gaps[gaps > 0])))
        rows, frames = rows + len(run.frame), frames + int(np.count_nonzero(gaps)) + 1
        tracked &= getattr(run, "particle", None) is not None
    low, high = data.domain or (float(np.min(extents) * data.length_scale), float(np.max(extents) * data.length_scale))
    grid = Grid((low, high), elements, data.periodic, data.length_scale)
    if low == high:
        raise FluctopError("data.columns: every position is the same. Check which column holds the position.")
    if data.kind == "occupations" and grid.spacing < 2 * data.length_scale:
        raise FluctopError(
            "lattice.elements: an element would span fewer than 2 sites. Use fewer, or check data.length_scale."
        )
    if frames * elements > MAX_CELLS:
        raise FluctopError(
            f"lattice.elements: {frames:,} frames times {elements} elements is more than {MAX_CELLS:,}. Use fewer."
        )
    notes = {
        "runs": len(extents),
        "rows": rows,
        "identities": tracked,
        "domain": [low, high],
        "dropped": dict(+dropped),
    }
    return grid, step or 1, notes


def _at_lag(runs: Runs, data: Data, grid: Grid, force: str, lag: int) -> tuple[Table, dict[str, Any]] | None:
    """The table at one lag, and the diffusivity pooled over its rows."""
    every = [increments(run, grid, lag, data.remove_drift) for run in runs()]
    filled, interval = [run for run in every if run.density.any()], lag * data.frame_interval
    parts = [state_rows(centred(family, lag), grid, lag, interval) for family in families(filled)] if filled else []
    rows = [row for part in parts for row in part[0]]
    if not any(row["k_diag"] > 0 for row in rows):
        return None
    raw, factor = stack(rows), max(NEIGHBOUR_FACTOR, float(np.mean([f for part in parts for f in part[1]])))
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
        "unused": sum(run.unused for run in every),
    }


def _warnings(table: Table, pooled: dict[str, Any], grid: Grid, notes: dict[str, Any], data: Data) -> list[str]:
    warnings = []
    if pooled["spread"] > LONG_SPREAD:
        warnings.append(
            f"The lag is too long for the element size: particles spread over {pooled['spread']:.0%} of an "
            f"element in one lag, and the estimate is reliable up to {LONG_SPREAD:.0%}. Lower data.lag or "
            "lattice.elements."
        )
    particles, error = (np.median(table["density"]) * grid.spacing, pooled["diffusivity_se"] / pooled["diffusivity"])
    if particles < SPARSE_PARTICLES or error > SPARSE_ERROR:
        warnings.append(
            f"The data is too sparse: an element holds {particles:.2g} particles, and the diffusivity is uncertain by "
            f"{error:.0%}. Record more particles, frames or runs, or change lattice.elements."
        )
    outside = notes["dropped"].get("outside the domain", 0) / notes["rows"]
    if outside > 0.2:
        warnings.append(
            f"{outside:.0%} of the rows lie outside data.domain, which is in physical units. Check it and "
            "data.length_scale."
        )
    if (
        data.kind == "positions"
        and data.identities
        and not notes["identities"]
        and "particle" not in data.columns.model_fields_set
    ):
        warnings.append(
            "No particle identities were found, so a particle that blinks counts as transport. "
            "Name the column in data.columns.particle, or set data.identities: false."
        )
    return warnings
