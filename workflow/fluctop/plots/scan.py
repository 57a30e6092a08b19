"""The coefficients of a scan: a curve against density for each value of the parameters."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fluctop.core.tables import Table
from fluctop.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION

QUANTITIES = {"mobility": "mobility $m$", "susceptibility": r"susceptibility $\chi$", "diffusivity": "diffusivity $D$"}
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "black")
MAX_LEGEND = 16  # more curves than this are told apart by a colour bar
LOGARITHMIC_FROM = 30  # the ratio of the largest value to the smallest


def scan(table: Table, parameters: list[str]) -> Figure:
    """m, χ and D with their standard errors. Doubted states are open symbols, off the line."""
    figure = Figure(figsize=(10.5, 3.3))
    values, curve_of_row = np.unique(np.column_stack([table[name] for name in parameters]), axis=0, return_inverse=True)
    labels = [", ".join(f"{name} = {x:.6g}" for name, x in zip(parameters, row, strict=True)) for row in values]
    shades = ScalarMappable(Normalize(0, len(labels) - 1), mpl.colormaps["viridis"])
    colours = PALETTE if len(labels) <= len(PALETTE) else shades.to_rgba(np.arange(len(labels)))
    panels = figure.subplots(1, len(QUANTITIES))
    for axes, (quantity, label) in zip(panels, QUANTITIES.items(), strict=True):
        for curve in range(len(labels)):
            rows = {name: column[curve_of_row.ravel() == curve] for name, column in table.items()}
            _curve(axes, rows, quantity, colours[curve])
        axes.set(xlabel=r"density $\rho$", ylabel=label, yscale=_scale(table[quantity]))

    entries = []
    if len(labels) <= MAX_LEGEND:
        entries = [(Line2D([], [], color=colours[curve], marker="o"), label) for curve, label in enumerate(labels)]
    else:
        ticks = [int(tick) for tick in MaxNLocator(8, integer=True).tick_values(0, len(labels)) if tick < len(labels)]
        figure.colorbar(shades, ax=panels).set_ticks(ticks, labels=[labels[tick] for tick in ticks])
    if not table["reliable"].all():
        entries.append((Line2D([], [], color=GREY, marker="o", markersize=5, fillstyle="none", ls=""), "doubted"))
    if entries:
        figure.legend(*zip(*entries, strict=True), loc="outside right center")
    return figure


def _curve(axes: Axes, rows: Table, quantity: str, colour: object) -> None:
    density, value, error = rows["density"], rows[quantity], rows[f"{quantity}_se"]
    sound = rows["reliable"].astype(bool)
    axes.errorbar(density, np.where(sound, value, np.nan), error, color=colour, marker="o", elinewidth=0.8)
    if not sound.all():
        look = {"marker": "o", "markersize": 5, "markerfacecolor": "white", "linestyle": "", "elinewidth": 0.8}
        axes.errorbar(density[~sound], value[~sound], error[~sound], color=colour, **look)  # type: ignore[arg-type]


def _scale(values: np.ndarray) -> str:
    shown = values[np.isfinite(values)]
    return "log" if len(shown) and 0 < LOGARITHMIC_FROM * shown.min() < shown.max() else "linear"
