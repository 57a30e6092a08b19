"""The jobs that lead to the measured tables: a function for each rule, from its task to its outputs."""

from pathlib import Path
from typing import Any

import numpy as np

from fluctop.core.storage import atomic, stamp, write_table
from fluctop.core.tables import Table, stack
from fluctop.fluctuations.aggregate import aggregate
from fluctop.particles.model import Model
from fluctop.pipeline.particle_files import particle_tables
from fluctop.pipeline.plan import Plan, Task


def aggregate_fluctuations(plan: Plan, task: Task, outputs: list[Path]) -> None:
    table, checks, header = _from_recordings(plan, task) if plan.study.data else _from_points(plan, task)
    write_table(outputs[0], table, stamp("fluctuations", task.settings) | header)
    write_table(outputs[1], checks, stamp("checks", task.settings))


def _from_points(plan: Plan, task: Task) -> tuple[Table, Table, dict[str, Any]]:
    study, sampling = plan.study, plan.study.sampling
    points = zip(plan.points, particle_tables(plan, "sample_point", task.inputs), strict=True)
    lag = study.plateau.lag and study.plateau.lag / sampling.interval
    tolerance = (sampling.tolerance, sampling.tolerance_on) if sampling.tolerance else None
    table, checks, warnings = aggregate(points, study.estimator, 1 / study.lattice.elements, lag, tolerance)
    return table, checks, {"domain": [0.0, 1.0], "variance_factor": 1.0, "warnings": warnings}


def _from_recordings(plan: Plan, task: Task) -> tuple[Table, Table, dict[str, Any]]:
    from fluctop.fluctuations.recorded.measure import measure
    from fluctop.recordings.store import content_digest, load_recording

    study = plan.study
    assert study.data
    # A copy of a run is no independent repeat, and would make the mean increment swallow its fluctuations.
    first: dict[str, str] = {}
    copies = [
        f"{name} repeats {original}, and was left out."
        for name, file in zip(plan.recordings.values(), task.inputs, strict=True)
        if (original := first.setdefault(content_digest(Path(file)), name)) != name
    ]
    distinct = set(first.values())
    files = [Path(file) for name, file in zip(plan.recordings.values(), task.inputs, strict=True) if name in distinct]
    found = measure(
        lambda: map(load_recording, files), study.data.settings(), study.lattice.elements, study.model.force
    )
    header = {
        "domain": found.grid.domain,
        "variance_factor": found.variance_factor,
        "warnings": found.warnings + copies,
        "data": found.notes,
    }
    return found.table, found.by_lag, header


def generate_example(plan: Plan, task: Task, outputs: list[Path]) -> None:
    from fluctop.recordings.example import brownian_tracks

    data = plan.study.data
    assert data and data.example and data.domain
    rng = np.random.default_rng([plan.study.seed, task.settings["run"]])
    step = np.sqrt(2 * data.example.diffusivity * data.frame_interval)
    tracks = brownian_tracks(rng, data.example.particles, data.example.frames, data.domain[1] - data.domain[0], step)
    tracks["x"] = (tracks["x"] + data.domain[0]) / data.length_scale
    with atomic(outputs[0]) as file:
        tracks.to_csv(file, index=False, float_format="%.8g")


def read_recording(plan: Plan, task: Task, outputs: list[Path]) -> None:
    from fluctop.recordings import read
    from fluctop.recordings.store import save_recording

    reading = task.settings["reading"]
    recording = read.read_recording(
        Path(task.inputs[0]), **reading | {"topology": reading["topology"] and Path(reading["topology"])}
    )
    save_recording(outputs[0], recording, task.settings)


def aggregate_statics(plan: Plan, task: Task, outputs: list[Path]) -> None:
    from fluctop.fluctuations.statics import ring_sites, statics_warnings, susceptibility

    model = Model(plan.study.model.rate, plan.study.model.capacity)
    tables, sites = (particle_tables(plan, "sample_statics", task.inputs), ring_sites(model, plan.study.statics.sites))
    jobs = plan.particle_jobs["sample_statics"].values()
    table = stack(
        [
            {"density": job.density} | susceptibility(batches, model.reach, sites)
            for job, batches in zip(jobs, tables, strict=True)
        ]
    )
    write_table(outputs[0], table, stamp("susceptibility", task.settings) | {"warnings": statics_warnings(table)})
