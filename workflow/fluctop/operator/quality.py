"""What a reader must know about a fit, and which fit to read first."""

from collections.abc import Iterable

from fluctop.operator.laws import Laws
from fluctop.operator.mixture.laws import MixtureLaws
from fluctop.operator.quadratic import Quadratic

POOR_FIT_P_VALUE = 1e-4
POOR_FIT_CHI2 = 2.0  # for each degree of freedom
MISFIT_MATTERS = 0.005  # the relative misfit of the paper's quadratics that draws a warning
RECOMMENDED = ("symmetric", "conservative", "independent")


def recommended_order(fits: Iterable[str]) -> list[str]:
    """The names of fits, from the one that assumes least about the mobility's form."""
    return sorted(fits, key=RECOMMENDED.index)


def fit_warnings(operator: Laws | MixtureLaws) -> list[str]:
    """All but its doubted states, which the table of coefficients reports."""
    warnings = []
    for name, fit in operator.goodness.items():
        if fit["p_value"] < POOR_FIT_P_VALUE and fit["chi2"] > POOR_FIT_CHI2 * fit["degrees_of_freedom"]:
            warnings.append(
                f"Poor fit: no smooth function of density matches the measured {name} (χ² = {fit['chi2']:.0f} for "
                f"{fit['degrees_of_freedom']} degrees of freedom). Its errors were widened to match; look at "
                "the residuals."
            )
        if fit["saturated"] and "coarsest_composition" in fit:
            warnings.append(
                f"Too few compositions: between the states near {fit['coarsest_composition']}, the {name} is known "
                f"only to about {fit['interpolation_error']:.0%}. The band includes that, but not a step or a cusp "
                "between two states. Add states there."
            )
        elif fit["saturated"] and "coarsest_density" in fit:
            warnings.append(
                f"Too few densities: between the states near density {fit['coarsest_density']:.3g}, the {name} is "
                f"known only to about {fit['interpolation_error']:.0%}. The band includes that. Add densities there to "
                "narrow it."
            )
        elif fit["saturated"]:
            warnings.append(
                f"Too few densities: the {name} has as much structure as the sweep can show, so its band leaves out "
                "the error of interpolating between them. Add densities."
            )
        if fit.get("points_left_out"):
            warnings.append(f"The {operator.fit} fit left out {fit['points_left_out']} points at which nothing moved.")
    if isinstance(operator, Laws) and isinstance(operator.law, Quadratic) and operator.law.misfit > MISFIT_MATTERS:
        warnings.append(
            f"Misfit: a quadratic cannot follow this mobility, and the {operator.fit} fit is off by up to "
            f"{operator.law.misfit:.1%}. Its errors were widened to match. Use the symmetric fit."
        )
    return warnings
