"""The increments of Y_a = Σ_i γ_a(x_i) over one lag in one recorded run, in the user's units."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from fluctop.core.interrupt import stop_if_interrupted
from fluctop.recordings.recording import Occupations, Positions, Recording

CHUNK = 500_000  # values handled at once


@dataclass(frozen=True)
class Grid:
    domain: tuple[float, float]
    elements: int
    periodic: bool
    length_scale: float

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    @property
    def spacing(self) -> float:
        return self.length / self.elements

    @property
    def nodes(self) -> int:
        return self.elements + (not self.periodic)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The element of each position, the fraction of it that lies to the left, and whether it is in the domain.

        The end hats stay at 1 beyond the domain, so that a particle that leaves it makes no jump in them.
        """
        place = (x - self.domain[0]) / self.spacing
        kept = place % self.elements if self.periodic else np.clip(place, 0, self.elements)
        element = np.minimum(kept.astype(np.int64), self.elements - 1)
        return element, kept - element, (np.abs(kept - place) < 1e-9) | self.periodic


@dataclass(frozen=True)
class Increments:
    """A row for each pair of frames one lag apart."""

    time: np.ndarray  # frames from the run's first to the pair's first
    change: np.ndarray  # (pairs, nodes)
    density: np.ndarray  # (pairs, elements), the mean over both frames
    paired: int  # rows of the recording that are in a pair
    unpaired: int
    wraps: int = 0  # steps of half the domain or more


def increments(recording: Recording, grid: Grid, lag: int, remove_drift: bool) -> Increments:
    starts = np.r_[0, np.flatnonzero(np.diff(recording.frame)) + 1, len(recording.frame)]
    frames = recording.frame[starts[:-1]]
    later = np.minimum(frames.searchsorted(frames + lag), len(frames) - 1)
    first = np.flatnonzero(frames[later] == frames + lag)
    time = frames[first] - frames[0]
    if isinstance(recording, Positions) and recording.particle is not None:
        return _of_tracks(recording, grid, starts, first, later[first], time, remove_drift)
    hats, counts = (
        _site_fields(recording, grid) if isinstance(recording, Occupations) else _cloud_fields(recording, grid, starts)
    )
    change, density = (hats[later[first]] - hats[first], (counts[later[first]] + counts[first]) / (2 * grid.spacing))
    if remove_drift and len(first):
        # A steady drift v adds v h Σ_i γ_a'(x_i), which is in proportion to the density difference across the node.
        around = np.pad(density, ((0, 0), (1, 0)), "wrap") if grid.periodic else np.pad(density, ((0, 0), (1, 1)))
        slope, whole = -np.diff(around, axis=1), slice(None) if grid.periodic else slice(1, -1)
        change -= slope * (np.sum((change * slope)[:, whole]) / (np.sum(slope[:, whole] ** 2) or 1))
    unpaired = int(np.delete(np.diff(starts), np.r_[first, later[first]]).sum())
    return Increments(time, change, density, len(recording.frame) - unpaired, unpaired)


def _deposit(grid: Grid, x: np.ndarray, row: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Σ γ_a(x) for each node and the count in each element, for each of `rows` groups of positions."""
    element, fraction, inside = grid.locate(x)
    cell = row * grid.elements + element
    total, moved, counts = (
        np.bincount(cell, w, rows * grid.elements).reshape(rows, -1) for w in (None, fraction, inside)
    )
    hats = np.zeros((rows, grid.nodes))
    hats[:, : grid.elements] = total - moved
    hats[:, (np.arange(grid.elements) + 1) % grid.nodes] += moved
    return hats, counts


def _chunks(sizes: np.ndarray) -> list[slice]:
    """Runs of consecutive frames with about CHUNK rows in each."""
    cuts = np.r_[0, np.flatnonzero(np.diff(np.cumsum(sizes) // CHUNK)) + 1, len(sizes)]
    return [slice(a, b) for a, b in pairwise(cuts) if a < b]


def _rows(starts: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of some frames, and for each the place of its frame among them."""
    sizes = starts[frames + 1] - starts[frames]
    place = np.repeat(np.arange(len(frames)), sizes)
    return np.arange(len(place)) + (starts[frames] - np.cumsum(sizes) + sizes)[place], place


def _cloud_fields(recording: Positions, grid: Grid, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    frames, parts = np.arange(len(starts) - 1), []
    for chunk in _chunks(np.diff(starts)):
        rows, place = _rows(starts, frames[chunk])
        parts.append(_deposit(grid, recording.position[rows] * grid.length_scale, place, len(frames[chunk])))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _of_tracks(
    recording: Positions,
    grid: Grid,
    starts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    time: np.ndarray,
    remove_drift: bool,
) -> Increments:
    """Only particles seen in both frames count, since blinking would pass for transport."""
    assert recording.particle is not None
    labels, used, wraps = int(recording.particle.max()) + 1, np.zeros(len(recording.frame), bool), 0
    change, density, paired = (
        np.zeros((len(first), grid.nodes)),
        np.zeros((len(first), grid.elements)),
        np.zeros(len(first)),
    )
    for chunk in _chunks(starts[first + 1] - starts[first] + starts[second + 1] - starts[second]):
        stop_if_interrupted()
        (before, place), (after, later_place), pairs = (
            _rows(starts, first[chunk]),
            _rows(starts, second[chunk]),
            len(first[chunk]),
        )
        keys, later_keys = (
            place * labels + recording.particle[before],
            later_place * labels + recording.particle[after],
        )
        match = np.minimum(later_keys.searchsorted(keys), len(after) - 1)
        seen = later_keys[match] == keys
        before, after, place = before[seen], after[match[seen]], place[seen]
        used[before] = used[after] = True
        paired[chunk] = np.bincount(place, minlength=pairs)
        old, new = (recording.position[rows] * grid.length_scale for rows in (before, after))
        near = np.abs(new - old) < grid.length / 2
        wraps += int(np.sum(~near))
        if remove_drift:
            step = new - old - grid.length * np.rint((new - old) / grid.length)
            counted = near | grid.periodic  # in an open domain such a step is no motion, and its true length is unknown
            new = (
                new
                - (np.bincount(place, step * counted, pairs) / np.maximum(np.bincount(place, counted, pairs), 1))[place]
            )
        (old_hats, old_counts), (new_hats, new_counts) = (_deposit(grid, x, place, pairs) for x in (old, new))
        change[chunk], density[chunk] = new_hats - old_hats, (old_counts + new_counts) / (2 * grid.spacing)
    kept = paired > remove_drift
    if remove_drift:  # the mean step takes one particle's share of the variance with it
        change[kept] *= np.sqrt(paired[kept] / (paired[kept] - 1))[:, None]
    return Increments(time[kept], change[kept], density[kept], int(np.sum(used)), int(np.sum(~used)), wraps)


def _site_fields(recording: Occupations, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Site i lies at i times the length scale, and stands for half a site to either side."""
    sites = np.arange(recording.counts.shape[1])
    element, fraction, _ = grid.locate(sites * grid.length_scale)
    nodes = np.r_[element, (element + 1) % grid.nodes]
    hats = sparse.csr_array((np.r_[1 - fraction, fraction], (np.r_[sites, sites], nodes)), (len(sites), grid.nodes))
    # A node between two sites blunts its hat. Scale it to keep Σ (Δγ)² as that of a sharp one.
    steps = hats[np.roll(sites, -1)] - hats if grid.periodic else hats[1:] - hats[:-1]
    sharpness = steps.power(2).sum(axis=0) * grid.spacing / (2 * grid.length_scale)
    if not grid.periodic:
        sharpness[[0, -1]] = 1
    hats = hats @ sparse.diags_array(1 / np.sqrt(np.maximum(sharpness, 1e-12)))
    slivers = (sites[:, None] + (np.arange(8) - 3.5) / 8).ravel()
    element, _, inside = grid.locate(slivers * grid.length_scale)
    boxes = sparse.csr_array((inside / 8, (np.repeat(sites, 8), element)), (len(sites), grid.elements))
    chunks = _chunks(np.full(len(recording.frame), len(sites)))
    hat_sums, counts = (
        np.concatenate([recording.counts[chunk].astype(float) @ matrix for chunk in chunks]) for matrix in (hats, boxes)
    )
    return hat_sums, counts
