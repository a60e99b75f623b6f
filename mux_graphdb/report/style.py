"""What all figures have in common: colours, lines, labels and legends."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

# The palette of Okabe and Ito (2008) for colour-blind readers, without its yellow and black.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
VIEWS = {"truth": "#222222", "reconstruction": "#5E3C99", "aggregate": "#999999"}
Panel = Callable[[Axes], object]
ACCENT, GREY = VIEWS["reconstruction"], VIEWS["aggregate"]
LINES = {"truth": (0, (4, 2)), "reconstruction": "-", "aggregate": "-"}
_LEGEND_ENTRIES = 10
_LABELS = {
    "fraction": "Observed fraction",
    "first_fraction": "Observed fraction of the first layer",
    "p": "Share of nodes kept, p",
    "survives": "Mutual giant component",
    "visited": "Share of nodes visited",
    "infected": "Share of nodes infected",
    "rate": "Infection rate",
    "share": "Share of nodes with that degree or more",
    "heterogeneity": "Variance of the degrees",
    "variance": "Variance of an estimated degree",
}


def layer_colours(layers: Sequence[str]) -> dict[str, str]:
    """A colour for each layer, in figures, pages and Browser. Many get a sequential scale, in their order."""
    if len(layers) <= len(_DISTINCT):
        return dict(zip(layers, _DISTINCT, strict=False))
    return {layer: to_hex(colormaps["viridis"](0.85 * at / (len(layers) - 1))) for at, layer in enumerate(layers)}


def short(name: str) -> str:
    return name if len(name) <= 36 else f"{name[:22]}...{name[-11:]}"


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(4.6, 3.5), layout="constrained")[1]
    return ax


def finish_drawing(ax: Axes, title: str) -> Axes:
    """Complete a drawing of a network, which has a title and no axes."""
    ax.set_title(title, parse_math=False)
    ax.set_aspect("equal")
    ax.autoscale()
    ax.set_axis_off()
    return ax


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Complete a chart with a legend, and with labels for the axes, each a column's name or a ready text."""
    for name, label in ((x, ax.set_xlabel), (y, ax.set_ylabel)):
        label(_LABELS.get(name, name.replace("_", " ").capitalize() if name.islower() else name), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    drawn: list[Any] = [*ax.lines, *ax.containers]
    handles = [line for line in drawn if not str(line.get_label()).startswith(("_child", "_nolegend", "_container"))]
    if 0 < len(handles) <= _LEGEND_ENTRIES + 2:
        legend = ax.legend(handles, ["-"] * len(handles), frameon=False, fontsize="small")
        # The names are set afterwards, since matplotlib would hide one that starts with _ and parse one with $.
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set(text=short(str(handle.get_label())), parse_math=False)
    return ax
