"""Figures of several panels, as `--plot` saves them, and the drawing of a reconstructed network."""

from __future__ import annotations

import io
import os
import re
import warnings
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mux_graphdb.analysis.centrality import Centrality
from mux_graphdb.analysis.change import Changes
from mux_graphdb.analysis.communities import Communities
from mux_graphdb.analysis.design import Budget, Indicator, Target
from mux_graphdb.analysis.prediction import Prediction
from mux_graphdb.analysis.properties import Properties
from mux_graphdb.analysis.simulation import Simulation
from mux_graphdb.errors import InputError, check_choice
from mux_graphdb.formats.export import save
from mux_graphdb.inference.evaluation import Evaluation
from mux_graphdb.inference.fit import Fit
from mux_graphdb.report import plots
from mux_graphdb.report.layout import Picture, labels_of, picture
from mux_graphdb.report.style import Panel, axes, finish_drawing, layer_colours, short
from mux_graphdb.report.sweeps import sweep_panels

_COLUMNS = 4
_MOST_PANELS = 24
_NO_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
# Text stays text that an editor can change, and the same figure gives the same file.
_STYLE = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "mux", "font.size": 9}


def plot_network(fit: Fit, layer: str | None = None, ax: Axes | None = None, shown: Picture | None = None) -> Axes:
    """Draw the aggregate or, over it, one layer: observed links solid, and inferred ones dashed.

    Args:
        fit: a result's `fit`.
        layer: its name, or None for the aggregate.
        ax: where to draw. By default a new figure is made.
        shown: a layout that several panels share.

    Returns:
        The axes.
    """
    ax, evidence, shown = axes(ax), fit.evidence, shown or picture(fit.evidence)
    lines, width = shown.place[shown.ends], float(np.clip(45 / np.sqrt(len(shown.edges)), 0.3, 2))
    grey = "#666666" if layer is None else "#e4e4e4"
    ax.add_collection(LineCollection(list(lines), colors=grey, linewidths=0.6 * width))
    if layer is not None:
        at = evidence.layer_position(layer)
        link, seen = fit.reliability[shown.edges, at] >= 0.5, evidence.seen[shown.edges, at]
        colour = layer_colours(evidence.layers)[layer]
        keys: list[Line2D] = []
        for name, kind, dashes in (("inferred", link & ~seen, (0, (1.5, 1))), ("observed", link & seen, "solid")):
            ax.add_collection(LineCollection(list(lines[kind]), colors=colour, linewidths=width, linestyles=[dashes]))
            keys.insert(0, Line2D([], [], color=colour, linestyle=dashes, label=name))  # type: ignore[arg-type]
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=8)
    else:
        _name_hubs(ax, fit, shown)
    return finish_drawing(ax, "aggregate" if layer is None else layer)


def _name_hubs(ax: Axes, fit: Fit, shown: Picture) -> None:
    """Label five nodes of high degree that are far enough apart for their names not to overlap."""
    named: list[int] = []
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
    for node in np.argsort(-np.bincount(shown.ends.ravel()), kind="stable")[:200]:
        place = shown.place[node]
        if len(named) < 5 and (np.abs(shown.place[named] - place) > (0.55, 0.07)).any(1).all():
            named.append(node)
            text = short(labels_of(fit.evidence)[shown.nodes[node]])
            ax.plot(*place, "o", color="#222222", markersize=2.5)
            label = ax.annotate(text, place, (0, 4), textcoords="offset points", parse_math=False)
            label.set(ha="center", size=6, bbox=box)


def panels(found: object) -> list[Panel]:
    """The panels that show `found`, which a command has computed."""
    match found:
        case Evaluation():
            return [partial(plots.plot_roc, found), partial(plots.plot_calibration, found)]
        case Properties():
            return [partial(plots.plot_degrees, found)]
        case Indicator():
            return [partial(plots.plot_indicator, found)]
        case Budget():
            forecast = [partial(plots.plot_forecast, found)] if "paper_forecast" in found.splits else []
            return [partial(plots.plot_budget, found), *forecast]
        case Target():
            return [partial(plots.plot_accuracy, found)]
        case Simulation(process="closure" | "critical"):
            measures = ("pairs_cut_off", "added_hops", "added_changes") if found.process == "closure" else ()
            drawn: list[Panel] = [partial(plots.plot_closure, found, measure=measure) for measure in measures]
            has_nodes = all(len(forecast.nodes) for forecast in found.forecasts.values())  # A stored one has none.
            return drawn + ([partial(plots.plot_stations, found)] if has_nodes else [])
        case Simulation():
            views = (False, True) if len(found.parameters.get("rates", ())) > 1 else (False,)
            return [partial(plots.plot_simulation, found, against_rate=view) for view in views]
        case Changes():
            return [partial(plots.plot_turnover, found)]
        case Centrality():
            return [partial(plots.plot_centrality, found, layer) for layer in _layers(found.table)]
        case Communities():
            shown = plots.picture_of(found)
            drawn = [partial(plots.plot_communities, found, layer, shown=shown) for layer in _layers(found.layers)]
            return [*drawn[: _MOST_PANELS - 1], partial(plots.plot_agreement, found)] if len(found.agreement) else drawn
        case Prediction(kind="forecast"):
            return [partial(plots.plot_windows, found)]
        case Fit():
            shown = picture(found.evidence)
            return [partial(plot_network, found, layer, shown=shown) for layer in (None, *found.evidence.layers)]
        case pd.DataFrame():
            return sweep_panels(found)
    raise InputError(f"A {type(found).__name__} has no figure.")


def _layers(table: pd.DataFrame) -> list[str | None]:
    return [layer or None for layer in table["layer"].fillna("").unique()]


def render(drawn: list[Panel], kind: str) -> bytes:
    """A grid of panels, as an image file of this `kind`."""
    drawn = drawn[:_MOST_PANELS]
    columns = min(len(drawn), _COLUMNS if len(drawn) % 3 else 3)
    rows, stream = -(-len(drawn) // columns), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        figure = Figure(((4.2 if columns < 3 else 3.4) * columns, 3.2 * rows), layout="constrained")
        for at, panel in enumerate(drawn):
            panel(figure.add_subplot(rows, columns, at + 1))
        metadata = {"svg": {"Date": None, "Creator": None, "Type": None, "Format": None}, "pdf": {"CreationDate": None}}
        figure.savefig(stream, format=kind, dpi=200 if len(drawn) < 3 else 120, metadata=metadata.get(kind))
    # Matplotlib writes a name into SVG as it is, with characters that XML cannot hold.
    return _NO_XML.sub("\ufffd".encode(), stream.getvalue()) if kind == "svg" else stream.getvalue()


def save_figure(found: object, path: str | os.PathLike[str]) -> Path:
    """Draw what a command's `--plot` draws.

    Args:
        found: an `Evaluation`, `Properties`, `Indicator`, `Budget`, `Target`, `Simulation`, `Changes`, `Centrality`
            or `Communities`, a forecast's `Prediction`, a sweep's table, or a result's `fit`.
        path: a .png, .svg or .pdf file.

    Returns:
        Its path.

    Raises:
        InputError: for another ending, or for something that has no figure.
    """
    kind = Path(path).suffix.lower().lstrip(".")
    check_choice("A figure's ending", kind, ("png", "svg", "pdf"))
    return save(path, render(panels(found), kind))
