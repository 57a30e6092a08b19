"""χ where no Gibbs measure is known, and only the dynamics can tell.

A round scatters particles at random, and lets them move for several relaxation times of the box's longest wave. It
then watches the structure factor S(k) of the three longest waves along each axis, and χ is its limit as k² → 0.
The time doubles until that wave has forgotten its start, and early and late snapshots agree.
"""

import numpy as np

from fluctop.fluctuations.doubts import Doubt
from fluctop.fluctuations.flat.budget import Budget
from fluctop.fluctuations.flat.mobility import MAX_FROZEN, ROUND_OVERHEAD
from fluctop.fluctuations.flat.rounds import Rounds, more_rounds, standard_error
from fluctop.fluctuations.flat.sizes import Estimate
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import Bonds
from fluctop.particles.walkers import Walkers

WAVES = 3
WAITING = 8  # spacings before the first snapshot
SNAPSHOTS = 32
MEMORY = 0.45  # the most that the longest wave may keep of itself over one spacing
LEAST_ROUNDS = 24
DRIFT = 4.0  # standard errors
CHI, ACTIVITY, CHI_CHANGE, ACTIVITY_CHANGE, POWER, PRODUCT = range(6)


class WavesRun:
    def __init__(
        self, bonds: Bonds, density: float, smaller: "WavesRun | None", budget: Budget, rng: np.random.Generator
    ) -> None:
        self.box = box = bonds.box
        self.estimate: Estimate | None = None
        self.doubt: Doubt | None = Doubt.UNEQUILIBRATED
        self.too_small = False
        self._density, self._smaller, self._budget, self._rng = density, smaller, budget, rng
        self._capacity = bonds.model.capacity
        self._spread = 0.0  # Var(N)/sites of the starting states, which follows χ
        self._walkers = Walkers(bonds, self._scattered(), rng)
        self._spacing = 1 / self._walkers.attempt_rate
        self._rounds, self._frozen = Rounds(), 0
        self._settled = False

        wavenumbers = 2 * np.pi * np.arange(1, WAVES + 1)[:, None] / box.lengths  # (WAVES, axes)
        phases = (wavenumbers[..., None] * box.positions.T).reshape(-1, box.sites)
        self._modes = np.concatenate([np.cos(phases), np.sin(phases)]) / np.sqrt(box.sites)
        self._to_zero = np.linalg.pinv(np.vander(wavenumbers.ravel() ** 2, 2, increasing=True))[0]

    def ready(self) -> bool:
        return not self.too_small and (self._settled or self._settle())

    @property
    def draw_cost(self) -> float:
        return self._walkers.cost(WAITING * self._spacing) + ROUND_OVERHEAD

    def draw(self) -> np.ndarray:
        """New stationary states, (sites, LANES)."""
        self._walkers.occupations = self._scattered()
        self._walkers.run(WAITING * self._spacing)
        return self._walkers.occupations

    def refine(self, error: float) -> None:
        if self.too_small or not (self._settled or self._settle()):
            return
        while True:
            wanted = LEAST_ROUNDS - self._rounds.count
            if wanted <= 0:
                self._judge(error)
                assert self.estimate
                if self.too_small or (self.doubt is None and self.estimate.relative_error <= error):
                    return
                if self.doubt:
                    self._lengthen()
                    continue
                wanted = more_rounds(self._rounds.count, self.estimate.relative_error, error)
            if not self._add_rounds(wanted):
                return

    def _settle(self) -> bool:
        """Find the spacing and the spread from short trials."""
        if self._smaller:
            self._spacing, self._spread = 2 * self._smaller._spacing, self._smaller._spread
        while self._add_rounds(3) == 3:
            self._judge(np.inf)
            if self.too_small:
                return False
            if self.doubt is None:
                self._rounds, self._frozen, self._settled = Rounds(), 0, True
                self.doubt = Doubt.UNEQUILIBRATED
                return True
            self._lengthen()
        return False

    def _lengthen(self) -> None:
        self._spacing *= 2
        self._rounds, self._frozen = Rounds(), 0

    def _scattered(self) -> np.ndarray:
        sites, rng = self.box.sites, self._rng
        wanted = rng.normal(self._density * sites, np.sqrt(self._spread * sites), LANES) + rng.random(LANES)
        numbers = np.clip(wanted, 0, (self._capacity or np.inf) * sites).astype(int)
        if self._capacity is None:
            return rng.multinomial(numbers, np.full(sites, 1 / sites)).T
        places = rng.permuted(np.arange(sites * self._capacity) < numbers[:, None], axis=1)
        return places.reshape(LANES, sites, -1).sum(axis=2).T

    def _add_rounds(self, wanted: int) -> int:
        for done in range(wanted):
            watching = SNAPSHOTS * (self._walkers.cost(self._spacing) + 6e-5 + 1e-7 * self.box.sites)
            if not self._budget.take(self.draw_cost + watching):
                return done
            self._round()
        return wanted

    def _round(self) -> None:
        number = self.draw().sum(axis=0)
        amplitudes, activity = [], []
        for _ in range(SNAPSHOTS):
            activity.append(self._walkers.watch(np.array([self._spacing])).activity[0].sum(axis=0))
            amplitudes.append(self._modes @ self._walkers.occupations)
        waves = np.reshape(amplitudes, (SNAPSHOTS, 2, -1, LANES))
        series = np.array([self._to_zero @ np.sum(waves**2, axis=1), activity]).swapaxes(0, 1)
        change = series[SNAPSHOTS // 2 :].mean(axis=0) - series[: SNAPSHOTS // 4].mean(axis=0)
        longest = waves[:, :, : self.box.lattice.dimension]
        memory = [np.mean(longest**2, axis=(0, 1, 2)), np.mean(longest[1:] * longest[:-1], axis=(0, 1, 2))]
        self._rounds.add(np.vstack([series.mean(axis=0), change, memory]), number / self.box.sites - self._density)
        has_room = (number > 0) & (number < (self._capacity or np.inf) * self.box.sites)
        self._frozen += int(np.sum(has_room & (activity[-1] <= 0)))

    def _judge(self, error: float) -> None:
        samples = self._rounds.at_density()[0]
        mean, noise = samples.mean(axis=0), standard_error(samples)
        self._spread = max(float(mean[CHI]), 0.0)
        self.estimate = Estimate(mean[[CHI]], noise[[CHI]], np.maximum(mean[[CHI]], 1e-100))
        changes = np.abs(mean[[CHI_CHANGE, ACTIVITY_CHANGE]])
        allowed = np.maximum(DRIFT * noise[[CHI_CHANGE, ACTIVITY_CHANGE]], min(error, 1) / 4 * mean[[CHI, ACTIVITY]])
        self.too_small = self._frozen > MAX_FROZEN * self._rounds.count * LANES
        self.doubt = None
        if self.too_small:
            self.doubt = Doubt.FROZEN
        elif mean[PRODUCT] > MEMORY * mean[POWER] or np.any(changes > allowed):
            self.doubt = Doubt.UNEQUILIBRATED
