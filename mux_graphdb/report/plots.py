"""A matplotlib plot of each kind of result: scores, degrees, plans, simulations, centralities and communities."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator

from mux_graphdb.analysis.centrality import Centrality
from mux_graphdb.analysis.change import Changes
from mux_graphdb.analysis.communities import Communities
from mux_graphdb.analysis.design import Budget, Indicator, Target
from mux_graphdb.analysis.prediction import Prediction
from mux_graphdb.analysis.properties import Properties
from mux_graphdb.analysis.simulation import Simulation
from mux_graphdb.errors import check_layer
from mux_graphdb.inference.evaluation import Evaluation
from mux_graphdb.inference.fit import Fit
from mux_graphdb.messages import spoken
from mux_graphdb.report.layout import Picture, picture
from mux_graphdb.report.style import ACCENT, GREY, LINES, VIEWS, axes, finish, finish_drawing, layer_colours, short
from mux_graphdb.report.sweeps import plot_sweep as plot_sweep

_MOST_LAYERS = 12  # in a chart of their agreement
_MEASURES = {"in": "In-degree", "out": "Out-degree", "pagerank": "PageRank"}
_COMMUNITIES = [*colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2])]  # Its greys are left for the small ones.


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
        ax.plot(*evaluation.roc.to_numpy().T[1:], color=ACCENT, label=label)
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
    middle = (share * count + 2) / (count + 4)  # the interval of Agresti and Coull (1998), for few cells too
    margin = 1.96 * np.sqrt(middle * (1 - middle) / (count + 4))
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="perfect")
    ax.vlines(curve["reliability"], (middle - margin).clip(0), (middle + margin).clip(upper=1), color=ACCENT, alpha=0.4)
    ax.plot(curve["reliability"], share, "o-", color=ACCENT, markersize=4, label="found, 95% range")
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
    rows = found.degrees[found.degrees["on"] != "aggregate"]
    rows = rows if len(rows) else found.degrees
    colours = layer_colours(list(found.table["layer"][found.table["on"] == rows["on"].iloc[0]].unique()))
    named = [*colours][:: 1 if len(colours) <= 6 else len(colours) // 4]
    for (on, layer), part in rows.groupby(["on", "layer"], sort=False):
        tail = part.set_index("degree")["mean"][::-1].cumsum()[::-1].drop(0, errors="ignore")
        label = layer if on == rows["on"].iloc[-1] and layer in named else None
        ax.plot(tail, linestyle=LINES[on], linewidth=1.1 if on == "truth" else 1.8, color=colours[layer], label=label)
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
    several = len(found.pairs) > 1
    for (first, second), part in curves.groupby(["first", "second"], sort=False) if several else ():
        colour, label = (None, f"{first}, {second}") if len(found.pairs) <= 6 else (GREY, None)
        ax.plot(part["fraction"], part["indicator"], linewidth=0.8, color=colour, label=label)
    mean = found.curve.groupby("fraction")["indicator"].mean()
    ax.plot(mean, color=ACCENT, linewidth=2, label="mean" if several else None)
    ax.plot(found.fraction, found.indicator, "o", color=ACCENT, label=f"{found.indicator:.3f} at {found.fraction:g}")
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
    colours = [ACCENT if fractions == found.recommended else "#c4c4c4" for fractions in splits["fractions"]]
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
    ax.errorbar(share, splits["accuracy"], marker="o", color=ACCENT, label="simulated")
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
    fraction, accuracy, error = curve["fraction"], curve["accuracy"], curve["accuracy_se"]
    ax.errorbar(fraction, accuracy, error, marker="o", markersize=4, color=ACCENT, label="unobserved cells")
    ax.plot(fraction, curve["overall_accuracy"], "--", color=GREY, label="all cells")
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
    ax.barh(range(len(nodes)), nodes[column], color=ACCENT, alpha=0.75)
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
        order = 3 if on == "truth" else 2
        ax.plot(curve[x], curve["mean"], linestyle=LINES[on], color=VIEWS[on], label=label, zorder=order)
    if x == "step":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_any = found.parameters.get("component") == "any"
    return finish(ax, x, "Giant component, by any layer" if by_any else found.outcome)


def plot_windows(found: Prediction, ax: Axes | None = None) -> Axes:
    """Draw the links of the last windows, and what was or is forecast for them, with its range.

    Args:
        found: what `Database.forecast` gave.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    coming = pd.DataFrame([{"window": "next", "expected": found.expected, "low": found.low, "high": found.high}])
    ax, rows = axes(ax), pd.concat([found.windows.tail(30), coming], ignore_index=True)
    ax.plot(rows["links"], "o-", color=VIEWS["truth"], markersize=3, linewidth=1, label="on record")
    ax.vlines(rows.index, rows["low"], rows["high"], color=ACCENT, alpha=0.35, linewidth=5)
    ax.plot(rows["expected"], "D", color=ACCENT, markersize=4, label="forecast, with its 90% range")
    named = rows.iloc[:: -1 - len(rows) // 8]
    ax.set_xticks(named.index, map(short, named["window"]), rotation=35, ha="right", parse_math=False, fontsize="small")
    ax.set_ylim(0, 1.2 * rows[["links", "high"]].max(axis=None))
    return finish(ax, "", "Links")


def plot_centrality(found: Centrality, layer: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a layer's leading nodes with their intervals. A darker dot is likelier to be among the top.

    Args:
        found: what `centrality` gave.
        layer: its name. The default is all layers together, or the only one that was measured.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, (layer, rows) = axes(ax), _of_layer(found.table, layer)
    rows = rows.head(min(max(found.top, 10), 25))
    at, names = np.arange(len(rows)), rows.get("label", rows["node"]).astype("str").fillna(rows["node"])
    shade = rows["chance_top"].to_numpy()[:, None]
    ax.hlines(at, rows["low"], rows["high"], color=ACCENT, alpha=0.5)
    ax.update_datalim([(0, 0)])  # The margin is then a share of the whole axis, and cuts no dot.
    ax.scatter(
        rows["value"], at, 28, (1 - shade + shade * to_rgba_array(ACCENT)).clip(0, 1), edgecolors=ACCENT, zorder=3
    )
    ax.set_yticks(at, map(short, names), parse_math=False, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    chances = ax.secondary_yaxis("right")
    chances.set_yticks(at, [f"{chance:.0%}" for chance in rows["chance_top"]], fontsize="small", color="#555555")
    chances.set_ylabel(f"Chance of the top {found.top}", fontsize="small", color="#555555")
    chances.tick_params(length=0)
    chances.spines["right"].set_visible(False)
    ax.set_title(spoken(layer or "all layers", "layer"), parse_math=False)
    return finish(ax, _MEASURES.get(found.measure, found.measure), "")


def plot_communities(
    found: Communities, layer: str | None = None, ax: Axes | None = None, shown: Picture | None = None
) -> Axes:
    """Draw a layer with a colour for each of its largest communities. A darker dot has a higher `firmness`.

    Args:
        found: what `communities` gave.
        layer: its name. The default is all layers together, or the only one that was measured.
        ax: where to draw. By default a new figure is made.
        shown: a layout that several panels share.

    Returns:
        The axes.
    """
    ax, network, shown = axes(ax), found.network, shown or picture_of(found)
    graph, cells = (network.evidence, network.reliability) if isinstance(network, Fit) else (network, network.member)
    layer = _of_layer(found.layers, layer)[0]
    rows = found.table[found.table["layer"].fillna("") == (layer or "")].set_index("node")
    rows = rows.reindex(graph.nodes[shown.nodes])
    ends = shown.ends if layer is None else shown.ends[cells[shown.edges, graph.layer_position(layer)] >= 0.5]
    width = float(np.clip(20 / np.sqrt(len(ends) + 1), 0.2, 1))
    ax.add_collection(LineCollection(list(shown.place[ends]), colors="#cccccc", linewidths=width))
    there = rows["community"].notna().to_numpy()
    community, firmness = rows["community"][there].to_numpy(int), rows["firmness"][there].to_numpy()[:, None]
    colours = to_rgba_array([*_COMMUNITIES, GREY])[np.minimum(community - 1, len(_COMMUNITIES))]
    size, fill = np.clip(3000 / len(there), 3, 40), (1 - firmness + firmness * colours).clip(0, 1)
    x, y = shown.place[there].T
    ax.scatter(x, y, size, fill, edgecolors=colours, linewidths=size / 60 + 0.3, zorder=3)
    ax.update_datalim(shown.place)
    return finish_drawing(ax, f"{spoken(layer or 'all layers', 'layer')}: {community.max(initial=0):,} communities")


def plot_agreement(found: Communities, ax: Axes | None = None) -> Axes:
    """Draw how far the communities of each two layers agree.

    Args:
        found: what `communities` gave, for all layers. Of many, the twelve with most nodes are drawn.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, pairs, layers = axes(ax), found.agreement, found.layers.dropna(subset="layer")
    largest = layers.nlargest(_MOST_LAYERS, "nodes")["layer"]
    pairs = pairs[pairs["layer"].isin(largest) & pairs["other"].isin(largest)]
    grid = pairs.pivot_table("agreement", "other", "layer", dropna=False)
    grid = grid.reindex(index=pairs["other"].unique(), columns=pairs["layer"].unique())
    image = ax.imshow(grid, cmap="Purples", vmin=0, vmax=1)
    ax.set_xticks(range(len(grid)), map(short, grid.columns), rotation=45, ha="right", parse_math=False, size=8)
    ax.set_yticks(range(len(grid)), map(short, grid.index), parse_math=False, size=8)
    for (row, column), value in np.ndenumerate(grid.to_numpy()) if len(grid) <= 6 else ():
        if not np.isnan(value):
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.6 else "black")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Adjusted Rand index")
    part = f" of the {len(largest)} largest of {len(layers)}" if len(largest) < len(layers) else ""
    ax.set_title(f"agreement{part}")
    return finish(ax, "", "")


def picture_of(found: Communities) -> Picture:
    """The layout of the network that these communities are of."""
    return picture(found.network.evidence if isinstance(found.network, Fit) else found.network)


def _of_layer(table: pd.DataFrame, layer: str | None) -> tuple[str | None, pd.DataFrame]:
    """The layer that is meant, where None is all together, and its rows of `table`."""
    if layer is None and table["layer"].notna().all():
        layer = table["layer"].iloc[0]
    if layer is not None:
        check_layer(layer, list(table["layer"].dropna().unique()))
    return layer, table[table["layer"].fillna("") == (layer or "")]
