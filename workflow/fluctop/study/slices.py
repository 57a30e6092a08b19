"""The part of the config that a job may read."""

from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import BaseModel

Part = TypeVar("Part", bound=BaseModel)


def sliced(section: Part, keys: Iterable[str]) -> Part:
    """A copy with only the keys given, such as "seed" or "model.rate". To read any other raises AttributeError.

    A job reruns when its slice changes, so it must not be able to depend on anything else.
    """
    inner: dict[str, list[str]] = {}
    for key in keys:
        name, _, rest = key.partition(".")
        inner.setdefault(name, []).append(rest)
    kept: dict[str, Any] = {}
    for name, rests in inner.items():
        value = getattr(section, name)
        kept[name] = value if "" in rests or value is None else sliced(value, rests)
    copy = section.model_copy()
    vars(copy).clear()
    vars(copy).update(kept)
    return copy
