"""One axis and a supplied force: choose the lag and the mesh, measure with hats, and check the result."""

from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.core.tables import stack
from fluctop.fluctuations.recorded import checks
from fluctop.fluctuations.recorded.checks import Tracks
from fluctop.fluctuations.recorded.collective import with_measured_force
from fluctop.fluctuations.recorded.findings import Finding, verdict
from fluctop.fluctuations.recorded.force import is_ideal
from fluctop.fluctuations.recorded.hats import Entries, Hats, flat_states
from fluctop.fluctuations.recorded.plateau import Estimate, Trial, choose_lag, not_level
from fluctop.fluctuations.recorded.result import (
    ELEMENTS,
    Measurement,
    doubling_lags,
    self_columns,
    shown_lags,
    undisturbed_lag,
)
from fluctop.fluctuations.recorded.settings import Settings
from fluctop.fluctuations.recorded.spectra import state_spectra
from fluctop.fluctuations.recorded.states import LAGS_IN_BLOCK, MIN_BATCHES
from fluctop.fluctuations.recorded.survey import Survey

LONG_SPREAD = 0.12  # σ/Δx above which a lag is too long
WRONG_SPREAD = 0.25  # and above which the kinks' correction fails
SPARSE_PARTICLES = 2.0  # in an element
SPARSE_ERROR = 0.15
MIN_ELEMENTS = 4
CHECK_WAVES = 100  # and rows, of the waves that check the result
CHECK_ROWS = 2_000_000


def measure_by_hats(seen: Survey, data: Settings, elements: int | None, force: str) -> Measurement:
    hats, tracks = Hats(seen, data, force), Tracks(seen, list(range(len(seen.runs))), data)
    independent = tracks.exist and is_ideal(force)

    def trial(lag: int) -> Trial | None:
        mesh = elements or _mesh(hats, lag)
        found = hats.at(lag, mesh)
        if found is None or (found.spread > LONG_SPREAD and lag > (data.lag or seen.step)):
            return None

        def curve(other: int) -> Estimate | None:
            there = hats.at(other, mesh)
            return Estimate(*there.diffusivity()) if there and there.spread < 1.5 * WRONG_SPREAD else None

        value, error = found.diffusivity()
        return Trial(tracks.curve if independent else curve, error / value)

    lag, known = data.lag or seen.step, 0.0
    entries = _entries(hats, lag, elements)
    by_state = _check_states(hats, entries, lag)
    explained = all(found.explains(trial(lag), lag) for found in by_state.values())
    if data.lag is None and not explained:
        lag, known = choose_lag(doubling_lags(lag, seen.runs), trial)
        if lag != seen.step:
            entries = _entries(hats, lag, elements)
            by_state = _check_states(hats, entries, lag)
    value, error = entries.diffusivity()
    findings = _mesh_findings(entries) + checks.wraps(tracks, lag) + seen.findings
    unlevel = []
    if not explained and (final := trial(lag)):
        longest = undisturbed_lag(seen.runs, value, data.frame_interval) if independent else 4 * lag
        unlevel = not_level(final, lag, longest, known, on_mesh=True)
    if seen.identities_missing:
        findings.append(
            Finding(
                "No particle identities were found, so a particle that blinks counts as transport. "
                "Name the column in data.columns.particle, or set data.identities: false."
            )
        )
    rows = [
        row | self_columns(by_state[state].own) | {"lag": lag} | verdict(findings + by_state[state].findings(unlevel))
        for state, row in sorted(flat_states(entries, force), key=lambda found: found[1]["density"])
    ]
    findings += [finding for found in by_state.values() for finding in found.findings(unlevel)]
    left_out = {"no partner one lag away": entries.unpaired, "in runs too short for an error bar": entries.too_short}
    notes: dict[str, Any] = seen.notes | {
        "domain": entries.grid.domain,
        "nodes": entries.nodes,
        "spread": entries.spread,
        "lag": lag,
    }
    notes |= {"diffusivity": value, "diffusivity_se": error}
    notes |= self_columns(own) if (own := tracks.diffusivity(lag)) else {}
    notes["dropped"] = notes["dropped"] | {reason: count for reason, count in left_out.items() if count}
    by_lag = [
        _lag_row(each, found, tracks) | {"used": each == lag}
        for each in shown_lags(lag, seen.step)
        if (found := hats.at(each, entries.grid.elements))
    ]
    warnings = list(dict.fromkeys(finding.text for finding in findings))
    return Measurement(
        entries.table, stack(by_lag), stack(rows), entries.grid, entries.variance_factor, notes, warnings
    )


def _entries(hats: Hats, lag: int, elements: int | None) -> Entries:
    entries = hats.at(lag, elements or _mesh(hats, lag))
    if entries is None:
        raise FluctopError(
            f"data.lag: the recordings are too short or too empty for a lag of {lag} frames. An error bar needs "
            f"{MIN_BATCHES} runs, or {MIN_BATCHES * LAGS_IN_BLOCK + 1} lags of one run, with particles that move in "
            "the domain. Lower the lag, and check data.domain and data.length_scale."
        )
    return entries


def _mesh(hats: Hats, lag: int) -> int:
    """The usual number of elements, or fewer if they would be too empty or too narrow for the lag."""
    runs, elements = hats.seen.runs, ELEMENTS
    particles = float(np.median([run.particles for run in runs]))
    if particles < 1.25 * SPARSE_PARTICLES * elements:
        elements = int(particles / (2 * SPARSE_PARTICLES))
    elements = min([elements, *(int(run.region.lengths[0] / (2 * run.site)) for run in runs if run.site)])
    elements = max(elements, MIN_ELEMENTS)
    while elements > MIN_ELEMENTS and (found := hats.at(lag, elements)) and found.spread > LONG_SPREAD:
        elements = max(int(0.9 * elements * LONG_SPREAD / found.spread), MIN_ELEMENTS)
    return elements


def _check_states(hats: Hats, entries: Entries, lag: int) -> dict[int, checks.Checked]:
    seen, data, found = hats.seen, hats.data, {}
    states = seen.states()
    for number in map(int, np.unique(entries.state)):
        state, tracks = states[number], Tracks(seen, states[number], data)
        runs = [seen.runs[index] for index in state]
        lags = doubling_lags(lag, runs)
        spectra = state_spectra(seen, state, data, lags, CHECK_WAVES, CHECK_ROWS / len(states))
        on_sites = runs[0].site is not None
        waves = with_measured_force(spectra, lag, on_sites or not spectra.closed) if spectra else None
        result = Estimate(*entries.diffusivity(np.flatnonzero(entries.state == number)))
        interval = runs[0].own_lag(lag) * runs[0].interval * data.frame_interval
        flicker = [] if tracks.exist else checks.flicker(waves, entries.grid.spacing, interval, on_sites)
        found[number] = checks.check_state(tracks, lag, hats.force, result, spectra, waves, flicker)
    return found


def _lag_row(lag: int, entries: Entries, tracks: Tracks) -> dict[str, float]:
    (value, error), motion = entries.diffusivity(), tracks.at(lag)
    return {
        "lag": lag,
        "interval": entries.interval,
        "diffusivity": value,
        "diffusivity_se": error,
        "uncorrected_diffusivity": entries.uncorrected_diffusivity,
        "spread": entries.spread,
        "variance_factor": entries.variance_factor,
        "unpaired": entries.unpaired,
        "too_short": entries.too_short,
        "wraps": motion.wraps if motion else 0,
    } | self_columns(tracks.diffusivity(lag))


def _mesh_findings(entries: Entries) -> list[Finding]:
    particles, (value, error) = np.median(entries.table["density"]) * entries.grid.spacing, entries.diffusivity()
    more = "Record more particles, frames or runs, or change lattice.elements."
    findings = []
    if entries.spread > LONG_SPREAD:
        text = (
            f"The lag is too long for the element size: particles spread over {entries.spread:.0%} of an element in "
            f"one lag, and the estimate is reliable up to {LONG_SPREAD:.0%}. Lower data.lag or lattice.elements."
        )
        findings.append(Finding(text, doubts=entries.spread > WRONG_SPREAD))
    if particles < SPARSE_PARTICLES:
        text = f"The data is too sparse for Gaussian fluctuations: an element holds {particles:.2g} particles. {more}"
        findings.append(Finding(text))
    elif error > SPARSE_ERROR * value:
        findings.append(Finding(f"The data is too sparse: the diffusivity is uncertain by {error / value:.0%}. {more}"))
    if entries.too_short:
        text = (
            f"{entries.too_short:,} rows were left out: their runs are too short for an error bar, and have too few "
            "repeats at the same density. Lower data.lag, or record more."
        )
        findings.append(Finding(text))
    return findings
