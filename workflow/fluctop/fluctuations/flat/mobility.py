"""The mobility tensor on one box, from rounds of dynamics that each start from new equilibrium states."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fluctop.fluctuations.doubts import Doubt
from fluctop.fluctuations.flat.budget import Budget
from fluctop.fluctuations.flat.lags import combined, correlation_sums, find_plateau
from fluctop.fluctuations.flat.rounds import LEAST_ROUNDS, Rounds, more_rounds, standard_error
from fluctop.fluctuations.flat.sizes import Estimate
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import Bonds
from fluctop.particles.walkers import Walkers, Watch

ROUND_OVERHEAD = 3e-4  # seconds, in Python
MAX_LEVELS = 14  # beyond these, the snapshots move apart
BLOCK_LEVELS = 5  # a new round lasts 2^this lags
DECORRELATION = 0.65  # of the drift from one snapshot to the next; closer ones cost more than they tell
LEAST_JUMPS = 20_000
MAX_FROZEN = 0.01  # the share of replicas in which nothing can move
MAX_SHARE = 0.35  # of the variance that a single round may bring
NEGLIGIBLE = 0.02  # of the precision
ROUNDING = 2e-6  # relative, of single precision
BY_CURRENT, BY_DRIFT = range(2)


class Starts(Protocol):
    """A source of equilibrium states on one box."""

    @property
    def draw_cost(self) -> float: ...

    def ready(self) -> bool:
        """Prepare to draw, if the budget allows."""

    def draw(self) -> np.ndarray:
        """Occupations, (sites, LANES)."""


@dataclass(frozen=True)
class Dynamics:
    """What is known of a state before it runs."""

    density: float
    precision: float
    gradient: bool  # the drift is always zero
    reversible: bool
    least_lag: float  # the time of the slowest local pattern


@dataclass(frozen=True)
class Activity:
    """The mean rate of one jump, which is what the limit h → 0 sees of the mobility."""

    value: float
    error: float
    slope: float  # in density


class MobilityRun:
    """Its estimate holds the upper triangle of the tensor, row by row, and last the mean over directions."""

    def __init__(
        self,
        bonds: Bonds,
        dynamics: Dynamics,
        starts: Starts,
        smaller: "MobilityRun | None",
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.box = bonds.box
        self.estimate: Estimate | None = None
        self.doubt: Doubt | None = Doubt.FEW_JUMPS
        self.too_small = False
        self.activity = Activity(math.nan, math.nan, math.nan)
        self.lag = math.nan
        self._bonds, self._dynamics, self._starts = bonds, dynamics, starts
        self._smaller, self._budget, self._rng = smaller, budget, rng
        self._units = bonds.box.lattice.unit_vectors
        self._pairs = tuple(np.ascontiguousarray(axis) for axis in np.triu_indices(self.box.lattice.dimension))
        self._walkers: Walkers | None = None
        self._spacing, self._levels = math.nan, 0
        self._needed_level = 0
        self._restart()

    @property
    def jumps(self) -> int:
        return self._walkers.jumps if self._walkers else 0

    def refine(self, error: float) -> None:
        if self._walkers is None and not self._prepare():
            return
        while True:
            wanted = LEAST_ROUNDS - self._rounds.count
            if wanted <= 0:
                self._judge()
                assert self.estimate
                reached = self.estimate.relative_error
                if self.too_small or (self.doubt is None and reached <= max(error, 2 * ROUNDING)):
                    return
                if self.doubt in (Doubt.PLATEAU, Doubt.SLOW_PATTERN):
                    if not self._lengthen():
                        return
                    continue
                wanted = more_rounds(self._rounds.count, reached if self.doubt is None else 1.5 * error, error)
            before = self._rounds.count
            while self._rounds.count < before + wanted and self._budget.take(self._cost(self._spacing, self._levels)):
                self._round()
            if self._rounds.count == before:
                return

    def _restart(self) -> None:
        self._rounds, self._activities = Rounds(), Rounds()
        self._frozen = 0
        self._jumps_before = self.jumps

    def _prepare(self) -> bool:
        """Choose the spacing of the snapshots, and the length of a round."""
        if not (self._starts.ready() and self._budget.take(self._starts.draw_cost)):
            return False
        walkers = self._walkers = Walkers(self._bonds, self._starts.draw(), self._rng)
        self._spacing = (2.0 if self._dynamics.gradient else 0.5) / walkers.attempt_rate
        self._levels = 3 if self._dynamics.gradient else 2 + BLOCK_LEVELS
        if self._smaller and self._smaller._levels:
            self._spacing = self._smaller._spacing
            self._levels = max(self._levels, min(self._smaller._needed_level + BLOCK_LEVELS - 1, self._smaller._levels))
        elif not self._dynamics.gradient:
            while walkers.cost(self._spacing * 64, 64) < self._budget.left / 1000 and self._drift_lingers(walkers):
                self._spacing *= 2
        while walkers.cost(self._spacing * 2**self._levels, 2**self._levels) < ROUND_OVERHEAD:
            self._levels += 1
        return True

    def _drift_lingers(self, walkers: Walkers) -> bool:
        self._budget.take(walkers.cost(self._spacing * 64, 64))
        drift = self._units.T @ walkers.watch(self._rng.exponential(self._spacing, 64)).drift
        return bool(np.mean(drift[1:] * drift[:-1]) > DECORRELATION * np.mean(drift**2))

    def _cost(self, spacing: float, levels: int) -> float:
        """Of one round."""
        assert self._walkers
        sums = 2**levels * len(self._pairs[0]) * 1e-7
        return self._starts.draw_cost + self._walkers.cost(spacing * 2**levels, 2**levels) + sums + ROUND_OVERHEAD

    def _lengthen(self) -> bool:
        """Start afresh with rounds that hold the lag needed, if the budget allows: long ones if it can."""
        for spare in range(BLOCK_LEVELS, 1, -1):
            levels = self._needed_level + spare
            stretch = max(levels - MAX_LEVELS, 0)
            spacing = self._spacing * 2.0**stretch
            share = 0.9 if spare == 2 else 0.1
            if LEAST_ROUNDS * self._cost(spacing, levels - stretch) <= share * self._budget.left:
                self._spacing, self._levels = spacing, levels - stretch
                self._needed_level -= stretch
                self._restart()
                return True
        return False

    def _round(self) -> None:
        assert self._walkers
        start = self._starts.draw()
        self._walkers.occupations = start
        watch = self._walkers.watch(self._rng.exponential(self._spacing, 2**self._levels))
        number = start.sum(axis=0)
        excess = number / self.box.sites - self._dynamics.density
        activity = watch.activity.mean(axis=0)
        self._rounds.add(self._mobilities(watch, activity), excess)
        self._activities.add(activity.sum(axis=0) / (2 * len(self._bonds)), excess)
        has_room = (number > 0) & (number < (self._bonds.model.capacity or np.inf) * self.box.sites)
        self._frozen += int(np.sum(has_room & (watch.activity[-1].sum(axis=0) <= 0)))

    def _mobilities(self, watch: Watch, activity: np.ndarray) -> np.ndarray:
        """By each estimator, (2, levels, pairs, LANES)."""
        first, second = self._pairs
        sums = np.zeros((2, self._levels + 1, len(first), LANES))
        correlation_sums(self._units.T @ watch.current, first, second, sums[BY_CURRENT])
        if not self._dynamics.gradient:
            correlation_sums(self._units.T @ watch.drift, first, second, sums[BY_DRIFT])
        static = (self._units[:, first] * self._units[:, second]).T @ activity
        correction = self._spacing * (sums[BY_DRIFT, :-1] - sums[BY_DRIFT, -1])
        return np.array([sums[BY_CURRENT, :-1] / self._spacing, static - correction]) / (2 * self.box.sites)

    def _judge(self) -> None:
        by_current, by_drift = self._rounds.at_density()[0].swapaxes(0, 1)
        if self._dynamics.gradient:
            by_current = by_drift
        elif not self._dynamics.reversible or _contradict(by_current[:, 0], by_drift[:, 1], by_drift[:, 0]):
            by_drift = by_current
        by_level = combined(by_current, by_drift)
        falls = combined(-np.diff(by_current, axis=1), -np.diff(by_drift, axis=1))
        errors = standard_error(by_level)
        first, second = self._pairs
        diagonal = np.flatnonzero(first == second)

        least_level = 0
        if not self._dynamics.gradient:
            least_level = math.ceil(math.log2(max(self._dynamics.least_lag / self._spacing, 1)))
        remainders = np.zeros(len(first))
        self._needed_level = 0
        for pair in diagonal[: 0 if self._dynamics.gradient else None]:
            negligible = NEGLIGIBLE * self._dynamics.precision * abs(by_level[:, -2, pair].mean())
            plateau = find_plateau(falls[:, :, pair], errors[:, pair], least_level, negligible)
            self._needed_level = max(self._needed_level, plateau.level)
            remainders[pair] = plateau.remainder
        level = min(self._needed_level, self._levels - 2)
        self.lag = self._spacing * 2**level

        samples = by_level[:, level]
        samples = np.column_stack([samples, samples[:, diagonal].mean(axis=1)])
        values = samples.mean(axis=0)
        sizes = np.abs(values[diagonal])
        scales = np.r_[np.sqrt(sizes[first] * sizes[second]), sizes.mean()]
        systematic = np.hypot(np.r_[remainders, remainders[diagonal].mean()] / 2, ROUNDING * scales)
        self.estimate = Estimate(
            values, np.hypot(standard_error(samples), systematic), np.where(scales, scales, np.inf)
        )

        rates, slope = self._activities.at_density()
        self.activity = Activity(float(rates.mean()), float(standard_error(rates)), float(slope))
        self.too_small = self._frozen > MAX_FROZEN * self._rounds.count * LANES
        squares = (samples[:, -1] - values[-1]) ** 2
        few = self.jumps - self._jumps_before < LEAST_JUMPS or squares.max() > MAX_SHARE * squares.sum()
        self.doubt = None
        if self.too_small:
            self.doubt = Doubt.FROZEN
        elif level < self._needed_level:
            self.doubt = Doubt.SLOW_PATTERN if level < least_level else Doubt.PLATEAU
        elif few or values[-1] < 5 * self.estimate.errors[-1]:
            self.doubt = Doubt.FEW_JUMPS


def _contradict(by_current: np.ndarray, longer: np.ndarray, shorter: np.ndarray) -> bool:
    """Whether the current at level 0 lies outside the drift's estimates at the lags on either side of its own.

    That happens where configurations with high rates are too rare to be caught by the snapshots.
    """
    above, below = by_current - shorter, longer - by_current
    return any(np.any(gap.mean(axis=0) > 5 * standard_error(gap)) for gap in (above, below))
