"""How a state is to be measured: by the paper's protocol, with the user's own lattice and times, or to a goal."""

from dataclasses import dataclass
from typing import NamedTuple

WINDOW = 4  # elements simulated around a point


class Point(NamedTuple):
    density: float
    gradient: float


@dataclass(frozen=True)
class Tolerance:
    """Stop a point once its diagonal entry, by `estimator`, has the relative standard error `error`."""

    error: float
    estimator: str
    lag: float | None = None  # of the plateau, in macroscopic time


@dataclass(frozen=True)
class Protocol:
    """Times are macroscopic: a lattice time is that times sites²."""

    sites: int
    elements: int
    realizations: int
    equilibration: float
    interval: float
    tolerance: Tolerance | None = None


@dataclass(frozen=True)
class Goal:
    """What is asked of a flat state, in place of a protocol."""

    precision: float  # the relative standard error of D
    budget: float  # seconds of a typical core
    measured_force: bool = False  # measure χ even where it is known exactly
    susceptibility_precision: float | None = None  # in place of its share of the precision
    least_sites: int = 0
    tracer: bool = False  # follow tagged particles too

    @property
    def of_susceptibility(self) -> float:
        """By default χ takes up to half of the variance of D."""
        return self.susceptibility_precision or 0.7 * self.precision
