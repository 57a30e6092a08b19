"""A first pass over the recordings: the grid, what is left out, and signs that the config does not match them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.fluctuations.recorded.increments import Grid
from fluctop.fluctuations.recorded.settings import Settings
from fluctop.recordings.recording import Occupations, Recording

MAX_CELLS = 100_000_000  # frames times elements, over all runs
EDGE_TOLERANCE = 0.02  # of an element, by which a hat may reach past the data


@dataclass(frozen=True)
class Survey:
    grid: Grid
    nodes: np.ndarray  # those that can be measured
    frame_step: int
    notes: dict[str, Any]
    warnings: list[str]


def survey(runs: Iterable[Recording], data: Settings, elements: int) -> Survey:
    extents, dropped, step, rows, frames, tracked, boxed = [], Counter[str](), 0, 0, 0, True, True
    for run in runs:
        extent: tuple[float, float]
        if isinstance(run, Occupations):
            x, reason = np.arange(run.counts.shape[1]), "sites outside the domain"
            extent, tracked = (0, len(x) - (not data.periodic)), False
        else:
            x, reason = run.position, "outside the domain"
            extent = run.box or (x.min(), x.max())
            tracked, boxed = tracked and run.particle is not None, boxed and run.box is not None
        if data.domain and not data.periodic:
            dropped[reason] += int(np.sum(x * data.length_scale < data.domain[0]))
            dropped[reason] += int(np.sum(x * data.length_scale > data.domain[1]))
        gaps = np.diff(run.frame)
        extents.append(extent)
        dropped.update(run.dropped)
        step = math.gcd(step, int(np.gcd.reduce(gaps[gaps > 0])))
        rows, frames = rows + len(run.frame), frames + int(np.count_nonzero(gaps)) + 1
    covered = (float(np.min(extents) * data.length_scale), float(np.max(extents) * data.length_scale))
    grid = Grid(data.domain or covered, elements, data.periodic, data.length_scale)
    _check_grid(grid, covered, data.kind == "occupations", boxed, frames)
    nodes = _measurable_nodes(grid, covered, data.kind == "occupations")

    warnings = []
    if (outside := dropped["outside the domain"] / rows) > 0.2:
        warnings.append(
            f"{outside:.0%} of the rows lie outside data.domain, which is in physical units. "
            "Check it and data.length_scale."
        )
    if data.kind == "positions" and data.identities and not tracked and not data.particle_named:
        warnings.append(
            "No particle identities were found, so a particle that blinks counts as transport. "
            "Name the column in data.columns.particle, or set data.identities: false."
        )
    notes = {"runs": len(extents), "rows": rows, "identities": tracked, "domain": grid.domain, "nodes": len(nodes)}
    return Survey(grid, nodes, step or 1, notes | {"dropped": dict(+dropped)}, warnings)


def _check_grid(grid: Grid, covered: tuple[float, float], on_lattice: bool, boxed: bool, frames: int) -> None:
    if covered[0] == covered[1]:
        raise FluctopError("data.columns: every position is the same. Check which column holds the position.")
    if grid.periodic and boxed and not math.isclose(grid.length, covered[1] - covered[0], rel_tol=1e-3):
        raise FluctopError(
            f"data.domain: it is {grid.length:g} long, but the data's own period is {covered[1] - covered[0]:g}. "
            "Remove it, or correct data.length_scale."
        )
    if on_lattice and grid.spacing < 2 * grid.length_scale:
        raise FluctopError(
            "lattice.elements: an element would span fewer than 2 sites. Use fewer, or check data.length_scale."
        )
    if frames * grid.elements > MAX_CELLS:
        raise FluctopError(
            f"lattice.elements: {frames:,} frames times {grid.elements} elements is more than {MAX_CELLS:,}. Use fewer."
        )


def _measurable_nodes(grid: Grid, covered: tuple[float, float], on_lattice: bool) -> np.ndarray:
    """A hat must lie within the data: particles that leave the field of view under it would make it jump."""
    if grid.periodic:
        return np.arange(grid.elements)
    nodes = np.arange(1, grid.elements)
    x, reach = (
        grid.domain[0] + nodes * grid.spacing,
        (1 - EDGE_TOLERANCE) * grid.spacing - on_lattice * grid.length_scale,
    )
    nodes = nodes[(x - reach >= covered[0]) & (x + reach <= covered[1])]
    if not nodes.size:
        raise FluctopError(
            f"data.domain: the data spans [{covered[0]:.4g}, {covered[1]:.4g}] in physical units, which holds no whole "
            f"hat of the domain {list(grid.domain)}. Check it and data.length_scale."
        )
    return nodes
