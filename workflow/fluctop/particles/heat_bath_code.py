"""The inner loop of the heat bath, for 16 independent replicas at once.

A step draws one site's occupation afresh from its law given all the others:

    P(n) ∝ exp(base[n] - Σ_j field_j f_j(n)),    base[n] = μn - U(n)

where f_j are the functions of particles.energy, and field_j sums the couplings of the clusters that hold f_j there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import njit

from fluctop.particles.attempts import LANES, sfc64
from fluctop.particles.rate_code import emit_exp
from fluctop.particles.vectors import F32, F64, I32, I64, Rows, Value, Variable, counting, vector_function

# The rows of the sums over sweeps. x is the number of particles less the one wanted. M is the part of its change in
# a sweep that was chance, and V the variance that M should have, so M, xM and M² - V have a mean of exactly zero.
X, X2, X3, X4, M, XM, M2_LESS_V, V, AT_TOP, SUMS = range(10)
SINGLES, DOUBLES = ir.VectorType(F32, LANES), ir.VectorType(F64, LANES)
STREAMS = ir.VectorType(I64, LANES // 2)


@dataclass(frozen=True)
class Layout:
    """What the code depends on."""

    binary: bool  # a site is empty or full
    functions: int
    partners: int  # the other sites of the largest cluster


@dataclass(frozen=True)
class _Draw:
    occupation: Value
    mean: Value
    variance: Value
    at_top: Value  # the probability of the highest occupation


def _functions(n: Value, count: int) -> list[Value]:
    return [n, n.minimum(1), n * n][:count]


def _draw_binary(base: Rows, field: Value, uniform: Value) -> _Draw:
    odds_against = emit_exp(field - base[1].broadcast(LANES))
    full = field.like(1) / (odds_against + 1)
    occupation = uniform.compare("<", full).select(full.like(1), 0)
    return _Draw(occupation, full, full * (odds_against * full), full.like(0))


def _draw_any(base: Rows, scratch: Rows, fields: list[Value], uniform: Value, levels: Value, centre: Value) -> _Draw:
    """Moments are taken about `centre`, since they are summed in single precision."""
    zero = uniform.like(0)
    highest = Variable(uniform.like(-1e30))
    for level in counting(levels):
        exponent = base[level].broadcast(LANES)
        n = level.convert("sitofp", F32).broadcast(LANES)
        for field, value in zip(fields, _functions(n, len(fields)), strict=True):
            exponent = exponent - field * value
        scratch[level] = exponent
        highest.set(highest.get().maximum(exponent))

    total, first, second, last = (Variable(zero) for _ in range(4))
    for level in counting(levels):
        weight = emit_exp((scratch[level] - highest.get()).maximum(-60))  # smaller weights would be subnormal, and slow
        excess = level.convert("sitofp", F32).broadcast(LANES) - centre
        total.set(total.get() + weight)
        first.set(first.get() + weight * excess)
        second.set(second.get() + weight * excess * excess)
        last.set(weight)
        scratch[level] = total.get()

    occupation, threshold = Variable(zero), uniform * total.get()
    for level in counting(levels):
        occupation.set(occupation.get() + scratch[level].compare("<", threshold).select(zero.like(1), 0))
    mean = first.get() / total.get()
    return _Draw(occupation.get(), mean + centre, second.get() / total.get() - mean * mean, last.get() / total.get())


def _emit_sweeps(layout: Layout, builder: Any, arrays: list[Any], scalars: list[Value]) -> Value:
    kinds = (SINGLES, I32, I32, F32, F32, SINGLES, STREAMS, DOUBLES, DOUBLES)
    values, order, partners, couplings, base, scratch, streams, excess, sums = (
        Rows(builder, array, kind) for array, kind in zip(arrays, kinds, strict=True)
    )
    sweeps, sites, terms, levels, wanted = scalars
    generator = [Variable(streams[word]) for word in range(4)]
    zero = Value(builder, ir.Constant(SINGLES, [0.0] * LANES))
    centre = (wanted / sites.convert("sitofp", F64)).convert("fptrunc", F32).broadcast(LANES)

    def field(row: Value) -> Value:
        total = Variable(zero)
        for term in counting(terms):
            entry = row * terms + term
            product = couplings[entry].broadcast(LANES)
            for partner in range(layout.partners):
                product = product * values[partners[entry * layout.partners + partner].convert("zext", I64)]
            total.set(total.get() + product)
        return total.get()

    for _ in counting(sweeps):
        number, chance, variance, at_top = (Variable(zero) for _ in range(4))
        for step in counting(sites):
            site = order[step].convert("zext", I64)
            fields = [field(site * layout.functions + function) for function in range(layout.functions)]
            uniform = (sfc64(generator).view(I32, LANES) >> 1).convert("sitofp", F32) * (2.0**-31 * (1 - 2.0**-24))
            if layout.binary:
                draw = _draw_binary(base, fields[0], uniform)
            else:
                draw = _draw_any(base, scratch, fields, uniform, levels, centre)
            for function, value in enumerate(_functions(draw.occupation, layout.functions)):
                values[sites * function + site] = value
            number.set(number.get() + draw.occupation)
            chance.set(chance.get() + (draw.occupation - draw.mean))
            variance.set(variance.get() + draw.variance)
            at_top.set(at_top.get() + draw.at_top)

        n, m, v, edge = (each.get().convert("fpext", F64) for each in (number, chance, variance, at_top))
        x = n - wanted.broadcast(LANES)
        powers = {X: x, X2: x * x, X3: x * x * x, X4: (x * x) * (x * x)}
        for row, value in (powers | {M: m, XM: excess[0] * m, M2_LESS_V: m * m - v, V: v, AT_TOP: edge}).items():
            sums[row] += value
        excess[0] = x

    for word, variable in enumerate(generator):
        streams[word] = variable.get()
    return sweeps


@lru_cache(maxsize=16)
def sweep_kernel(layout: Layout) -> Callable[..., int]:
    """A compiled function of two tuples. The first holds flat arrays:

    - values (functions × sites + 1, LANES) float32: f_j(n) on every site, and a last row of ones;
    - order (sites,) int32, in which a sweep visits the sites;
    - partners (sites, functions, terms, partners) int32, rows of `values`; couplings (sites, functions, terms) float32;
    - base (levels,) and scratch (levels, LANES) float32; streams (4, LANES / 2) uint64;
    - excess (LANES,) float64, the present x; sums (SUMS, LANES) float64, added to.

    The second is (sweeps, sites, terms, levels, the number of particles wanted).
    """
    sweeps = vector_function(lambda builder, arrays, scalars: _emit_sweeps(layout, builder, arrays, scalars))
    return njit(nogil=True, no_cfunc_wrapper=True)(lambda arrays, scalars: sweeps(arrays, scalars))
