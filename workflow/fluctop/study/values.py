"""The kinds of value in a config. YAML and --config hand over `4e-11`, `8e5` and `false` as text."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from fluctop.core.errors import FluctopError, suggestion
from fluctop.core.formula.parse import parse

MAX_ELEMENTS = 10_000
MAX_LATTICE = 40_000  # sites simulated at once: the kernel picks a bond with 32 random bits
MAX_NAME = 60
MAX_NAME_BYTES = 180
MAX_MESSAGES = 8
NULLS = ("null", "None", "~")
QUOTE = "Inside {...}, put formulas in quotes."


def _shown(value: Any) -> str:
    return {list: "a list", dict: "a mapping", type(None): "an empty value"}.get(type(value)) or repr(value)[:80]


def number(value: Any) -> float:
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except OverflowError:
        result = math.inf
    except (TypeError, ValueError):
        raise ValueError(f"{_shown(value)} is not a number. Write it like 0.5, 4e-11 or 800_000.") from None
    if not math.isfinite(result):
        raise ValueError(f"{_shown(value)} is not finite. Give a finite number.")
    return result


def _positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise ValueError(f"{result:g} is not positive. Give a number above zero.")
    return result


def _not_negative(value: Any) -> float:
    if (result := number(value)) < 0:
        raise ValueError(f"{result:g} is negative. Give zero or more.")
    return result + 0.0


def whole(low: int, high: int) -> BeforeValidator:
    def check(value: Any) -> int:
        result = number(value)
        if not result.is_integer() or not low <= result <= high:
            raise ValueError(f"{_shown(value)} is not allowed. Give a whole number from {low:,} to {high:,}.")
        return int(value) if isinstance(value, int) or str(value).isdecimal() else int(result)

    return BeforeValidator(check)


def within(low: float, high: float) -> BeforeValidator:
    def check(value: Any) -> float:
        result = number(value[:-1]) / 100 if isinstance(value, str) and value.endswith("%") else number(value)
        if not low <= result <= high:
            raise ValueError(f"{_shown(value)} is not allowed. Give a number from {low:g} to {high:g}.")
        return result

    return BeforeValidator(check)


def choice(*names: str) -> Callable[[Any], str]:
    """Accept a name in any letter case, with or without hyphens."""

    def check(value: Any) -> str:
        name = re.sub(r"[-_ ]", "", value.lower()) if isinstance(value, str) else None
        if name not in names:
            fix = "Write a list in brackets, as in [a, b]." if "," in str(name) else suggestion(name, names)
            raise ValueError(f"{_shown(value)} is not known. {fix}")
        return name

    return check


def formula(*variables: str, words: tuple[str, ...] = ()) -> BeforeValidator:
    """A formula in the variables, or one of the words."""

    def check(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"{_shown(value)} is not a formula. Write one in quotes, in terms of {variables[0]}.")
        text = str(value).strip()
        if text.lower() in words:
            return text.lower()
        if words and text.isalpha() and text not in variables:
            raise ValueError(f"'{text[:80]}' is not known. {suggestion(text, [*words, 'a formula in rho'])}")
        parse(text, *variables)
        return text

    return BeforeValidator(check)


def _name(value: Any) -> str:
    if type(value) not in (str, int):
        raise ValueError(f"YAML read {_shown(value)}, which is not text. Put the name in quotes.")
    text = unicodedata.normalize("NFC", str(value))
    too_long = len(text) > MAX_NAME or len(text.encode(errors="replace")) > MAX_NAME_BYTES
    if too_long or not re.fullmatch(r"\w([\w .+-]*[\w+-])?", text) or ".." in text:
        raise ValueError(
            f"{_shown(value)} cannot name files under results/. Use up to {MAX_NAME} letters, digits, spaces "
            "and the signs _ - + . and start with a letter or a digit."
        )
    return text


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, BeforeValidator(_positive)]
NotNegative = Annotated[float, BeforeValidator(_not_negative)]
Name = Annotated[str, BeforeValidator(_name)]
Elements = Annotated[int, whole(4, MAX_ELEMENTS)]
Listed = BeforeValidator(as_list)
Switch = BeforeValidator(
    lambda value: {"true": {}, "false": None}.get(str(value).lower(), value) if isinstance(value, bool | str) else value
)


class Section(BaseModel):
    """A mapping of the config, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Section):
            return given
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(given, dict):
            fix = QUOTE if "{" in str(given) else f"Use the keys {', '.join(keys)}."
            raise ValueError(f"{_shown(given)} stands where a mapping belongs. {fix}")
        for key in given:
            if key not in keys:
                raise ValueError(f"unknown key {_shown(key)}. {QUOTE if ')' in str(key) else suggestion(key, keys)}")
        given = {key: None if isinstance(value, str) and value in NULLS else value for key, value in given.items()}
        sections = {name for name, field in cls.model_fields.items() if isinstance(field.default, Section)}
        return {key: value for key, value in given.items() if value is not None or key not in sections}


Checked = TypeVar("Checked", bound=Section)


def validated(section: type[Checked], given: Mapping[str, Any]) -> Checked:
    """The section, or an error that names each faulty key."""
    try:
        return section.model_validate(given)
    except ValidationError as error:
        messages = dict.fromkeys(_message(fault) for fault in error.errors(include_url=False)[:MAX_MESSAGES])
        raise FluctopError("\n".join(messages)) from None


def _message(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "it is missing. Add it."
    else:
        cause = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, but it is {repr(fault['input'])[:80]}."
    return f"{_key(fault['loc'])}: {cause}" if fault["loc"] or cause.startswith("unknown") else cause


def _key(location: Sequence[str | int]) -> str:
    location = [part for part in location if not str(part).startswith("-")]  # the tags of a union
    parts = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in location if part != "[key]"]
    return "".join(parts).lstrip(".") or "config"
