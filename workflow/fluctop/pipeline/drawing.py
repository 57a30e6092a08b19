"""The process that draws: it reads an order on each line, and answers with its processor time or an error."""

import gc
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fluctop.core.errors import FluctopError
from fluctop.core.storage import atomic, read_table, stamp
from fluctop.plots import evolution, style


def _figures(rule: str, inputs: list[Path]) -> dict[str, Figure]:
    """The figures of a rule, by the first part of their file's name."""
    if rule == "plot_evolution":
        return {"evolution": evolution.comparison(_evolution(inputs[0]))}
    if rule == "plot_checks":
        from fluctop.plots import checks

        table, header = read_table(inputs[0], "checks")
        if data := header["settings"].get("data"):
            return {"lag": checks.lag(table, data["lag"])}
        return {
            "locality": checks.locality(table),
            "equilibrium": checks.equilibrium(table),
            "gaussianity": checks.gaussianity(table),
        }
    table = read_table(inputs[0], "fluctuations")[0]
    if rule == "plot_sweep":
        return {"sweep": evolution.sweep(table, list(map(_evolution, inputs[1:])))}
    from fluctop.operator.file import load_operator
    from fluctop.plots import operator as drawings

    operator = load_operator(inputs[1])
    return {
        "entries": drawings.entries(table, operator),
        "transport": drawings.transport(read_table(inputs[2], "transport")[0], table, operator),
    }


def _evolution(path: Path) -> evolution.Evolution:
    table, header = read_table(path, "evolution")
    scenario, fit = header["settings"]["scenario"], header["settings"]["operator"]["fit"]
    return evolution.by_frame(table, scenario["name"], fit, scenario["boundary"] == "periodic")


def draw(order: dict[str, Any]) -> None:
    style.use()
    inputs, outputs = (list(map(Path, order[key])) for key in ("inputs", "outputs"))
    note = json.dumps(stamp("figure", order["settings"]))
    if order["rule"] == "render_movie":
        from fluctop.plots.movie import render

        with atomic(outputs[0]) as file:
            render(_evolution(inputs[0]), file, note)
        return
    figures = _figures(order["rule"], inputs)
    for path in outputs:
        with atomic(path) as file:
            style.save(figures[path.name.split(".")[0]], file, path.suffix[1:], order["settings"]["plots"]["dpi"], note)


def serve() -> None:
    spent = 0.0
    for line in sys.stdin:
        try:
            draw(json.loads(line))
            answer: dict[str, Any] = {"cpu_seconds": sum(os.times()[:4]) - spent}
        except FluctopError as error:
            answer = {"error": str(error)}
        gc.collect()  # figures hold cycles
        spent = sum(os.times()[:4])
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        serve()
