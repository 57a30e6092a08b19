"""The jobs that run particles, and the files that they leave."""

import os
from contextlib import suppress
from pathlib import Path

from fluctop.errors import FluctopError
from fluctop.fluctuations.estimators import Table
from fluctop.storage import read_table, stamp, write_table
from fluctop.study.identity import Job, job_digest

KINDS = {"sample_point": "point", "sample_statics": "statics", "simulate_scenario": "direct simulation"}
SPARES = ".spares"


def _simulate(rule: str, job: Job) -> Table:
    from fluctop.fluctuations.sampler import sample_point
    from fluctop.fluctuations.statics import sample_statics
    from fluctop.particles.direct import simulate_job

    return {"sample_point": sample_point, "sample_statics": sample_statics, "simulate_scenario": simulate_job}[rule](
        job
    )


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
    write_table(path, _simulate(rule, job), stamp(KINDS[rule], job) | {"digest": job_digest(job)})
    if keep_spare:
        with suppress(OSError):  # a file system without hard links only loses the saving
            spare.parent.mkdir(exist_ok=True)
            spare.unlink(missing_ok=True)
            os.link(path, spare)
    return True


def read_particles(rule: str, job: Job, path: Path) -> Table:
    table, header = read_table(path, KINDS[rule])
    if header.get("digest") != job_digest(job):
        raise FluctopError(
            f"{path}: it was made with other settings than its name says. Move it away and run snakemake again."
        )
    return table
