"""coefficients.parquet from the entries of K: m, χ and D at each density, before any fit."""

import numpy as np

from fluctop.core.functions import Function, as_function
from fluctop.core.storage import read_table, write_table
from fluctop.core.tables import Table
from fluctop.fluctuations.coefficients import flat_mobility, force_susceptibility, with_diffusivity
from fluctop.operator.thermodynamics import exact_force
from fluctop.particles.product import has_product_measure
from fluctop.pipeline.task import Task
from fluctop.study.schema import Study


def tabulate_coefficients(task: Task, study: Study) -> None:
    write_table(task.output.coefficients, with_diffusivity(from_entries(task, study)), task.stamp("coefficients"))


def from_entries(task: Task, study: Study) -> Table:
    """The columns of m and χ."""
    fluctuations, header = read_table(task.input.fluctuations, "fluctuations")
    low, high = header["domain"]
    table = flat_mobility(fluctuations, (high - low) / study.lattice.elements)
    if task.input.susceptibility:
        statics = read_table(task.input.susceptibility, "susceptibility")[0]
        table["susceptibility"] = statics["susceptibility"]
        table["susceptibility_se"] = statics["susceptibility_se"]
    else:
        density = table["measured_density"]
        table["susceptibility"] = force_susceptibility(_known_force(study, density.max()), density)
        table["susceptibility_se"] = np.zeros(len(density))
    return table


def _known_force(study: Study, highest: float) -> Function | None:
    if study.model.force != "exact":
        return as_function(study.model.force, "rho")
    model = study.particles
    return exact_force(model, highest) if has_product_measure(model) else None
