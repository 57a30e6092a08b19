"""The jobs that run particles."""

import os
from contextlib import suppress
from pathlib import Path

from fluctop.errors import FluctopError
from fluctop.fluctuations.sampler import sample_point
from fluctop.fluctuations.statics import sample_statics
from fluctop.particles.direct import simulate_job
from fluctop.pipeline.particle_files import SPARES, read_particles, write_particles
from fluctop.study.identity import Job

SIMULATIONS = {"sample_point": sample_point, "sample_statics": sample_statics, "simulate_scenario": simulate_job}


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
    write_particles(rule, job, path, SIMULATIONS[rule](job))
    if keep_spare:
        with suppress(OSError):  # a file system without hard links only loses the saving
            spare.parent.mkdir(exist_ok=True)
            spare.unlink(missing_ok=True)
            os.link(path, spare)
    return True
