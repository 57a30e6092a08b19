"""How slowly local patterns change, without waiting for them.

Let F count patterns of occupations in a window of a few sites. Apart from what the number of particles fixes, F
needs a time of at least

    τ = Var(F) / (½ E[Σ_jumps rate ΔF²])

to forget its value. The largest τ over all such F is an eigenvalue. It is infinite if the jumps conserve some F.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fluctop.particles.bonds import Bonds
from fluctop.particles.lattice import Box

BONDS_TRIED = 150_000
LEAST_SIGHTINGS = 20  # a rarer pattern may have been seen only where it cannot change


@dataclass(frozen=True)
class SlowestPattern:
    time: float
    rarest: float  # patterns less likely than this on a site were not judged


def slowest_pattern(bonds: Bonds, states: np.ndarray) -> SlowestPattern:
    """From some hundreds of independent states, (count, sites). Occupations above two count as two."""
    levels = 2 if bonds.model.capacity == 1 else 3
    width = 6 if levels == 2 else 4
    patterns, sites = levels**width, bonds.box.sites
    digits = _digits(bonds.box, width, levels)
    codes = np.minimum(states, levels - 1) @ digits

    counts = np.array([np.bincount(row, minlength=patterns) for row in codes], float)
    known = np.column_stack([np.ones(len(states)), states.sum(axis=1) - states.sum() / len(states)])
    counts -= known @ np.linalg.lstsq(known, counts)[0]
    covariance = counts.T @ counts / states.size

    tried = states[: max(BONDS_TRIED // len(bonds), 1)]
    dirichlet = np.zeros((patterns, patterns))
    for rates, ends in zip(bonds.rates(tried), ((0, 1), (1, 0)), strict=True):
        state, bond = np.nonzero(rates > 0)
        origin, target = (bonds.slot(end)[bond] for end in ends)
        lost = -1 * (tried[state, origin] < levels)
        gained = 1 * (tried[state, target] < levels - 1)
        jump = np.arange(len(state))
        moves = sparse.csr_array((np.r_[lost, gained], (np.r_[jump, jump], np.r_[origin, target])), (len(jump), sites))
        shifts = (moves @ digits).tocoo()
        old = codes[state[shifts.row], shifts.col]
        signs = np.repeat([1.0, -1.0], len(old))
        changes = sparse.csr_array(
            (signs, (np.tile(shifts.row, 2), np.r_[old + shifts.data, old])), (len(jump), patterns)
        )
        dirichlet += (changes.T @ (changes * rates[state, bond][:, None])).toarray() / (2 * tried.size)

    rarest = LEAST_SIGHTINGS / tried.size
    speeds, modes = np.linalg.eigh(dirichlet)
    if speeds[-1] <= 0:
        return SlowestPattern(0.0, rarest)  # no jump changes a pattern here, which the run itself will show
    floor = 1e-13 * speeds[-1]
    modes /= np.sqrt(np.maximum(speeds, floor))
    time = np.linalg.eigvalsh(modes.T @ (covariance - rarest * np.eye(patterns)) @ modes)[-1]
    return SlowestPattern(np.inf if time * floor > 1e-5 else float(f"{max(time, 0):.3g}"), rarest)


def _digits(box: Box, width: int, levels: int) -> sparse.csr_array:
    """(sites, windows): occupations times this give each window's pattern as a number. A window is a site and
    those nearest to it."""
    lattice = box.lattice
    zero = (0,) * lattice.dimension
    shapes = np.array([[zero, *lattice.within(site, 3)[: width - 1]] for site in lattice.cell.basis])
    members = box.site_at(box.places[:, None] + np.tile(shapes, (len(box.corners), 1, 1)))
    window, place = np.indices(members.shape)
    return sparse.csr_array((levels ** place.ravel(), (members.ravel(), window.ravel())), (box.sites, box.sites))
