"""The whole of equation/<fit>.py."""

from fluctop.operator.export import mixture, single
from fluctop.operator.export.text import docstring
from fluctop.operator.fitted import Operator
from fluctop.operator.mixture.fitted import MixtureOperator
from fluctop.version import __version__

NUMPY = "import warnings\n\nimport numpy as np\nfrom numpy import inf, nan\n\n"


def exported(operator: Operator | MixtureOperator, study: str) -> str:
    """The source of a module with the functions mobility, force and diffusivity."""
    if isinstance(operator, MixtureOperator):
        usage = mixture.usage(operator)
        code = mixture.IMPORTS + NUMPY + mixture.code(operator)
    else:
        usage = single.usage(operator)
        code = NUMPY + single.code(operator)
    lines = [
        f"The equation of the study '{study}', from the {operator.fit} fit of fluctop {__version__}.",
        "",
        "    ∂ρ/∂t = -div(m ∇F) = div(D ∇ρ)",
        "",
        *usage,
        "",
        *_units(operator),
        "",
        *[f"Rate: {operator.rate}"] * bool(operator.rate),
        *("    " + line for line in str(operator).split("\n  ")),
    ]
    return f"{docstring(lines)}\n{code}"


def refusal(reason: str) -> str:
    """What stands in the module's place where there is no operator."""
    return f"{docstring([reason])}\nraise ImportError(__doc__)\n"


def _units(operator: Operator | MixtureOperator) -> list[str]:
    if operator.rate:
        own = (
            f"ρ counts the particles on a site of the {operator.lattice} lattice. Lengths are in the unit in which a "
            f"bond is {operator.bond_length:g}, and time is in the unit of the rate."
        )
    else:
        volume = ("length", "area", "volume")[len(operator.domains) - 1]
        own = f"those of the recording, with ρ in particles per unit {volume}."
    return [f"Units: {own} D is in length²/time, m in ρ length²/time, and F in kT."]
