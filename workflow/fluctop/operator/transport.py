"""The mobility m, the force F, the susceptibility χ = -1/F' and the diffusivity D = m/χ over the probed range."""

import numpy as np

from fluctop.core.functions import derivative
from fluctop.core.tables import Table
from fluctop.operator.doubts import reasons_at
from fluctop.operator.ensemble import Ensemble
from fluctop.operator.laws import Laws

ROWS = 121
FITTED = ("mobility", "force", "diffusivity", "susceptibility")


def transport_table(operator: Laws) -> Table:
    """At evenly spaced densities, and at the knots of any curve in pieces, where it may have a cusp."""
    low, high = operator.densities
    density = np.linspace(low, high, ROWS)
    for curve in operator.curves:
        knots = curve.basis.breaks
        new = ~np.isclose(knots[:, None], density, rtol=1e-9, atol=0).any(axis=1)
        density = np.union1d(density, knots[new & (knots > low) & (knots < high)])
    return transport_at(operator, density)


def transport_at(operator: Laws, density: np.ndarray) -> Table:
    """A row for each density: the fit with its standard errors, the reference if known, and any doubt."""
    ensemble = Ensemble(operator, max(density.max(), operator.densities[1]))
    members = np.tile(density, (ensemble.size, 1))
    mobility = ensemble.mobility(members)
    stiffness = ensemble.stiffness(members)
    with np.errstate(divide="ignore", invalid="ignore"):  # χ is infinite where the model condenses
        fitted = (mobility, ensemble.force(members), mobility * stiffness, 1 / stiffness)
        table = {"density": density}
        for name, results in zip(FITTED, fitted, strict=True):
            table |= {name: results[0], f"{name}_se": ensemble.spread(results)}
    for component in operator.anisotropy or ():
        along = mobility * ensemble.share(component, members)
        for name, results in {f"mobility_{component}": along, f"diffusivity_{component}": along * stiffness}.items():
            table |= {name: results[0], f"{name}_se": ensemble.spread(results)}
    true_mobility, true_force = operator.reference(density.max())
    unknown = np.full(len(density), np.nan)
    true_stiffness = -derivative(true_force, density, operator.capacity) if true_force else unknown
    table["reference_mobility"] = true_mobility(density) if true_mobility else unknown
    table["reference_diffusivity"] = table["reference_mobility"] * true_stiffness
    doubt = reasons_at(operator.doubts, density)
    return table | {"reliable": doubt == "", "doubt": doubt}


def empty_transport_table() -> Table:
    """The columns without rows, for a study that has no operator."""
    fitted = [f"{name}{suffix}" for name in FITTED for suffix in ("", "_se")]
    table = {name: np.zeros(0) for name in ("density", *fitted, "reference_mobility", "reference_diffusivity")}
    return table | {"reliable": np.zeros(0, bool), "doubt": np.zeros(0, str)}
