"""The jobs that compute: a function for each rule, from the files of its task to its outputs."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fluctop.continuum.solution import solve
from fluctop.continuum.validation import validate
from fluctop.errors import FluctopError
from fluctop.fluctuations.aggregate import aggregate, stack
from fluctop.fluctuations.estimators import Table
from fluctop.operator import fitted
from fluctop.operator.file import load_operator, save_operator
from fluctop.operator.transport import transport_table
from fluctop.particles.model import Model
from fluctop.pipeline.particle_jobs import SPARES, read_particles
from fluctop.pipeline.plan import Plan, Task
from fluctop.pipeline.summary import summarise
from fluctop.storage import atomic, read_table, stamp, write_json, write_table
from fluctop.study.problem import scenario_problem


def _particle_tables(plan: Plan, rule: str, files: list[str]) -> Iterator[Table]:
    for path in map(Path, files):
        yield read_particles(rule, plan.particle_jobs[rule][path.stem], path)


def aggregate_fluctuations(plan: Plan, task: Task, outputs: list[Path]) -> None:
    table, checks, header = _from_recordings(plan, task) if plan.study.data else _from_points(plan, task)
    write_table(outputs[0], table, stamp("fluctuations", task.settings) | header)
    write_table(outputs[1], checks, stamp("checks", task.settings))


def _from_points(plan: Plan, task: Task) -> tuple[Table, Table, dict[str, Any]]:
    study, sampling = plan.study, plan.study.sampling
    points = zip(plan.points, _particle_tables(plan, "sample_point", task.inputs), strict=True)
    lag = study.plateau.lag and study.plateau.lag / sampling.interval
    tolerance = (sampling.tolerance, sampling.tolerance_on) if sampling.tolerance else None
    table, checks, warnings = aggregate(points, study.estimator, 1 / study.lattice.elements, lag, tolerance)
    return table, checks, {"domain": [0.0, 1.0], "variance_factor": 1.0, "warnings": warnings}


def _from_recordings(plan: Plan, task: Task) -> tuple[Table, Table, dict[str, Any]]:
    from fluctop.recordings.measure import measure
    from fluctop.recordings.store import load_recording

    study = plan.study
    assert study.data
    found = measure(
        lambda: map(load_recording, map(Path, task.inputs)), study.data, study.lattice.elements, study.model.force
    )
    header = {
        "domain": found.grid.domain,
        "variance_factor": found.variance_factor,
        "warnings": found.warnings,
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
    from fluctop.fluctuations.statics import ring_sites, susceptibility

    model = Model(plan.study.model.rate, plan.study.model.capacity)
    tables, sites = (_particle_tables(plan, "sample_statics", task.inputs), ring_sites(model, plan.study.statics.sites))
    jobs = plan.particle_jobs["sample_statics"].values()
    table = stack(
        [
            {"density": job["density"]} | susceptibility(batches, model.reach, sites)
            for job, batches in zip(jobs, tables, strict=True)
        ]
    )
    unsettled = table["density"][~table["settled"]]
    warnings = [
        "Measured force: the density correlations had not settled, in range or in time, at "
        f"{len(unsettled)} densities, first at {density:g}. Lengthen sampling.equilibration, and compare with a "
        "larger statics.sites."
        for density in unsettled[:1]
    ]
    write_table(outputs[0], table, stamp("susceptibility", task.settings) | {"warnings": warnings})


def fit_operator(plan: Plan, task: Task, outputs: list[Path]) -> None:
    study = plan.study
    table, header = read_table(Path(task.inputs[0]), "fluctuations")
    operator = fitted.fit_operator(
        task.settings["fit"],
        table,
        read_table(Path(task.inputs[1]), "susceptibility")[0] if plan.measures_force else None,
        header["variance_factor"],
        force=study.model.force,
        domain=tuple(header["domain"]),
        elements=study.lattice.elements,
        reference_mobility=study.model.mobility,
        **({} if study.data else {"rate": study.model.rate, "capacity": study.model.capacity}),
    )
    transport = transport_table(operator)
    save_operator(outputs[0], operator, task.settings)
    write_table(outputs[1], transport, stamp("transport", task.settings))


def evolve_scenario(plan: Plan, task: Task, outputs: list[Path]) -> None:
    operator, scenario = load_operator(task.inputs[0]), plan.scenarios[task.settings["scenario"]["name"]]
    subject = f"The scenario '{scenario.name}' with the {operator.fit} fit"
    try:
        solution = solve(operator, scenario_problem(scenario, operator.elements, operator.domain))
    except FluctopError as error:
        raise FluctopError(f"{subject}: {error}") from None
    table, warnings = solution.table, solution.warnings
    result: dict[str, Any] = {"error": solution.error, "mass_drift": solution.mass_drift}
    if scenario.direct:
        parts = _particle_tables(plan, "simulate_scenario", task.inputs[1:])
        columns, result["validation"], more = validate(table, parts, scenario.boundary == "periodic")
        table, warnings = table | columns, warnings + more
    header = {"result": result, "warnings": [f"{subject} {warning}" for warning in warnings]}
    write_table(outputs[0], table, stamp("evolution", task.settings) | header)


def write_summary(plan: Plan, task: Task, outputs: list[Path]) -> None:
    write_json(outputs[0], summarise(plan) | stamp("summary", task.settings))
    for spares in Path(plan.root).glob(f"*/{SPARES}"):  # every particle job has arrived
        shutil.rmtree(spares, ignore_errors=True)
