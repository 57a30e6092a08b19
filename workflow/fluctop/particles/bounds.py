"""The attempt rate of uniformisation: a proven bound on a bond's two rates together."""

from functools import lru_cache

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.formula.intervals import enclose
from fluctop.particles.model import MAX_OCCUPATION, Model

MAX_BOXES = 20_000
MAX_CELLS = 64
MAX_RATE = 1e30
# Room for single-precision rounding, and for the one step of the 16-bit uniform between the two directions.
MARGIN = 1 + 2.0**-12


@lru_cache(maxsize=4096)
def bond_bound(model: Model, top: int) -> float:
    """A bound on rightward plus leftward rate for all configurations with at most `top` particles a site.

    The range of each site is cut into cells, nearest sites first, and interval arithmetic bounds the
    rate on each box. With few sites and small `top` the boxes are points, and the bound is the maximum.
    """
    sites = sorted({*model.offsets, *(1 - i for i in model.offsets)}, key=lambda i: (abs(i - 0.5), i))
    boxes, budget, axis = {}, max(MAX_BOXES * 20 // max(model.tree.size, 20), 16), 0
    for site in sites:
        cells = min(top + 1, MAX_CELLS, budget)
        budget //= cells
        edges = np.arange(cells + 1) * (top + 1) // cells
        if 2 < cells <= top:  # an empty and a full site are special, so each keeps a cell of its own
            edges = np.r_[0, 1 + np.arange(cells - 1) * (top - 1) // (cells - 2), top + 1]
        shape = (cells,) + (1,) * axis if cells > 1 else ()
        boxes[site] = (edges[:-1].reshape(shape) + 0.0, edges[1:].reshape(shape) - 1.0)
        axis += cells > 1
    right = enclose(model.tree, boxes)[1]
    left = enclose(model.tree, {i: boxes[1 - i] for i in model.offsets})[1]
    bound = float(np.max(np.maximum(right, 0) + np.maximum(left, 0)))
    # Twelve digits: the last bits of exp and log differ between processors.
    return float(f"{bound * MARGIN:.12g}")


@lru_cache(maxsize=256)
def bound_table(model: Model, limit: int) -> np.ndarray:
    """bond_bound for each top from 0 to `limit`. Large tops share a bound, in steps of about 3%.

    The table ends early where the rate has no finite bound.
    """

    def rung(top: int) -> int:
        step = 1 << max(top.bit_length() - 6, 0)
        return min(max(-(-top // step) * step, 1), model.capacity or 2 * top + 1)

    table = np.array([bond_bound(model, rung(top)) for top in range(limit + 1)])
    table = table[np.cumsum(~(table < MAX_RATE)) == 0]
    return np.where(table > 0, table, table[table > 0].min(initial=1.0))


def occupation_limit(model: Model, top: int) -> int:
    """An occupation well above `top` to prepare a kernel for. An impossible `top` is the rate's fault."""
    ceiling = model.capacity or MAX_OCCUPATION
    if top > ceiling:
        fault = "lets an empty site emit" if top > MAX_OCCUPATION + 1 else f"fills a site beyond {ceiling} particles"
        raise FluctopError(
            f"model.rate: '{model.rate}' {fault}. It must be zero if n[0] is 0 or n[1] is at model.capacity."
        )
    return min(max(63, 2 ** (top + top // 2).bit_length() - 1), ceiling)


def unbounded_rate(model: Model, top: int) -> FluctopError:
    return FluctopError(
        f"model.rate: '{model.rate}' has no finite bound for up to {top} particles a site. "
        "Keep divisors away from zero, as in 1/max(n[0], 1), or set model.capacity."
    )
