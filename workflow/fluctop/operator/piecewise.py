"""The curve whose exponent is a polynomial of its own between each two knots.

Each piece passes through the values at a run of knots, its stencil. The stencil grows away from a cusp, as in
essentially non-oscillatory (ENO) interpolation, so that what happens at one density does not spread to the others.
Once the stencils are chosen, the exponent is linear in its coefficients: first the value at each knot, and then for
each piece the height of a bump that vanishes at the knots. The bumps are zero, and their variances carry the error of
interpolating into the band. Past the knots the exponent goes on in a straight line.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fluctop.operator.curve import Basis, Curve
from fluctop.operator.samples import CurveFit, Goodness, Samples, least_squares, tail_probability, widening

OFFSETS = (1.0, 0.1, 0.0)  # as for the polynomial, and purely logarithmic for densities over decades
MAX_STENCIL = 8
ALL_KNOTS = 33  # up to this many densities, each is a knot
MAX_KNOTS = 65
SAFETY = 1.5  # on the first term left out, which stands for all of them
COARSE = 0.03  # the relative error of interpolation at which more densities are called for

Stencil = tuple[int, int]  # its first knot, and the one after its last


@dataclass(frozen=True)
class Pieces(Basis):
    knots: tuple[float, ...]  # densities, from `low` to `high`
    stencils: tuple[Stencil, ...]

    @property
    def breaks(self) -> np.ndarray:
        return np.array(self.knots)

    @cached_property
    def positions(self) -> np.ndarray:
        """The x of each knot."""
        return self.stretched(self.breaks)

    @property
    def middles(self) -> np.ndarray:
        """The density halfway, in x, along each piece."""
        ratio = np.exp((self.positions[:-1] + self.positions[1:]) / 2)
        if self.capacity is None:
            return ratio - self.offset
        return (ratio * (self.capacity + self.offset) - self.offset) / (1 + ratio)

    @property
    def degree(self) -> int:
        return max(stop - start for start, stop in self.stencils) - 1

    @cached_property
    def _powers(self) -> np.ndarray:
        """What each coefficient adds to each power of t, which runs from 0 to 1: (powers, pieces, coefficients)."""
        x = self.positions
        table = np.zeros((max(self.degree, 2) + 1, len(x) - 1, 2 * len(x) - 1))
        for piece, (start, stop) in enumerate(self.stencils):
            t = (x[start:stop] - x[piece]) / (x[piece + 1] - x[piece])
            for knot in range(len(t)):
                others = np.delete(t, knot)
                table[: len(t), piece, start + knot] = np.poly(others)[::-1] / np.prod(t[knot] - others)
            table[1:3, piece, len(x) + piece] = 4, -4
        return table

    def exponent(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        x = self.stretched(density)
        piece = self.positions[1:-1].searchsorted(x)
        t = (x - self.positions[piece]) / np.diff(self.positions)[piece]
        inside = np.minimum(np.maximum(t, 0), 1)
        size = coefficients.shape[-1]
        powers = self._powers[..., :size] @ coefficients.reshape(-1, size).T
        row = np.arange(powers.shape[-1]).reshape(coefficients.shape[:-1])
        value = slope = 0 * inside
        for power in powers[::-1]:
            slope = slope * inside + value
            value = value * inside + power[piece, row]
        return value + slope * (t - inside)


@dataclass(frozen=True)
class _KnotValues:
    """The exponent as measured at the knots, from which the stencils are chosen."""

    positions: np.ndarray
    values: np.ndarray
    covariance: np.ndarray

    def weights(self, piece: int, stencil: Stencil) -> np.ndarray:
        """Lagrange's weight for each knot, in the middle of the piece."""
        x = self.positions[slice(*stencil)]
        middle = self.positions[piece : piece + 2].mean()
        own = np.eye(len(x), dtype=bool)
        factors = np.where(own, 1, (middle - x) / (x[:, None] - x + own))
        return np.pad(factors.prod(axis=1), (stencil[0], len(self.positions) - stencil[1]))

    def variance(self, weights: np.ndarray) -> float:
        return float(weights @ self.covariance @ weights)

    def term(self, piece: int, stencil: Stencil, wider: Stencil) -> tuple[float, float]:
        """By how much one more knot moves the middle of the piece, and the noise of that."""
        change = self.weights(piece, wider) - self.weights(piece, stencil)
        return abs(change @ self.values), np.sqrt(max(self.variance(change), 0))

    @cached_property
    def bends(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the second derivative at each knot, and its noise. Both are NaN at the ends."""
        x = self.positions
        slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
        weights = np.diff(slopes, axis=0) / (x[2:] - x[:-2])[:, None]
        noises = np.sqrt([max(self.variance(row), 0) for row in weights])
        return np.pad(weights @ self.values, 1, constant_values=np.nan), np.pad(noises, 1, constant_values=np.nan)

    def cusp_error(self, piece: int) -> float:
        """What a cusp at or between its knots may add to the middle of a piece, which no next term shows."""
        bends, noises = self.bends

        def stands_out(knot: int, *others: int) -> bool:
            if not abs(bends[knot]) > 3 * noises[knot]:
                return False
            return all(bends[other] / bends[knot] < 0.5 for other in others)

        left, right = piece, piece + 1
        sags = np.abs(bends) * (self.positions[right] - self.positions[left]) ** 2 / 4  # of a parabola, from its chord
        errors = [sags[knot] / 2 for knot in (left, right) if stands_out(knot, knot - 1, knot + 1)]
        if stands_out(left, left - 1) and stands_out(right, right + 1) and bends[left] * bends[right] > 0:
            errors.append(2 * min(sags[left], sags[right]))
        return float(max(errors, default=0))


def _grow(known: _KnotValues, piece: int) -> tuple[list[Stencil], list[float]]:
    """Ever wider stencils for a piece, and for all but the last the size of the next term, less its noise.

    A stencil stays centred unless the other side is clearly smoother. The term is the larger of the two sides',
    because a cusp that the stencil avoids may still reach into the piece.
    """
    stencils = [(piece, piece + 2)]
    terms = []
    while len(stencils) < min(MAX_STENCIL + 1, len(known.positions) - 1):
        start, stop = stencils[-1]
        options = [(start - 1, stop), (start, stop + 1)]
        options = [option for option in options if option[0] >= 0 and option[1] <= len(known.positions)]
        options.sort(key=lambda option: abs(sum(option) - 2 * piece - 2))
        sizes, noises = np.array([known.term(piece, stencils[-1], option) for option in options]).T
        rough = sizes[0] > 2 * sizes[-1] + 2 * noises[0]
        stencils.append(options[-1] if rough else options[0])
        terms.append(np.sqrt(np.max(np.maximum(sizes**2 - noises**2, 0))))
    return stencils, terms


def _choose_stencil(known: _KnotValues, piece: int) -> tuple[Stencil, float]:
    """The stencil of least total error in the middle of the piece, and its error of interpolation there."""
    stencils, terms = _grow(known, piece)
    linear = abs(known.values[piece + 1] - known.values[piece]) / 2
    # One term may vanish by accident, so the terms before and after it bound it from below.
    before = np.r_[linear, terms][:-1]
    after = np.r_[terms[1:], 0]
    errors = np.maximum.reduce([terms, after, 0.1 * before * (np.arange(len(terms)) > 0)])
    if stencils[-1] == (0, len(known.positions)):  # no knot is left to test the widest stencils
        errors[-1] = max(errors[-1], 0.1 * before[-1])
        errors = np.r_[errors, 0.999 * errors[-1]]
    errors = SAFETY * errors[: MAX_STENCIL - 1]
    noises = [known.variance(known.weights(piece, stencil)) for stencil in stencils[: len(errors)]]
    best = int(np.argmin(errors**2 + noises))
    return stencils[best], max(float(errors[best]), known.cusp_error(piece))


def _choose_basis(
    samples: Samples, knots: np.ndarray, offset: float, capacity: float | None
) -> tuple[Pieces, np.ndarray]:
    """The pieces in one coordinate, and the error of interpolation in each."""
    pieces = range(len(knots) - 1)
    lines = tuple((piece, piece + 2) for piece in pieces)
    straight = Pieces(float(knots[0]), float(knots[-1]), offset, capacity, tuple(knots.tolist()), lines)
    first = least_squares(straight, len(knots), samples)
    known = _KnotValues(straight.positions, first.coefficients, first.covariance(samples))
    stencils, errors = zip(*(_choose_stencil(known, piece) for piece in pieces), strict=True)
    return replace(straight, stencils=stencils), np.array(errors)


def _fit_at(samples: Samples, knots: np.ndarray, capacity: float | None) -> tuple[CurveFit, np.ndarray]:
    """The curve on these knots, and its residuals in units of the samples' errors alone."""
    scale = capacity or float(knots[-1])
    choices = [_choose_basis(samples, knots, offset * scale, capacity) for offset in OFFSETS]
    basis, errors = min(choices, key=lambda choice: np.sum(np.log(choice[1] + samples.relative.min())))
    fit = least_squares(basis, len(knots), samples)

    bumps = basis.design(samples.centres, 2 * len(knots) - 1)[:, len(knots) :]
    residuals = fit.residuals / np.hypot(1, bumps @ errors / samples.relative)
    chi2 = float(residuals @ residuals)
    noise = fit.covariance(samples) * widening(chi2, fit.freedom)
    sampling = Curve(basis, fit.coefficients, noise).exponent_error(basis.middles)
    coarsest = int(np.argmax(errors / np.maximum(COARSE, 2 * sampling)))
    goodness = Goodness(
        chi2=chi2,
        degrees_of_freedom=fit.freedom,
        p_value=tail_probability(chi2, fit.freedom),
        degree=basis.degree,
        saturated=bool(errors[coarsest] > max(COARSE, 2 * sampling[coarsest])),
        interpolation_error=float(errors[coarsest]),
        coarsest_density=float(basis.middles[coarsest]),
    )
    curve = Curve(basis, np.pad(fit.coefficients, (0, len(errors))), block_diag(noise, np.diag(errors**2)))
    return CurveFit(curve, goodness, np.pad(fit.response, ((0, len(errors)), (0, 0))), residuals), fit.residuals


def fit_pieces(samples: Samples, capacity: float | None) -> CurveFit:
    """A knot at each density. Of many densities a few serve, and more are added where the samples stray."""
    levels = samples.levels
    count = len(levels) if len(levels) <= ALL_KNOTS else ALL_KNOTS // 2 + 1
    chosen = np.linspace(0, len(levels) - 1, count).round().astype(int)
    while True:
        fit, residuals = _fit_at(samples, levels[chosen], capacity)
        piece = levels[chosen[1:-1]].searchsorted(samples.centres)
        chi2 = np.bincount(piece, residuals**2, len(chosen) - 1)
        sizes = np.bincount(piece, minlength=len(chosen) - 1)
        strays = np.array([tail_probability(*pair) < 0.01 for pair in zip(chi2, sizes, strict=True)])
        split = np.flatnonzero(strays & (np.diff(chosen) > 1))
        split = split[np.argsort(-chi2[split])][: MAX_KNOTS - len(chosen)]
        if not split.size:
            return fit
        chosen = np.union1d(chosen, (chosen[split] + chosen[split + 1]) // 2)
