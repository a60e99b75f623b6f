"""A matplotlib plot of each thing that the library computes."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mux_graphdb.dynamics.change import Changes
from mux_graphdb.dynamics.properties import Properties
from mux_graphdb.dynamics.simulation import Simulation
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.planning.budget import Budget, Target
from mux_graphdb.planning.indicator import Indicator
from mux_graphdb.report.analyses import plot_agreement as plot_agreement
from mux_graphdb.report.analyses import plot_centrality as plot_centrality
from mux_graphdb.report.analyses import plot_communities as plot_communities
from mux_graphdb.report.analyses import plot_windows as plot_windows
from mux_graphdb.report.colours import VIEWS, layer_colours
from mux_graphdb.report.style import GREY, LINES, OURS, axes, finish, short
from mux_graphdb.report.sweeps import plot_sweep as plot_sweep


def plot_turnover(changes: Changes, ax: Axes | None = None) -> Axes:
    """Draw each layer's links: those that stayed and came to the right, and those that went to the left.

    Args:
        changes: what `Database.changes` gave. Of many layers, the twenty that changed most are drawn.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, table = axes(ax), changes.turnover
    moved = table[["appeared", "ended", "moved_in", "moved_out"]].sum(axis=1)
    table = table.tail(20) if changes.between == "layers" else table.loc[moved.nlargest(20).index].sort_index()
    at, stayed = np.arange(len(table)), table["after"] - table["appeared"] - table["moved_in"]
    bars = {
        "stayed": (stayed, 0, "#bbbbbb"),
        "appeared": (table["appeared"], stayed, "#0072b2"),
        "moved in": (table["moved_in"], stayed + table["appeared"], "#56b4e9"),
        "ended": (-table["ended"], 0, "#d55e00"),
        "moved out": (-table["moved_out"], -table["ended"], "#e69f00"),
    }
    for name, (width, left, colour) in bars.items():
        if changes.moves or not name.startswith("moved"):
            ax.barh(at, width, 0.7, left, color=colour, label=name)
    ax.use_sticky_edges = False
    ax.axvline(0, color="#333333", linewidth=0.6)
    shares = zip(table["layer"], table["turnover"], strict=True)
    ax.set_yticks(at, [f"{short(layer)} ({share:.0%})" for layer, share in shares], parse_math=False, fontsize=8)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    against = "the layer before" if len(table) > 1 and changes.between == "layers" else short(changes.start)
    against = f"run {against}" if changes.between == "runs" else against
    finish(ax, f"Links, against {against}", "Layer (turnover)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def plot_roc(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw the ROC curve.

    Args:
        evaluation: what `evaluate` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="chance")
    if evaluation.roc.empty:
        ax.text(0.5, 0.75, "No absence is on record,\nso there is no curve.", ha="center")
    else:
        label = f"reconstruction, AUC {evaluation.overall.auc:.3f}"
        ax.plot(*evaluation.roc.to_numpy().T[1:], color=OURS, label=label)
    return finish(ax, "false_positive_rate", "true_positive_rate")


def plot_calibration(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw how often cells of each reliability are links.

    Args:
        evaluation: what `evaluate` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, curve = axes(ax), evaluation.calibration
    share, count = curve["frequency"], curve["cells"]
    middle = (share * count + 2) / (count + 4)  # Agresti and Coull's interval, which holds for few cells too
    reach = 1.96 * np.sqrt(middle * (1 - middle) / (count + 4))
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="perfect")
    ax.vlines(curve["reliability"], (middle - reach).clip(0), (middle + reach).clip(upper=1), color=OURS, alpha=0.4)
    ax.plot(curve["reliability"], share, "o-", color=OURS, markersize=4, label="found, 95% range")
    return finish(ax, "reliability", "Share that are links")


def plot_degrees(found: Properties, ax: Axes | None = None) -> Axes:
    """Draw the share of nodes with at least each degree, which shows a tail better than a histogram does.

    Args:
        found: what `properties` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = axes(ax)
    rows = (
        found.degrees[found.degrees["on"] != "aggregate"]
        if (found.degrees["on"] != "aggregate").any()
        else found.degrees
    )
    colours = layer_colours(list(found.table["layer"][found.table["on"] == rows["on"].iloc[0]].unique()))
    for (on, layer), part in rows.groupby(["on", "layer"], sort=False):
        tail = part.set_index("degree")["mean"][::-1].cumsum()[::-1].drop(0, errors="ignore")
        label = (
            layer
            if on == rows["on"].iloc[-1] and (len(colours) <= 6 or layer in [*colours][:: len(colours) // 4])
            else None
        )
        ax.plot(
            tail.index,
            tail,
            linestyle=LINES[on],
            linewidth=1.1 if on == "truth" else 1.8,
            color=colours[layer],
            label=label,
        )
    if rows["on"].nunique() > 1:
        ax.plot([], [], linestyle=LINES["truth"], linewidth=1.1, color=VIEWS["truth"], label="truth")
    ax.set(yscale="log", xscale="log" if rows["degree"].max() > 30 else "linear")
    return finish(ax, "Degree k", "Share of nodes with degree k or more")


def plot_indicator(found: Indicator, ax: Axes | None = None) -> Axes:
    """Draw the indicator against the observed fraction.

    Args:
        found: what `indicator` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = axes(ax)
    # Of very many pairs, some that are spread evenly over their values are drawn.
    shown = found.pairs.sort_values("indicator", kind="stable").iloc[:: 1 + len(found.pairs) // 200].sort_index()
    curves = shown[["first", "second"]].merge(found.curve)
    for (first, second), part in curves.groupby(["first", "second"], sort=False) if len(found.pairs) > 1 else ():
        few = len(found.pairs) <= 6
        ax.plot(
            part["fraction"],
            part["indicator"],
            linewidth=0.8,
            color=None if few else GREY,
            label=f"{first}, {second}" if few else None,
        )
    ax.plot(
        found.curve.groupby("fraction")["indicator"].mean(),
        color=OURS,
        linewidth=2,
        label="mean" if len(found.pairs) > 1 else None,
    )
    ax.plot(found.fraction, found.indicator, "o", color=OURS, label=f"{found.indicator:.3f} at {found.fraction:g}")
    return finish(ax, "fraction", "Indicator")


def plot_budget(found: Budget, ax: Axes | None = None) -> Axes:
    """Draw the simulated wrong cells of each split. The recommended one stands out.

    Args:
        found: what `budget` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, splits = axes(ax), found.splits
    colours = [OURS if fractions == found.recommended else "#c4c4c4" for fractions in splits["fractions"]]
    ax.barh(range(len(splits)), splits["wrong_cells"], xerr=splits["wrong_cells_se"], color=colours)
    ax.set_yticks(range(len(splits)), [short(name) for name in splits["split"]], parse_math=False)
    return finish(ax, f"Wrong cells at a budget of {found.budget:g}", "")


def plot_forecast(found: Budget, ax: Axes | None = None) -> Axes:
    """Draw the paper's F beside the simulated accuracy of each split.

    Args:
        found: what `budget` gave, for two layers.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, splits = axes(ax), found.splits
    layer = next(iter(found.recommended))
    share = [fractions[layer] for fractions in splits["fractions"]]
    ax.errorbar(share, splits["accuracy"], marker="o", color=OURS, label="simulated")
    ax.plot(share, splits["paper_forecast"], "--", color=GREY, label="the paper's F")
    return finish(ax, f"Observed fraction of {short(layer)}", "Accuracy on unobserved cells")


def plot_accuracy(found: Target, ax: Axes | None = None) -> Axes:
    """Draw the simulated accuracy against the observed fraction.

    Args:
        found: what `target` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, curve = axes(ax), found.curve
    ax.errorbar(
        curve["fraction"],
        curve["accuracy"],
        curve["accuracy_se"],
        marker="o",
        markersize=4,
        color=OURS,
        label="unobserved cells",
    )
    ax.plot(curve["fraction"], curve["overall_accuracy"], "--", color=GREY, label="all cells")
    ax.axhline(found.target, linestyle=":", color=VIEWS["truth"], label="target")
    return finish(ax, "fraction", "accuracy")


def plot_closure(found: Simulation, ax: Axes | None = None, measure: str = "pairs_cut_off") -> Axes:
    """Draw one measure of a closure, or of the worst one, on each network, with its band.

    Args:
        found: the simulation of a `Closure` or of `CriticalStations`.
        ax: where to draw. By default a new figure is made.
        measure: "pairs_cut_off", "share_cut_off", "added_hops" or "added_changes".

    Returns:
        The axes.
    """
    ax, rows = axes(ax), found.curves.query("measure == @measure").iloc[::-1]
    ax.barh(rows["on"], rows["mean"], 0.6, color=[VIEWS[on] for on in rows["on"]], alpha=0.75)
    ax.hlines(rows["on"], rows["low"], rows["high"], color=VIEWS["truth"])
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return finish(ax, measure, "")


def plot_stations(found: Simulation, ax: Axes | None = None) -> Axes:
    """Draw the stations that a closure harms most or, of a ranking, whose closure does.

    Args:
        found: the simulation of a `Closure` or of `CriticalStations`.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, nodes = axes(ax), found.forecasts.get("reconstruction", next(iter(found.forecasts.values()))).nodes.head(10)
    column = "chance" if nodes["chance"].any() else "added_hops"
    names = nodes["node"].map(str)
    if "label" in nodes:
        names = (nodes["label"].str.slice(0, 24) + " (" + names + ")").fillna(names)
    ax.barh(range(len(nodes)), nodes[column], color=OURS, alpha=0.75)
    ax.set_yticks(range(len(nodes)), map(short, names), parse_math=False, fontsize="small")
    ax.invert_yaxis()
    cut_off = "Share of pairs cut off by it" if found.process == "critical" else "Share of stations lost to it"
    return finish(ax, cut_off if column == "chance" else column, "")


def plot_simulation(found: Simulation, ax: Axes | None = None, against_rate: bool = False) -> Axes:
    """Draw mean curves with their bands.

    Args:
        found: the simulation of a `Percolation`, `Walk` or `Spread`.
        ax: where to draw. By default a new figure is made.
        against_rate: show spreading at its end by rate, and not over time at its last rate.

    Returns:
        The axes.
    """
    ax, x = axes(ax), "rate" if against_rate else "p" if found.process == "percolation" else "step"
    for on, forecast in found.forecasts.items():
        curve = forecast.curve
        if found.process == "spread":
            held = "step" if against_rate else "rate"
            curve = curve[curve[held] == curve[held].iloc[-1]].sort_values(x)
            ax.set_title(f"At {held} {curve[held].iloc[0]:g}", fontsize="medium")
        threshold = forecast.values.get("p_c", np.nan)
        label = on if np.isnan(threshold) else f"{on}, threshold {threshold:.2f}"
        ax.fill_between(curve[x], curve["low"], curve["high"], color=VIEWS[on], alpha=0.18, linewidth=0)
        ax.plot(
            curve[x],
            curve["mean"],
            linestyle=LINES[on],
            color=VIEWS[on],
            label=label,
            zorder=3 if on == "truth" else 2,
        )
    if x == "step":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_any = found.parameters.get("component") == "any"
    return finish(ax, x, "Giant component, by any layer" if by_any else found.outcome)
