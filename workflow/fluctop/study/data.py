"""The keys of `data`, which describe recordings."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from fluctop.fluctuations.recorded.settings import Settings
from fluctop.study.values import Listed, Number, Positive, Section, Switch, choice, whole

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

    def settings(self) -> Settings:
        """The keys that the measurement reads, as plain values."""
        shared = {field.name: getattr(self, field.name) for field in fields(Settings) if hasattr(self, field.name)}
        return Settings(**shared, particle_named="particle" in self.columns.model_fields_set)
