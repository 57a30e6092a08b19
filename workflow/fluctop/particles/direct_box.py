"""A direct simulation of a scenario on a lattice of two or three dimensions."""

import math

import numpy as np

from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import Bonds
from fluctop.particles.equilibrium import draw_start
from fluctop.particles.layout import BUFFER, Layout
from fluctop.particles.walkers import Walkers

GAIN = 0.2  # the share of the error at a Dirichlet end that one step of the feedback takes up
MAX_TRIM = 0.04  # of the range of densities


class Reservoir:
    """Holds one Dirichlet end by feedback, which needs no knowledge of the model's equilibrium.

    Particles enter or leave far past the end, so that each row of cells in the zone centred on it has its density,
    averaged over the replicas. A curved profile has another mean over that zone than at its centre, so the density
    that is asked for is trimmed until the two layers of cells beside the end have the right one.
    """

    def __init__(self, layout: Layout, axis: int, key: str) -> None:
        self.layout = layout
        self.axis = axis
        self.key = key
        self.trim = 0.0
        low, high = layout.problem.density_range(layout.model.capacity)
        self.max_trim = MAX_TRIM * (high - low)
        spans = layout.spans
        self.rows = [slice(span.buffer, span.total - span.buffer) for span in spans]  # those that meet the domain
        centres = [span.coordinate(span.buffer + 0.5 + np.arange(span.total - 2 * span.buffer)) for span in spans]
        self.rows[axis] = slice(None)
        centres[axis] = np.array([spans[axis].axis.domain[key == "right"]])
        self.face = np.ix_(*centres)

    def hold(self, state: np.ndarray, time: float, step: float, rng: np.random.Generator) -> None:
        """Change the occupations, (sites, LANES), for the step that begins at this time."""
        depth = self.layout.spans[self.axis].buffer
        rows = np.moveaxis(self.layout.by_cell(state)[tuple(self.rows)], self.axis, 0)
        zone = (rows if self.key == "left" else rows[::-1])[: 2 * depth]
        value = self.layout.problem.end_value(self.axis, self.key)
        error = value(np.array(time), *self.face).mean() - zone[depth - 1 : depth + 1].mean()
        self.trim = np.clip(self.trim + GAIN * error, -self.max_trim, self.max_trim)
        density = value(np.array(time + step / 2), *self.face).squeeze(self.axis)
        _refill(zone, density + self.trim, self.layout.model.capacity, rng)


def _refill(zone: np.ndarray, density: np.ndarray, capacity: int | None, rng: np.random.Generator) -> None:
    """Bring each row of a zone, (depth, *rows, sites, LANES), to its density, as far as its outermost cells allow."""
    over = (0, -2, -1)
    outer = zone[: math.ceil(len(zone) / 4)]
    size = len(zone) * zone.shape[-2] * LANES
    missing = density[..., None, None] * size - zone.sum(axis=over, keepdims=True)
    room = np.where(missing < 0, outer, 1 if capacity is None else capacity - outer)
    chance = np.abs(missing) / np.maximum(room.sum(axis=over, keepdims=True), 1)
    change = rng.binomial(room, np.minimum(chance, 1))
    if capacity is None:
        change = np.where(missing < 0, change, rng.poisson(chance, outer.shape))
    outer += np.where(missing < 0, -change, change)


def simulate_box(layout: Layout, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Densities within half an element of each node, (times, nodes, LANES), and the number of jumps."""
    times = layout.problem.times
    start = draw_start(layout.model, layout.profile(), rng)
    walkers = Walkers(layout.bonds(), start[None], rng)
    frame = times[1] * layout.time_scale
    held = [axis for axis, span in enumerate(layout.spans) if span.buffer]
    reservoirs = [Reservoir(layout, axis, key) for axis in held for key in ("left", "right")]
    steps = max(math.ceil(frame * _feedback_rate(walkers.bonds, start)), 1) if held else 1
    frames = np.empty((len(times), layout.problem.size, LANES), np.float32)
    frames[0] = layout.node_means(start)
    for index, time in enumerate(times[:-1]):
        for step in range(steps):
            if held:
                state = walkers.occupations[0]
                for reservoir in reservoirs:
                    reservoir.hold(state, time + step / steps * times[1], times[1] / steps, rng)
                walkers.occupations = state[None]
            walkers.run(frame / steps)
        frames[index + 1] = layout.node_means(walkers.occupations[0])
    return frames, walkers.jumps


def _feedback_rate(bonds: Bonds, start: np.ndarray) -> float:
    """Eight times in the time that diffusion takes to cross a buffer, with D = (z/2d) E[r]/Var(n)."""
    lattice = bonds.model.geometry
    rate = np.mean(bonds.rates(start[None, :, 0]))
    variance = max(np.var(start, axis=1, ddof=1).mean(), 1e-9)
    return float(f"{8 * lattice.coordination / (2 * lattice.dimension) * rate / variance / BUFFER**2:.6g}")
