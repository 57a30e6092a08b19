"""One flat state, from its rate to m, χ and D = m/χ with their errors, or to the reason why they are in doubt."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluctop.core.tables import Table, stack
from fluctop.fluctuations.coefficients import with_diffusivity
from fluctop.fluctuations.doubts import Doubt
from fluctop.fluctuations.flat.budget import Budget
from fluctop.fluctuations.flat.equilibrium import Equilibrium
from fluctop.fluctuations.flat.mobility import Activity, Dynamics, MobilityRun
from fluctop.fluctuations.flat.sizes import Estimate, Ladder, boxes
from fluctop.fluctuations.protocol import Goal
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import bonds_of, smallest_box
from fluctop.particles.lattice import Box
from fluctop.particles.model import Model
from fluctop.particles.slow_patterns import slowest_pattern
from fluctop.particles.structure import is_gradient

STATIC_SHARE = 0.55  # of the budget that χ may spend before m has had its turn
PATTERN_SITES = 1_000_000  # in all the states that are searched for slow patterns, at most
AXES = "xyz"


@dataclass(frozen=True)
class State:
    """Lengths are in bonds. What could not be measured is NaN."""

    density: float
    susceptibility: float = math.nan
    susceptibility_se: float = math.nan
    mobility: dict[str, tuple[float, float]] = field(default_factory=dict)  # value and error, by "", "_xx", "_xy", ...
    doubt: Doubt | None = None
    activity: Activity = field(default_factory=lambda: Activity(math.nan, math.nan, math.nan))
    sites: int = 0  # of the largest box
    lag: float = math.nan
    jumps: int = 0
    work: float = 0.0  # seconds of the budget
    precision: float = math.nan  # the relative error of D that was reached, at its worst component

    def table(self) -> Table:
        """Its row of the table of coefficients."""
        row: dict[str, Any] = {"density": self.density}
        for suffix, (value, error) in self.mobility.items():
            row |= {f"mobility{suffix}": value, f"mobility{suffix}_se": error}
        row |= {"susceptibility": self.susceptibility, "susceptibility_se": self.susceptibility_se}
        table = with_diffusivity(stack([row | {"doubt": self.doubt.value if self.doubt else ""}]))
        activity = self.activity
        notes = {"mean_rate": activity.value, "mean_rate_se": activity.error, "mean_rate_slope": activity.slope}
        notes |= {name: getattr(self, name) for name in ("precision", "sites", "lag", "jumps", "work")}
        return table | stack([notes])

    def row(self) -> dict[str, Any]:
        return {name: column[0] for name, column in self.table().items()}


def measure_state(
    model: Model, density: float, goal: Goal, rng: np.random.Generator, report: Callable[[float], None] | None = None
) -> State:
    """Measure until D has the goal's relative error, or its budget is spent. `report` hears of the seconds spent."""
    budget = Budget(goal.budget, report)
    equilibrium = Equilibrium(model, density, goal, budget, rng)
    with budget.only(STATIC_SHARE):
        equilibrium.refine(goal.of_susceptibility)
    doubt = equilibrium.doubt
    dynamic = None
    if doubt is None:
        dynamics = _foreseen(model, density, goal, equilibrium, budget)
        if math.isinf(dynamics.least_lag):
            doubt = Doubt.CONSERVED
        else:
            dynamic = _measure_mobility(model, dynamics, goal, equilibrium, budget, rng)
            doubt = equilibrium.doubt or dynamic.doubt

    chi = equilibrium.estimate if doubt not in (Doubt.PHASES, Doubt.CONDENSED, Doubt.FROZEN) else None
    mobility = dynamic.estimate if dynamic and doubt != Doubt.FROZEN else None
    return State(
        density=density,
        susceptibility=float(chi.values[0]) if chi else math.nan,
        susceptibility_se=float(chi.errors[0]) if chi else math.nan,
        mobility=_by_component(model, mobility),
        doubt=doubt,
        activity=dynamic.best.activity if dynamic else Activity(math.nan, math.nan, math.nan),
        sites=(dynamic.best.box if dynamic else equilibrium.box).sites,
        lag=dynamic.best.lag if dynamic else math.nan,
        jumps=dynamic.half.jumps + dynamic.full.jumps if dynamic else 0,
        work=budget.spent,
        precision=math.hypot(chi.relative_error, mobility.relative_error) if chi and mobility else math.nan,
    )


def _measure_mobility(
    model: Model, dynamics: Dynamics, goal: Goal, equilibrium: Equilibrium, budget: Budget, rng: np.random.Generator
) -> Ladder[MobilityRun]:
    """Refine m to the error that χ leaves room for. What is left of the budget then goes back to χ."""

    def start(box: Box, smaller: MobilityRun | None) -> MobilityRun:
        return MobilityRun(bonds_of(model, box), dynamics, equilibrium.starts(box), smaller, budget, rng)

    def room(other: Estimate | None) -> float:
        return math.sqrt(max(goal.precision**2 - other.relative_error**2 if other else 0, goal.precision**2 / 4))

    ladder = Ladder(boxes(model, dynamics.density, equilibrium.least_sites), start)
    chi = equilibrium.estimate
    with budget.only(1 if chi and chi.relative_error <= goal.of_susceptibility else 0.6):
        ladder.refine(room(chi))
    equilibrium.refine(goal.of_susceptibility if ladder.doubt else room(ladder.estimate))
    ladder.refine(room(equilibrium.estimate))
    return ladder


def _foreseen(model: Model, density: float, goal: Goal, equilibrium: Equilibrium, budget: Budget) -> Dynamics:
    """What equilibrium states say of the dynamics: above all, the least lag at which m can have levelled off."""
    box = next(boxes(model, density, equilibrium.least_sites))
    starts = equilibrium.starts(box)
    draws = int(np.clip(min(PATTERN_SITES / (LANES * box.sites), budget.left / 10 / starts.draw_cost), 4, 200))
    budget.take(draws * starts.draw_cost)
    states = np.concatenate([starts.draw().T for _ in range(draws)])
    bonds = bonds_of(model, box)
    slowest = slowest_pattern(bonds, states)
    least_lag = slowest.time

    # A pattern too rare to be seen here still blocks a chain while it lasts, and lowers m by its probability times
    # the distance diffused. So patterns are also tried at half filling, where all are common.
    anywhere = _slowest_anywhere(model)
    diffusivity = np.mean(bonds.rates(states[:LANES])) / max(states.var(), 1e-12)
    distance = math.sqrt(diffusivity * anywhere) if math.isfinite(anywhere) else math.inf
    blocks = model.geometry.dimension == 1 and distance > max(30, goal.precision / slowest.rarest)
    if blocks or math.isinf(anywhere):
        least_lag = max(least_lag, anywhere)
    return Dynamics(density, goal.precision, is_gradient(model), equilibrium.reversible, least_lag)


def _slowest_anywhere(model: Model) -> float:
    box = smallest_box(model, 48 ** (1 / model.geometry.dimension) + 2)
    states = np.random.default_rng(0).integers(0, min(model.capacity or 3, 3) + 1, (1000, box.sites))
    return slowest_pattern(bonds_of(model, box), states).time


def _by_component(model: Model, estimate: Estimate | None) -> dict[str, tuple[float, float]]:
    dimension = model.geometry.dimension
    suffixes = [f"_{a}{b}" for a, b in itertools.combinations_with_replacement(AXES[:dimension], 2)] + [""]
    found = dict.fromkeys(["", *suffixes], (math.nan, math.nan))
    if estimate:
        pairs = np.column_stack([estimate.values, estimate.errors])
        found |= dict(zip(suffixes, map(tuple, pairs.tolist()), strict=True))
    return found if dimension > 1 else {"": found[""]}
