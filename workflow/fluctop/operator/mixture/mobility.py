"""The Onsager matrix, as the exponential of a matrix:

    m = h exp(L χ₀⁻¹) χ₀,    L = Σ_e x_e(ρ) L_e(ρ)

χ₀ and the L_e are symmetric, so m is symmetric and positive whatever the smooth functions x_e are. A species' row of
each vanishes with its density, and so does its row of m. There are two forms.

    Hops only:  χ₀ = diag(ρ). L_AA = ρ_A x_AA, and L_AB ∝ ρ_A ρ_B x_AB. h is the share of the capacity that is vacant.
    Exchanges:  χ₀ is that of ideal mixing, and h = 1. Each pair of parts, vacancies included, adds a term
                x_ij ρ_i ρ_j (e_i - e_j)(e_i - e_j)ᵀ/capacity to L. A full lattice then still moves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluctop.operator.mixture.basis import Polynomials
from fluctop.operator.mixture.space import Mixture

TRACE = 1e-100  # the share that stands in for none of a species
LEAST_ROOM = 1e-12  # and for no vacancies, whose density is a difference


@dataclass(frozen=True)
class Form:
    mixture: Mixture
    exchanges: bool
    unit: float  # of density: the capacity, or a typical total

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two parts of each x_e."""
        free = self.mixture.free
        first, second = np.triu_indices(free + 1, 1) if self.exchanges else np.triu_indices(free)
        return first, second

    @cached_property
    def shapes(self) -> np.ndarray:
        """L_e without its densities, (entries, free, free)."""
        first, second = (np.eye(self.mixture.free + 1)[index, :-1] for index in self.pairs)
        if self.exchanges:
            return (first - second)[:, :, None] * (first - second)[:, None]
        return np.maximum(first[:, :, None] * second[:, None], second[:, :, None] * first[:, None])

    def frame(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """√h W and W⁻¹, where W Wᵀ = χ₀, and the weights of `shapes` in L: (..., free, free) and (..., entries)."""
        shares = np.maximum(self.mixture.parts(density) / self.unit, TRACE)
        shares[..., -1] = np.maximum(shares[..., -1], LEAST_ROOM)
        roots = np.sqrt(shares[..., :-1])
        vacant = np.sqrt(shares[..., -1:, None])
        first, second = self.pairs
        weights = shares[..., first] * np.where(first == second, 1, shares[..., second])
        forth = back = np.eye(self.mixture.free)
        if self.exchanges:
            crowding = roots[..., None] * roots[..., None, :] / (1 + vacant)
            forth = forth - crowding
            back = back + crowding / vacant
        elif self.mixture.capacity:
            forth = forth * vacant
        return np.sqrt(self.unit) * roots[..., None] * forth, back / roots[..., None, :], weights

    def _spectrum(self, density: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """The eigenvalues of L χ₀⁻¹, and the frame turned to its eigenvectors."""
        forth, back, weights = self.frame(density)
        exponents, axes = np.linalg.eigh(back @ np.tensordot(weights * x, self.shapes, 1) @ back.swapaxes(-1, -2))
        return np.clip(exponents, -200, 200), forth @ axes, axes.swapaxes(-1, -2) @ back, weights

    def matrix(self, density: np.ndarray, x: np.ndarray) -> np.ndarray:
        """m, (..., free, free), from x, (..., entries)."""
        exponents, forth, _, _ = self._spectrum(density, x)
        root = forth * np.exp(exponents / 2)[..., None, :]
        return root @ root.swapaxes(-1, -2)

    def response(self, density: np.ndarray, x: np.ndarray) -> np.ndarray:
        """∂m/∂x, (..., entries, free, free)."""
        exponents, forth, back, weights = self._spectrum(density, x)
        gaps = np.maximum(np.abs(exponents[..., None] - exponents[..., None, :]), 1e-30)
        divided = np.exp(np.maximum(exponents[..., None], exponents[..., None, :])) * -np.expm1(-gaps) / gaps
        forth, back, divided = (each[..., None, :, :] for each in (forth, back, divided))
        turned = back @ self.shapes @ back.swapaxes(-1, -2) * weights[..., None, None]
        return forth @ (divided * turned) @ forth.swapaxes(-1, -2)

    def logarithm(self, density: np.ndarray, mobility: np.ndarray) -> np.ndarray:
        """The x that give a positive matrix m."""
        forth, back, weights = self.frame(density)
        inverse = np.linalg.inv(forth)
        values, axes = np.linalg.eigh(inverse @ mobility @ inverse.swapaxes(-1, -2))
        axes = np.linalg.solve(back, axes)
        exponent = (axes * np.log(values)[..., None, :]) @ axes.swapaxes(-1, -2)
        flat = exponent.reshape(*exponent.shape[:-2], -1)
        return flat @ np.linalg.pinv(self.shapes.reshape(len(self.shapes), -1)) / weights


@dataclass(frozen=True)
class Mobility:
    form: Form
    basis: Polynomials
    coefficients: np.ndarray  # of the x_e, (entries, terms)
    errors: np.ndarray  # independent changes of them by one standard error, (modes, entries, terms)

    def _x(self, density: np.ndarray) -> np.ndarray:
        return np.moveaxis(self.basis.sums(density, self.coefficients), 0, -1)

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """m at compositions (..., free), as (..., free, free)."""
        return self.form.matrix(density, self._x(density))

    def changes(self, density: np.ndarray) -> np.ndarray:
        """δm for each of the errors, (modes, ..., free, free)."""
        response = self.form.response(density, self._x(density))
        return np.einsum("me...,...eab->m...ab", self.basis.sums(density, self.errors), response, optimize=True)
