"""Figures of a sweep's table: the mean of each measure over the seeds, and the indicator against the accuracy."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mux_graphdb.analysis.design import LayerPair
from mux_graphdb.report.style import GREY, LINES, VIEWS, Panel, axes, finish, layer_colours

_FACTORS = ("network", "layer", "model", "regime", "fraction")  # Each combination of them gets a line.
_SWEEP_AXES = {
    "scores": ("fraction", "accuracy"),
    "roc": ("false_positive_rate", "true_positive_rate"),
    "degrees": ("degree", "share"),
    "properties": ("fraction", "value"),
    "bound": ("fraction", "variance"),
    "percolation": ("p", "survives"),
    "walk": ("step", "visited"),
    "spread": ("rate", "infected"),
}


def sweep_panels(table: pd.DataFrame) -> list[Panel]:
    """A panel for each measure and network of `table`. The indicator compares networks, so they share its two."""
    rows, drawn = table[table["error"].isna()], list[Panel]()
    for measure, measured in rows.groupby("measure", sort=False):
        if measure == "indicator":
            drawn.append(partial(_plot_forecasts, measured))
            if measured["fraction"].nunique() > 1 and measured["network"].nunique() > 1:
                drawn.append(partial(_plot_exponents, measured))
            continue
        for network, part in measured.groupby("network", sort=False):
            parts = [rows for _, rows in part.groupby("property", sort=False)] if measure == "properties" else [part]
            drawn += [partial(_plot_titled, rows, str(network)) for rows in parts]
    return drawn


def plot_sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a sweep's means over the seeds, with a line for each combination of what else varies.

    Args:
        table: rows of one measure and, as a rule, one network. Of "properties", the first is drawn.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, measure = axes(ax), table["measure"].iloc[0]
    if measure == "indicator":
        return _plot_forecasts(table[table["measure"] == measure], ax)
    x, y = _SWEEP_AXES[measure]
    x = "first_fraction" if x == "fraction" and table.get("first_fraction", pd.Series([np.nan])).notna().all() else x
    table = table[table["measure"] == measure].dropna(subset=[x, y])
    if measure == "properties":
        y = table["property"].iloc[0]
        table = table[table["property"] == y].rename(columns={"value": y})
        table["layer"] += (", " + table["other"]).where(table["other"] != "", "")
    if measure in ("roc", "degrees"):
        table = _on_one_grid(table, x, y)
    varying = [name for name in _FACTORS if name != x and name in table and table[name].nunique() > 1]
    views = table.reindex(columns=["on"])["on"].astype("str").fillna("reconstruction")
    for on in ("truth", "aggregate"):
        apart = [name for name in varying if name in ("network", "layer")]
        for at, (_, part) in enumerate(_groups(table[views == on], apart)):
            means = part.groupby(x)[y].mean()
            ax.plot(means, linestyle=LINES[on], color=VIEWS[on], label=None if at else on, zorder=3, linewidth=1.2)
    lines = _groups(table[views == "reconstruction"], varying)
    for (label, part), colour in zip(lines, layer_colours([label for label, _ in lines]).values(), strict=True):
        means = part.groupby(x)[y].mean()
        ax.plot(means, color=colour, marker="o" if len(means) < 12 else None, markersize=3, label=label)
    if measure == "bound":
        bound = table.groupby(x)["bound"].mean()
        ax.plot(bound, linestyle=LINES["truth"], color=VIEWS["truth"], label="Cramér-Rao bound", zorder=3)
    if measure == "degrees":
        ax.set_yscale("log", nonpositive="mask")
        ax.set(xscale="symlog", xlim=(0, None))
    by_any = "component" in table and (table["component"] == "any").all()
    return finish(ax, x, "Giant component, by any layer" if by_any else y)


def fitted_exponents(table: pd.DataFrame) -> pd.DataFrame:
    """Fit the indicator's exponent s to each network's accuracies.

    Args:
        table: a sweep's rows of the measure "indicator".

    Returns:
        A row per network, regime and model, with the `cosine` of the layers' degrees and the `exponent`.
    """
    rows = []
    for (network, regime, model), part in table.groupby(["network", "regime", "model"]):
        pair = LayerPair(*part[["layer_ratio", "layer_overlap", "layer_cosine"]].iloc[0])
        exponent = pair.fit_exponent(part["fraction"], part["accuracy"])
        rows.append({"network": network, "regime": regime, "model": model, "cosine": pair.cosine, "exponent": exponent})
    return pd.DataFrame(rows)


def _on_one_grid(table: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """Interpolate ROC curves, or the tails of degree distributions, to one grid, so that seeds can be averaged."""
    keys = [name for name in ("network", "regime", "fraction", "model", "seed", "on", "layer") if name in table]
    grid, curves = np.arange(table[x].max() + 1) if x == "degree" else np.linspace(0, 1, 201), []
    for key, curve in table.sort_values([x, y]).groupby(keys, dropna=False):
        if x == "degree":
            values = curve.groupby(x)[y].sum().reindex(grid, fill_value=0).to_numpy()[::-1].cumsum()[::-1]
        else:
            values = np.interp(grid, curve[x], curve[y])
        curves.append(pd.DataFrame({**dict(zip(keys, key, strict=True)), x: grid, y: values}))
    return pd.concat(curves, ignore_index=True)


def _plot_titled(table: pd.DataFrame, title: str, ax: Axes) -> None:
    plot_sweep(table, ax).set_title(title.replace("kind=", ""), fontsize="medium", parse_math=False, wrap=True)


def _plot_forecasts(table: pd.DataFrame, ax: Axes) -> Axes:
    """The accuracy against the indicator: a point for each network and fraction."""
    points = table.groupby(["network", "regime", "fraction", "model"])[["indicator", "accuracy"]].mean().reset_index()
    ax.plot([0.5, 1], [0.5, 1], ":", color=GREY)
    _scatter(points, "indicator", "accuracy", ax)
    return finish(ax, "Indicator, with the cosine for s", "accuracy")


def _plot_exponents(table: pd.DataFrame, ax: Axes) -> Axes:
    """The fitted s against the cosine: a point for each network."""
    ax.plot([0, 1], [0, 1], ":", color=GREY)
    _scatter(fitted_exponents(table), "cosine", "exponent", ax)
    return finish(ax, "Cosine of the layers' degrees", "Fitted exponent s")


def _scatter(points: pd.DataFrame, x: str, y: str, ax: Axes) -> None:
    """Stored networks have a colour each, and generated ones are grey."""
    groups = points["network"].mask(points["network"].str.startswith("kind="), "generated")
    colours = layer_colours(sorted(set(groups) - {"generated"}))
    for name, part in points.groupby(groups):
        colour, order = (colours[name], 3) if name in colours else (GREY, 2)
        ax.plot(part[x], part[y], "o", markersize=4, color=colour, label=name, zorder=order)
    if points[[x, y]].nunique().min() > 2:
        ax.set_title(f"Correlation {points[x].corr(points[y]):.2f}", fontsize="medium")


def _groups(table: pd.DataFrame, names: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not names:
        return [("reconstruction", table)] if len(table) else []
    label = ", ".join("c = {:g}" if name == "fraction" else "{}" for name in names)
    return [(label.format(*key), part) for key, part in table.groupby(names)]
