"""Linear regression on more terms than the data can fix, so that the error between the states is part of the result.

The coefficient of a term of degree d is taken to be normal, with the standard deviation size × decay^d. The result is
averaged over size and decay, each weighed by how probable it makes the data. So is a factor on the data's errors, which
stays at 1 unless they scatter more than any smooth function explains.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

DECAYS = np.array([0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0])
SIZES = np.geomspace(1e-9, 30, 64)
WIDENINGS = np.geomspace(1, 1e6, 61)
TRUST = np.log(np.where(WIDENINGS > 1, 1e-3, 1))  # the logarithm of their prior weights


@dataclass(frozen=True)
class Regression:
    coefficients: np.ndarray
    gain: np.ndarray  # ∂coefficients/∂values, (terms, values)
    unresolved: np.ndarray  # rows v, with Σ v vᵀ the covariance that is not the values' noise
    widening: float  # the factor on the values' errors
    likelihoods: np.ndarray  # the logarithm of the values' probability, for each of the WIDENINGS
    chi2: float
    freedom: float

    @property
    def evidence(self) -> float:
        return float(logsumexp(self.likelihoods + TRUST))


def shared_widening(fits: list[Regression]) -> float:
    """The most probable factor on the errors of all of them. One by itself may take its scatter for structure."""
    return float(WIDENINGS[np.argmax(np.sum([fit.likelihoods for fit in fits], axis=0) + TRUST)])


def regress(design: np.ndarray, values: np.ndarray, degrees: np.ndarray, least: float = 1.0) -> Regression:
    """Fit design @ coefficients, (values, terms), to values whose errors are independent and 1.

    `degrees` are the powers of the decay. A first term with a negative one is free. `least` bounds the widening.
    """
    if degrees[0] < 0:
        return _with_free_term(design, values, degrees, least)
    spectra = [_Spectrum.of(design, values, decay**degrees) for decay in DECAYS]
    evidence = np.array([spectrum.evidence() for spectrum in spectra])
    likelihoods = logsumexp(evidence, axis=(0, 1))
    level = max(np.argmax(likelihoods + TRUST), WIDENINGS.searchsorted(least))
    widening = float(WIDENINGS[level])
    weights = np.exp(evidence[..., level] - likelihoods[level])
    pairs = [(spectrum, row) for spectrum, row in zip(spectra, weights, strict=True) if row.sum() > 1e-6]
    gain = np.sum([spectrum.gain(row, widening) for spectrum, row in pairs], axis=0)
    gain /= np.sum([row for _, row in pairs])
    coefficients = gain @ values
    posterior = np.vstack([spectrum.scatter(row, widening, coefficients) for spectrum, row in pairs])
    residuals = values - design @ coefficients
    freedom = len(values) - np.sum(design * gain.T)
    unresolved = _without(posterior, widening * gain.T)
    return Regression(
        coefficients, gain, unresolved, widening, likelihoods, float(residuals @ residuals), float(freedom)
    )


def _with_free_term(design: np.ndarray, values: np.ndarray, degrees: np.ndarray, least: float) -> Regression:
    """The other terms are fitted to what the first cannot change."""
    frame = np.linalg.qr(design[:, :1], mode="complete")[0][:, 1:].T
    rest = regress(frame @ design[:, 1:], frame @ values, degrees[1:], least)
    of_values = design[:, 0] / (design[:, 0] @ design[:, 0])
    lifted = np.vstack([-of_values @ design[:, 1:], np.eye(len(degrees) - 1)])
    gain = lifted @ rest.gain @ frame
    gain[0] += of_values
    return replace(rest, coefficients=gain @ values, gain=gain, unresolved=rest.unresolved @ lifted.T)


def _without(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Rows for the covariance wholeᵀ whole - partᵀ part, without any negative variance."""
    _, lengths, axes = np.linalg.svd(np.vstack([whole, part]), full_matrices=False)
    kept = lengths > 1e-13 * lengths[0]
    whole, part = (rows @ axes[kept].T / lengths[kept] for rows in (whole, part))
    variances, turned = np.linalg.eigh(whole.T @ whole - part.T @ part)
    return (turned * np.sqrt(np.maximum(variances, 0))).T * lengths[kept] @ axes[kept]


@dataclass(frozen=True)
class _Spectrum:
    """The problem for one decay, along the axes in which it is diagonal. Arrays over sizes have them first."""

    left: np.ndarray  # (values, seen)
    strengths: np.ndarray  # (seen,)
    axes: np.ndarray  # (terms, terms): in each row, coefficients of one prior standard deviation
    projected: np.ndarray  # the values along `left`
    rest: float  # the square of what is left of them

    @classmethod
    def of(cls, design: np.ndarray, values: np.ndarray, scales: np.ndarray) -> "_Spectrum":
        left, strengths, right = np.linalg.svd(design * scales, full_matrices=len(values) < len(scales))
        projected = values @ left
        return cls(left, strengths, right * scales, projected, float(np.sum((values - left @ projected) ** 2)))

    def evidence(self) -> np.ndarray:
        """(sizes, widenings)."""
        variances = (SIZES[:, None, None] * self.strengths) ** 2 + WIDENINGS[:, None] ** 2
        unseen = self.rest / WIDENINGS**2 + 2 * (len(self.left) - len(self.strengths)) * np.log(WIDENINGS)
        return -(np.sum(self.projected**2 / variances + np.log(variances), axis=-1) + unseen) / 2

    def _filters(self, widening: float) -> np.ndarray:
        return self.strengths / (self.strengths**2 + (widening / SIZES[:, None]) ** 2)

    def gain(self, weights: np.ndarray, widening: float) -> np.ndarray:
        return self.axes[: len(self.strengths)].T * (weights @ self._filters(widening)) @ self.left.T

    def scatter(self, weights: np.ndarray, widening: float, mean: np.ndarray) -> np.ndarray:
        """Rows for this decay's share of the covariance about the `mean`."""
        strengths = np.pad(self.strengths, (0, len(self.axes) - len(self.strengths)))
        variances = weights @ (1 / (SIZES[:, None] ** -2 + (strengths / widening) ** 2))
        means = self._filters(widening) * self.projected @ self.axes[: len(self.strengths)]
        return np.vstack([np.sqrt(variances)[:, None] * self.axes, np.sqrt(weights)[:, None] * (means - mean)])
