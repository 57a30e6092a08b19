"""The discovered equation, for a person to read."""

import numpy as np

from fluctop.operator.curve import Curve
from fluctop.operator.doubts import doubt_lines
from fluctop.operator.laws import Laws
from fluctop.operator.piecewise import Pieces
from fluctop.operator.quadratic import FLAT_DIAGONAL
from fluctop.operator.stencils import stencils
from fluctop.operator.transport import transport_at

SHOWN_DENSITIES = 5


def _polynomial(coefficients: np.ndarray, variable: str) -> str:
    powers = ["", f" {variable}", *(f" {variable}^{k}" for k in range(2, len(coefficients)))]
    terms = [f"{c:+.6g}{power}" for c, power in zip(coefficients, powers, strict=False) if c]
    return " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ") or "0"


def _curve(curve: Curve) -> str:
    basis = curve.basis
    if isinstance(basis, Pieces):
        return f"a curve in {len(basis.stencils)} pieces of degree up to {basis.degree}; see the transport table"
    prefactor, argument = "ρ", f"ρ + {basis.offset:.6g}"
    if basis.capacity:
        prefactor, argument = (
            f"ρ (1 - ρ/{basis.capacity:g})".replace("/1)", ")"),
            f"({argument})/({basis.capacity + basis.offset:.6g} - ρ)",
        )
    if not curve.coefficients[1:].any():
        return f"{np.exp(curve.coefficients[0]):.6g} {prefactor}"
    first, last = basis.ends
    shift = round(-(first + last) / (last - first), 12)  # rounding leaves 1e-16 where the range is symmetric
    u = _polynomial(np.array([shift, 2 / (last - first)]), f"log({argument})")
    return f"{prefactor} exp({_polynomial(curve.coefficients, 'u')}),  u = {u}"


def with_error(value: float, error: float) -> str:
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 30)) if error > 0 else 6
    return (
        f"{value:.{decimals}f} ± {error:.{decimals}f}"
        if decimals < 9 and abs(value) < 1e9
        else f"{value:.5g} ± {error:.2g}"
    )


def describe(operator: Laws) -> str:
    lines = [
        f"{operator.fit}: ∂ρ/∂t = -∇·(m ∇F) = ∇·(D ∇ρ) for ρ in [{operator.densities[0]:.4g}, "
        f"{operator.densities[1]:.4g}]"
    ]
    if isinstance(operator.law, Curve):
        lines.append(f"m(ρ) = {_curve(operator.law)}")
    else:
        lines.append(f"m(ρ) = {_polynomial(operator.law.coefficients[FLAT_DIAGONAL] * operator.spacing / 2, 'ρ')}")
        if misfit := 100 * operator.law.misfit:
            lines.append(f"a quadratic misses the measured m by up to {misfit:.2g}%, which the errors include")
    if operator.anisotropy:
        lines.append("m and D are tensors, and these are their means over the directions")
    if operator.susceptibility:
        lines.append(f"D(ρ) = m/χ, with the measured χ(ρ) = {_curve(operator.susceptibility)}")
    else:
        lines.append(
            "D(ρ) = -m F', with F(ρ) = "
            f"{'-log φ(ρ), derived from the rate' if operator.force == 'exact' else operator.force}"
        )
    found = stencils(operator)
    laplacian, gradient = (
        "(" + ", ".join(f"{round(x, 4) + 0.0:g}" for x in found[name]) + ")" for name in ("laplacian", "gradient")
    )
    lines.append(
        f"stencils: {laplacian} without ∇ρ and {gradient} with it" + ", by construction" * found["by_construction"]
    )
    lines += [
        f"fit of the {name}: χ² = {fit['chi2']:.1f} for {fit['degrees_of_freedom']} degrees of freedom"
        for name, fit in operator.goodness.items()
        if fit["degrees_of_freedom"]
    ]
    lines += _values(operator)
    return "\n  ".join(lines + doubt_lines(operator.doubts))


def _values(operator: Laws) -> list[str]:
    table = transport_at(operator, np.linspace(*operator.densities, SHOWN_DENSITIES))
    lines = []
    for row, density in enumerate(table["density"]):
        m = with_error(float(table["mobility"][row]), float(table["mobility_se"][row]))
        d = with_error(float(table["diffusivity"][row]), float(table["diffusivity_se"][row]))
        values = f"m = {m:<24} D = {d}"
        for name in operator.anisotropy or ():
            column = f"diffusivity_{name}"
            values += f",  D_{name} = {with_error(float(table[column][row]), float(table[f'{column}_se'][row]))}"
        if not table["reliable"][row]:
            values = "lies among doubted states"
        lines.append(f"ρ = {density:<9.4g} {values}")
    return lines
