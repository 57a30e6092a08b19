"""χ = Var(N)/sites under the Gibbs measure, on one box.

Half of the replicas start empty and half full, and they must come to agree. The noise of Var(N) is lowered by
three sums whose mean is zero (particles.heat_bath_code): they tell how lucky the random numbers were.
"""

import math
from dataclasses import dataclass

import numpy as np

from fluctop.fluctuations.batches import student_widening
from fluctop.fluctuations.doubts import Doubt
from fluctop.fluctuations.flat.budget import Budget
from fluctop.fluctuations.flat.sizes import Estimate
from fluctop.particles.attempts import LANES
from fluctop.particles.energy import Energy, derive_energy
from fluctop.particles.heat_bath import HeatBath
from fluctop.particles.heat_bath_code import AT_TOP, M2_LESS_V, X2, X3, X4, XM, M, V, X
from fluctop.particles.lattice import Box
from fluctop.particles.model import Model

BLOCKS = 8  # of sweeps in each replica, at least; at twice as many, pairs are joined
MEMORY_TIMES = 12  # in a block, at least
SETTLING_BLOCKS = 4
SPLIT_SWEEPS = 512  # after which a split is put down to the box. On a chain it can only be slowness.
TRIES = 8  # values of μ before the blocks are lengthened
LEAST_CHANCES = 2000  # Σ V over a run: about the number of moves that could have gone either way
MAX_KURTOSIS = 1.0  # in excess of a Gaussian's. Beyond it the box holds only a few independent regions.
MAX_TOP = 4096
NEGLIGIBLE_TAIL = 1e-7  # the share of χ at the highest occupation
ROUNDING = 2e-6  # relative, of single precision
MOMENTS, CONTROLS = [X, X2, X3, X4], [M, XM, M2_LESS_V]


def first_energy(model: Model, density: float) -> Energy | None:
    """The energy up to an occupation that most models at this density never reach."""
    return derive_energy(model, 2 ** math.ceil(math.log2(3 * density + 12)))


@dataclass(frozen=True)
class _Cumulants:
    """Of x, the number of particles less the one wanted."""

    mean: float
    second: float
    third: float
    fourth: float

    @classmethod
    def of(cls, moments: np.ndarray) -> "_Cumulants":
        mean, square, cube, quartic = moments
        second = square - mean**2
        third = cube - 3 * mean * second - mean**3
        central = quartic - 4 * mean * third - 6 * mean**2 * second - mean**4
        return cls(mean, max(second, 1e-30), third, central - 3 * second**2)

    @property
    def variance_on_target(self) -> float:
        """Var(N) at the μ where the mean is the one wanted, to second order: each cumulant is the last one's slope."""
        slope = self.third / self.second
        curvature = (self.fourth / self.second - slope**2) / self.second
        return self.second - slope * self.mean + curvature * self.mean**2 / 2


class GibbsRun:
    def __init__(
        self,
        model: Model,
        density: float,
        box: Box,
        smaller: "GibbsRun | None",
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.box = box
        self.estimate: Estimate | None = None
        self.doubt: Doubt | None = Doubt.UNEQUILIBRATED
        self.too_small = False
        self._model, self._density, self._budget, self._rng = model, density, budget, rng
        self._smaller = smaller
        self._bath: HeatBath | None = None
        self._potential = 0.0
        self._sweeps = 8  # in a block
        self._blocks: list[np.ndarray] = []
        self._settled = False
        self._memory = 1.0  # the integrated correlation time of N, in sweeps
        self._correction = 0.0  # to μ, by the latest blocks

    @property
    def bath(self) -> HeatBath:
        if self._bath is None:
            before = self._smaller
            energy = before.bath.energy if before else first_energy(self._model, self._density)
            assert energy
            self._potential = before._potential if before else _mean_field_potential(energy, self._density, self.box)
            self._start(energy)
        assert self._bath
        return self._bath

    def refine(self, error: float) -> None:
        if self.too_small or not (self._settled or self._settle()):
            return
        while True:
            if len(self._blocks) >= BLOCKS:
                self._judge()
                assert self.estimate
                if self.too_small or (self.doubt is None and self.estimate.relative_error <= max(error, 2 * ROUNDING)):
                    return
            if len(self._blocks) == 2 * BLOCKS:
                self._blocks = list(np.reshape(self._blocks, (BLOCKS, 2, -1, LANES)).mean(axis=1))
                self._sweeps *= 2
            if not self._budget.take(self.bath.cost(self._sweeps) + 1e-3):
                return
            self._blocks.append(self.bath.sweep(self._potential, self._sweeps))

    def ready(self) -> bool:
        self.refine(math.inf)
        return self.doubt is None

    @property
    def draw_cost(self) -> float:
        return self.bath.cost(math.ceil(3 * self._memory))

    def draw(self) -> np.ndarray:
        """New equilibrium states, (sites, LANES)."""
        self.bath.sweep(self._potential + self._correction, math.ceil(3 * self._memory))
        return self.bath.occupations

    def _start(self, energy: Energy) -> None:
        if self._bath is None or self._bath.energy is not energy:
            self._bath = HeatBath(energy, self.box, self._density, self._rng)
        full = energy.top if energy.top == self._model.capacity else math.ceil(2 * self._density) + 1
        self._bath.occupations = np.tile(np.arange(LANES) % 2 * full, (self.box.sites, 1))

    def _settle(self) -> bool:
        """Find μ by Newton's method, and a length of block in which the replicas forget their start."""
        reach, last_step, tries = 1.0, 0.0, 0
        while self._budget.take((SETTLING_BLOCKS + 1) * self.bath.cost(self._sweeps) + 1e-3):
            blocks = np.array([self.bath.sweep(self._potential, self._sweeps) for _ in range(SETTLING_BLOCKS + 1)])[1:]
            found = self._observe(blocks)
            self.estimate = self._estimate(blocks, controlled=False)
            off = abs(found.mean) / math.sqrt(found.second)
            step = float(np.clip(self._correction, -reach, reach))
            reach = reach / 2 if step * last_step < 0 else min(1.5 * reach, 4.0)
            self._potential, self._correction, last_step = self._potential + step, 0.0, step
            tries += 1
            if off < 1 and self._feels_the_top(blocks, found):
                larger = derive_energy(self._model, 2 * self.bath.energy.top)
                if larger is None or larger.top > MAX_TOP:
                    self.doubt = Doubt.CONDENSED
                    return False
                self._start(larger)
                continue
            self.doubt = Doubt.PHASES if _is_split(blocks, found) else Doubt.UNEQUILIBRATED
            if self.doubt is Doubt.PHASES and self.box.lattice.dimension > 1 and self._sweeps >= SPLIT_SWEEPS:
                self.too_small = True
                return False
            if off < 0.25 and self._sweeps >= MEMORY_TIMES * self._memory:
                self._settled = True
                return True
            if off < 0.5 or tries >= TRIES:
                self._sweeps *= 2
                self._start(self.bath.energy)
                reach, tries = max(reach, 0.05), 0
        return False

    def _observe(self, blocks: np.ndarray) -> _Cumulants:
        found = _Cumulants.of(blocks[:, MOMENTS].mean(axis=(0, 2)))
        self._memory = max(self._sweeps * blocks[:, X].var() / (2 * found.second), 0.5)
        self._correction = -found.mean / found.second
        return found

    def _feels_the_top(self, blocks: np.ndarray, found: _Cumulants) -> bool:
        top = self.bath.energy.top
        return top != self._model.capacity and blocks[:, AT_TOP].mean() * top**2 > NEGLIGIBLE_TAIL * found.second

    def _judge(self) -> None:
        blocks = np.array(self._blocks)
        found = self._observe(blocks)
        self.estimate = self._estimate(blocks, controlled=bool(self.bath.energy.couplings))
        chances = blocks[:, V].sum() * self._sweeps
        forgets = self._sweeps >= MEMORY_TIMES * self._memory / 2 and _blocks_are_independent(blocks)
        self.too_small = forgets and abs(found.fourth / found.second**2) > MAX_KURTOSIS
        self.doubt = None
        if _is_split(blocks, found):
            self.doubt = Doubt.PHASES
        elif not forgets or chances < LEAST_CHANCES:
            self.doubt = Doubt.UNEQUILIBRATED

    def _estimate(self, blocks: np.ndarray, controlled: bool) -> Estimate:
        """For independent sites the controls would leave no noise at all, and χ would be a formula and no
        measurement. There they are left out."""
        rows = blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1])
        design = np.column_stack([np.ones(len(rows)), rows[:, CONTROLS * controlled]])
        design /= np.maximum(np.abs(design).max(axis=0), 1e-300)
        inverse = np.linalg.pinv(design)
        moments = inverse[0] @ rows[:, MOMENTS]
        residuals = rows[:, MOMENTS] - design @ (inverse @ rows[:, MOMENTS])
        found = _Cumulants.of(moments)
        value = found.variance_on_target
        # The change of the value by each row's residual, to first order.
        nudges = 1e-6 * found.second ** (np.arange(1, 5) / 2)
        nudged = [_Cumulants.of(moments + step).variance_on_target for step in np.diag(nudges)]
        effects = residuals @ ((np.array(nudged) - value) / nudges)
        freedom = len(rows) - design.shape[1]
        error = np.linalg.norm(inverse[0] * effects) * math.sqrt(len(rows) / freedom) * student_widening(freedom)
        value = max(value, 1e-100) / self.box.sites
        error = math.hypot(error / self.box.sites, ROUNDING * value)
        return Estimate(np.array([value]), np.array([error]), np.array([value]))


def _is_split(blocks: np.ndarray, found: _Cumulants) -> bool:
    """Whether N has two distant peaks, between which replicas may or may not pass. By Pearson's inequality,
    kurtosis less squared skewness is 1 for two sharp peaks, and it is 3 for a Gaussian."""
    peaks = 3 + found.fourth / found.second**2 - found.third**2 / found.second**3
    return bool(peaks < 1.5 and found.second > 4 * blocks[:, V].mean() and found.second > 1)


def _blocks_are_independent(blocks: np.ndarray) -> bool:
    """A memory much longer than a block makes the replicas differ by more than their blocks explain."""
    values = blocks[:, [X, X2]]
    return bool(
        np.all(len(blocks) * values.mean(axis=0).var(axis=1, ddof=1) <= 3 * values.var(axis=0, ddof=1).mean(axis=1))
    )


def _mean_field_potential(energy: Energy, density: float, box: Box) -> float:
    """A first guess at μ."""
    if energy.top > 1:
        level = min(int(density), energy.top - 1)
        return float(energy.on_site[level + 1] - energy.on_site[level] + math.log(min(density, 0.5)))
    field = sum(
        coupling * cluster.placements(box).size / box.sites * density ** (len(cluster.offsets) - 1)
        for cluster, coupling in energy.couplings.items()
    )
    return math.log(density / (1 - density)) + field
