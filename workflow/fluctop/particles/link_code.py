"""The inner loops for any table of links, for 16 replicas at once: attempts, and a survey of all rates.

An attempt is that of particles.attempts, but finds its sites through a row of the table. The row holds the place of
each slot in the state, and then the bond's direction.
"""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from fluctop.particles.attempts import BURST, GENERATORS, LANES, NARROW, WORDS, RealRates, Site, WholeRates, sfc64
from fluctop.particles.rate_code import emit_real
from fluctop.particles.specialise import Program
from fluctop.particles.vectors import F32, F64, I16, I32, I64, Rows, Value, Variable, counting, vector_function

DOUBLES = ir.VectorType(F64, LANES)


@dataclass(frozen=True)
class Programs:
    """The rate along each direction is a common factor times its weight times its program."""

    programs: tuple[Program, ...]
    weights: tuple[float, ...]

    @property
    def reach(self) -> int:
        return self.programs[0].reach

    @property
    def is_uniform(self) -> bool:
        return len(set(zip(self.programs, self.weights, strict=True))) == 1

    @property
    def is_whole(self) -> bool:
        return self.is_uniform and self.programs[0].is_whole


class _Bond:
    """One row of the table."""

    def __init__(self, state: Rows, table: Rows, row: Value, reach: int) -> None:
        self._state, self._reach = state, reach
        self._row = table.moved(row * (2 * reach + 3), I32)

    @property
    def direction(self) -> Value:
        return self._row[2 * self._reach + 2].convert("zext", I64)

    def site(self, slot: int) -> Rows:
        return self._state.moved(self._row[self._reach + slot].convert("zext", I64), I16)

    @property
    def readers(self) -> tuple[Site, Site]:
        """n[i] for the jump forward, and for the jump back."""
        return (lambda i: self.site(i)[0], lambda i: self.site(1 - i)[0])


def _decide(programs: Programs, rates: list[Any], bond: _Bond, bits: Value, shared: Value) -> list[Value]:
    """Which lanes jump forward, and which back, as -1 or 0."""
    if programs.is_uniform:
        return rates[0].decide(bond.readers, bits, shared)
    outcomes = [Variable(bits.like(0)), Variable(bits.like(0))]
    for direction, weight in enumerate(programs.weights):
        if weight > 0:
            with bits.builder.if_then(bond.direction.compare("==", direction).ir):
                for outcome, value in zip(outcomes, rates[direction].decide(bond.readers, bits, shared), strict=True):
                    outcome.set(value)
    return [outcome.get() for outcome in outcomes]


def link_attempts(programs: Programs, bounded: bool) -> Any:
    """Make up to `count` attempts, and return how many. Unless the model is `bounded` by a capacity, stop after one
    that lifts a site above `top`, and return the number negated.

    Arrays: state (sites, LANES) uint16; table (bonds, 2 reach + 3) int32; streams (4, GENERATORS) uint64;
    jumps (directions, 2, LANES) int16, which counts those forward and back; spare (LANES,) int16.
    Scalars: bonds, top, count and Λ.
    """

    def emit(builder: Any, arrays: list[Any], scalars: list[Value]) -> Value:
        state, table, streams, jumps, spare = (
            Rows(builder, array, row) for array, row in zip(arrays, (NARROW, I32, WORDS, NARROW, NARROW), strict=True)
        )
        bonds, top, count, bound = scalars
        generator = [Variable(streams[word]) for word in range(4)]
        rates: list[Any] = [WholeRates(programs.programs[0], bound, spare)] if programs.is_whole else []
        if not rates:
            pairs = zip(programs.programs, programs.weights, strict=True)
            rates = [RealRates(program, bound / (weight or 1)) for program, weight in pairs]

        # What the lanes share is drawn first, several attempts at a time: the bond and the shared bits.
        drawn = [Rows(builder, cgutils.alloca_once(builder, WORDS, BURST // GENERATORS), WORDS) for _ in range(2)]
        for index in counting((count + (GENERATORS - 1)) / GENERATORS):
            bits = sfc64(generator)
            choice = (bits >> 32) * (bonds & 0xFFFFFFFF).broadcast(GENERATORS)
            drawn[0][index] = choice >> 32
            drawn[1][index] = rates[0].prepare(bits & 0xFFFFFFFF, choice)
        chosen = Rows(builder, drawn[0].pointer, I64)
        shared = Rows(builder, drawn[1].pointer, I32)

        tops = top.convert("trunc", I16).broadcast(LANES)
        made = Variable(count)
        with cgutils.for_range(builder, count.ir) as loop:
            index = Value(builder, loop.index)
            bond = _Bond(state, table, chosen[index], programs.reach)
            forward, back = _decide(programs, rates, bond, sfc64(generator).view(I16, LANES), shared[index * 2])
            origin, target = bond.site(0), bond.site(1)
            tally = jumps.moved(bond.direction * 2, NARROW)
            after = (origin[0] + (forward - back), target[0] - (forward - back))
            tallies = (tally[0] - forward, tally[1] - back)
            origin[0], target[0] = after
            tally[0], tally[1] = tallies
            if not bounded:
                with cgutils.if_unlikely(
                    builder, after[0].maximum(after[1]).maximum(tops).compare("!=", tops).any().ir
                ):
                    made.set(count.like(-1) - index)
                    loop.do_break()

        for word, variable in enumerate(generator):
            streams[word] = variable.get()
        return made.get()

    return vector_function(emit)


def link_survey(programs: Programs) -> Any:
    """Sum the rates over the bonds of each direction: forward less back, and forward plus back.

    Arrays: state and table as above; first (directions + 1,) int64, the row at which each direction begins;
    drift and activity (snapshots, directions, LANES) float64. The scalar is the snapshot to write.
    """
    in_order = [lane // 2 + LANES // 2 * (lane % 2) for lane in range(LANES)]  # undoes Value.widen

    def emit(builder: Any, arrays: list[Any], scalars: list[Value]) -> Value:
        state, table, first, drift, activity = (
            Rows(builder, array, row) for array, row in zip(arrays, (NARROW, I32, I64, DOUBLES, DOUBLES), strict=True)
        )
        (snapshot,) = scalars
        zeros = Value(builder, ir.Constant(DOUBLES, [0.0] * LANES))

        def survey(direction: Value, program: Program, weight: float) -> None:
            difference, total = Variable(zeros), Variable(zeros)
            start = first[direction]
            for index in counting(first[direction + 1] - start):
                readers = _Bond(state, table, start + index, programs.reach).readers
                real = F64 if program.double else F32
                forward, back = (emit_real(program.tree, site, real).convert("fpext", F64) for site in readers)
                difference.set(difference.get() + (forward - back))
                total.set(total.get() + (forward + back))
            row = snapshot * len(programs.programs) + direction
            drift[row] = (difference.get() * weight).shuffle(in_order)
            activity[row] = (total.get() * weight).shuffle(in_order)

        if programs.is_uniform:
            for direction in counting(snapshot.like(len(programs.programs))):
                survey(direction, programs.programs[0], programs.weights[0])
        else:
            for number, (program, weight) in enumerate(zip(programs.programs, programs.weights, strict=True)):
                survey(snapshot.like(number), program, weight)
        return snapshot

    return vector_function(emit)
