"""The measured states, for summary.json and for the terminal."""

import math
from typing import Any

from fluctop.core.tables import Table
from fluctop.operator.equation import with_error

SYMBOLS = {
    "mobility": "m",
    "susceptibility": "χ",
    "diffusivity": "D",
    "tracer_diffusivity": "D*",
    "correlation_factor": "f",
}
MAX_LINES = 25


def state_rows(coefficients: Table) -> list[dict[str, Any]]:
    """JSON has no NaN, so what is not known is null."""
    names = [name + suffix for name in SYMBOLS if name in coefficients for suffix in ("", "_se")]
    columns = {name: coefficients[name].tolist() for name in ("density", *names, "reliable")}
    return [
        {name: value if math.isfinite(value) else None for name, value in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    ]


def state_lines(states: list[dict[str, Any]]) -> list[str]:
    """A table with a line for each state, or for some of them if they are many."""
    shown = states[:: math.ceil(len(states) / MAX_LINES)]
    names = [name for name in SYMBOLS if name in states[0]]
    cells = [["ρ", *(SYMBOLS[name] for name in names), ""]]
    for state in shown:
        values = [_cell(state[name], state[f"{name}_se"]) for name in names]
        cells.append([f"{state['density']:g}", *values, "" if state["reliable"] else "doubted"])
    widths = [max(map(len, column)) + 3 for column in zip(*cells, strict=True)]
    lines = ["".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + [f"and {len(states) - len(shown)} more states in coefficients.parquet"] * (len(shown) < len(states))


def _cell(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return "-"
    return with_error(value, error) if error else f"{value:.6g}"
