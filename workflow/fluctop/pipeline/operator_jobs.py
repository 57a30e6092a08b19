"""The jobs that fit and evolve."""

from typing import Any

from fluctop.continuum.solution import solve
from fluctop.continuum.validation import validate
from fluctop.core.errors import FluctopError
from fluctop.core.storage import read_table, write_table
from fluctop.operator import fitted
from fluctop.operator.file import load_operator, save_operator
from fluctop.operator.transport import transport_table
from fluctop.pipeline.task import Task
from fluctop.study.scenario import Scenario, scenario_problem
from fluctop.study.schema import Study


def fit_operator(task: Task, study: Study, fit: str) -> None:
    table, header = read_table(task.input.fluctuations, "fluctuations")
    statics = read_table(task.input.susceptibility, "susceptibility")[0] if task.input.susceptibility else None
    operator = fitted.fit_operator(
        fit,
        table,
        statics,
        header["variance_factor"],
        force=study.model.force,
        domain=tuple(header["domain"]),
        elements=study.lattice.elements,
        reference_mobility=study.model.mobility,
        **({} if study.data else {"rate": study.model.rate, "capacity": study.model.capacity}),
    )
    transport = transport_table(operator)
    save_operator(task.output.operator, operator, task.settings)
    write_table(task.output.transport, transport, task.stamp("transport"))


def evolve_scenario(task: Task, scenario: Scenario) -> None:
    operator = load_operator(task.input.operator)
    subject = f"The scenario '{scenario.name}' with the {operator.fit} fit"
    try:
        solution = solve(operator, scenario_problem(scenario, operator.elements, operator.domain))
    except FluctopError as error:
        raise FluctopError(f"{subject}: {error}") from None
    table, warnings = solution.table, solution.warnings
    result: dict[str, Any] = {"error": solution.error, "mass_drift": solution.mass_drift}
    if scenario.direct:
        parts = (part for _, part in task.particles(task.input.direct))
        columns, result["validation"], more = validate(table, parts, scenario.boundary)
        table, warnings = table | columns, warnings + more
    header = {"result": result, "warnings": [f"{subject} {warning}" for warning in warnings]}
    write_table(task.output.evolution, table, task.stamp("evolution") | header)
