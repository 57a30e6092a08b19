"""A recorded mixture: the matrices m, χ and D = m χ⁻¹ of each composition.

The eigenvectors of D relax as single species do. Each is fitted and checked as one, at a lag of its own, and
`coupling` adds the entries between them. Particles that do not interact have their species as these modes.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.tables import stack
from fluctop.fluctuations.recorded import checks
from fluctop.fluctuations.recorded.by_waves import WAVES, State, fitted_state, state_lags, wave_measurement
from fluctop.fluctuations.recorded.checks import Tracks
from fluctop.fluctuations.recorded.collective import with_measured_force
from fluctop.fluctuations.recorded.coupling import couple
from fluctop.fluctuations.recorded.findings import Finding, verdict
from fluctop.fluctuations.recorded.modes import MixedSpectra, mixed_spectra
from fluctop.fluctuations.recorded.plateau import Estimate, Trial, choose_lag, not_level
from fluctop.fluctuations.recorded.result import UNKNOWN, Measurement, doubling_lags, undisturbed_lag
from fluctop.fluctuations.recorded.settings import Settings
from fluctop.fluctuations.recorded.species import changes_of_species, only, species_names
from fluctop.fluctuations.recorded.survey import Survey
from fluctop.recordings.formats.selections import NO_SPECIES

COUPLED = 0.05  # m_ab over √(m_aa m_bb), beyond which particles are not independent
BOUND = 0.95  # the correlation of two species' long waves, beyond which they are one
UNRESOLVED = (
    "The terms between the species could not be measured, since no waves serve for both. Record for longer, or "
    "more often."
)


@dataclass(frozen=True)
class Composition:
    row: dict[str, Any]
    modes: list[State]
    findings: list[Finding]


@dataclass(frozen=True)
class Matrix:
    """A symmetric matrix over species, as a sum of terms with independent errors."""

    value: np.ndarray  # (species, species)
    changes: np.ndarray  # (terms, species, species): with one standard error of each term


def measure_by_species(seen: Survey, data: Settings, elements: int | None, force: str) -> Measurement:
    names, found, findings = species_names(seen, data), list[Composition](), list[Finding]()
    groups = seen.states()
    for group in groups:
        numbers = [seen.runs[group[0]].types.get(name, 0.0) for name in names]
        if all(numbers) and (composition := _composition(seen, group, data, names, force)):
            where = ", ".join(f"ρ({name}) = {composition.row[f'density_{name}']:.4g}" for name in names)
            findings += [_prefixed(finding, f"At {where}: " * (len(groups) > 1)) for finding in composition.findings]
            found.append(composition)
            continue
        cause = "they are too short or too empty for the lag" if all(numbers) else "they lack one of the species"
        findings.append(Finding(f"{len(group)} of the runs were left out: {cause}."))
    if not found:
        raise FluctopError(
            f"data.species: no run gives the matrices of {', '.join(names)}. That needs a dozen particles or more of "
            "each in one file, that move apart from the others, and by less than a twentieth of the domain in one "
            "lag. Lower data.lag, choose fewer species, and keep one atom of each molecule with data.select."
        )
    rows = [composition.row | verdict(composition.findings + seen.findings) for composition in found]
    modes = [mode for composition in found for mode in composition.modes]
    notes: dict[str, Any] = {"species": list(names), "diffusivity": None, "diffusivity_se": None}
    others = sum(run.frames * number for run in seen.runs for name, number in run.types.items() if name not in names)
    notes["dropped"] = dict(Counter(seen.notes["dropped"]) + Counter({NO_SPECIES: round(others)}))
    return wave_measurement(seen, data, elements, stack(rows), modes, findings + seen.findings, notes)


def _prefixed(finding: Finding, prefix: str) -> Finding:
    return replace(finding, text=prefix + finding.text)


def _composition(
    seen: Survey, state: list[int], data: Settings, names: tuple[str, ...], force: str
) -> Composition | None:
    measured, tracks = force == "measured", [Tracks(only(seen, [name]), state, data) for name in names]
    pair = tracks[0].exist and not measured
    first, _, lags = state_lags(Tracks(seen, state, data), pair)
    spectra = mixed_spectra(seen, state, data, names, lags, WAVES[measured], pair)
    if spectra is None or first not in spectra.alone[0].changes:
        return None
    weights = spectra.modes(first if measured else None)
    if weights is None:
        return None
    if measured:
        untracked = replace(seen, runs=[replace(run, tracked=False, types={}) for run in seen.runs])
        fits = [fitted_state(spectra.between(u, u), Tracks(untracked, state, data), force) for u in weights]
        labels = [f"Mode {_mode_name(u, names)}" for u in weights]
    else:
        fits = [fitted_state(each, own, force) for each, own in zip(spectra.alone, tracks, strict=True)]
        labels = [f"Species {name}" for name in names]
    modes = [_labelled(fit, label, spectra) for fit, label in zip(fits, labels, strict=True) if fit]
    if len(modes) < len(names):
        return None
    lag = max(mode.row["lag"] for mode in modes)
    missed = np.array([mode.found.missed for mode in modes])
    if measured:
        alone = (None if each.closed else with_measured_force(each, first, True) for each in spectra.alone)
        missed = np.array([each.missed if each else 0.0 for each in alone])
    density = spectra.particles / spectra.alone[0].waves.volume / (1 - missed)
    mobility, chi = _matrices(spectra, weights, modes, 1 - missed)
    chi = chi if measured else Matrix(np.diag(density), np.zeros((1, len(names), len(names))))

    row: dict[str, Any] = {"density": density.sum()} | {
        f"density_{a}": rho for a, rho in zip(names, density, strict=True)
    }
    row |= _columns(names, mobility, chi, data.axis)
    findings = [finding for mode in modes for finding in mode.findings] + changes_of_species(seen, state)
    findings = _bound(spectra, names) + findings if measured else findings + _coupled(row, names)
    if np.isnan(row[f"diffusivity_{names[0]}_{names[0]}"]) and not any(finding.doubts for finding in findings):
        findings.append(Finding(UNRESOLVED, doubts=True))
    for name, own, mode in zip(names, tracks, modes, strict=True):
        tracer, more = _tracer(own, first) if measured else (own.diffusivity(mode.row["lag"]), [])
        row[f"tracer_diffusivity_{name}"], row[f"tracer_diffusivity_{name}_se"] = vars(tracer or UNKNOWN).values()
        findings += [_prefixed(finding, f"Species {name}: ") for finding in more]
    row |= {"lag": lag} | {f"missed_{name}": share for name, share in zip(names, missed, strict=True)}
    return Composition(row, modes, findings)


def _mode_name(weights: np.ndarray, names: tuple[str, ...]) -> str:
    """Such as 'ρ(A) - 0.42 ρ(B)'."""
    weights = np.round(weights / weights[np.abs(weights).argmax()], 2)
    order = [index for index in np.argsort(-np.abs(weights), kind="stable") if weights[index]]
    others = (f" {'-+'[int(weights[index] > 0)]} {abs(weights[index]):g} ρ({names[index]})" for index in order[1:])
    return f"ρ({names[order[0]]})" + "".join(others)


def _labelled(mode: State, label: str, spectra: MixedSpectra) -> State:
    """With its name in its findings and its tables."""
    volume = spectra.alone[0].waves.volume
    own = {"density": spectra.particles.sum() / volume, "mode": label}
    by_wave = mode.by_wave | {name: np.full(len(mode.by_wave["density"]), value) for name, value in own.items()}
    findings = [_prefixed(finding, f"{label}: ") for finding in mode.findings]
    return replace(mode, by_lag=[row | own for row in mode.by_lag], by_wave=by_wave, findings=findings)


def _matrices(
    spectra: MixedSpectra, weights: np.ndarray, modes: list[State], seen: np.ndarray
) -> tuple[list[Matrix], Matrix]:
    """m, as the mean over directions and then each entry of its tensor, and χ. Frames hold the shares `seen`."""
    # Column i holds the densities that make up a unit of mode i.
    back = np.linalg.inv(weights) / seen[:, None]
    volume = spectra.alone[0].waves.volume
    units, mobility, errors, structure = [], [], [], []
    for column, mode in zip(back.T, modes, strict=True):
        fit, own = mode.found.mobility, mode.found.structure
        entries = np.vstack([fit.trace, np.eye(len(fit.trace))[:-1]])
        units.append(np.outer(column, column) * mode.found.spectra.density)
        mobility.append(entries[:, :-1] @ fit.tensor)
        errors.append([fit.error(each) for each in entries])
        structure.append((own.value, own.value * mode.found.structure_error) if own else (np.nan, np.nan))
    for i, j in combinations(range(len(modes)), 2):
        lag = max(modes[i].row["lag"], modes[j].row["lag"])
        found = couple(modes[i].found, modes[j].found, spectra.between(weights[i], weights[j]), lag)
        unit = np.outer(back[:, i], back[:, j]) * spectra.counted(weights[i], weights[j]) / volume
        units.append(unit + unit.T)
        mobility.append(found.mobility)
        errors.append(list(found.mobility_error))
        structure.append((found.structure, found.structure_error))

    def matrix(values: np.ndarray, errors: np.ndarray) -> Matrix:
        return Matrix(np.tensordot(values, units, 1), errors[:, None, None] * np.array(units))

    return list(map(matrix, np.transpose(mobility), np.transpose(errors))), matrix(*np.transpose(structure))


def _columns(names: tuple[str, ...], mobility: list[Matrix], chi: Matrix, axis: str) -> dict[str, Any]:
    """Those of a mixture on a lattice. The change of D is (δm - D δχ) χ⁻¹."""
    usable = np.isfinite(chi.value).all() and np.linalg.eigvalsh(chi.value)[0] > 0
    stiffness = np.linalg.inv(chi.value) if usable else np.full_like(chi.value, np.nan)
    suffixes = ["", *(f"_{axis[a]}{axis[b]}" for a, b in zip(*np.triu_indices(len(axis)), strict=True))]
    matrices = {("susceptibility", ""): chi}
    for suffix, m in zip(suffixes if len(axis) > 1 else [""], mobility, strict=False):
        diffusivity = m.value @ stiffness
        changes = np.concatenate([m.changes, -diffusivity @ chi.changes]) @ stiffness
        matrices |= {("mobility", suffix): m, ("diffusivity", suffix): Matrix(diffusivity, changes)}
    columns: dict[str, Any] = {}
    for (quantity, suffix), matrix in matrices.items():
        for (a, b), value in np.ndenumerate(matrix.value):
            columns[f"{quantity}_{names[a]}_{names[b]}{suffix}"] = value
            columns[f"{quantity}_{names[a]}_{names[b]}{suffix}_se"] = np.linalg.norm(matrix.changes[:, a, b])
    for quantity in ("mobility", "susceptibility"):
        triangle = matrices[quantity, ""].changes[:, *np.triu_indices(len(names))]
        columns[f"covariance_of_{quantity}"] = (triangle.T @ triangle).ravel()
    return columns


def _bound(spectra: MixedSpectra, names: tuple[str, ...]) -> list[Finding]:
    variance = spectra.variance
    return [
        Finding(
            f"{names[a]} and {names[b]} are bound to each other, as the atoms of a molecule or the ions of a salt "
            "are, so their difference does not diffuse. Remove data.species, and keep one with data.select.",
            doubts=True,
        )
        for a, b in combinations(range(len(names)), 2)
        if variance[a, b] > BOUND * np.sqrt(variance[a, a] * variance[b, b])
    ]


def _coupled(row: dict[str, Any], names: tuple[str, ...]) -> list[Finding]:
    """For a force that takes the particles to be independent."""
    findings = []
    for a, b in combinations(names, 2):
        value, error = row[f"mobility_{a}_{b}"], row[f"mobility_{a}_{b}_se"]
        scale = np.sqrt(row[f"mobility_{a}_{a}"] * row[f"mobility_{b}_{b}"])
        if abs(value) > max(checks.SIGNIFICANT * error, COUPLED * scale):
            text = (
                f"{checks.CONTRADICTS}: it takes {a} and {b} to be independent, but their steps have a correlation of "
                f"{value / scale:.2f}. If they are atoms of one molecule, keep one with data.select. If they "
                "interact, set model.force: measured."
            )
            findings.append(Finding(text, doubts=True))
    return findings


def _tracer(tracks: Tracks, first: int) -> tuple[Estimate | None, list[Finding]]:
    """D of the single particles of one species. Those that interact level off later than the modes do."""
    if (start := tracks.diffusivity(first)) is None:
        return None, []
    faults = checks.check_state(tracks, first, "measured", start, None, None, []).motion + checks.wraps(tracks, first)
    longest = first if tracks.data.lag else undisturbed_lag(tracks.runs, start.value, tracks.data.frame_interval)
    lags = [each for each in doubling_lags(first, tracks.runs) if each <= max(longest, first)]
    trial = Trial(tracks.curve, 0.0)
    lag, known = choose_lag(lags, lambda _: trial)
    unlevel = [Finding(f"For single particles, {finding.text}") for finding in not_level(trial, lag, longest, known)]
    return tracks.diffusivity(lag), faults or unlevel
