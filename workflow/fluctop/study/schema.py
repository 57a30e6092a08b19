"""Every key of the config. The defaults are the paper's study, as config.yaml spells it out."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from fluctop.study.sweep import Product
from fluctop.study.values import Name, NotNegative, Number, Positive, Section, as_list, choice, formula, whole

MAX_ELEMENTS = 10_000
MAX_SCENARIOS = 200
MAX_LATTICE = 40_000  # sites simulated at once: the kernel picks a bond with 32 random bits
FITS = ("conservative", "independent", "symmetric")
BOUNDARIES = ("periodic", "dirichlet", "noflux")
ESTIMATORS = ("increments", "jumps", "plateau")

Listed = BeforeValidator(as_list)
Elements = Annotated[int, whole(4, MAX_ELEMENTS)]
Estimator = Annotated[str, BeforeValidator(choice(*ESTIMATORS))]
Switch = BeforeValidator(
    lambda value: {"true": {}, "false": None}.get(str(value).lower(), value) if isinstance(value, bool | str) else value
)


class ModelSettings(Section):
    rate: Annotated[str, formula("n")] = "n[0]**2 / 2"
    capacity: Annotated[int, whole(1, 1000)] | None = None
    force: Annotated[str, formula("rho", words=("exact", "measured"))] = "exact"
    mobility: Annotated[str, formula("rho")] | None = None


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


class Validation(Section):
    runs: Annotated[int, whole(2, 100_000)] = 64
    sites: Annotated[int, whole(32, MAX_LATTICE // 2)] = 400


class Scenario(Section):
    name: Name
    boundary: Annotated[str, BeforeValidator(choice(*BOUNDARIES))]
    initial: Annotated[str, formula("x")]
    end_time: Positive
    left: Annotated[str, formula("t")] | None = None
    right: Annotated[str, formula("t")] | None = None
    elements: Elements | None = None
    direct: Annotated[Validation | None, Switch] = Field(default=None, alias="validate")


class Plots(Section):
    dpi: Annotated[int, whole(50, 1200)] = 150


Column = Annotated[
    StrictInt | str | None, BeforeValidator(lambda value: value if value is None or type(value) is int else str(value))
]


class Columns(Section):
    frame: Column = None
    particle: Column = None
    position: Column = None


class Example(Section):
    """Brownian particles that fluctop generates itself, in place of files."""

    runs: Annotated[int, whole(1, 1000)] = 8
    particles: Annotated[int, whole(10, 10_000)] = 500
    frames: Annotated[int, whole(10, 1000)] = 200
    diffusivity: Positive = 0.4


class Data(Section):
    files: Annotated[list[str], Listed] = Field(default_factory=list)
    example: Annotated[Example | None, Switch] = None
    kind: Annotated[Literal["positions", "occupations"], BeforeValidator(choice("positions", "occupations"))] = (
        "positions"
    )
    columns: Columns = Columns()
    axis: Annotated[Literal["x", "y", "z"], BeforeValidator(choice("x", "y", "z"))] = "x"
    identities: bool = True
    topology: str | None = None
    select: str = "all"
    frame_interval: Positive = 1.0
    length_scale: Positive = 1.0
    domain: tuple[Number, Number] | None = None
    periodic: bool = False
    lag: Annotated[int, whole(1, 10**9)] = 1
    remove_drift: bool = False
    correct_kinks: bool = True

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if bool(self.files) == bool(self.example):
            raise ValueError("give either files, such as files: [tracks.csv], or example, and not both.")
        if self.example and (self.domain is None or self.kind != "positions"):
            raise ValueError("the example needs a domain, such as domain: [0, 100], and kind: positions.")
        if self.domain and self.domain[0] >= self.domain[1]:
            raise ValueError(f"the domain {list(self.domain)} is empty. Give its lower end first.")
        return self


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
