"""An evolution against its reference, and the path that it takes through V_discr."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluctop.core.problem import COORDINATES, FRAMES
from fluctop.core.tables import Table
from fluctop.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, zero_line

SHOWN = (0, 10, 35, 100)  # frames


@dataclass(frozen=True)
class Evolution:
    """A periodic axis shows its first node again at the far end."""

    frames: Table  # columns as (times, *nodes), without those that hold nothing
    times: np.ndarray
    lines: list[np.ndarray]  # the nodes along each axis
    periodic: tuple[bool, ...]
    name: str
    fit: str

    @property
    def dimension(self) -> int:
        return len(self.lines)

    @property
    def title(self) -> str:
        return f"{self.name}: {self.fit} fit"


def by_frame(table: Table, name: str, fit: str, boundary: str | Sequence[str]) -> Evolution:
    """From the table of an evolution, and the boundary of all its axes or of each."""
    size = len(table["time"]) // FRAMES
    lines = [np.unique(table[axis][:size]) for axis in COORDINATES if axis in table]
    periodic = tuple(np.broadcast_to(np.array(boundary) == "periodic", len(lines)).tolist())
    frames = {
        key: np.pad(column.reshape(FRAMES, *map(len, lines)), [(0, 0), *((0, int(each)) for each in periodic)], "wrap")
        for key, column in table.items()
        if key not in ("time", *COORDINATES) and np.isfinite(column).all()
    }
    lines = [
        np.r_[line, 2 * line[-1] - line[-2]] if wraps else line for line, wraps in zip(lines, periodic, strict=True)
    ]
    return Evolution(frames, table["time"][::size].copy(), lines, periodic, name, fit)


def panels(evolution: Evolution, subtitle: str, size: tuple[float, float]) -> tuple[Figure, Axes, Axes]:
    figure, frames = Figure(size), evolution.frames
    main, residual = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    main.set_title(evolution.title + subtitle, parse_math=False)
    main.set(ylabel=r"density $\rho$", xlim=evolution.lines[0][[0, -1]])
    residual.set(
        xlabel="$x$", ylabel=r"$\rho-\rho_\mathrm{ref}$" if "reference" in frames else r"$\rho-\rho_\mathrm{fit}$"
    )
    zero_line(residual, ORANGE if "reference" in frames else GREY)
    return figure, main, residual


def draw_frame(main: Axes, residual: Axes, evolution: Evolution, index: int, strength: float = 1.0) -> list[Artist]:
    """Draw one time on both panels. The lower one subtracts the reference, or else the prediction."""
    now = {name: column[index] for name, column in evolution.frames.items()}
    (x,) = evolution.lines
    drawn: list[Any] = []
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
    times = ", ".join(f"{evolution.times[index]:.3g}" for index in SHOWN)
    figure, main, residual = panels(evolution, f"\nt = {times}, from pale to dark", (6.0, 4.8))
    for index, strength in zip(SHOWN, np.linspace(0.3, 1, len(SHOWN)), strict=True):
        draw_frame(main, residual, evolution, index, strength)
    legend(figure, main)
    return figure


class Film:
    """The curves of every frame, for a movie."""

    def __init__(self, evolution: Evolution) -> None:
        self.figure, main, residual = panels(evolution, "", (6.4, 4.8))
        self._scenes = [draw_frame(main, residual, evolution, index) for index in range(FRAMES)]  # they set the limits
        self.moving = [artist for scene in self._scenes for artist in scene]
        legend(self.figure, main)

    def scene(self, index: int) -> list[Artist]:
        return self._scenes[index]


def sweep(table: Table, evolutions: list[Evolution]) -> Figure:
    """The probed states, and the path of each evolution, which must be on a line."""
    figure = Figure((6.0, 4.4))
    axes = figure.subplots()
    handles = axes.plot(
        table["density"], table["gradient"], "o", color=GREY, markersize=2 if len(table["density"]) < 2000 else 0.7
    )
    for evolution, colour in zip(evolutions, cycle((BLUE, VERMILION, GREEN, PURPLE, SKY)), strict=False):
        for index in (100, 60, 35, 20, 10, 4, 0):
            density = evolution.frames["density"][index]
            gradient = np.gradient(density, evolution.lines[0])
            if evolution.periodic[0]:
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
