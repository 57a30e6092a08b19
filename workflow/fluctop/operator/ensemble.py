"""The ensemble that carries an operator's uncertainty into anything computed from it."""

import numpy as np
from scipy.linalg import block_diag

from fluctop.core.functions import Function, as_function, derivative
from fluctop.operator import thermodynamics
from fluctop.operator.laws import Laws
from fluctop.operator.quadratic import Quadratic, quadratic_entries

NUDGE = 1e-3  # in standard errors: small, so that the response to it is linear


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

    def __init__(self, operator: Laws, highest: float) -> None:
        self.operator = operator
        chi = operator.susceptibility
        covariance = block_diag(operator.law.covariance, chi.covariance if chi else np.zeros((0, 0)))
        count = len(operator.law.coefficients)
        if operator.cross_covariance is not None:
            covariance[:count, count:] = operator.cross_covariance
            covariance[count:, :count] = operator.cross_covariance.T
            errors = principal_errors(covariance)
        else:
            errors = block_diag(
                principal_errors(covariance[:count, :count]), principal_errors(covariance[count:, count:])
            )
        nudges = NUDGE * np.pad(errors, ((1, 0), (0, 0)))
        self.size = len(nudges)
        self.coefficients = operator.law.coefficients + nudges[:, :count]
        self.force: Function
        if chi:
            self.force_coefficients = chi.coefficients + nudges[:, count:]
            self.force = thermodynamics.measured_force(chi, self.force_coefficients)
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

    def stiffness(self, density: np.ndarray) -> np.ndarray:
        """-F' = 1/χ, for densities (members, n)."""
        if chi := self.operator.susceptibility:
            return 1 / chi.basis.function(density, self.force_coefficients[:, None])
        return -derivative(self.force, density, self.operator.capacity)

    @staticmethod
    def spread(results: np.ndarray) -> np.ndarray:
        return np.linalg.norm(results[1:] - results[0], axis=0) / NUDGE
