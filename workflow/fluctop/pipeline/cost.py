"""Rough costs of particle jobs: to refuse absurd ones, and to size requests to a cluster."""

import math
from functools import lru_cache

from fluctop.particles.bounds import bond_bound
from fluctop.particles.model import Model
from fluctop.study.identity import RUNS_PER_JOB, WINDOW, Job

START_SECONDS = 0.05
GROUP_SECONDS = 600  # a useful length for a cluster job
MAX_GROUP = 120  # SLURM counts each member as a minute at least
SAFETY = 3


@lru_cache(maxsize=1024)
def _seconds_per_site(model: Model, density: int) -> float:
    """For one unit of lattice time, on a slow core."""
    top = model.capacity or math.ceil(density + 4 * math.sqrt(density) + 2)
    return bond_bound(model, top) * (8 + model.tree.size) * 1e-9


def seconds(job: Job) -> float:
    per_site = _seconds_per_site(Model(job["rate"], job["capacity"]), math.ceil(job["density"]))
    if "realizations" in job:
        intervals = job["realizations"] / RUNS_PER_JOB
        time = (job["equilibration"] + intervals * job["interval"]) * job["sites"] ** 2
        return START_SECONDS + per_site * WINDOW * job["sites"] / job["elements"] * time * 2 + intervals * 3e-7
    if "snapshots" in job:
        time = RUNS_PER_JOB * job["equilibration"] + 50 * job["snapshots"]
        return START_SECONDS + (job["sites"] or 1024) * (per_site * time + job["snapshots"] * 2e-6)
    return START_SECONDS + per_site * job["sites"] ** 3 * job["end_time"]


def minutes(work: float, attempt: int) -> int:
    """The time to ask for: each retry doubles it."""
    return math.ceil(SAFETY * work / 60) * 2 ** (attempt - 1)


def group_size(work: float) -> int:
    return max(min(int(GROUP_SECONDS / work), MAX_GROUP), 1)
