"""A plain sum-tree Gillespie kernel: the oracle of the tests and the baseline of the benchmarks.

It shares no code with the product. A rate is a numba function rate(n, i, d) for a jump from i to i + d.
"""

import numpy as np
from numba import njit

# Reference counting in these small functions would halve the speed, and flatter the product.
inlined = njit(_nrt=False, forceinline=True, error_model="numpy")


@inlined
def at(n, i):
    return n[i - len(n)] if i >= len(n) else n[i]


@inlined
def zero_range(n, i, d):
    return n[i] ** 2 / 2


@inlined
def exclusion(n, i, d):
    return 1.0 * n[i] * (1 - at(n, i + d))


@inlined
def kls(n, i, d):
    behind, ahead = at(n, i - d), at(n, i + 2 * d)
    return n[i] * (1 - at(n, i + d)) * (1 + 0.3 * (1 - behind - ahead) + 0.5 * (behind - ahead))


@inlined
def arrhenius(n, i, d):
    if n[i] == 0 or at(n, i + d) == 1:
        return 0.0
    return np.exp(-1.1 * (n[i - 2] + n[i - 1] + at(n, i + 1) + at(n, i + 2)))


@inlined
def set_leaf(tree, node, total):
    if total != tree[node]:
        tree[node] = total
        while node > 1:
            total += tree[node ^ 1]
            node >>= 1
            tree[node] = total


@inlined
def _refresh(tree, leaves, rate, n, site):
    set_leaf(tree, leaves + site, rate(n, site, 1) + rate(n, site, -1))


@njit(nogil=True, error_model="numpy")
def gillespie(rate, reach, n, interval, intervals, parts, rng):
    """Advance the ring n in place. A site's rates depend on sites up to `reach` away.

    Returns the rightward and leftward jumps in each interval and part of the ring, (intervals, parts, 2).
    """
    sites, leaves = len(n), 1
    while leaves < sites:
        leaves *= 2
    tree = np.zeros(2 * leaves)
    for site in range(sites):
        _refresh(tree, leaves, rate, n, site)
    part_of_bond = np.arange(sites) * parts // sites
    jumps = np.zeros((intervals, parts, 2), np.int32)
    time, per_interval = 0.0, 1 / interval
    while tree[1] > 0:
        time += rng.standard_exponential() / tree[1]
        now = int(time * per_interval)
        if now >= intervals:
            break
        u, node = rng.random() * tree[1], 1
        while node < leaves:
            node *= 2
            if u >= tree[node]:
                u -= tree[node]
                node += 1
        source = node - leaves
        leftward = u >= rate(n, source, 1)
        bond = source - leftward
        n[source] -= 1
        target = source + 1 - 2 * leftward
        n[target if target < sites else 0] += 1
        jumps[now, part_of_bond[bond], 1 * leftward] += 1
        for site in range(bond - reach, bond + reach + 2):
            _refresh(tree, leaves, rate, n, site + sites * (site < 0) - sites * (site >= sites))
    return jumps
