"""The jobs that run particles."""

import os
from contextlib import suppress
from pathlib import Path

from fluctop.core.errors import FluctopError
from fluctop.core.tables import Table
from fluctop.fluctuations.sampler import sample_point
from fluctop.fluctuations.statics import ring_sites, sample_statics
from fluctop.particles.direct import simulation_table
from fluctop.pipeline.particle_files import SPARES, read_particles, write_particles
from fluctop.study.jobs import DirectJob, Job, PointJob, StaticsJob
from fluctop.study.scenario import scenario_problem


def simulate(job: Job) -> Table:
    """Run a job's particles."""
    rng = job.generator()
    match job:
        case PointJob():
            return sample_point(job.model, job.protocol, job.point, rng)
        case StaticsJob():
            sites = ring_sites(job.model, job.sites)
            return sample_statics(job.model, job.density, sites, job.snapshots, job.equilibration, rng)
        case DirectJob():
            return simulation_table(job.model, scenario_problem(job.scenario, job.elements), job.sites, rng)
    raise TypeError(job)


def run_particles(rule: str, job: Job, path: Path, keep_spare: bool) -> bool:
    """Write the job's file. Returns whether particles ran.

    When a cluster job fails, Snakemake deletes what all its members wrote. A second hard link survives that, so a
    retry repeats no finished member.
    """
    spare = path.parent / SPARES / path.name
    with suppress(FluctopError, OSError):
        if keep_spare and read_particles(rule, job, spare):
            os.link(spare, path)
            return False
    write_particles(rule, job, path, simulate(job))
    if keep_spare:
        with suppress(OSError):  # a file system without hard links only loses the saving
            spare.parent.mkdir(exist_ok=True)
            spare.unlink(missing_ok=True)
            os.link(path, spare)
    return True
