"""A mixture's operator as the content of a JSON file. Its errors are too many to read, so each array of them is one
string: little-endian doubles in Base64."""

import base64
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from fluctop.operator.mixture.basis import Polynomials
from fluctop.operator.mixture.entropy import Entropy
from fluctop.operator.mixture.fitted import MixtureOperator
from fluctop.operator.mixture.fitting import DEGREES
from fluctop.operator.mixture.laws import ISOTROPIC
from fluctop.operator.mixture.mobility import Form, Mobility
from fluctop.operator.mixture.space import Mixture

COMPONENTS = ([ISOTROPIC], ["xx", "yy"], ["xx", "yy", "zz"])


def mixture_content(operator: MixtureOperator) -> dict[str, Any]:
    content = asdict(operator, dict_factory=_plain)
    return content | {"mixture": asdict(operator.mixture)}


def _plain(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """With lists for arrays, and without the mixture that each part repeats."""
    content = {name: value for name, value in items if name != "mixture"}
    if "errors" in content:
        content["errors"] = base64.b64encode(content["errors"].astype("<f8").tobytes()).decode()
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in content.items()}


def mixture_operator(content: dict[str, Any]) -> MixtureOperator:
    """Raises KeyError, TypeError or ValueError if the content is damaged."""
    given = {field.name: content[field.name] for field in fields(MixtureOperator)}
    stored = given["mixture"]
    mixture = Mixture(tuple(map(str, stored["species"])), stored["capacity"], bool(stored["full"]))
    if mixture.free not in DEGREES or list(given["mobilities"]) not in COMPONENTS:
        raise ValueError("its species or its mobility are missing")
    given["mixture"] = mixture
    given["mobilities"] = {name: law and _mobility(law, mixture) for name, law in given["mobilities"].items()}
    given["entropy"] = _entropy(given["entropy"], mixture)
    given["reasons"] = tuple(map(str, given["reasons"]))
    given["states"] = _numbers(given["states"], -1, mixture.free)
    given["doubted"] = _numbers(given["doubted"], len(given["reasons"]), mixture.free)
    given["domains"] = tuple((low, high) for low, high in _numbers(given["domains"], -1, 2).tolist())
    given["elements"] = int(given["elements"])
    if np.linalg.matrix_rank(given["states"] - given["states"][0]) < mixture.free:
        raise ValueError("its states are incomplete")
    return MixtureOperator(**given)


def _numbers(stored: Any, *shape: int) -> np.ndarray:
    numbers = np.array(stored, float)
    shaped = numbers.reshape(shape)
    if not np.isfinite(numbers).all() or (numbers.size and numbers.shape != shaped.shape):
        raise ValueError("its coefficients are incomplete")
    return shaped


def _errors(stored: str, *shape: int) -> np.ndarray:
    return _numbers(np.frombuffer(base64.b64decode(stored, validate=True), "<f8").reshape(-1, *shape), -1, *shape)


def _basis(stored: dict[str, Any], mixture: Mixture) -> Polynomials:
    low, high = _numbers([stored["low"], stored["high"]], 2, mixture.free + 1).tolist()
    basis = Polynomials(mixture, tuple(low), tuple(high), float(stored["offset"]), int(stored["degree"]))
    if not (basis.offset > 0 and 0 <= basis.degree <= 2 * DEGREES[mixture.free] and np.all(np.less(low, high))):
        raise ValueError("its polynomials are incomplete")
    return basis


def _mobility(stored: dict[str, Any], mixture: Mixture) -> Mobility:
    form = Form(mixture, bool(stored["form"]["exchanges"]), float(stored["form"]["unit"]))
    basis = _basis(stored["basis"], mixture)
    shape = (len(form.shapes), len(basis.powers))
    return Mobility(form, basis, _numbers(stored["coefficients"], *shape), _errors(stored["errors"], *shape))


def _entropy(stored: dict[str, Any], mixture: Mixture) -> Entropy:
    basis = _basis(stored["basis"], mixture)
    terms = len(basis.powers)
    centre = _numbers(stored["centre"], mixture.free)
    return Entropy(basis, centre, _numbers(stored["coefficients"], terms), _errors(stored["errors"], terms))
