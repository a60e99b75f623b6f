"""Plots of forecasts, centralities and communities."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator

from mux_graphdb.dynamics.centrality import Centrality
from mux_graphdb.dynamics.communities import Communities
from mux_graphdb.errors import check_layer
from mux_graphdb.model import Fit
from mux_graphdb.planning.prediction import Prediction
from mux_graphdb.report.colours import VIEWS
from mux_graphdb.report.layout import Picture, picture
from mux_graphdb.report.style import GREY, OURS, axes, finish, short

_MEASURES = {"in": "In-degree", "out": "Out-degree", "pagerank": "PageRank"}
_COMMUNITIES = [*colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2])]  # Its greys are left for the small ones.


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
    ax.vlines(rows.index, rows["low"], rows["high"], color=OURS, alpha=0.35, linewidth=5)
    ax.plot(rows["expected"], "D", color=OURS, markersize=4, label="forecast, with its 90% range")
    named = rows.iloc[:: -1 - len(rows) // 8]
    ax.set_xticks(named.index, map(short, named["window"]), rotation=35, ha="right", parse_math=False, fontsize="small")
    ax.set_ylim(0, 1.2 * rows[["links", "high"]].max(axis=None))
    return finish(ax, "", "Links")


def plot_centrality(found: Centrality, layer: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a layer's leading nodes with their intervals. The fuller a dot, the likelier its node is among the top.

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
    ax.hlines(at, rows["low"], rows["high"], color=OURS, alpha=0.5)
    ax.update_datalim([(0, 0)])  # The margin is then a share of the whole axis, and cuts no dot.
    ax.scatter(rows["value"], at, 28, (1 - shade + shade * to_rgba_array(OURS)).clip(0, 1), edgecolors=OURS, zorder=3)
    ax.set_yticks(at, map(short, names), parse_math=False, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    chances = ax.secondary_yaxis("right")
    chances.set_yticks(at, [f"{chance:.0%}" for chance in rows["chance_top"]], fontsize="small", color="#555555")
    chances.set_ylabel(f"Chance of the top {found.top}", fontsize="small", color="#555555")
    chances.tick_params(length=0)
    chances.spines["right"].set_visible(False)
    ax.set_title(layer or "all layers", parse_math=False)
    return finish(ax, _MEASURES.get(found.measure, found.measure), "")


def plot_communities(
    found: Communities, layer: str | None = None, ax: Axes | None = None, shown: Picture | None = None
) -> Axes:
    """Draw a layer with a colour for each of its largest communities. The fuller a dot, the firmer its node.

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
    ax.scatter(
        shown.place[there, 0],
        shown.place[there, 1],
        size,
        fill,
        edgecolors=colours,
        linewidths=size / 60 + 0.3,
        zorder=3,
    )
    ax.update_datalim(shown.place)
    ax.set_title(f"{layer or 'all layers'}: {community.max(initial=0):,} communities", parse_math=False)
    ax.set_aspect("equal")
    ax.autoscale()
    ax.set_axis_off()
    return ax


def plot_agreement(found: Communities, ax: Axes | None = None) -> Axes:
    """Draw how far the communities of each two layers agree.

    Args:
        found: what `communities` gave, for all layers.
        ax: where to draw. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, pairs = axes(ax), found.agreement
    grid = pairs.pivot_table("agreement", "other", "layer", dropna=False)
    grid = grid.reindex(index=pairs["other"].unique(), columns=pairs["layer"].unique())
    image, size = ax.imshow(grid, cmap="Purples", vmin=0, vmax=1), min(9, 170 / (len(grid) + 1))
    ax.set_xticks(range(len(grid)), map(short, grid.columns), rotation=45, ha="right", parse_math=False, size=size)
    ax.set_yticks(range(len(grid)), map(short, grid.index), parse_math=False, size=size)
    for (row, column), value in np.ndenumerate(grid.to_numpy()) if len(grid) <= 6 else ():
        if not np.isnan(value):
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.6 else "black")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Adjusted Rand index")
    ax.set_title("agreement")
    return finish(ax, "", "")


def picture_of(found: Communities) -> Picture:
    """The layout of the network that these communities are of."""
    return picture(found.network.evidence if isinstance(found.network, Fit) else found.network)


def _of_layer(table: pd.DataFrame, layer: str | None) -> tuple[str | None, pd.DataFrame]:
    if layer is None and table["layer"].notna().all():
        layer = table["layer"].iloc[0]
    if layer is not None:
        check_layer(layer, list(table["layer"].dropna().unique()))
    return layer, table[table["layer"].fillna("") == (layer or "")]
