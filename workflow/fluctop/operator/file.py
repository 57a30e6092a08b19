"""The operator as a self-contained JSON file."""

import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.formula.parse import parse
from fluctop.core.storage import read_json, stamp, write_json
from fluctop.operator.curve import Basis, Curve
from fluctop.operator.fitted import Operator
from fluctop.operator.quadratic import Quadratic
from fluctop.particles.product import has_product_measure

WHERE = "Give a file results/<name>/operator/<fit>.json; snakemake remakes one that is deleted."
LAWS = ("law", "susceptibility")
FORMS = {"symmetric": Curve, "conservative": Quadratic, "independent": Quadratic}


def save_operator(path: Path, operator: Operator, settings: Any) -> None:
    content = {field.name: getattr(operator, field.name) for field in fields(operator)}
    for name in LAWS:
        if law := content[name]:
            content[name] = asdict(law) | {
                "coefficients": law.coefficients.tolist(),
                "covariance": law.covariance.tolist(),
            }
    write_json(path, stamp("operator", settings) | content)


def load_operator(path: str | os.PathLike[str]) -> Operator:
    """Read results/<name>/operator/<fit>.json. It needs no other file."""
    if not isinstance(path, str | os.PathLike):
        raise FluctopError(f"path: {path!r} is not a path. {WHERE}")
    content = read_json(Path(path).expanduser(), "operator", WHERE)
    try:
        given = {field.name: content[field.name] for field in fields(Operator)}
        given |= {name: _law(given[name]) for name in LAWS}
        given |= {name: _interval(*given[name]) for name in ("domain", "densities", "gradients")}
        given["elements"] = int(given["elements"])
        operator = Operator(**given)
        if operator.force == "exact":
            whole = operator.model is not None and has_product_measure(operator.model)
        else:
            whole = bool(operator.susceptibility or parse(operator.force, "rho"))
        if not whole or not isinstance(operator.law, FORMS[operator.fit]) or not operator.spacing > 0:
            raise ValueError("its law, force or mesh is missing")
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FluctopError(f"{path}: the operator is damaged: {cause}. {WHERE}") from None
    return operator


def _interval(low: float, high: float) -> tuple[float, float]:
    if not np.isfinite([low, high]).all():
        raise ValueError("a range is not finite")
    return float(low), float(high)


def _law(stored: dict[str, Any] | None) -> Curve | Quadratic | None:
    if stored is None:
        return None
    coefficients, covariance = (np.array(stored[name], float) for name in ("coefficients", "covariance"))
    size = len(coefficients) if "basis" in stored else 18
    if (coefficients.shape, covariance.shape) != ((size,), (size, size)) or not np.isfinite(
        covariance + coefficients
    ).all():
        raise ValueError("its coefficients are incomplete")
    if "basis" not in stored:
        return Quadratic(coefficients, covariance)
    basis = Basis(**stored["basis"])
    _interval(*basis.ends)
    return Curve(basis, coefficients, covariance)
