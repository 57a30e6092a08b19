"""The operator, fitted to what was measured."""

from typing import Any

from fluctop.core.tables import Table
from fluctop.operator import thermodynamics
from fluctop.operator.curve import Curve, Goodness
from fluctop.operator.equation import describe
from fluctop.operator.laws import Laws
from fluctop.operator.quadratic import Quadratic, fit_quadratic
from fluctop.operator.symmetric import fit_symmetric


class Operator(Laws):
    """All that evolves a profile. Pass it to `fluctop.evolve`; `print` shows its equation."""

    def __str__(self) -> str:
        return describe(self)


def fit_operator(
    fit: str, table: Table, statics: Table | None = None, variance_factor: float = 1.0, **setting: Any
) -> Operator:
    """`setting` holds the Operator's fields that no fit changes: force, domain, elements, and the model's."""
    (low, high), capacity = setting["domain"], setting.get("capacity")
    goodness: dict[str, Goodness] = {}
    law: Curve | Quadratic
    if fit == "symmetric":
        law, goodness["mobility"] = fit_symmetric(table, (high - low) / setting["elements"], capacity, variance_factor)
    else:
        law = fit_quadratic(table, fit == "conservative", variance_factor)
    if statics is not None:
        setting["susceptibility"], goodness["susceptibility"] = thermodynamics.fit_susceptibility(statics, capacity)
    densities, gradients = ((float(table[name].min()), float(table[name].max())) for name in ("density", "gradient"))
    return Operator(fit, law, densities=densities, gradients=gradients, goodness=goodness, **setting)
