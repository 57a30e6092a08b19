"""A direct simulation of a scenario on a lattice of two or three dimensions.

The lattice is a periodic box, and each boundary is made from that:

- No flux: the box also holds the mirror image of the domain. A real wall would add a layer of its own, so one is used
  only for a rate that tells a direction from its mirror image.
- Dirichlet: the lattice goes on past each end. Particles enter or leave far out there, so that the zone centred on the
  end keeps its density, averaged over the replicas. That needs no knowledge of the model's equilibrium.
- An axis that the scenario does not have is a narrow periodic one, and is averaged over.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluctop.core.problem import Axis, Problem
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import Bonds, bonds_of, smallest_box
from fluctop.particles.equilibrium import draw_start
from fluctop.particles.lattice import Box
from fluctop.particles.model import Model
from fluctop.particles.walkers import Walkers

WIDTHS = {(1, 2): 32, (1, 3): 12, (2, 3): 6}  # bonds across a spare axis, by the scenario's and the lattice's dimension
BUFFER = 4  # bonds past a Dirichlet end, at least


@dataclass(frozen=True)
class Span:
    """The cells of the lattice along one axis of the scenario. Cell i covers [i, i + 1)."""

    axis: Axis
    cells: int  # across the domain
    buffer: int  # past each end
    mirrored: bool

    @property
    def total(self) -> int:
        return self.cells * (1 + self.mirrored) + 2 * self.buffer

    @property
    def cut(self) -> bool:
        """Whether no bond joins its last cell to its first."""
        return not (self.axis.periodic or self.mirrored)

    def coordinate(self, place: np.ndarray) -> np.ndarray:
        """The scenario's, at places counted in cells. Those past an end are reflected into the domain."""
        share = np.abs(place - self.buffer) / self.cells
        return self.axis.domain[0] + self.axis.length * (1 - np.abs(1 - share))

    def node_means(self, field: np.ndarray) -> np.ndarray:
        """From cells to nodes along the first axis: the mean within half an element of each."""
        if self.mirrored:
            field = (field + field[::-1])[: self.cells] / 2
        half = np.full(self.axis.size, self.cells / self.axis.elements / 2)
        centres = self.buffer + 2 * half * np.arange(self.axis.size)
        if self.buffer:
            half[[0, -1]] = min(half[0], self.buffer)
        means = box_means(field.reshape(len(field), -1), centres, half, self.axis.periodic)
        return means.reshape(self.axis.size, *field.shape[1:])


def box_means(state: np.ndarray, centres: np.ndarray, half: np.ndarray, ring: bool) -> np.ndarray:
    """Site i covers [i, i + 1). A box that passes an end wraps around a ring, and is mirrored by a wall."""
    pad = math.ceil(half.max()) + 1
    padded = np.pad(state, ((pad, pad), (0, 0)), "wrap" if ring else "symmetric")
    before = np.cumsum(padded, axis=0) - padded

    def mass_up_to(position: np.ndarray) -> np.ndarray:
        site = np.floor(position).astype(int)
        return before[site] + (position - site)[:, None] * padded[site]

    return (mass_up_to(centres + pad + half) - mass_up_to(centres + pad - half)) / (2 * half[:, None])


@dataclass(frozen=True)
class Layout:
    """A scenario laid on a lattice that is about `sites` bonds long along x."""

    model: Model
    problem: Problem
    sites: int

    @cached_property
    def spans(self) -> list[Span]:
        """Whole cells cannot have every shape, so the size moves by up to a tenth to meet that of the domain."""
        lengths = self.model.geometry.cell_lengths[: self.problem.dimension]
        shape = np.array([axis.length for axis in self.problem.axes]) / lengths
        wanted = max(round(self.sites / lengths[0]), 1)
        counts = sorted(range(math.ceil(0.9 * wanted), math.floor(1.1 * wanted) + 1), key=lambda n: abs(n - wanted))
        exact = np.outer(counts, shape / shape[0])
        cells = np.rint(exact[np.argmin(np.max(np.abs(np.rint(exact) / exact - 1), axis=1).round(3))])
        depth = max(BUFFER, 2 * self.model.surroundings.extent + 2)
        spans = []
        for index, axis in enumerate(self.problem.axes):
            buffer = math.ceil(depth / lengths[index]) if axis.boundary == "dirichlet" else 0
            mirrored = axis.boundary == "noflux" and self._symmetric(index)
            spans.append(Span(axis, int(cells[index]), buffer, mirrored))
        return spans

    def _symmetric(self, axis: int) -> bool:
        """Whether each jump has the rate of its mirror image, in one of its two senses."""
        lattice = self.model.geometry
        flip = np.where(np.arange(lattice.dimension) == axis, -1, 1)
        rates = dict(zip(lattice.steps, self.model.by_direction, strict=True))
        images = {step: max(tuple(flip * step), tuple(-flip * step)) for step in lattice.steps}
        return all(rates[step] == rates[image] for step, image in images.items())

    @cached_property
    def box(self) -> Box:
        lattice = self.model.geometry
        spare = smallest_box(self.model, WIDTHS.get((self.problem.dimension, lattice.dimension), 0)).cells
        return lattice.box((*(span.total for span in self.spans), *spare[self.problem.dimension :]))

    @property
    def time_scale(self) -> float:
        """The lattice's time for one unit of the scenario's, by diffusive scaling."""
        first = self.spans[0]
        length = first.cells * self.model.geometry.cell_lengths[0] * self.model.spacing
        return float(length / first.axis.length) ** 2

    @cached_property
    def places(self) -> np.ndarray:
        """Of the sites along the scenario's axes, in cells: (dimension, sites)."""
        cell = self.model.geometry.cell
        return ((self.box.places - np.mean(cell.basis, axis=0)) / cell.period + 0.5).T[: self.problem.dimension]

    def bonds(self) -> Bonds:
        bonds = bonds_of(self.model, self.box)
        kept = np.full(len(bonds), True)
        for span, place in zip(self.spans, self.places, strict=True):
            if span.cut:
                kept &= np.abs(place[bonds.slot(0)] - place[bonds.slot(1)]) < span.total / 2
        return bonds.select(kept)

    def profile(self) -> np.ndarray:
        """The mean of each site at the start. Past a Dirichlet end it goes on as its reflection through the value."""
        coordinates = [span.coordinate(place) for span, place in zip(self.spans, self.places, strict=True)]
        inside = self.problem.initial(*coordinates)
        profile = np.array(inside)
        for index, (span, place) in enumerate(zip(self.spans, self.places, strict=True)):
            past = {"left": place < span.buffer, "right": place > span.total - span.buffer} if span.buffer else {}
            for (key, sites), end in zip(past.items(), span.axis.domain, strict=False):
                on_face = [np.array(end) if axis == index else each[sites] for axis, each in enumerate(coordinates)]
                profile[sites] = 2 * self.problem.end_value(index, key)(np.zeros(1), *on_face) - profile[sites]
        capacity = self.model.capacity
        return np.clip(profile, inside.min() / 100, capacity and capacity - (capacity - inside.max()) / 100)

    def by_cell(self, state: np.ndarray) -> np.ndarray:
        """A view of (sites, LANES) as (*the scenario's axes, the sites at each place, LANES)."""
        return state.reshape(*(span.total for span in self.spans), -1, LANES)

    def node_means(self, state: np.ndarray) -> np.ndarray:
        """The density within half an element of each node, (nodes, LANES)."""
        field = self.by_cell(state).mean(axis=-2)
        for index, span in enumerate(self.spans):
            field = np.moveaxis(span.node_means(np.moveaxis(field, index, 0)), 0, index)
        return field.reshape(-1, LANES)

    def hold(self, state: np.ndarray, time: float, rng: np.random.Generator) -> None:
        """Bring the zone about each Dirichlet end to its density, in each row of cells that meets the domain."""
        inner = [slice(span.buffer, span.total - span.buffer) for span in self.spans]
        centres = [
            span.coordinate(np.arange(span.total)[kept] + 0.5) for span, kept in zip(self.spans, inner, strict=True)
        ]
        for index, span in enumerate(self.spans):
            if not span.buffer:
                continue
            rows = np.moveaxis(self.by_cell(state)[(*inner[:index], slice(None), *inner[index + 1 :])], index, 0)
            for key, end, inward in zip(("left", "right"), span.axis.domain, (rows, rows[::-1]), strict=True):
                on_face = np.ix_(*centres[:index], np.array([end]), *centres[index + 1 :])
                density = self.problem.end_value(index, key)(np.array(time), *on_face).squeeze(index)
                _refill(inward[: 2 * span.buffer], density, self.model.capacity, rng)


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
    walkers = Walkers(layout.bonds(), start, rng)
    frame = times[1] * layout.time_scale
    held = any(span.buffer for span in layout.spans)
    steps = max(math.ceil(frame * _feedback_rate(walkers.bonds, start)), 1) if held else 1
    frames = np.empty((len(times), layout.problem.size, LANES), np.float32)
    frames[0] = layout.node_means(start)
    for index, time in enumerate(times[:-1]):
        for step in range(steps):
            if held:
                state = walkers.occupations
                layout.hold(state, time + (step + 0.5) / steps * times[1], rng)
                walkers.occupations = state
            walkers.run(frame / steps)
        frames[index + 1] = layout.node_means(walkers.occupations)
    return frames, walkers.jumps


def _feedback_rate(bonds: Bonds, start: np.ndarray) -> float:
    """Eight times in the time that diffusion takes to cross a buffer, with D = (z/2d) E[r]/Var(n)."""
    lattice = bonds.model.geometry
    rate = np.mean(bonds.rates(start[:, 0]))
    variance = max(np.var(start, axis=1, ddof=1).mean(), 1e-9)
    return float(f"{8 * lattice.coordination / (2 * lattice.dimension) * rate / variance / BUFFER**2:.6g}")
