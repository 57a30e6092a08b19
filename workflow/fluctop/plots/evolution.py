"""An evolution against its reference, and the path that it takes through V_discr."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluctop.core.problem import FRAMES
from fluctop.core.tables import Table
from fluctop.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, zero_line

SHOWN = (0, 10, 35, 100)  # frames


class Evolution(NamedTuple):
    frames: Table  # columns as (times, nodes), without those that hold nothing
    name: str
    fit: str
    periodic: bool


def by_frame(table: Table, name: str, fit: str, periodic: bool) -> Evolution:
    frames = {key: column.reshape(FRAMES, -1) for key, column in table.items() if np.isfinite(column).all()}
    if periodic:  # show the first node again at the far end
        frames = {key: np.pad(column, ((0, 0), (0, 1)), "wrap") for key, column in frames.items()}
        frames["x"][:, -1] = 2 * frames["x"][:, -2] - frames["x"][:, -3]
    return Evolution(frames, name, fit, periodic)


def panels(evolution: Evolution, subtitle: str, size: tuple[float, float]) -> tuple[Figure, Axes, Axes]:
    figure, frames = Figure(size), evolution.frames
    main, residual = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    main.set_title(f"{evolution.name}: {evolution.fit} fit{subtitle}", parse_math=False)
    main.set(ylabel=r"density $\rho$", xlim=(frames["x"].min(), frames["x"].max()))
    residual.set(
        xlabel="$x$", ylabel=r"$\rho-\rho_\mathrm{ref}$" if "reference" in frames else r"$\rho-\rho_\mathrm{fit}$"
    )
    zero_line(residual, ORANGE if "reference" in frames else GREY)
    return figure, main, residual


def draw_frame(main: Axes, residual: Axes, frames: Table, index: int, strength: float = 1.0) -> list[Artist]:
    """Draw one time on both panels. The lower one subtracts the reference, or else the prediction."""
    now = {name: column[index] for name, column in frames.items()}
    x, drawn = now["x"], list[Any]()
    for axes, base in ((main, 0), (residual, now.get("reference", now["density"]))):
        band = (now["density_low"] - base, now["density_high"] - base)
        drawn.append(axes.fill_between(x, *band, color=BLUE, alpha=0.2 * strength, linewidth=0, label="95% band"))
        drawn += axes.plot(
            x, now["density"] - base, color=BLUE, alpha=strength, linewidth=1.8, label="from fluctuations"
        )
        if "direct" in now:
            marks: dict[str, Any] = {"color": GREEN, "alpha": strength, "linewidth": 0.7}
            drawn += axes.plot(x, now["direct"] - base, "o", markersize=2.5, label="direct simulation ± s.e.", **marks)
            drawn.append(
                axes.vlines(
                    x, now["direct"] - base - now["direct_se"], now["direct"] - base + now["direct_se"], **marks
                )
            )
    if "reference" in now:
        drawn += main.plot(x, now["reference"], color=ORANGE, dashes=(3, 3), label="reference")
    return drawn


def legend(figure: Figure, main: Axes) -> None:
    handles, labels = main.get_legend_handles_labels()
    latest = dict(zip(labels, handles, strict=True))
    figure.legend(latest.values(), latest, loc="outside lower center", ncols=4, columnspacing=1.2)


def comparison(evolution: Evolution) -> Figure:
    frames = evolution.frames
    times = ", ".join(f"{frames['time'][index, 0]:.3g}" for index in SHOWN)
    figure, main, residual = panels(evolution, f"\nt = {times}, from pale to dark", (6.0, 4.8))
    for index, strength in zip(SHOWN, np.linspace(0.3, 1, len(SHOWN)), strict=True):
        draw_frame(main, residual, frames, index, strength)
    legend(figure, main)
    return figure


def sweep(table: Table, evolutions: list[Evolution]) -> Figure:
    figure = Figure((6.0, 4.4))
    axes = figure.subplots()
    handles = axes.plot(
        table["density"], table["gradient"], "o", color=GREY, markersize=2 if len(table["density"]) < 2000 else 0.7
    )
    for evolution, colour in zip(evolutions, cycle((BLUE, VERMILION, GREEN, PURPLE, SKY)), strict=False):
        for index in (100, 60, 35, 20, 10, 4, 0):
            density, x = (evolution.frames[key][index] for key in ("density", "x"))
            gradient = np.gradient(density, x)
            if evolution.periodic:
                gradient[[0, -1]] = gradient[[0, -1]].mean()
            line = axes.plot(
                density, gradient, color=colour, alpha=0.45 if index else 1, linewidth=0.8 if index else 1.6
            )
        handles += line
    axes.set(
        xlabel=r"$\rho_a$",
        ylabel=r"$\nabla\rho|_a$",
        title=r"$V_\mathrm{discr}$" + ", and each scenario from its start (bold)" * bool(evolutions),
    )
    names = figure.legend(
        handles, ["probed states", *(evolution.name for evolution in evolutions)], loc="outside lower center", ncols=4
    )
    for text in names.get_texts():
        text.set_parse_math(False)
    return figure
