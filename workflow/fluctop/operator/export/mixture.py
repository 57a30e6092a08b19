"""The exported functions of a mixture. The file carries fluctop's own classes for them, which need only numpy."""

import ast
import inspect
from types import ModuleType
from typing import Any

import numpy as np

from fluctop.operator.export.text import constant
from fluctop.operator.mixture import basis, entropy, mobility, space
from fluctop.operator.mixture.laws import ISOTROPIC, MixtureLaws
from fluctop.operator.mixture.region import TOLERANCE, faces, listed
from fluctop.operator.mixture.text import probed_range

CARRIED = (space, basis, mobility, entropy)
IMPORTS = "import itertools\nfrom dataclasses import dataclass\nfrom functools import cached_property\n"

FUNCTIONS = '''
def mobility(density):
    """The Onsager matrix m, (..., species, species), at compositions (..., species)."""
    return _along_axes(_checked(density)).mean(axis=-3)


def force(density):
    """F = ∂s/∂ρ, (..., species), which is minus the chemical potentials in units of kT."""
    return _ENTROPY.force(_checked(density))


def diffusivity(density):
    """D = m χ⁻¹, (..., species, species). The flux of species a is -Σ_b D[a, b] ∇ρ_b."""
    return _diffusivities(_checked(density)).mean(axis=-3)
'''
TENSORS = '''

def mobility_tensor(density):
    """m along each axis, (..., axes, species, species). `mobility` is their mean."""
    return _along_axes(_checked(density))


def diffusivity_tensor(density):
    """D along each axis, (..., axes, species, species)."""
    return _diffusivities(_checked(density))
'''
HELPERS = """

def _checked(density):
    density = np.asarray(density, float)
    if density.shape[-1:] != (len(SPECIES),):
        raise ValueError(f"The last axis of density must hold the densities of {SPECIES}.")
    points = density.reshape(-1, len(SPECIES))
    if np.any(points @ _FACES[:, :-1].T + _FACES[:, -1] > 0):
        warnings.warn("A composition lies outside the hull of STATES, where the fit extrapolates.", stacklevel=3)
    if DOUBTED and np.any(_nearest(points, DOUBTED) < _nearest(points, STATES)):
        warnings.warn("A composition lies near a DOUBTED one, where the fit only bridges a gap.", stacklevel=3)
    return density


def _nearest(points, states):
    distance = np.full(len(points), inf)
    for state in states:
        distance = np.minimum(distance, np.linalg.norm((points - state) / np.ptp(STATES, axis=0), axis=1))
    return distance


def _along_axes(density):
    still = np.zeros((*density.shape, len(SPECIES)))
    return np.stack([law(density) if law else still for law in _MOBILITIES], axis=-3)


def _diffusivities(density):
    density = np.where(density == 0, 1e-30, density)  # where a species is absent, D is the limit of 0/0
    return _along_axes(density) @ _ENTROPY.stiffness(density)[..., None, :, :]


"""
LAWS = """
_FACES = np.array(_FACES)
_MIXTURE = Mixture(*_MIXTURE)
_MOBILITIES = [
    law and Mobility(Form(_MIXTURE, *law[0]), Polynomials(_MIXTURE, *law[1]), np.array(law[2]), errors=None)
    for law in _MOBILITIES
]
_ENTROPY = Entropy(Polynomials(_MIXTURE, *_ENTROPY[0]), np.array(_ENTROPY[1]), np.array(_ENTROPY[2]), errors=None)
"""


def usage(operator: MixtureLaws) -> list[str]:
    """Lines of the docstring."""
    mixture = operator.mixture
    lines = [
        "mobility(density), force(density) and diffusivity(density) take an array whose last axis holds the densities "
        f"of {', '.join(mixture.species[: mixture.free])}. m and D are matrices over those species."
    ]
    if ISOTROPIC not in operator.mobilities:
        lines.append("mobility_tensor and diffusivity_tensor give one for each of the AXES.")
    lines += [
        "",
        f"Valid range: the convex hull of STATES, with {probed_range(operator)}. Outside it the functions warn.",
    ]
    if len(operator.doubted):
        lines.append(f"They also warn near the doubted compositions {listed(mixture, operator.doubted)}.")
    return lines


def code(operator: MixtureLaws) -> str:
    """All that follows the imports."""
    mixture = operator.mixture
    directed = ISOTROPIC not in operator.mobilities
    constants = [
        constant("SPECIES", mixture.species[: mixture.free]),
        constant("STATES", operator.states),
        constant("DOUBTED", operator.doubted),
        constant("CAPACITY", mixture.capacity),
        *[constant("AXES", tuple(name[:1] for name in operator.mobilities))] * directed,
    ]
    mobilities = [
        law and [(law.form.exchanges, law.form.unit), _basis(law.basis), law.coefficients]
        for law in operator.mobilities.values()
    ]
    excess = operator.entropy
    numbers = [
        constant("_FACES", faces(operator.states) - np.r_[np.zeros(mixture.free), TOLERANCE]),
        constant("_MIXTURE", (mixture.species, mixture.capacity, mixture.full)),
        constant("_MOBILITIES", mobilities),
        constant("_ENTROPY", [_basis(excess.basis), excess.centre, excess.coefficients]),
    ]
    return "".join([*constants, "\n", FUNCTIONS, TENSORS * directed, HELPERS, *map(_source, CARRIED), *numbers, LAWS])


def _basis(polynomials: basis.Polynomials) -> tuple[Any, ...]:
    return polynomials.low, polynomials.high, polynomials.offset, polynomials.degree


def _source(module: ModuleType) -> str:
    """What follows its imports, under its docstring as a comment."""
    source = inspect.getsource(module)
    tree = ast.parse(source)
    last = max(node.end_lineno or 0 for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom))
    comment = [f"# {line}".rstrip() for line in (ast.get_docstring(tree) or "").splitlines()]
    return "\n".join([*comment, *source.splitlines()[last:]]) + "\n\n\n"
