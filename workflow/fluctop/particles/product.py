"""Models whose sites are independent in equilibrium: P(n) ∝ φ^n / (g(1) ... g(n)), with g(1) = 1.

Detailed balance for that law reads r(n0, n1)/r(n1 + 1, n0 - 1) = g(n0)/g(n1 + 1), which gives g from the rate.
The force is F = -log φ, and tends to -log ρ at low density.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fluctop.core.formula.tree import evaluate
from fluctop.particles.model import MAX_OCCUPATION, Model
from fluctop.particles.structure import after_jump, neighbourhoods, tiers

GRID = 1200
DILUTE = -25.0  # the lowest log φ of the grid
MAX_TERMS = 5_000_000  # in the sum over the occupations that a rate reads


@dataclass(frozen=True)
class ProductMeasure:
    """The law of one site, tabulated over a grid of chemical potentials μ = log φ."""

    log_weights: np.ndarray
    potential: np.ndarray
    density: np.ndarray
    critical: bool  # the grid ends at a density above which the excess condenses on one site

    def law(self, density: np.ndarray, capacity: int | None) -> np.ndarray:
        """P(n) for each density, (densities, occupations)."""
        grid, wanted = (dilution(values, capacity) for values in (self.density, density))
        return site_law(self.log_weights, np.interp(wanted, grid, self.potential))


def dilution(density: np.ndarray, capacity: float | None) -> np.ndarray:
    """z = log(ρ/(1 - ρ/capacity)), which maps the admissible densities to the whole line."""
    return np.log(density) if capacity is None else np.log(density / (1 - density / capacity))


def site_law(log_weights: np.ndarray, potential: np.ndarray) -> np.ndarray:
    exponent = log_weights + np.multiply.outer(potential, np.arange(len(log_weights)))
    law = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
    return law / law.sum(axis=-1, keepdims=True)


def _mean(log_weights: np.ndarray, potential: np.ndarray) -> np.ndarray:
    return (site_law(log_weights, potential) * np.arange(len(log_weights))).sum(axis=-1)


def _log_g(model: Model, top: int) -> np.ndarray:
    """log g(1), log g(2), ... as far as the rate defines it, from jumps onto an empty site."""
    k, log_g = np.arange(1.0, top + 1), np.full(top, np.nan)
    sites = 2 * model.reach + 2
    # A constrained model may forbid the jump in some surroundings, so several are tried.
    for around in (np.zeros(sites), np.ones(sites), *model.random_rings(2, 14, sites)):
        forward = {i: around[i] for i in model.offsets} | {0: k, 1: 0}
        backward = {i: around[1 - i] for i in model.offsets} | {0: 1, 1: k - 1}
        with np.errstate(all="ignore"):
            ratio = np.log(evaluate(model.tree, forward)) - np.log(evaluate(model.tree, backward))
        log_g = np.where(np.isfinite(log_g), log_g, ratio)
        if np.isfinite(log_g).all():
            break
    return log_g[np.cumsum(~np.isfinite(log_g)) == 0]


@lru_cache(maxsize=64)
def has_product_measure(model: Model) -> bool:
    log_g = _log_g(model, tiers(model)[-1])
    if len(log_g) < tiers(model)[0]:
        return False
    rings = np.vstack([neighbourhoods(model, min(top, len(log_g))) for top in tiers(model)])
    rings = rings[(rings[:, 0] > 0) & (rings[:, 1] < len(log_g))]
    forward, backward = model.rate_at(rings, 0), model.rate_at(after_jump(rings, 0), 0, leftward=True)
    with np.errstate(all="ignore"):  # a rate may overflow far above the densities in use
        balanced = backward * np.exp(log_g[rings[:, 0] - 1] - log_g[rings[:, 1]])
        sound = np.minimum(forward, backward) > 1e-100
        sound |= rings.max(axis=1) <= tiers(model)[0]
        return not np.any(sound & (np.abs(forward - balanced) > 1e-9 * np.abs(forward)) & np.isfinite(balanced))


def product_measure(model: Model, highest: float) -> ProductMeasure:
    """The measure, for densities up to `highest` at least. The model must have one."""
    return _product_measure(model, model.capacity or 2.0 ** np.ceil(np.log2(max(highest, 1.0)) + 0.2))


@lru_cache(maxsize=64)
def _product_measure(model: Model, highest: float) -> ProductMeasure:
    log_g = _log_g(model, model.capacity or int(np.clip(64 * highest, 4096, MAX_OCCUPATION)))
    log_weights = np.r_[0, -np.cumsum(log_g)]
    # Without a capacity the series converges for φ up to the limit of g, which a tail in 1/n has yet to reach.
    last = log_g.max() + 20 if model.capacity else min(log_g[-1], 2 * log_g[-1] - log_g[len(log_g) // 2 - 1])
    critical = not model.capacity and _mean(log_weights, np.array(last)) < highest
    if not model.capacity and not critical:
        low = DILUTE
        for _ in range(50):
            middle = (low + last) / 2
            low, last = (middle, last) if _mean(log_weights, np.array(middle)) < highest else (low, middle)
        log_weights = log_weights[: np.flatnonzero(site_law(log_weights, np.array(last)) > 1e-18)[-1] + 2]
    potential = np.linspace(min(DILUTE, last + DILUTE), last, GRID // 4)
    for size in (GRID // 4, GRID):  # space the grid evenly in z
        z = np.maximum.accumulate(dilution(_mean(log_weights, potential), model.capacity))
        potential = np.interp(np.linspace(z[0], z[-1], size), z, potential)
    density = _mean(log_weights, potential)
    rising = np.r_[True, np.diff(np.maximum.accumulate(dilution(density, model.capacity))) > 1e-9]
    return ProductMeasure(log_weights, potential[rising], density[rising], bool(critical))


def mean_rate(model: Model, measure: ProductMeasure) -> np.ndarray | None:
    """E[r] on the measure's grid, which is the mobility of a gradient model. None if the sum is too long."""
    size, count = len(measure.log_weights), len(model.offsets)
    if size**count > MAX_TERMS or size ** (count - 1) * GRID > 4 * MAX_TERMS:
        return None
    law = site_law(measure.log_weights, measure.potential)
    rates = evaluate(model.tree, dict(zip(model.offsets, np.indices((size,) * count, sparse=True), strict=True)))
    mean = law @ rates.reshape(size, -1)
    for _ in range(count - 1):
        mean = np.einsum("gn,gnr->gr", law, mean.reshape(len(law), size, -1))
    return mean[:, 0]
