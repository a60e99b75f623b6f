"""All the questions of an import at once, and those that only the whole of its input raises."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import TypeVar

from mux_graphdb.errors import MuxError, Question, QuestionError, ask
from mux_graphdb.model.tables import CELL, PAIR, LinkTable
from mux_graphdb.request import Flags, Request

T = TypeVar("T")
_WHOLE, _FEWEST_EDGES = 0.9, 5


def answered(request: Request, work: Callable[[Request], T], remembered: Flags | None = None) -> T:
    """What `work` makes of `request`, with the `remembered` answers to any questions that it raises.

    A check stops at its question. To find the further ones, the work is tried with the first answer, as a dry run.
    """
    met: list[Question] = []
    unanswered: list[Question] = []
    while True:
        try:
            with warnings.catch_warnings(action="ignore") if unanswered else nullcontext():
                done = work(request)
        except QuestionError as error:
            if (question := error.questions[0]) not in met:
                offered = list(question.answers.values())
                known = next((flags for flags in offered if _holds(flags, remembered or {})), {})
                met, unanswered = [*met, question], unanswered if known else [*unanswered, question]
                request = replace(request, **(known or offered[0]), recalled={**request.recalled, **known})
                request = replace(request, dry_run=request.dry_run or not known)
                continue
            unanswered = unanswered or [question]
        except MuxError:
            if not unanswered:
                raise
        if unanswered:
            raise QuestionError(*unanswered)
        return done


def _holds(flags: Mapping[str, object], remembered: Flags) -> bool:
    """Whether a first row is a header is a matter of that row alone."""
    return "header" not in flags and all(remembered.get(flag) == value for flag, value in flags.items())


def check_whole_layer(links: LinkTable, request: Request, layers: list[str], must_name_all: bool) -> None:
    """A layer with nearly every edge, also of the other layers, may be the aggregate under a name.

    Args:
        links: all the input.
        request: what was said of it.
        layers: those that the network has.
        must_name_all: `request.layers` is of all layers, if it is of any.
    """
    rows = links.rows[~links.rows["truth"] & ~links.rows["answer"]]
    if rows["layer"][rows["layer"] != ""].nunique() + len(request.layers) * request.runs_queries < 2:
        return
    cells = rows.loc[rows["present"], CELL].drop_duplicates()
    counts = cells["layer"].value_counts().drop("", errors="ignore")
    if counts.empty or counts.iloc[0] < max(_WHOLE * (~cells.duplicated(PAIR)).sum(), _FEWEST_EDGES):
        return
    layer = counts.index[0]
    if layer in (*layers, *links.layers) or not rows["present"][rows["layer"] == layer].all():
        return
    # A layer that is merely the commonest shares few of the others' edges.
    others = cells[~cells["layer"].isin(["", layer])]
    if len(others.merge(cells.loc[cells["layer"] == layer, PAIR])) >= _WHOLE * len(others):
        named = [*request.layers, *(counts.index if must_name_all else [layer])]
        answers: dict[str, Flags] = {"its rows only say that there is an edge": {"unlabelled": layer}}
        answers["it is a layer like the others"] = {"layers": list(dict.fromkeys(named))}
        cause = f"The layer {layer!r} holds every edge, or nearly, and so would explain them all."
        ask(cause, answers, links.lines(rows[rows["layer"] == layer]))


def check_direction(links: LinkTable, query: str | None) -> None:
    """Neo4j gives every relationship a direction, meant or not. That matters if some pairs are joined both ways."""
    if not (links.arrows or re.search("->|<-", query or "")):  # A pattern without an arrow finds each one both ways.
        return
    rows = links.rows[links.rows["present"] & (links.rows["source"] != links.rows["target"])].drop_duplicates(PAIR)
    if len(mutual := rows.merge(rows[PAIR].set_axis(PAIR[::-1], axis=1))):
        first = mutual[mutual[PAIR].isin(list(mutual[PAIR].iloc[0])).all(axis=1)]
        answers = {"the direction means something": {"directed": True}, "it does not": {"directed": False}}
        ask(f"{len(mutual) // 2:,} pair(s) have relationships both ways.", answers, links.lines(first))
