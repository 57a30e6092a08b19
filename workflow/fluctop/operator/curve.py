"""A smooth positive function of density, such as the mobility or the susceptibility:

    f(ρ) = ρ (1 - ρ/capacity) exp(Σ_k c_k x^k)

x is log((ρ + offset)/(capacity - ρ + offset)), scaled to [-1, 1] over the data; the capacity's factors are absent
without one. The prefactor makes f vanish where nothing can move. Past the data the exponent goes on with its value,
slope and a curvature that dies away, so f tends to a power law and not to a polynomial's wild tail.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NotRequired, TypedDict

import numpy as np
from scipy.special import chdtrc, expit, polygamma

from fluctop.core.errors import FluctopError
from fluctop.fluctuations.batches import student_widening
from fluctop.particles.product import dilution

MAX_DEGREE = 12
PENALTY = 4.0  # the χ² that one more coefficient must earn
OFFSETS = (0.1, 1.0)  # as shares of the capacity or the highest density: nearly logarithmic, and nearly linear
FADE = 0.5  # the distance in x over which curvature dies away


@dataclass(frozen=True)
class Basis:
    low: float
    high: float
    offset: float
    capacity: float | None

    def _stretched(self, density: np.ndarray) -> np.ndarray:
        room = 1.0 if self.capacity is None else self.capacity - density + self.offset
        return np.log((density + self.offset) / room)

    @cached_property
    def ends(self) -> np.ndarray:
        return self._stretched(np.array([self.low, self.high]))

    def prefactor(self, density: np.ndarray) -> np.ndarray:
        return density if self.capacity is None else density * (1 - density / self.capacity)

    def exponent(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The sum over the last axis of `coefficients`, whose other axes broadcast against `density`."""
        first, last = self.ends
        x = (self._stretched(density) - (first + last) / 2) * (2 / max(last - first, 1e-9))
        inside = np.minimum(np.maximum(x, -1), 1)
        beyond, extends = x - inside, bool(np.any(x != inside))
        value = slope = bend = 0 * inside
        for k in reversed(range(coefficients.shape[-1])):
            if extends:
                bend, slope = bend * inside + 2 * slope, slope * inside + value
            value = value * inside + coefficients[..., k]
        if not extends:
            return value
        distance = np.abs(beyond) / FADE
        return value + slope * beyond + bend * FADE**2 * (np.expm1(-distance) + distance)

    def function(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self.prefactor(density) * np.exp(self.exponent(density, coefficients))


@dataclass(frozen=True)
class Curve:
    basis: Basis
    coefficients: np.ndarray
    covariance: np.ndarray

    def __call__(self, density: np.ndarray) -> np.ndarray:
        return self.basis.function(density, self.coefficients)


@dataclass(frozen=True)
class Samples:
    """Measurements of Σ_q weights[q] f(densities[i, q])."""

    densities: np.ndarray  # (samples, q)
    weights: np.ndarray  # (q,)
    values: np.ndarray
    errors: np.ndarray
    freedom: np.ndarray  # of each error
    effort: np.ndarray  # what the variance is inversely proportional to
    distinct: int  # densities that were asked for
    variance_factor: float = 1.0  # by which correlation between the samples raises the variance of a smooth fit


class Goodness(TypedDict):
    """How well a curve matches its samples, under the keys of the operator file and of summary.json."""

    chi2: float
    degrees_of_freedom: int
    p_value: float
    degree: int
    saturated: bool  # the curve has as much structure as the densities can show
    off_diagonal_z_rms: NotRequired[float]
    points_left_out: NotRequired[int]


def fit_curve(samples: Samples, capacity: float | None) -> tuple[Curve, Goodness]:
    """The curve of least penalised χ², and its goodness of fit.

    The first term left out may be real, so the covariance is that of the fit with one degree more, and the curve
    moves towards that fit by its Akaike weight. At degree 0, the ideal gas, it stays as it is.
    """
    count = len(samples.values)
    centres = samples.densities.mean(axis=1)
    relative = _smoothed_errors(samples, dilution(centres, capacity))
    low, high = float(samples.densities.min()), float(samples.densities.max())
    top = min(MAX_DEGREE, samples.distinct - 1, count - 2)
    bases = [Basis(low, high, offset * (capacity or high), capacity) for offset in OFFSETS]
    fits = [(basis, *_solve(basis, degree, samples, relative)) for degree in range(top + 1) for basis in bases]
    scale = max(1.0, min(fit[2] / (count - len(fit[1])) for fit in fits))
    basis, coefficients, chi2, _ = min(
        fits, key=lambda fit: round(fit[2] / scale + PENALTY * samples.variance_factor * len(fit[1]), 6)
    )
    if not np.isfinite(chi2):
        raise FluctopError("fits: the symmetric fit does not converge. Sample more, or narrow the range of densities.")
    degree, freedom = len(coefficients) - 1, count - len(coefficients)
    richer, richer_chi2, response = _solve(basis, min(degree + 1, samples.distinct - 1), samples, relative)
    coefficients = np.pad(coefficients, (0, len(richer) - len(coefficients)))
    if degree > 0 and np.isfinite(richer_chi2):
        akaike_weight = expit((chi2 - richer_chi2) / (2 * scale * samples.variance_factor) - 1)
        coefficients += akaike_weight * (richer - coefficients)
    p_value = float(chdtrc(freedom, chi2))
    inflation = samples.variance_factor * (chi2 / freedom if p_value < 0.01 else 1)
    covariance = (response * samples.errors**2) @ response.T * inflation
    curve = Curve(basis, coefficients, covariance)
    return curve, {
        "chi2": chi2,
        "degrees_of_freedom": freedom,
        "p_value": p_value,
        "degree": degree,
        "saturated": 0 < degree == top < MAX_DEGREE,
    }


def _smoothed_errors(samples: Samples, z: np.ndarray) -> np.ndarray:
    """Relative errors, smoothed along the density. Raw ones come from few batches, and would be noisy weights."""
    variance = (samples.errors / student_widening(samples.freedom) / samples.values) ** 2 * samples.effort
    design = np.vander((z - z.mean()) / (z.std() or 1), min(4, len(z) - 1, samples.distinct), increasing=True)
    logarithm, scatter = np.log(variance), np.mean(polygamma(1, samples.freedom / 2))
    trends = [
        part @ np.linalg.lstsq(part, logarithm)[0] for part in (design[:, : k + 1] for k in range(design.shape[1]))
    ]
    scores = [np.sum((logarithm - trend) ** 2) / scatter + 2 * PENALTY * k for k, trend in enumerate(trends)]
    smooth = np.exp(trends[np.argmin(scores)])
    return np.sqrt(smooth * np.mean(variance / smooth) / samples.effort)


def _solve(basis: Basis, degree: int, samples: Samples, relative: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Gauss-Newton with errors in proportion to the fit itself. Returns c, χ² and ∂c/∂values."""
    powers = basis.exponent(samples.densities[..., None], np.eye(degree + 1))
    weights = basis.prefactor(samples.densities) * samples.weights
    start = np.log(samples.values / weights.sum(axis=1)) / relative
    coefficients = np.linalg.lstsq(powers.mean(axis=1) / relative[:, None], start)[0]
    for _ in range(50):
        terms = weights * np.exp(np.clip(powers @ coefficients, -200, 200))
        errors = relative * terms.sum(axis=1)
        residuals = (samples.values - terms.sum(axis=1)) / errors
        inverse = np.linalg.pinv(np.einsum("sq,sqk->sk", terms, powers) / errors[:, None])
        step = inverse @ residuals
        if np.abs(powers @ step).max() < 1e-9:
            return coefficients, float(residuals @ residuals), inverse / errors
        coefficients = coefficients + step
    return coefficients, np.inf, inverse / errors
