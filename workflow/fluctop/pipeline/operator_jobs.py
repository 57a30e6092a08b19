"""The jobs that fit, evolve and summarise: a function for each rule, from its task to its outputs."""

import shutil
from pathlib import Path
from typing import Any

from fluctop.continuum.solution import solve
from fluctop.continuum.validation import validate
from fluctop.core.errors import FluctopError
from fluctop.core.storage import read_table, stamp, write_json, write_table
from fluctop.operator import fitted
from fluctop.operator.file import load_operator, save_operator
from fluctop.operator.transport import transport_table
from fluctop.pipeline.particle_files import SPARES, particle_tables
from fluctop.pipeline.plan import Plan, Task
from fluctop.pipeline.summary import summarise
from fluctop.study.scenario import scenario_problem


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
        parts = particle_tables(plan, "simulate_scenario", task.inputs[1:])
        columns, result["validation"], more = validate(table, parts, scenario.boundary)
        table, warnings = table | columns, warnings + more
    header = {"result": result, "warnings": [f"{subject} {warning}" for warning in warnings]}
    write_table(outputs[0], table, stamp("evolution", task.settings) | header)


def write_summary(plan: Plan, task: Task, outputs: list[Path]) -> None:
    write_json(outputs[0], summarise(plan) | stamp("summary", task.settings))
    for spares in Path(plan.root).glob(f"*/{SPARES}"):  # every particle job has arrived
        shutil.rmtree(spares, ignore_errors=True)
