"""The mobility m, the force F and the diffusivity D = -m F' over the probed range."""

import numpy as np

from fluctop.core.functions import derivative
from fluctop.core.tables import Table
from fluctop.operator.ensemble import Ensemble
from fluctop.operator.laws import Laws

ROWS = 121


def transport_table(operator: Laws) -> Table:
    density = np.linspace(*operator.densities, ROWS)
    ensemble = Ensemble(operator, density[-1])
    members = np.tile(density, (ensemble.size, 1))
    mobility = ensemble.mobility(members)
    diffusivity = -mobility * derivative(ensemble.force, members, operator.capacity)
    table = {"density": density}
    for name, results in {"mobility": mobility, "force": ensemble.force(members), "diffusivity": diffusivity}.items():
        table |= {name: results[0], f"{name}_se": ensemble.spread(results)}
    true_mobility, true_force = operator.reference(density[-1])
    unknown = np.full(ROWS, np.nan)
    table["reference_mobility"] = true_mobility(density) if true_mobility else unknown
    table["reference_diffusivity"] = -table["reference_mobility"] * (
        derivative(true_force, density, operator.capacity) if true_force else unknown
    )
    return table
