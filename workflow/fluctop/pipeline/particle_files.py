"""The files that particle jobs leave."""

from collections.abc import Iterator
from pathlib import Path

from fluctop.core.errors import FluctopError
from fluctop.core.storage import read_table, stamp, write_table
from fluctop.core.tables import Table
from fluctop.pipeline.plan import Plan
from fluctop.study.jobs import Job

KINDS = {"sample_point": "point", "sample_statics": "statics", "simulate_scenario": "direct simulation"}
SPARES = ".spares"


def write_particles(rule: str, job: Job, path: Path, table: Table) -> None:
    write_table(path, table, stamp(KINDS[rule], job.settings) | {"digest": job.digest})


def read_particles(rule: str, job: Job, path: Path) -> Table:
    table, header = read_table(path, KINDS[rule])
    if header.get("digest") != job.digest:
        raise FluctopError(
            f"{path}: it was made with other settings than its name says. Move it away and run snakemake again."
        )
    return table


def particle_tables(plan: Plan, rule: str, files: list[str]) -> Iterator[Table]:
    for path in map(Path, files):
        yield read_particles(rule, plan.particle_jobs[rule][path.stem], path)
