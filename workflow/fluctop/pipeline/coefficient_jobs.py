"""coefficients.parquet from the entries of K: m, χ and D at each density, before any fit."""

import numpy as np

from fluctop.core.functions import Function, as_function
from fluctop.core.storage import read_table, write_table
from fluctop.core.tables import Table, stack
from fluctop.operator.thermodynamics import exact_force
from fluctop.particles.product import has_product_measure
from fluctop.pipeline.task import Task
from fluctop.study.jobs import study_model
from fluctop.study.schema import Study

STEP = 1e-5  # of the central difference of the force, relative to the density
NO_MOBILITY = "Nothing moved at this density: the model is frozen there, or the run is too short."
NO_SUSCEPTIBILITY = "The force gives no positive susceptibility at this density. Check model.force."


def tabulate_coefficients(task: Task, study: Study) -> None:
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
    write_table(task.output.coefficients, with_diffusivity(table), task.stamp("coefficients"))


def flat_mobility(fluctuations: Table, spacing: float) -> Table:
    """m = k_diag Δx/2 for each density, as the mean over its flattest points. It belongs to `measured_density`."""
    steepness = np.abs(fluctuations["gradient"])
    rows = []
    for density in np.unique(fluctuations["density"]):
        here = fluctuations["density"] == density
        flattest = here & (steepness == steepness[here].min())
        error = np.linalg.norm(fluctuations["k_diag_se"][flattest]) / flattest.sum()
        rows.append(
            {
                "density": density,
                "measured_density": fluctuations["measured_density"][flattest].mean(),
                "mobility": fluctuations["k_diag"][flattest].mean() * spacing / 2,
                "mobility_se": error * spacing / 2,
            }
        )
    return stack(rows)


def _known_force(study: Study, highest: float) -> Function | None:
    if study.model.force != "exact":
        return as_function(study.model.force, "rho")
    model = study_model(study)
    return exact_force(model, highest) if has_product_measure(model) else None


def force_susceptibility(force: Function | None, density: np.ndarray) -> np.ndarray:
    """χ = -1/F'(ρ), or NaN where that is not a positive number."""
    if force is None:
        return np.full(len(density), np.nan)
    with np.errstate(all="ignore"):
        chi = 2 * STEP * density / (force(density * (1 - STEP)) - force(density * (1 + STEP)))
    return np.where(np.isfinite(chi) & (chi > 0), chi, np.nan)


def with_diffusivity(table: Table) -> Table:
    """Add D = m/χ, for independent errors of m and χ, and doubt the states that have none."""
    chi = np.where(table["susceptibility"] > 0, table["susceptibility"], np.nan)
    diffusivity = table["mobility"] / chi
    error = np.hypot(table["mobility_se"], diffusivity * table["susceptibility_se"]) / chi
    doubt = np.select([~(table["mobility"] > 0), np.isnan(chi)], [NO_MOBILITY, NO_SUSCEPTIBILITY], "")
    return table | {"diffusivity": diffusivity, "diffusivity_se": error, "reliable": doubt == "", "doubt": doubt}
