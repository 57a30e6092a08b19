"""A lattice model is its rate: particles jump from site 0 to site 1 at rate r(..., n[-1], n[0], n[1], ...).

The jump back mirrors it, so across the same bond it reads n[1 - i] where the forward one reads n[i]. In two and three
dimensions i numbers the slots of particles.surroundings, so all that concerns a single bond is the same as on a chain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fluctop.core.formula.intervals import enclose
from fluctop.core.formula.parse import parse
from fluctop.core.formula.tree import Node, evaluate, leaves
from fluctop.particles.lattice import Lattice
from fluctop.particles.surroundings import Surroundings, surroundings, unrolled

MAX_OCCUPATION = 32_000  # the kernel holds occupations in 16 bits


@dataclass(frozen=True)
class Model:
    rate: str
    capacity: int | None = None
    lattice: str = "chain"
    spacing: float = 1.0  # the length of a bond. Particles run in bonds, and only results are scaled.
    direction: int = 0  # whose rate `tree` is, if dx, dy or dz make the directions differ

    @cached_property
    def geometry(self) -> Lattice:
        return Lattice(self.lattice)

    @cached_property
    def surroundings(self) -> Surroundings:
        return surroundings(parse(self.rate, "n"), self.geometry)

    def tree_along(self, unit_vector: np.ndarray) -> Node:
        return unrolled(parse(self.rate, "n"), self.surroundings, unit_vector)

    @cached_property
    def tree(self) -> Node:
        return self.tree_along(self.geometry.unit_vectors[self.direction])

    @cached_property
    def by_direction(self) -> tuple["Model", ...]:
        """The model for each direction of the lattice. Directions with one rate share one."""
        first: dict[Node, Model] = {}
        models = [replace(self, direction=index) for index in range(len(self.geometry.steps))]
        return tuple(first.setdefault(model.tree, model) for model in models)

    @property
    def variants(self) -> tuple["Model", ...]:
        """The distinct ones of those, along which anything moves."""
        return tuple(model for model in dict.fromkeys(self.by_direction) if model.moves)

    @cached_property
    def offsets(self) -> tuple[int, ...]:
        """The slots that the rate reads."""
        return tuple(sorted({leaf.value for leaf in leaves(self.tree) if leaf.op == "site"}))

    @cached_property
    def reach(self) -> int:
        """How many slots beyond the two of a bond its rates read, on either side."""
        return max([0, *(max(-offset, offset - 1) for offset in self.offsets)])

    @cached_property
    def moves(self) -> bool:
        """Whether the rate along `direction` can be positive. Between the layers of a crystal it may not be."""
        return bool(enclose(self.tree, dict.fromkeys(self.offsets, (0.0, self.capacity or MAX_OCCUPATION)))[1] > 0)

    def rates(self, ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rightward and leftward rates across each bond (i, i + 1) of chains of shape (..., sites)."""
        right, left = (
            evaluate(self.tree, {i: np.roll(ring, -place(i), -1) for i in (0, *self.offsets)})
            for place in (lambda i: i, lambda i: 1 - i)
        )
        return right, left

    def rate_at(
        self, rings: np.ndarray, bond: np.ndarray | int, leftward: bool = False, dtype: type = np.float64
    ) -> np.ndarray:
        """The rate across one bond (bond, bond + 1) in each of (count, sites) rings."""
        rows, sites = np.arange(len(rings)), rings.shape[1]
        read = {i: rings[rows, (bond + (1 - i if leftward else i)) % sites] for i in (0, *self.offsets)}
        return evaluate(self.tree, read, dtype)

    def exchange_time(self, rings: np.ndarray) -> float:
        """τ = Var(n)/E[r], in which a site forgets its occupation; 1/τ is the h → 0 diffusivity of a product
        measure. It sets the scale of waiting times, and is infinite where nothing moves."""
        rate, variance = np.mean(self.rates(rings)), np.mean(np.var(rings, axis=0, ddof=1))
        return float(f"{variance / rate:.6g}") if rate > 0 and variance > 0 else np.inf

    def random_rings(self, top: int, count: int, sites: int, seed: int = 0) -> np.ndarray:
        """Fixed test configurations, (count, sites), from nearly empty to nearly `top` everywhere."""
        rng = np.random.default_rng(seed)
        top = min(top, self.capacity or top)
        ceiling = np.where(rng.random((count, 1)) < 0.5, top, np.rint(top ** rng.random((count, 1))))
        binomial = rng.binomial(ceiling.astype(int), rng.random((count, 1)), (count, sites))
        uniform = rng.integers(0, ceiling + 1, (count, sites))
        return np.where(rng.random((count, 1)) < 0.7, binomial, uniform)
