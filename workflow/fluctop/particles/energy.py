"""The energy of the Gibbs measure exp(-H + μN), derived from a rate with detailed balance:

    log(rate of a jump / rate of the jump back) = H(before) - H(after)

H is a sum over sites, U(n), and over clusters of sites, each a coupling times a product of functions of their
occupations. The couplings come from a regression, with larger clusters until it is exact. The result is then tried
on jumps that the regression has not seen.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fluctop.particles.bonds import Bonds, bonds_of, smallest_box
from fluctop.particles.lattice import Box, Offset
from fluctop.particles.model import Model

# Up to three particles a site, these span every function that is zero on an empty one.
SITE_FUNCTIONS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (lambda n: n, lambda n: 1.0 * (n > 0), lambda n: n * n)
MAX_CLUSTERS = 1500
REGRESSION_TOP = 4  # the highest occupation in the regression
JUMPS = 6000  # tried at once
EXACT = 1e-8  # an error in log(rate) that is only rounding


@dataclass(frozen=True)
class Cluster:
    offsets: tuple[Offset, ...]  # the first is zero
    functions: tuple[int, ...]  # for each site, an index into SITE_FUNCTIONS

    def placements(self, box: Box) -> np.ndarray:
        """The sites of each copy of it in a box, (copies, size)."""
        sites = box.site_at(box.places[:, None] + np.array(self.offsets))
        return sites[(sites >= 0).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Energy:
    """In units of kT, with U(0) = U(1) = 0."""

    on_site: np.ndarray  # U(0), ..., U(top)
    couplings: dict[Cluster, float]

    @property
    def top(self) -> int:
        return len(self.on_site) - 1


@dataclass(frozen=True)
class _Jumps:
    """Jumps across one bond that can happen, in one direction at least."""

    box: Box
    ends: tuple[int, int]
    before: np.ndarray  # (sites, jumps)
    after: np.ndarray
    gain: np.ndarray  # log(forward/back): the energy that each jump gives up

    def cluster_gain(self, cluster: Cluster) -> np.ndarray:
        """The energy that each jump gives up, for a unit coupling."""
        copies = cluster.placements(self.box)
        copies = copies[np.isin(copies, self.ends).any(axis=1)]

        def total(occupations: np.ndarray) -> np.ndarray:
            pairs = zip(cluster.functions, copies.T, strict=True)
            return np.prod([SITE_FUNCTIONS[function](occupations[sites]) for function, sites in pairs], axis=0).sum(0)

        return total(self.before) - total(self.after)

    def site_gain(self, on_site: np.ndarray) -> np.ndarray:
        ends = list(self.ends)
        return on_site[self.before[ends]].sum(axis=0) - on_site[self.after[ends]].sum(axis=0)

    def unexplained(self, couplings: dict[Cluster, float]) -> np.ndarray:
        return self.gain - sum(coupling * self.cluster_gain(cluster) for cluster, coupling in couplings.items())


@lru_cache(maxsize=64)
def derive_energy(model: Model, top: int) -> Energy | None:
    """The energy for up to `top` particles a site, or None if the rate has none of this form."""
    top = min(top, model.capacity or top)
    fitted = _regression(model)
    if fitted is None:
        return None
    energy = Energy(_extended(model, fitted, top), fitted.couplings)
    if not np.isfinite(energy.on_site).all():
        return None
    for tier in {min(top, 2), min(top, 24), top}:
        for jumps in _random_jumps(model, tier, seed=1):
            error = jumps.unexplained(energy.couplings) - jumps.site_gain(energy.on_site)
            # At high occupations an infinite gain may be an overflow.
            judged = np.isfinite(jumps.gain) | (tier <= REGRESSION_TOP)
            if not np.all(np.abs(error[judged]) <= EXACT * tier**2):
                return None
    return energy


@lru_cache(maxsize=64)
def _regression(model: Model) -> Energy | None:
    top = min(model.capacity or REGRESSION_TOP, REGRESSION_TOP)
    samples = _random_jumps(model, top, seed=0)
    gain = np.concatenate([jumps.gain for jumps in samples])
    if not (len(gain) and np.isfinite(gain).all()):  # some jump cannot be undone
        return None
    columns = [np.concatenate([jumps.site_gain(unit) for jumps in samples]) for unit in np.eye(top + 1)[2:]]
    clusters: list[Cluster] = []
    for size in itertools.count(2):
        design = np.array(columns).reshape(len(columns), len(gain)).T
        solution = np.linalg.lstsq(design, gain, rcond=1e-10)[0]
        if np.abs(design @ solution - gain).max() < EXACT:
            break
        larger = list(itertools.islice(_clusters(model, size), MAX_CLUSTERS))
        clusters += larger
        if not larger or len(clusters) >= MAX_CLUSTERS:
            return None
        columns += [np.concatenate([jumps.cluster_gain(cluster) for jumps in samples]) for cluster in larger]
    solution = np.asarray(solution).round(11)  # the last bits differ between processors
    couplings = zip(clusters, solution[top - 1 :].tolist(), strict=True)
    return Energy(np.r_[0, 0, solution[: top - 1]], {key: value for key, value in couplings if abs(value) > 1e-10})


def _clusters(model: Model, size: int) -> Iterator[Cluster]:
    """Those in which every two sites are close enough for the rate to feel their coupling."""
    lattice, extent = model.geometry, model.surroundings.extent
    zero = (0,) * lattice.dimension
    functions = range(min(model.capacity or len(SITE_FUNCTIONS), len(SITE_FUNCTIONS)))

    def grown(shape: tuple[Offset, ...], candidates: list[Offset]) -> Iterator[tuple[Offset, ...]]:
        if len(shape) == size:
            yield shape
            return
        for index, site in enumerate(candidates):
            later = np.array(candidates[index + 1 :], int).reshape(-1, lattice.dimension)
            near = later[lattice.length(later - site) <= extent] if len(shape) + 1 < size else later[:0]
            yield from grown((*shape, site), list(map(tuple, near.tolist())))

    seen = set()
    for site in lattice.cell.basis:
        for shape in grown((zero,), sorted(offset for offset in lattice.within(site, extent) if offset > zero)):
            if shape not in seen:
                seen.add(shape)
                yield from (Cluster(shape, choice) for choice in itertools.product(functions, repeat=size))


def _extended(model: Model, fitted: Energy, top: int) -> np.ndarray:
    """U up to `top`. Beyond the regression, a jump from n particles to an empty site gives U(n) - U(n - 1)."""
    heights = np.arange(fitted.top + 1, top + 1)
    rises = np.full(top + 1, np.nan)
    for bond in _one_of_each_link(model):
        for around in (np.zeros(bond.box.sites, int), *model.random_rings(2, 15, bond.box.sites)):
            if np.isfinite(rises[heights]).all():
                break
            states = np.tile(around, (len(heights), 1))
            states[:, bond.slot(0)[0]] = heights
            states[:, bond.slot(1)[0]] = 0
            jumps = _jumps(bond, states)
            found = np.isfinite(jumps.gain)
            rises[jumps.before[jumps.ends[0], found]] = jumps.unexplained(fitted.couplings)[found]
    return np.r_[fitted.on_site[: top + 1], fitted.on_site[-1] + np.cumsum(rises[heights])]


def _one_of_each_link(model: Model) -> list[Bonds]:
    bonds = bonds_of(model, smallest_box(model, 2 * model.surroundings.extent + 3))
    return [bonds.select(np.array([row])) for row in range(0, len(bonds), len(bonds.box.corners))]


def _random_jumps(model: Model, top: int, seed: int) -> list[_Jumps]:
    links = _one_of_each_link(model)
    count = max(JUMPS // len(links), 1000)
    samples = []
    for number, bond in enumerate(links):
        states = model.random_rings(top, count, bond.box.sites, seed=2 * number + seed)
        states[:, bond.slot(0)] = np.maximum(states[:, bond.slot(0)], 1)
        states[:, bond.slot(1)] = np.minimum(states[:, bond.slot(1)], top - 1)
        samples.append(_jumps(bond, states))
    return samples


def _jumps(bond: Bonds, before: np.ndarray) -> _Jumps:
    """From states (count, sites)."""
    origin, target = int(bond.slot(0)[0]), int(bond.slot(1)[0])
    after = before.copy()
    after[:, origin] -= 1
    after[:, target] += 1
    forward = bond.rates(before)[0][:, 0]
    back = bond.rates(after)[1][:, 0]
    possible = (forward > 0) | (back > 0)
    with np.errstate(all="ignore"):
        gain = np.log(forward[possible]) - np.log(back[possible])
    return _Jumps(bond.box, (origin, target), before[possible].T.copy(), after[possible].T.copy(), gain)
