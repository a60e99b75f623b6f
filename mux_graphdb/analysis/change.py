"""The difference between two states of a network: changed links, each layer's turnover, and rising or falling nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import bdtr

from mux_graphdb.messages import Noted
from mux_graphdb.network import Floats
from mux_graphdb.network.names import with_labels
from mux_graphdb.network.tables import CELL, PAIR

_FALSE_DISCOVERIES = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Noted):
    """The difference between two layers, two spans of time or two runs. `Database.changes` gives it.

    Attributes:
        between: "layers", "times" or "runs".
        start: the name of the former state.
        end: that of the later one.
        cells: a row per cell that either state has: source, target, layer, its reliabilities `before` and `after`, and
            whether it `was` and `is` a link. Between layers, a pair is one cell, of the later layer.
        turnover: a row per layer: its links `before` and `after`, how many `appeared`, `ended`, `moved_in` and
            `moved_out`, and their share of the links of either state as `turnover`. Between layers that follow each
            other in time, each layer from `start` on is compared with the one before it.
        moves: whether a link can move, as it cannot between time windows.
        names: the nodes' ids and labels.
        notes_with_flags: what the links rest on, for the command line. `notes` has it for Python.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    between: str
    start: str
    end: str
    cells: pd.DataFrame
    turnover: pd.DataFrame
    moves: bool
    names: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes_with_flags: list[str] = field(default_factory=list)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Changes between the {self.between} {self.start} and {self.end}: {len(self.links):,} links>"

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row per link that `appeared`, `ended` or `moved`: source, target, layer, change, former_layer and chance.

        The `chance` that the change is real is 1 where both states are known, and missing where one cannot be judged.
        """
        found = _changed_links(self.cells, self.moves)
        if self.between == "layers":
            found["layer"] = found["layer"].mask(found["change"] == "ended", self.start)
        return with_labels(found, self.names)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A row per node that `rises` or `falls` in a layer beyond chance, the clearest first.

        It has node, layer, change, its degrees `before` and `after`, its links that `appeared` and `ended`, and the
        `false_discovery` rate down to that row.
        """
        return with_labels(_movers(self.cells), self.names)


def compared(before: pd.DataFrame, after: pd.DataFrame, unlisted: tuple[float, float] = (0, 0)) -> pd.DataFrame:
    """`Changes.cells` from two tables of cells with `reliability` and `link`. A cell that one lacks is `unlisted`."""
    both = pd.concat([before, after], ignore_index=True)
    cell = both.groupby(CELL, sort=True).ngroup().to_numpy()
    first = np.unique(cell, return_index=True)[1]
    cells = both[CELL].iloc[first].reset_index(drop=True)
    names = ("before", "was"), ("after", "is")
    parts = zip((before, after), np.split(cell, [len(before)]), unlisted, names, strict=True)
    for state, at, blank, (chance, link) in parts:
        reliability, linked = np.full(len(cells), float(blank)), np.zeros(len(cells), bool)
        reliability[at], linked[at] = state["reliability"], state["link"]
        cells[chance], cells[link] = reliability, linked
    return cells


def between_layers(links: pd.DataFrame, layers: Sequence[str], unlisted: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells of the first and the last of the `layers`, and the turnover from each to the next."""
    states = {layer: links[links["layer"] == layer] for layer in layers}

    def step(former: str, later: str) -> pd.DataFrame:
        return compared(states[former].assign(layer=later), states[later], (unlisted, unlisted))

    steps = [step(*pair) for pair in pairwise(layers)]
    turnovers = [turnover(cells, [layer], moves=False) for cells, layer in zip(steps, layers[1:], strict=True)]
    return step(layers[0], layers[-1]) if steps[1:] else steps[0], pd.concat(turnovers, ignore_index=True)


def _changed_links(cells: pd.DataFrame, moves: bool) -> pd.DataFrame:
    """See `Changes.links`. A pair's links that ended are matched with those that appeared, by the layers' names."""
    cells = cells[cells["was"] != cells["is"]]
    chance = np.where(cells["is"], cells["after"] * (1 - cells["before"]), cells["before"] * (1 - cells["after"]))
    change = pd.array(["ended", "appeared"], "str").take(cells["is"].to_numpy(int))
    found = cells[CELL].assign(change=change, former_layer=pd.Series(index=cells.index, dtype="str"), chance=chance)
    if moves:
        turns = found.assign(turn=found.groupby([*PAIR, "change"]).cumcount(), at=found.index)
        moved = turns[cells["is"]].merge(turns[~cells["is"]], on=[*PAIR, "turn"], suffixes=("", " left"))
        at, left = moved["at"].to_numpy(), moved["at left"].to_numpy()
        found.loc[at, "change"], found.loc[at, "former_layer"] = "moved", moved["layer left"].to_numpy()
        # One link that has moved is one event, which is as likely as the less likely of its two halves at most.
        found.loc[at, "chance"] = np.minimum(moved["chance"], moved["chance left"]).to_numpy()
        found = found.drop(left)
    return found.reset_index(drop=True)


def turnover(cells: pd.DataFrame, layers: Sequence[str], moves: bool) -> pd.DataFrame:
    """See `Changes.turnover`."""
    links = _changed_links(cells, moves)
    counted = {"before": cells["layer"][cells["was"]], "after": cells["layer"][cells["is"]]}
    counted |= {change: links["layer"][links["change"] == change] for change in ("appeared", "ended")}
    counted |= {"moved_in": links["layer"][links["change"] == "moved"], "moved_out": links["former_layer"]}
    found = pd.DataFrame({name: of.value_counts().reindex(layers, fill_value=0) for name, of in counted.items()})
    gained, lost = found["appeared"] + found["moved_in"], found["ended"] + found["moved_out"]
    found["turnover"] = (gained + lost) / np.maximum(found["before"] + gained, 1)
    return found.rename_axis("layer").reset_index()


def _movers(cells: pd.DataFrame) -> pd.DataFrame:
    """A sign test of each node's gains against its losses, at the odds that the rest of its layer has."""
    counts = {"before": cells["was"], "after": cells["is"]}
    counts |= {"appeared": cells["is"] & ~cells["was"], "ended": cells["was"] & ~cells["is"]}
    per_cell = pd.DataFrame(counts).assign(layer=cells["layer"])
    ends = pd.concat([per_cell.assign(node=cells[end]) for end in PAIR])
    found = ends.groupby(["node", "layer"], as_index=False).sum()
    overall = per_cell.groupby("layer").sum().reindex(found["layer"])
    gains, losses = (found[name].to_numpy() for name in ("appeared", "ended"))
    others = overall["appeared"].to_numpy() - gains + 1, overall["ended"].to_numpy() - losses + 1
    usual, rises = others[0] / (others[0] + others[1]), gains > losses
    # A node that only lags behind a layer that grows does not fall, so each is tested in the direction that it went.
    fewer, against = np.where(rises, losses, gains), np.where(rises, 1 - usual, usual)
    p_value = np.where(gains == losses, 1, np.minimum(2 * bdtr(fewer, gains + losses, against), 1))
    testable = 2 * np.minimum(usual, 1 - usual) ** (gains + losses) <= _FALSE_DISCOVERIES
    found.insert(2, "change", np.where(rises, "rises", "falls"))
    found = found[testable].assign(false_discovery=_adjusted(p_value[testable]), gap=-np.abs(gains - losses)[testable])
    found = found[found["false_discovery"] <= _FALSE_DISCOVERIES]
    return found.sort_values(["false_discovery", "gap", "node", "layer"], ignore_index=True).drop(columns="gap")


def _adjusted(p_values: Floats) -> Floats:
    """P-values that are adjusted for the false discovery rate (Benjamini and Hochberg 1995)."""
    order = np.argsort(p_values)[::-1]
    found = np.empty(len(order))
    found[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return found
