"""A fitted operator with its force, and the ensemble that carries its uncertainty."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluctop.core.functions import Function, as_function
from fluctop.core.tables import Table
from fluctop.operator import thermodynamics
from fluctop.operator.curve import Curve
from fluctop.operator.quadratic import Quadratic, fit_quadratic, quadratic_entries
from fluctop.operator.symmetric import fit_symmetric, symmetric_entries
from fluctop.particles.model import Model

NUDGE = 1e-3  # in standard errors: small, so that the response to it is linear


@dataclass(frozen=True)
class Operator:
    """All that evolves a profile. Pass it to `fluctop.evolve`; `print` shows its equation."""

    fit: str
    law: Curve | Quadratic
    force: str  # exact, measured, or a formula in rho
    domain: tuple[float, float]
    elements: int
    densities: tuple[float, float]  # the probed ranges
    gradients: tuple[float, float]
    capacity: int | None = None
    rate: str | None = None  # none for recorded data
    reference_mobility: str | None = None
    susceptibility: Curve | None = None
    goodness: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        from fluctop.operator.equation import describe

        return describe(self)

    @property
    def spacing(self) -> float:
        return (self.domain[1] - self.domain[0]) / self.elements

    @property
    def model(self) -> Model | None:
        return Model(self.rate, self.capacity) if self.rate else None

    def entries(self, density: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """k_lower, k_diag and k_upper at each of the states, (3, states)."""
        if isinstance(self.law, Quadratic):
            return quadratic_entries(self.law.coefficients, density, gradient)
        return symmetric_entries(self.law, density, gradient, self.spacing, self.capacity)

    def reference(self, highest: float) -> tuple[Function | None, Function | None]:
        return thermodynamics.reference(self.model, self.force, self.reference_mobility, highest)


def fit_operator(
    fit: str, table: Table, statics: Table | None = None, variance_factor: float = 1.0, **setting: Any
) -> Operator:
    """`setting` holds the Operator's fields that no fit changes: force, domain, elements, and the model's."""
    (low, high), capacity = setting["domain"], setting.get("capacity")
    goodness: dict[str, Any] = {}
    law: Curve | Quadratic
    if fit == "symmetric":
        law, goodness["mobility"] = fit_symmetric(table, (high - low) / setting["elements"], capacity, variance_factor)
    else:
        law = fit_quadratic(table, fit == "conservative", variance_factor)
    if statics is not None:
        setting["susceptibility"], goodness["susceptibility"] = thermodynamics.fit_susceptibility(statics, capacity)
    densities, gradients = ((float(table[name].min()), float(table[name].max())) for name in ("density", "gradient"))
    return Operator(fit, law, densities=densities, gradients=gradients, goodness=goodness, **setting)


def principal_errors(covariance: np.ndarray) -> np.ndarray:
    """Rows v with Σ v vᵀ = covariance."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > 1e-13
    return (axes[:, kept] * np.sqrt(variances[kept])).T * scale


class Ensemble:
    """The operator as member 0, and one more member for each principal error of its coefficients.

    Its functions take densities with a first axis of members, and `spread` turns any result into a standard error.
    """

    def __init__(self, operator: Operator, highest: float) -> None:
        self.operator = operator
        chi = operator.susceptibility
        of_law, of_force = (
            principal_errors(operator.law.covariance),
            principal_errors(chi.covariance) if chi else np.zeros((0, 1)),
        )
        self.size = 1 + len(of_law) + len(of_force)
        self.coefficients = operator.law.coefficients + NUDGE * np.pad(of_law, ((1, len(of_force)), (0, 0)))
        self.force: Function
        if chi:
            self.force = thermodynamics.measured_force(
                chi, chi.coefficients + NUDGE * np.pad(of_force, ((1 + len(of_law), 0), (0, 0)))
            )
        elif operator.force == "exact" and operator.model:
            self.force = thermodynamics.exact_force(operator.model, highest)
        else:
            self.force = as_function(operator.force, "rho")

    def mobility(self, density: np.ndarray) -> np.ndarray:
        """On a flat profile the diagonal entry is 2m/Δx, which defines m for the paper's fits."""
        if isinstance(self.operator.law, Quadratic):
            return quadratic_entries(self.coefficients, density, 0 * density)[:, 1] * self.operator.spacing / 2
        return self.operator.law.basis.function(
            density, self.coefficients.reshape(self.size, *[1] * (density.ndim - 1), -1)
        )

    @staticmethod
    def spread(results: np.ndarray) -> np.ndarray:
        return np.linalg.norm(results[1:] - results[0], axis=0) / NUDGE
