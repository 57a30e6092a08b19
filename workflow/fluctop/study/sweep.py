"""V_discr: the (density, gradient) pairs that particles probe."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fluctop.core.errors import FluctopError
from fluctop.fluctuations.protocol import Point
from fluctop.study.values import Number, Positive, Section, as_list, number, whole

MAX_POINTS = 100_000


class Range(Section):
    """Evenly spaced values. With `step`, `to` is included if a whole number of steps reaches it."""

    start: Number = Field(alias="from")
    to: Number
    step: Positive | None = None
    count: Annotated[int, whole(1, 10**18)] | None = None

    @model_validator(mode="after")
    def _spaced(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise ValueError("a range needs either step or count. Give one of the two.")
        if self.to < self.start:
            raise ValueError(f"the range from {self.start:g} to {self.to:g} is empty. Swap its ends.")
        return self

    @property
    def size(self) -> int:
        return self.count or math.floor(min((self.to - self.start) / (self.step or 1), 1e18) + 1e-9) + 1

    def values(self) -> list[float]:
        step = self.step or (self.to - self.start) / max(self.size - 1, 1)
        return [self.start + i * step for i in range(self.size)]


def as_ranges(value: Any) -> list[Any]:
    """A number, a range or a list of those, as a list of ranges."""
    items = as_list(value)
    if not 0 < len(items) <= MAX_POINTS:
        raise ValueError(f"it has {len(items):,} values. Give from 1 to {MAX_POINTS:,}.")
    return [item if isinstance(item, dict) else {"from": number(item), "to": item, "count": 1} for item in items]


class Product(Section):
    density: Annotated[list[Range], BeforeValidator(as_ranges)]
    gradient: Annotated[list[Range], BeforeValidator(as_ranges)] = Field(default=0, validate_default=True)  # type: ignore[assignment]


def normalised(value: float) -> float:
    """7, 7.0 and 4 + 30*0.1 are one number, and so are 0 and -0."""
    return float(f"{round(value, 12):.11g}") + 0.0


def expand(sweep: Sequence[Product]) -> list[Point]:
    """The distinct points of all the products, sorted."""
    size = sum(sum(r.size for r in part.density) * sum(r.size for r in part.gradient) for part in sweep)
    if size > MAX_POINTS:
        raise FluctopError(f"sweep: it has {size:,} points, and the limit is {MAX_POINTS:,}. Use coarser steps.")
    points = set()
    for part in sweep:
        densities, gradients = (
            [normalised(x) for r in axis for x in r.values()] for axis in (part.density, part.gradient)
        )
        points |= {Point(density, gradient) for density in densities for gradient in gradients}
    return sorted(points)
