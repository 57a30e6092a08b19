"""One point of the sweep: the covariation of hat-function fluctuations at a given density and gradient.

    K_ba = Cov(ΔY_a, ΔY_b) / 2h,    Y_a = √ε Σ_i γ_a(x_i) n_i

The affine profile lies on a ring of four elements. The entries depend on the state of the middle two, and a round
of measurement ends before the step at the seam has spread to them. Each replica is one batch.
"""

import math

import numpy as np

from fluctop.fluctuations import moments
from fluctop.fluctuations.estimators import Table, estimate
from fluctop.particles.attempts import LANES
from fluctop.particles.equilibrium import draw_start, equilibrate
from fluctop.particles.model import Model
from fluctop.particles.replicas import Replicas
from fluctop.study.identity import WINDOW, Job, job_generator

BLOCK = 4096  # intervals in memory at once
STAGES = 16  # parts of a run, for the drift between its halves
LIFETIME = 1 / 16  # of a sloped profile, in diffusion times of an element
PILOT = 256  # intervals of each replica before the first look at the error


class Round:
    """Freshly equilibrated replicas, measured over consecutive intervals."""

    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        model, sites = Model(job["rate"], job["capacity"]), job["sites"]
        self.width = sites // job["elements"]
        self.interval = job["interval"] * sites**2
        self.scale = sites / (2 * self.width**2 * self.interval)  # from squared jump counts to entries
        offsets = np.arange(WINDOW * self.width) - WINDOW // 2 * self.width
        self.replicas = Replicas(model, draw_start(model, job["density"] + job["gradient"] * offsets / sites, rng), rng)
        equilibrate(self.replicas, job["equilibration"] * sites**2)

        self.exchange_time = model.exchange_time(self.replicas.occupations.T)
        lifetime = LIFETIME * self.width**2 * self.exchange_time / self.interval
        self.longest = max(lifetime, PILOT) if job["gradient"] else math.inf
        self.intervals = 0
        self.sums = moments.new_sums()
        self._totals = np.zeros((3, WINDOW, LANES))  # clock, jumps and density times intervals, by element
        self._stages = {0: self._totals.copy()}

    def extend(self, intervals: int) -> None:
        for stage in np.diff(np.linspace(0, intervals, min(STAGES, -(-intervals // BLOCK) + 1) + 1).astype(int)):
            for first in range(0, stage, BLOCK):
                count = int(min(BLOCK, stage - first))
                trace = self.replicas.record(self.interval, count)
                moments.accumulate(trace.jumps, self.intervals, self.sums)
                self.intervals += count
                bonds = trace.occupation + np.roll(trace.occupation, -1, axis=0)
                self._totals[0] += trace.clock[:, None] / self.interval
                self._totals[2] += bonds.reshape(WINDOW, self.width, LANES).mean(axis=1) * (count / 2)
            self._totals[1] = self.sums[moments.COUNT]
            self._stages[self.intervals] = self._totals.copy()

    def table(self) -> Table:
        """A row for each replica.

        The replicas share their attempts, so a lucky number of attempts would shift them all alike. Each element
        therefore measures time by its own attempts, which leaves the rows uncorrelated.
        """
        n, sums = self.intervals, self.sums
        clock, counts, density = self._totals
        pace = np.divide(n, clock, out=np.zeros_like(clock), where=clock > 0)
        hat_pace = (pace[1] + pace[2]) / 2
        means = sums[moments.CURRENT].mean(axis=1, keepdims=True) / n
        with_hat = (sums[moments.PRODUCT] / n - means * (means[1] - means[2])) * n * LANES / (n * LANES - 1)
        with_hat *= self.scale * pace  # Cov(J_q, Y) / 2h
        levels = sums[moments.FIRST_LEVEL :].reshape(moments.LEVELS, moments.PER_LEVEL, LANES).T
        size = 2.0 ** np.arange(moments.LEVELS)
        blocks = np.where(n >= 2 * size, n // size, np.nan)
        rate_change, density_change = self._halves()
        return {
            "intervals": np.full(LANES, n),
            "jumps": np.diff(np.arange(LANES + 1) * self.replicas.jumps // LANES),
            "density_left": density[1] / n,
            "density_right": density[2] / n,
            "increments_lower": with_hat[0] - with_hat[1],
            "increments_diag": with_hat[1] - with_hat[2],
            "increments_upper": with_hat[2] - with_hat[3],
            "increments_far": (with_hat[3] - with_hat[0]) / 2,
            "weight_left": self.scale * counts[1] * pace[1] / n,
            "weight_right": self.scale * counts[2] * pace[2] / n,
            "weight_change": self.scale * rate_change,
            "density_change": density_change,
            "hat_jumps": (counts[1] + counts[2]) / n,
            "hat_moments": np.stack(
                [
                    sums[moments.CURRENT][1] - sums[moments.CURRENT][2],
                    levels[:, moments.HAT_SQUARE, 0],
                    sums[moments.CUBE],
                    sums[moments.FOURTH],
                ],
                axis=1,
            )
            / n,
            "diag_by_level": self.scale * hat_pace[:, None] * levels[:, moments.HAT_SQUARE] / (blocks * size),
            "ring_jumps": counts.sum(axis=0) / n,
            "ring_by_level": (
                levels[:, moments.RING_SQUARE] / blocks + 2 * levels[:, moments.RING_PRODUCT] / (blocks - 1)
            )
            / size,
            "exchange_intervals": np.full(LANES, self.exchange_time / self.interval),
        }

    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """Second half less first half, of the jumps in an interval and of the density under the hat."""
        middle = min(
            (mark for mark in self._stages if 0 < mark < self.intervals),
            key=lambda mark: abs(2 * mark - self.intervals),
        )
        halves = ((self._stages[middle], middle), (self._totals - self._stages[middle], self.intervals - middle))
        early, late = (
            np.array([(counts / np.maximum(clock, 1e-300))[1:3].sum(axis=0), density[1:3].mean(axis=0) / length])
            for (clock, counts, density), length in halves
        )
        return late[0] - early[0], late[1] - early[1]


def sample_point(job: Job) -> Table:
    """The batches of one point. `job` is what study.identity.point_job gives."""
    rng, tolerance = job_generator(job), job.get("tolerance")
    ceiling = job["realizations"] // LANES if tolerance else -(-job["realizations"] // LANES)
    target = min(PILOT, ceiling) if tolerance else ceiling
    finished: list[Table] = []
    current, done, variances = Round(job, rng), 0, []
    while True:
        while done < target:
            if current.intervals + 2 > current.longest and target - done >= 2:
                finished.append(current.table())
                current = Round(job, rng)
            # Rounds share out what is left evenly, and none is too short to have two halves.
            rounds = 1 if current.intervals else math.ceil((target - done) / current.longest) or 1
            step = int(min(math.ceil((target - done) / rounds), max(current.longest - current.intervals, 2)))
            current.extend(step)
            done += step
        tables = [*finished, current.table()]
        table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
        if done == ceiling:
            return table
        entries = estimate(table, job["tolerance_on"], 1.0, job.get("lag") and job["lag"] / job["interval"])
        resolved = entries["k_diag_se"] > 0 < entries["k_diag"] and entries["lag_reached"]
        if resolved:
            variances.append((entries["k_diag_se"] / entries["k_diag"]) ** 2 * done)
        # Earlier looks count too: stopping on one lucky error bar would make the bars too small.
        needed = max(variances[-1], np.mean(variances[-4:])) / job["tolerance"] ** 2 if resolved else math.inf
        if needed <= done:
            return table
        target = int(min(max(1.05 * needed, 1.1 * done), 2 * done, ceiling))
