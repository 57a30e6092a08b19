"""The Gibbs measure exp(-H + μN) on a box, sampled by adding and removing particles.

These moves do not conserve particles, so a long wave relaxes as fast as a short one.
"""

import numpy as np

from fluctop.core.interrupt import stop_if_interrupted
from fluctop.particles.attempts import LANES
from fluctop.particles.energy import SITE_FUNCTIONS, Energy
from fluctop.particles.heat_bath_code import SUMS, Layout, sweep_kernel
from fluctop.particles.kernel import compiling
from fluctop.particles.lattice import Box
from fluctop.particles.vectors import aligned
from fluctop.particles.walkers import CALL_SECONDS


class HeatBath:
    """Sixteen independent replicas. Set `occupations` before the first sweep."""

    def __init__(self, energy: Energy, box: Box, density: float, rng: np.random.Generator) -> None:
        self.energy, self.box = energy, box
        self._wanted = float(density * box.sites)
        functions = 1 + max((max(cluster.functions) for cluster in energy.couplings), default=0)
        partners = max((len(cluster.offsets) - 1 for cluster in energy.couplings), default=1)
        self._layout = Layout(energy.top == 1, functions, partners)
        self._partners, self._couplings = _terms_by_site(energy, box, self._layout)
        self._values = aligned((functions * box.sites + 1) * LANES, np.float32).reshape(-1, LANES)
        self._values[-1] = 1
        self._order = rng.permutation(box.sites).astype(np.int32)  # steps that share no site overlap in the processor
        self._scratch = aligned((energy.top + 1) * LANES, np.float32)
        self._streams = rng.integers(0, 2**64, 2 * LANES, np.uint64)
        self._excess = np.zeros(LANES)
        with compiling:
            self._kernel = sweep_kernel(self._layout)

    @property
    def occupations(self) -> np.ndarray:
        """A copy of the state, (sites, LANES)."""
        return self._values[: self.box.sites].astype(np.int64)

    @occupations.setter
    def occupations(self, values: np.ndarray) -> None:
        self._values[:-1] = np.concatenate([function(values) for function in SITE_FUNCTIONS[: self._layout.functions]])
        self._excess[:] = values.sum(axis=0) - self._wanted

    def cost(self, sweeps: int) -> float:
        """The seconds that a typical core needs."""
        for_one_site = 16 * self.energy.top + 0.6 * self._partners[0].size + 0.5 * self._couplings[0].size
        return sweeps * self.box.sites * for_one_site * 1e-9 + 3e-5

    def sweep(self, potential: float, sweeps: int) -> np.ndarray:
        """Visit every site `sweeps` times at the chemical potential μ. Returns the means over the sweeps that
        particles.heat_bath_code names, (SUMS, LANES)."""
        base = potential * np.arange(self.energy.top + 1) - self.energy.on_site
        base = (base if self._layout.binary else base - base.max()).astype(np.float32)
        sums = np.zeros((SUMS, LANES))
        tables = (self._order, self._partners.ravel(), self._couplings.ravel(), base)
        arrays = (self._values.ravel(), *tables, self._scratch, self._streams, self._excess, sums.ravel())
        at_once = max(int(CALL_SECONDS * sweeps / self.cost(sweeps)), 1)
        for done in range(0, sweeps, at_once):
            stop_if_interrupted()
            sizes = (self.box.sites, self._couplings.shape[-1], len(base))
            self._kernel(arrays, (min(at_once, sweeps - done), *sizes, self._wanted))
        return sums / sweeps


def _terms_by_site(energy: Energy, box: Box, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The tables `partners` and `couplings` of the kernel. Unused entries read the row of ones, or couple by zero."""
    ones = layout.functions * box.sites
    filled = np.zeros((box.sites, layout.functions), int)
    entries = []
    for cluster, coupling in energy.couplings.items():
        copies = cluster.placements(box)
        rows = np.array(cluster.functions) * box.sites + copies
        for member, function in enumerate(cluster.functions):
            sites = copies[:, member]
            entries.append((sites, function, filled[sites, function], coupling, np.delete(rows, member, axis=1)))
            filled[sites, function] += 1
    partners = np.full((*filled.shape, filled.max(), layout.partners), ones, np.int32)
    couplings = np.zeros(partners.shape[:-1], np.float32)
    for sites, function, term, coupling, others in entries:
        partners[sites, function, term, : others.shape[1]] = others
        couplings[sites, function, term] = coupling
    return partners, couplings
