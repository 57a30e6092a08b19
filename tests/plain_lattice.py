"""Plain kernels for one replica on a square or cubic lattice: oracles of the tests and baselines of the benchmarks.

They share no code with the product. A site holds 0 for a vacancy, or the number of its species from 1. A particle hops
to an empty neighbour at the rate table[its species, its occupied neighbours].
"""

import numpy as np
from numba import njit

from tests.gillespie import inlined, set_leaf


def neighbour_table(shape):
    sites = np.arange(np.prod(shape)).reshape(shape)
    shifts = [np.roll(sites, -step, axis).ravel() for axis in range(len(shape)) for step in (1, -1)]
    return np.column_stack(shifts).astype(np.uint32)


def arrhenius_table(speeds, coupling, dimension):
    return np.outer([0, *speeds], np.exp(-coupling * np.arange(2 * dimension + 1)))


@inlined
def _next(bits):
    """Marsaglia's xorshift, which costs next to nothing."""
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    return bits ^ (bits << np.uint64(17))


@inlined
def _uniform(bits):
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inlined
def _occupied(n, neighbours, site):
    count = 0
    for side in range(neighbours.shape[1]):
        count += n[neighbours[site, side]] > 0
    return count


@njit(nogil=True, error_model="numpy")
def by_rejection(n, neighbours, table, duration, rng):
    """Advance n in place, and return the number of jumps."""
    sites, sides = neighbours.shape
    bound, interacts = table.max(), table[1, 0] != table[1, 1]
    bits, jumps = np.uint64(rng.integers(1, 2**62)), 0
    for _ in range(rng.poisson(bound * sites * sides * duration)):
        bits = _next(bits)
        site = ((bits >> np.uint64(32)) * np.uint64(sites)) >> np.uint64(32)
        target = neighbours[site, ((bits & np.uint64(0xFFFFFFFF)) * np.uint64(sides)) >> np.uint64(32)]
        if n[site] and not n[target]:
            bits = _next(bits)
            if _uniform(bits) * bound < table[n[site], _occupied(n, neighbours, site) if interacts else 0]:
                n[target], n[site] = n[site], 0
                jumps += 1
    return jumps


@inlined
def _refresh(tree, n, neighbours, table, site):
    occupied = _occupied(n, neighbours, site)
    set_leaf(tree, len(tree) // 2 + site, table[n[site], occupied] * (neighbours.shape[1] - occupied))


@njit(nogil=True, error_model="numpy")
def rejection_free(n, neighbours, table, duration, rng):
    """The same with a sum tree over the sites."""
    sites, sides = neighbours.shape
    leaves = 1
    while leaves < sites:
        leaves *= 2
    tree = np.zeros(2 * leaves)
    for site in range(sites):
        _refresh(tree, n, neighbours, table, site)
    time, jumps = 0.0, 0
    while tree[1] > 0 and (time := time + rng.standard_exponential() / tree[1]) < duration:
        level, node = rng.random() * tree[1], 1
        while node < leaves:
            node *= 2
            if level >= tree[node]:
                level -= tree[node]
                node += 1
        site = node - leaves
        rate = table[n[site], _occupied(n, neighbours, site)]
        target = site
        for side in range(sides):
            if level >= 0 and not n[neighbours[site, side]]:
                target = neighbours[site, side]
                level -= rate
        n[target], n[site] = n[site], 0
        jumps += 1
        for side in range(sides):
            _refresh(tree, n, neighbours, table, np.int64(neighbours[site, side]))
            _refresh(tree, n, neighbours, table, np.int64(neighbours[target, side]))
    return jumps
