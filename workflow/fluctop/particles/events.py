"""One replica at a time, from jump to jump, for states in which few attempts would succeed.

Bonds are sorted into groups by the power of two above their total rate (Slepoy, Thompson and Plimpton, J. Chem. Phys.
128, 205101). A draw picks a group and then a bond in it, and succeeds at least every other time. After a jump, only the
bonds that read its two sites are worked out again, so a jump costs the same on a lattice of any size.
"""

import itertools
import operator
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

from fluctop.core.formula.tree import Reading
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import Bonds
from fluctop.particles.jump_log import FULL, OUTGROWN, entry
from fluctop.particles.link_code import Bond, table_index
from fluctop.particles.programs import Programs
from fluctop.particles.rate_code import Site, emit_real, emit_whole
from fluctop.particles.vectors import F64, I16, I32, I64, Rows, Value, joined, vector_function

GROUPS = 63  # the last also takes all slower bonds
IDLE = -1  # the group of a bond across which nothing can move


def event_tables(bonds: Bonds, programs: Programs) -> tuple[np.ndarray, ...]:
    """The table of links for one replica; the bonds that read each site; and room for the members of the groups.

    The readers of a site are in two runs, which `first` marks: those whose whole factors read it, and the others.
    """
    model = bonds.model
    links = np.column_stack([bonds.slots * model.species_count, bonds.direction]).astype(np.int32)
    slots = sorted({0, 1, *model.offsets, *(1 - slot for slot in model.offsets)})
    runs = np.column_stack([2 * bonds.slot(slot) + (slot not in programs.gating_slots) for slot in slots]).ravel()
    order = np.argsort(runs, kind="stable")
    first = runs[order].searchsorted(np.arange(2 * bonds.box.sites + 1))
    return links.ravel(), first, (order // len(slots)).astype(np.uint32), np.empty((GROUPS, len(bonds)), np.uint32)


def _paired(site: Site, key: Reading) -> Value:
    """Real arithmetic is written for vectors."""
    return joined([site(key)] * 2)


def _bond_rates(programs: Programs) -> Any:
    """Write the rate of each move across a bond, and return whether any whole factor is not zero.

    Arrays: counts (sites, species) int16, the table of links, constants, and the rates (moves,) float64.
    The scalar is the bond.
    """

    def emit(builder: Any, arrays: list[Any], scalars: list[Value]) -> Value:
        counts, table, constants, rates = map(partial(Rows, builder), arrays, (I16, I32, F64, F64))
        bond = Bond(programs, counts, table, scalars[0])
        own = constants.moved(bond.direction * programs.columns, F64)
        moves = list(itertools.product(bond.readers, programs.rules))
        wholes = [emit_whole(rule.factor, site) for site, rule in moves]
        factors = [whole.convert("sitofp", F64) for whole in wholes]
        is_open = reduce(operator.or_, wholes).compare("!=", 0)
        for move, factor in enumerate(factors):
            rates[move] = factor.like(0)
        with builder.if_then(is_open.ir):
            for move, ((site, rule), factor) in enumerate(zip(moves, factors, strict=True)):
                if rule.formula:
                    rest = emit_real(rule.formula, partial(_paired, site), F64, own).lane(0)
                    rates[move] = (factor * rest).maximum(0)
                else:
                    rates[move] = factor * own[table_index(rule, site).convert("zext", I64) + rule.first]
        return is_open.convert("zext", I64)

    return vector_function(emit)


@lru_cache(maxsize=32)
def events_kernel(programs: Programs) -> Callable[..., int]:
    bond_rates = _bond_rates(programs)
    species, directions, processes = programs.species, programs.directions, len(programs.rules)
    width, reach, moves, logged = programs.width, programs.reach, 2 * len(programs.rules), programs.logged
    carried = np.array([sign * np.array(rule.carried) for sign in (1, -1) for rule in programs.rules], np.int16)
    heights = 0.5 ** np.arange(GROUPS)

    @njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    def advance(
        counts: np.ndarray,  # (sites × species,) int16
        lane: int,
        tables: tuple[np.ndarray, ...],  # from event_tables
        constants: np.ndarray,
        ceiling: float,  # a bound on the total rate of a bond
        capacity: int,
        seed: int,
        durations: np.ndarray,
        watched: tuple[np.ndarray, ...],  # the arrays of a Watch, and the jumps of each lane; all are added to
        log: np.ndarray,
    ) -> int:
        """Run one replica through all the intervals. Returns the length of the log, or OUTGROWN or FULL."""
        np.random.seed(seed)  # numba keeps this state for each thread
        table, first, readers, members = tables
        current, drift, activity, jumps = watched
        bonds = members.shape[1]
        rates, fresh, sums = np.zeros((bonds, moves)), np.zeros(moves), np.zeros((directions, moves))
        group_of, place_of, sizes = np.full(bonds, IDLE), np.zeros(bonds, np.int64), np.zeros(GROUPS, np.int64)
        is_open = np.zeros(bonds, np.uint8)
        used = 0  # a bit for each group that has members
        share = 1 / ceiling
        interval, time, written = 0, 0.0, 0
        origin = target = -1  # of the last jump
        while True:
            for end in range(2):
                site = target if end else origin
                low, gated, high = 0, bonds, bonds * end  # at the start, all bonds
                if site >= 0:
                    low, gated, high = first[2 * site], first[2 * site + 1], first[2 * site + 2]
                for index in range(low, high):
                    bond = np.uint64(readers[np.uint64(index)] if site >= 0 else np.uint32(index))
                    if index >= gated and not is_open[bond]:
                        continue
                    is_open[bond] = bond_rates((counts, table, constants, fresh), (bond,))
                    changed = False
                    for move in range(moves):
                        changed |= fresh[move] != rates[bond, move]
                    if not changed:
                        continue
                    direction, total = table[int(bond) * width + width - 1], 0.0
                    for move in range(moves):
                        sums[direction, move] += fresh[move] - rates[bond, move]
                        rates[bond, move] = fresh[move]
                        total += fresh[move]
                    exponent = int(np.float64(total * share).view(np.int64)) >> 52
                    old, new = group_of[bond], max(min(1022 - exponent, GROUPS - 1), 0) if total > 0 else IDLE
                    if new != old and old != IDLE:
                        sizes[old] -= 1
                        last = members[old, sizes[old]]
                        members[old, place_of[bond]] = last
                        place_of[last] = place_of[bond]
                        used ^= (sizes[old] == 0) << old
                    if new != old and new != IDLE:
                        members[new, sizes[new]] = bond
                        place_of[bond] = sizes[new]
                        sizes[new] += 1
                        used |= 1 << new
                    group_of[bond] = new

            weight, waiting = 0.0, used
            while waiting:
                weight += sizes[trailing_zeros(waiting)] * heights[trailing_zeros(waiting)]
                waiting &= waiting - 1
            move = moves
            while move == moves:
                time += np.random.exponential() * share / weight if used else np.inf
                while time >= durations[interval]:
                    time -= durations[interval]
                    for direction in range(directions * (used != 0)):
                        for process in range(processes):
                            there, back = sums[direction, process], sums[direction, processes + process]
                            activity[interval, process, direction, lane] = there + back
                            for kind in range(species):
                                drift[interval, kind, direction, lane] += carried[process, kind] * (there - back)
                    interval += 1
                    if interval == len(durations):
                        return written
                level, waiting = np.random.random() * weight, used
                group = trailing_zeros(waiting)
                while level >= sizes[group] * heights[group] and waiting & (waiting - 1):
                    level -= sizes[group] * heights[group]
                    waiting &= waiting - 1
                    group = trailing_zeros(waiting)
                # The whole part of the level picks the bond, and its fraction the move or none.
                level /= heights[group]
                place = min(int(level), sizes[group] - 1)
                chosen = members[group, place]
                level = (level - place) * heights[group] * ceiling
                move = 0
                while move < moves and level >= rates[chosen, move]:
                    level -= rates[chosen, move]
                    move += 1

            row = chosen * width
            giver, taker = table[row + reach], table[row + reach + 1]
            for kind in range(species):
                counts[giver + kind] -= carried[move, kind]
                counts[taker + kind] += carried[move, kind]
                current[interval, kind, table[row + width - 1], lane] += carried[move, kind]
                if max(np.uint16(counts[giver + kind]), np.uint16(counts[taker + kind])) > capacity:
                    return OUTGROWN
            origin, target = giver // species, taker // species
            jumps[lane] += 1
            if logged:
                if written == len(log):
                    return FULL
                log[written] = entry(interval, np.int64(chosen), move, lane)
                written += 1

    return advance


def run_events(kernel: Callable[..., int], state: np.ndarray, seed: int, log: np.ndarray, **shared: Any) -> int:
    """Each replica of a state (sites × species, LANES) in turn."""
    written = 0
    for lane, own_seed in enumerate(np.random.SeedSequence(seed).generate_state(LANES).tolist()):
        counts = state[:, lane].astype(np.int16)
        length = kernel(counts, lane, seed=own_seed, log=log[written:], **shared)
        state[:, lane] = counts
        if length < 0:
            return length
        written += length
    return written
