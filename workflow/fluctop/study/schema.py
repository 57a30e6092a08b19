"""Every key of the config. The defaults are the paper's study, as config.yaml spells it out."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fluctop.study.data import Data
from fluctop.study.scenario import Scenario
from fluctop.study.sweep import Product
from fluctop.study.values import (
    MAX_LATTICE,
    Elements,
    Listed,
    Name,
    NotNegative,
    Positive,
    Section,
    choice,
    formula,
    whole,
)

MAX_SCENARIOS = 200
FITS = ("conservative", "independent", "symmetric")
ESTIMATORS = ("increments", "jumps", "plateau")

Estimator = Annotated[str, BeforeValidator(choice(*ESTIMATORS))]


class ModelSettings(Section):
    rate: Annotated[str, formula("n")] = "n[0]**2 / 2"
    capacity: Annotated[int, whole(1, 1000)] | None = None
    force: Annotated[str, formula("rho", words=("exact", "measured"))] = "exact"
    mobility: Annotated[str, formula("rho")] | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)  # empty, once study.scan has put them into the formulas


class Lattice(Section):
    sites: Annotated[int, whole(16, 10**8)] = 5000
    elements: Elements = 40


class Sampling(Section):
    realizations: Annotated[int, whole(64, 10**12)] = 800_000
    equilibration: NotNegative = 4.004e-6
    interval: Positive = 4e-11
    tolerance: Positive | None = None
    tolerance_on: Estimator = "increments"


class Statics(Section):
    snapshots: Annotated[int, whole(32, 10**8)] = 2048
    sites: Annotated[int, whole(64, MAX_LATTICE)] | None = None


class Plateau(Section):
    lag: Positive | None = None


class Plots(Section):
    dpi: Annotated[int, whole(50, 1200)] = 150


PAPER_SWEEP = [
    {"density": {"from": 4, "to": 10, "step": 0.1}, "gradient": 0},
    {"density": {"from": 4, "to": 10, "count": 21}, "gradient": [-19, -15, -11, -5, 5, 11, 15, 19]},
]
PAPER_SCENARIOS = [
    {"name": "periodic", "boundary": "periodic", "initial": "7 - 2.5*cos(2*pi*x)", "end_time": 0.01},
    {
        "name": "dirichlet",
        "boundary": "dirichlet",
        "initial": "3.5 + 7.5*x + 2.5*(1 - x)*sin(2*pi*x)",
        "end_time": 0.02,
    },
]


class Study(Section):
    name: Name = "paper"
    seed: Annotated[int, whole(0, 2**63)] = 1
    model: ModelSettings = ModelSettings()
    lattice: Lattice = Lattice()
    sampling: Sampling = Sampling()
    sweep: Annotated[list[Product], Listed]
    estimator: Estimator = "increments"
    plateau: Plateau = Plateau()
    statics: Statics = Statics()
    data: Data | None = None
    fits: Annotated[list[Annotated[str, BeforeValidator(choice(*FITS))]], Listed]
    scenarios: Annotated[list[Scenario], Field(max_length=MAX_SCENARIOS), Listed]
    movies: bool = True
    plots: Plots = Plots()
    custom: Any = Field(default_factory=dict)  # for the user's own rules

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        """Recorded data takes none of the paper's sweep, fits or scenarios."""
        if not isinstance(given, dict):
            return given
        if isinstance(given.get("data"), dict):
            return {"name": "data", "sweep": [], "fits": ["symmetric"], "scenarios": []} | given
        return {"sweep": PAPER_SWEEP, "fits": ["conservative", "symmetric"], "scenarios": PAPER_SCENARIOS} | given

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for key, names in (("fits", self.fits), ("scenarios", [s.name.casefold() for s in self.scenarios])):
            for name in names:
                if names.count(name) > 1:
                    raise ValueError(f"{key}: duplicate name '{name}'. Remove or rename one of them.")
        if self.scenarios and not self.fits:
            raise ValueError("fits: scenarios need a fit to evolve with. Add one, or set scenarios: [].")
        return self
