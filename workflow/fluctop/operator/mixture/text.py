"""The equation of a mixture, for a person to read."""

import itertools

import numpy as np

from fluctop.operator.equation import with_error
from fluctop.operator.mixture.laws import ISOTROPIC, MixtureLaws
from fluctop.operator.mixture.region import listed, named
from fluctop.operator.mixture.transport import transport_at


def probed_range(operator: MixtureLaws) -> str:
    """Such as 'A in [0.1, 0.7], B in [0.1, 0.5], total in [0.2, 0.8]'."""
    columns = dict(zip(operator.species, operator.mixture.whole(operator.states).T, strict=True))
    ranges = [*columns.items(), *[("their total", operator.states.sum(axis=1))] * (not operator.mixture.full)]
    return ", ".join(f"{name} in [{values.min():.4g}, {values.max():.4g}]" for name, values in ranges)


def entropy_formula(operator: MixtureLaws) -> str:
    mixture = operator.mixture
    over = "species and vacancies" if mixture.capacity and not mixture.full else "species"
    excess = f" + an excess fitted to the {operator.force} χ" * bool(operator.entropy.basis.degree)
    return f"s = -Σ ρ (log ρ - 1) over the {over}{excess}"


def describe(operator: MixtureLaws) -> str:
    mixture = operator.mixture
    lines = [
        f"{operator.fit}: ∂ρ_a/∂t = -∇·Σ_b m_ab ∇F_b = ∇·Σ_b D_ab ∇ρ_b for {probed_range(operator)}",
        f"m is symmetric and positive, and fitted to {len(operator.states)} compositions; see the transport table",
        f"F_a = ∂s/∂ρ_a, with {entropy_formula(operator)}",
    ]
    if mixture.full:
        lines.append(f"there are no vacancies, so {mixture.species[-1]} fills what is left")
    if ISOTROPIC not in operator.mobilities:
        lines.append("m and D depend on the direction, and these are their means over the axes")
    if operator.tilted:
        lines.append("their entries between two axes are not zero and not fitted, so it holds only for profiles in x")
    lines += [
        f"fit of the {name}: χ² = {fit['chi2']:.1f} for {fit['degrees_of_freedom']} degrees of freedom"
        for name, fit in operator.goodness.items()
        if fit["degrees_of_freedom"]
    ]
    lines += _values(operator)
    for reason in dict.fromkeys(operator.reasons):
        lines.append(f"Doubted at {listed(mixture, operator.doubted[np.array(operator.reasons) == reason])}: {reason}")
    return "\n  ".join(lines)


def _values(operator: MixtureLaws) -> list[str]:
    """D at the sound state nearest to the middle."""
    states = operator.states
    middle = states[np.argmin(np.linalg.norm((states - states.mean(axis=0)) / np.ptp(states, axis=0), axis=1))]
    table = transport_at(operator, middle[None])
    free = operator.species[: operator.mixture.free]
    cells = {
        (a, b): f"D({a},{b}) = " + with_error(*(float(table[f"diffusivity_{a}_{b}{end}"][0]) for end in ("", "_se")))
        for a, b in itertools.product(free, repeat=2)
    }
    width = max(map(len, cells.values())) + 3
    rows = ["  " + "".join(cells[a, b].ljust(width) for b in free).rstrip() for a in free]
    return [f"at {named(operator.mixture, middle)}:", *rows]
