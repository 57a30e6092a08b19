"""Sixteen replicas on any table of links, under exact continuous-time dynamics by uniformisation.

The scheme is that of particles.kernel. Times are in the rate's own unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit

from fluctop.core.interrupt import stop_if_interrupted
from fluctop.particles.attempts import BURST, GENERATORS, LANES
from fluctop.particles.bonds import Bonds
from fluctop.particles.bounds import bound_table, occupation_limit, unbounded_rate
from fluctop.particles.kernel import compiling, draw_beta, highest_occupation
from fluctop.particles.link_code import Programs, link_attempts, link_survey
from fluctop.particles.model import Model
from fluctop.particles.specialise import specialise
from fluctop.particles.vectors import aligned

CALL_SECONDS = 0.1  # of work in one call of the kernel, which Ctrl-C cannot stop
# Where every attempt succeeds, as in simple exclusion, all replicas are stirred alike. Some rejections part them.
SLACK = 1.2


@dataclass(frozen=True)
class Watch:
    """What the replicas did over consecutive intervals, summed over the bonds of each direction.

    Each array is (intervals, directions, LANES). The rates are those at the end of the interval.
    """

    current: np.ndarray  # jumps forward less jumps back
    drift: np.ndarray  # rates forward less rates back
    activity: np.ndarray  # rates forward plus rates back


class Walkers:
    def __init__(self, bonds: Bonds, start: np.ndarray, rng: np.random.Generator) -> None:
        """`start` holds the occupations, (sites, LANES)."""
        self.bonds, self.rng = bonds, rng
        self.jumps = 0  # all that were simulated
        self._directions = len(bonds.model.by_direction)
        self._state = aligned(start.size, np.uint16)
        self._table = np.column_stack([bonds.slots * LANES, bonds.direction]).astype(np.int32).ravel()
        self._first = bonds.direction.searchsorted(np.arange(self._directions + 1)).astype(np.int64)
        self._streams = rng.integers(0, 2**64, 4 * GENERATORS, np.uint64)
        self._scratch = (aligned(self._directions * 2 * LANES, np.int16), aligned(LANES, np.int16))
        self._bounds = np.zeros(0)
        self.occupations = start

    @property
    def occupations(self) -> np.ndarray:
        """A copy of the state, (sites, LANES)."""
        return self._state.reshape(-1, LANES).astype(np.int64)

    @occupations.setter
    def occupations(self, values: np.ndarray) -> None:
        self._state[:] = values.ravel()
        if (top := int(self._state.max())) >= len(self._bounds):
            self._make_room(top)

    @property
    def attempt_rate(self) -> float:
        """Λ, for one bond in the present state."""
        return float(self._factor * self._bounds[self.bonds.model.capacity or self._state.max()])

    def cost(self, duration: float, intervals: int = 1) -> float:
        """The seconds that a typical core needs. This is a count of work, and not a reading of a clock."""
        for_one_bond = (3 + 0.5 * self.bonds.model.tree.size) * 1e-9
        return for_one_bond * len(self.bonds) * (self.attempt_rate * duration + intervals) + 1.5e-7 * intervals

    def run(self, duration: float) -> None:
        parts = math.ceil(self.cost(duration) / CALL_SECONDS)
        self.watch(np.full(parts, duration / parts))

    def watch(self, durations: np.ndarray) -> Watch:
        """Run through consecutive intervals of the given lengths."""
        arrays = np.zeros((3, len(durations), self._directions, LANES))
        step = max(int(CALL_SECONDS * len(durations) / self.cost(durations.sum(), len(durations))), 1)
        for first in range(0, len(durations), step):
            self._call(durations[first : first + step], arrays[:, first : first + step])
        return Watch(*arrays)

    def _call(self, durations: np.ndarray, arrays: np.ndarray) -> None:
        """One call of the kernel. If a site outgrows the table of bounds, the same random numbers run again."""
        stop_if_interrupted()
        seed = int(self.rng.integers(2**32))
        saved = (self._state.copy(), self._streams.copy())
        while True:
            moving = (self._state, self._table, self._streams, *self._scratch)
            current, drift, activity = (array.reshape(-1) for array in arrays)
            survey = (self._state, self._table, self._first, drift, activity)
            made = self._kernel(moving, survey, self._bounds, seed, durations * self._factor, current)
            if made >= 0:
                self.jumps += made
                arrays[1:] *= self._factor
                return
            self._make_room(int(self._state.max()))
            arrays[:] = 0
            self._state[:], self._streams[:] = saved

    def _make_room(self, top: int) -> None:
        """Have bounds and a kernel for occupations well above `top`."""
        model = self.bonds.model
        limit = occupation_limit(model, top) if model.capacity is None or top > model.capacity else model.capacity
        self._factor, programs, self._bounds = _prepared(model, limit)
        if (model.capacity or top) >= len(self._bounds):
            raise unbounded_rate(model, model.capacity or top)
        with compiling:
            self._kernel = _kernel(programs, model.capacity or 0)


@lru_cache(maxsize=64)
def _prepared(model: Model, limit: int) -> tuple[float, Programs, np.ndarray]:
    """The common factor of the rates, their programs, and Λ without that factor for each highest occupation."""
    factors, trees = zip(*(specialise(each, limit) for each in model.by_direction), strict=True)
    factors = tuple(factor * each.moves for factor, each in zip(factors, model.by_direction, strict=True))
    factor = max(factors)
    programs = Programs(trees, tuple(each / factor for each in factors))
    tables = [bound_table(each, limit) for each in model.variants]
    bounds = np.max([table[: min(map(len, tables))] for table in tables], axis=0) / factor
    if programs.is_whole:
        return factor, programs, np.ceil(SLACK * np.maximum(np.floor(bounds), 1))
    return factor, programs, bounds


@lru_cache(maxsize=32)
def _kernel(programs: Programs, capacity: int) -> Callable[..., int]:
    attempt = link_attempts(programs, bounded=capacity > 0)
    survey = link_survey(programs)
    directions = len(programs.programs)
    width = 2 * programs.reach + 3

    @njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    def advance(
        moving: tuple[np.ndarray, ...],  # as link_attempts describes them
        surveyed: tuple[np.ndarray, ...],  # as link_survey describes them
        bounds: np.ndarray,
        seed: int,
        durations: np.ndarray,
        current: np.ndarray,  # (intervals, directions, LANES), added to
    ) -> int:
        """Run all the intervals. Returns the jumps, or -1 if a site outgrew `bounds`."""
        np.random.seed(seed)  # numba keeps this state for each thread
        state, burst_jumps = moving[0], moving[3]
        bonds = len(moving[1]) // width
        total = 0
        for interval in range(len(durations)):
            top = capacity if capacity else highest_occupation(state)
            remaining = durations[interval]
            while remaining > 0:
                old_top = top
                planned = np.random.poisson(bounds[top] * bonds * remaining)
                made = 0
                while made < planned and top == old_top:
                    done = attempt(moving, (bonds, top, min(planned - made, BURST), bounds[old_top]))
                    made += abs(done)
                    if done < 0:
                        top = highest_occupation(state)
                    for direction in range(directions):
                        row = np.uint64((interval * directions + direction) * LANES)
                        for lane in range(LANES):
                            forward = burst_jumps[2 * direction * LANES + lane]
                            back = burst_jumps[(2 * direction + 1) * LANES + lane]
                            current[row + np.uint64(lane)] += forward - back
                            total += forward + back
                    for i in range(2 * directions * LANES):
                        burst_jumps[i] = 0
                if top >= len(bounds):
                    return -1
                remaining = 0.0 if top == old_top else remaining * draw_beta(planned - made + 1.0, 1.0 * made)
            survey(surveyed, (interval,))
        return total

    return advance
