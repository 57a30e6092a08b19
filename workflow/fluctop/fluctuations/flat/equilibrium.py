"""χ and equilibrium states at one density, by the best route that the rate allows:

independent sites   states are drawn from the product measure, and χ is exact unless it is to be measured
a Gibbs measure     both come from the heat bath (flat.gibbs)
anything else       both come from the dynamics (flat.waves)
"""

import math

import numpy as np

from fluctop.fluctuations.doubts import Doubt
from fluctop.fluctuations.flat.budget import Budget
from fluctop.fluctuations.flat.gibbs import GibbsRun, first_energy
from fluctop.fluctuations.flat.mobility import Starts
from fluctop.fluctuations.flat.sizes import Estimate, Ladder, boxes
from fluctop.fluctuations.flat.waves import WavesRun
from fluctop.fluctuations.protocol import Goal
from fluctop.particles.attempts import LANES
from fluctop.particles.bonds import bonds_of
from fluctop.particles.lattice import Box
from fluctop.particles.model import Model
from fluctop.particles.product import exact_susceptibility, has_product_measure, product_measure


class IndependentStarts:
    def __init__(self, model: Model, density: float, box: Box, rng: np.random.Generator) -> None:
        law = product_measure(model, density).law(np.array([density]), model.capacity)[0]
        self._cumulative = np.cumsum(law)[:-1]
        self._shape, self._rng = (box.sites, LANES), rng
        self.draw_cost = 3e-8 * box.sites * LANES

    def ready(self) -> bool:
        return True

    def draw(self) -> np.ndarray:
        return self._cumulative.searchsorted(self._rng.random(self._shape))


class Equilibrium:
    def __init__(self, model: Model, density: float, goal: Goal, budget: Budget, rng: np.random.Generator) -> None:
        self._model, self._density, self._budget, self._rng = model, density, budget, rng
        self._independent = has_product_measure(model)
        self.reversible = self._independent or first_energy(model, density) is not None
        self._exact = float(exact_susceptibility(model, density)) if self._independent else math.nan
        self._runs: dict[Box, GibbsRun | WavesRun] = {}
        self._ladder = None
        if not self._independent or (goal.measured_force and math.isfinite(self._exact)):
            self._ladder = Ladder(boxes(model, density, goal.least_sites), lambda box, _: self._run(box))

    def refine(self, error: float) -> None:
        if self._ladder:
            self._ladder.refine(error)

    @property
    def estimate(self) -> Estimate | None:
        if self._ladder:
            return self._ladder.estimate
        return Estimate(np.array([self._exact]), np.zeros(1), np.ones(1))

    @property
    def doubt(self) -> Doubt | None:
        if math.isinf(self._exact):
            return Doubt.CONDENSED
        return self._ladder.doubt if self._ladder else None

    @property
    def least_sites(self) -> int:
        """Of a box whose equilibrium is that of a large one."""
        return self._ladder.half.box.sites if self._ladder and not self._independent else 0

    @property
    def box(self) -> Box:
        return self._ladder.best.box if self._ladder else next(boxes(self._model, self._density))

    def starts(self, box: Box) -> Starts:
        if self._independent:
            return IndependentStarts(self._model, self._density, box, self._rng)
        return self._run(box)

    def _run(self, box: Box) -> GibbsRun | WavesRun:
        if box not in self._runs:
            smaller = next(reversed(self._runs.values()), None)
            if self.reversible:
                assert not isinstance(smaller, WavesRun)
                self._runs[box] = GibbsRun(self._model, self._density, box, smaller, self._budget, self._rng)
            else:
                assert not isinstance(smaller, GibbsRun)
                self._runs[box] = WavesRun(bonds_of(self._model, box), self._density, smaller, self._budget, self._rng)
        return self._runs[box]
