"""The keys of a scenario, and the problem that they pose."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from fluctop.core.functions import as_function
from fluctop.core.problem import Problem
from fluctop.study.values import MAX_LATTICE, Elements, Name, Positive, Section, Switch, choice, formula, whole

BOUNDARIES = ("periodic", "dirichlet", "noflux")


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


def scenario_problem(scenario: Scenario, elements: int, domain: tuple[float, float] = (0.0, 1.0)) -> Problem:
    """The problem that a scenario of the config poses."""
    left, right = (None if end is None else as_function(end, "t") for end in (scenario.left, scenario.right))
    initial = as_function(scenario.initial, "x")
    return Problem(scenario.boundary, initial, scenario.end_time, scenario.elements or elements, domain, left, right)
