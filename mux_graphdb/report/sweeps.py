"""Figures of a sweep's table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mux_graphdb.report.colours import VIEWS, layer_colours
from mux_graphdb.report.style import GREY, LINES, axes, finish

_SWEEP_AXES = {
    "scores": ("fraction", "accuracy"),
    "roc": ("false_positive_rate", "true_positive_rate"),
    "degrees": ("degree", "share"),
    "bound": ("fraction", "variance"),
    "percolation": ("p", "survives"),
    "walk": ("step", "visited"),
    "spread": ("rate", "infected"),
}


def plot_sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Rows of one measure and, as a rule, one network: a line per combination of what else varies, over the seeds."""
    ax, measure = axes(ax), table["measure"].iloc[0]
    if measure == "indicator":
        return _plot_forecasts(table[table["measure"] == measure], ax)
    x, y = _SWEEP_AXES[measure]
    x = "first_fraction" if x == "fraction" and table.get("first_fraction", pd.Series([np.nan])).notna().all() else x
    table = table[table["measure"] == measure].dropna(subset=[x, y])
    if measure == "roc":
        table = table.assign(**{x: table[x].round(2)})
    if measure == "degrees":  # as the tail, like `plot_degrees`
        table = table.sort_values(x, ascending=False)
        curves = table.groupby(["network", "regime", "fraction", "model", "seed", "on", "layer"])
        table = table.assign(share=curves[y].cumsum())
    varying = [
        name
        for name in ("network", "layer", "model", "regime", "fraction")
        if name != x and name in table and table[name].nunique() > 1
    ]
    views = table.reindex(columns=["on"])["on"].astype("str").fillna("reconstruction")
    for on in ("truth", "aggregate"):
        apart = [name for name in varying if name in ("network", "layer")]
        for at, (_, part) in enumerate(_groups(table[views == on], apart)):
            ax.plot(
                part.groupby(x)[y].mean(),
                linestyle=LINES[on],
                color=VIEWS[on],
                label=None if at else on,
                zorder=3,
                linewidth=1.2,
            )
    lines = _groups(table[views == "reconstruction"], varying)
    for (label, part), colour in zip(lines, layer_colours([label for label, _ in lines]).values(), strict=True):
        ax.plot(
            part.groupby(x)[y].mean(),
            color=colour,
            marker="o" if part[x].nunique() < 12 else None,
            markersize=3,
            label=label,
        )
    if measure == "bound":
        bound = table.groupby(x)["bound"].mean()
        ax.plot(bound, linestyle=LINES["truth"], color=VIEWS["truth"], label="Cramér-Rao bound", zorder=3)
    if measure == "degrees":
        ax.set(xscale="symlog", yscale="log", xlim=(0, None))
    return finish(ax, x, y)


def _plot_forecasts(table: pd.DataFrame, ax: Axes) -> Axes:
    """The accuracy against the indicator: a point for each network and fraction."""
    points = table.groupby(["network", "regime", "fraction", "model"])[["indicator", "accuracy"]].mean().reset_index()
    points["group"] = points["network"].mask(points["network"].str.startswith("kind="), "generated")
    colours = layer_colours(sorted(set(points["group"]) - {"generated"}))
    ax.plot([0.5, 1], [0.5, 1], ":", color=GREY)
    for name, part in points.groupby("group"):
        colour, order = (colours[name], 3) if name in colours else (GREY, 2)
        ax.plot(part["indicator"], part["accuracy"], "o", markersize=4, color=colour, label=name, zorder=order)
    if points[["indicator", "accuracy"]].nunique().min() > 2:
        ax.set_title(f"Correlation {points['indicator'].corr(points['accuracy']):.2f}", fontsize="medium")
    return finish(ax, "Indicator, with the cosine for s", "accuracy")


def _groups(table: pd.DataFrame, names: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not names:
        return [("reconstruction", table)] * bool(len(table))
    return [
        (
            ", ".join(
                f"c = {value:g}" if name == "fraction" else str(value) for name, value in zip(names, key, strict=True)
            ),
            part,
        )
        for key, part in table.groupby(names)
    ]
