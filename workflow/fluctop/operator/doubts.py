"""States that were measured but not trusted. A fit leaves them out, and all that rests on it says so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluctop.core.tables import Table
from fluctop.operator.samples import MIN_DENSITIES, NoOperator

GRAZING = 0.05  # of the way from a sound density to a doubted one, which a profile may go without entering
UNUSABLE = "Its coefficients are not positive and finite. Sample for longer, or where the particles are not frozen."


@dataclass(frozen=True)
class Doubt:
    density: float
    reason: str
    below: float | None  # the nearest sound densities, between which the fit has nothing to go on
    above: float | None

    @property
    def gap(self) -> tuple[float, float]:
        """The densities that this state leaves unsupported."""
        first = -np.inf if self.below is None else self.below + GRAZING * (self.density - self.below)
        last = np.inf if self.above is None else self.above - GRAZING * (self.above - self.density)
        return first, last

    def touches(self, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        """Whether densities from `low` to `high` enter that gap."""
        first, last = self.gap
        return np.logical_and(high >= first, low <= last)


def sound_rows(table: Table, needed: Sequence[str] = ()) -> np.ndarray:
    """The rows of a table of coefficients that are reliable, with a value and an error in each `needed` column."""
    sound = np.array(table["reliable"], bool)
    for name in needed:
        sound &= np.isfinite(table[name] + table[f"{name}_se"]) & (table[name] > 0)
    return sound


def doubts_of(table: Table, sound: np.ndarray) -> tuple[Doubt, ...]:
    """The other rows, by density. Raises NoOperator if they leave too few for a fit."""
    kept = np.unique(table["density"][sound]).tolist()
    doubts = []
    for density, reason in sorted(zip(table["density"][~sound].tolist(), table["doubt"][~sound], strict=True)):
        below = max((other for other in kept if other <= density), default=None)
        above = min((other for other in kept if other >= density), default=None)
        doubts.append(Doubt(density, str(reason or UNUSABLE), below, above))
    if len(kept) < MIN_DENSITIES:
        found = f"{len(kept)} of the {len(np.unique(table['density']))} measured {'is' if len(kept) == 1 else 'are'}"
        advice = " ".join(doubt_lines(doubts)) or "Add densities."
        raise NoOperator(f"There is no equation: a fit needs {MIN_DENSITIES} sound densities, and {found}. {advice}")
    return tuple(doubts)


def without(table: Table, doubts: Sequence[Doubt]) -> Table:
    """The rows that were not taken at a doubted density."""
    doubted = np.isclose(table["density"][:, None], [doubt.density for doubt in doubts], rtol=1e-9, atol=0)
    return {name: column[~doubted.any(axis=1)] for name, column in table.items()}


def listed(doubts: Sequence[Doubt]) -> str:
    """Their densities, in a few words."""
    if len(doubts) > 6:
        return f"{doubts[0].density:.4g} to {doubts[-1].density:.4g} ({len(doubts)} states)"
    return ", ".join(f"{doubt.density:.4g}" for doubt in doubts)


def doubt_lines(doubts: Sequence[Doubt]) -> list[str]:
    """A line for each reason."""
    reasons = dict.fromkeys(doubt.reason for doubt in doubts)
    return [f"Doubted at ρ = {listed([d for d in doubts if d.reason == reason])}: {reason}" for reason in reasons]


def reasons_at(doubts: Sequence[Doubt], density: np.ndarray) -> np.ndarray:
    """For each density, the reason of the nearest doubted state whose gap it lies in, or else ''."""
    nearest = np.full(len(density), -1)
    least = np.full(len(density), np.inf)
    for index, doubt in enumerate(doubts):
        distance = np.where(doubt.touches(density, density), np.abs(doubt.density - density), np.inf)
        nearest[distance < least] = index
        least = np.minimum(least, distance)
    return np.array([*(doubt.reason for doubt in doubts), ""])[nearest]


def crossing_warnings(doubts: Sequence[Doubt], low: float, high: float) -> list[str]:
    """What to say of a profile that takes all densities from `low` to `high`."""
    met = [doubt for doubt in doubts if doubt.touches(low, high)]
    if not met:
        return []
    return [
        f"passes through doubted densities, at or near {listed(met)}, where the fit only bridges a gap and its band "
        f"does not hold. {doubt_lines(met)[0]}"
    ]
