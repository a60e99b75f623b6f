"""What a snapshot or a sync would lose. An outage upstream or half a file looks just like a great change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from mux_graphdb.ingest.keys import Keys, sorted_names
from mux_graphdb.ingest.rows import times_of
from mux_graphdb.model import Ints
from mux_graphdb.model.arrays import Hashes, mix
from mux_graphdb.model.rows import copies
from mux_graphdb.model.tables import ATTRIBUTE, PAIR_TABLES, ROWS, Contents, attribute_columns

SHARE = 0.25
_FEW = 10  # The loss of fewer may be a large share by chance. Whoever sets a stricter limit means these too.


class Loss(NamedTuple):
    share: float  # the most that is lost of the edges, the rows or the labels
    excess: list[str]  # what passes the limit, in words


def loss(old: Contents, new: Contents, limit: float) -> Loss:
    """What `new` lacks of `old`. A row or a label that is corrected is not lost."""
    keys = Keys(sorted_names(old.nodes["id"], new.nodes["id"]), [])
    shares, excess, kept = [0.0], [], _counted(new, keys)
    for what, had in _counted(old, keys).items():
        ours, theirs = (mix(hashes) + copies(hashes) for hashes in (had, kept[what]))
        if lost := int((~pd.Index(ours).isin(theirs)).sum()):
            shares.append(share := lost / len(had))
            if share > limit and (lost >= _FEW or limit < SHARE) and (what != "rows" or len(had) > len(old.edges)):
                excess.append(f"{lost:,} of its {len(had):,} {what} ({share:.0%})")
    if limit < 1:
        excess += [
            f"all values of {name!r}" for name in sorted(_valued(old, new.nodes["id"]) - _valued(new, new.nodes["id"]))
        ]
    return Loss(max(shares), excess)


def _counted(contents: Contents, keys: Keys) -> dict[str, Hashes]:
    """A hash for each thing that counts: of its pair and, for an event, its time."""
    edges, labels = contents.edges, contents.observed[contents.observed["data"].notna()]
    events = [np.zeros(0, np.uint64)]
    for frame in (edges, labels, contents.links):
        owner, time = times_of(frame)
        events.append(mix(keys.pair(frame)[owner].astype(np.uint64)) + time.astype(np.uint64))
    events[1] = events[1][~np.isin(events[1], events[2])]  # Such an event has only been labelled since.
    listed = edges[ROWS].dropna().map(len).reindex(edges.index, fill_value=1).to_numpy(int)
    numbers: dict[str, Ints | Hashes] = {
        "edges": keys.pair(edges),
        "rows": np.repeat(keys.pair(edges), listed),
        "timed rows": np.concatenate(events),
        "labels": np.append(keys.pair(labels[labels["data"] == 1]), keys.pair(contents.links)),
        "absent labels": keys.pair(labels[labels["data"] == 0]),
        "surveys and respondents": keys.nodes.get_indexer(contents.surveyed.query("~drawn")["node"]),
    }
    return {what: found.astype(np.uint64) for what, found in numbers.items()}


def _valued(contents: Contents, nodes: pd.Series) -> set[str]:
    """The attributes that have a value on some edge or on one of these `nodes`, with the weight and the time."""
    staying, edges = contents.nodes[contents.nodes["id"].isin(nodes)], contents.edges
    found = {name for name in contents.attributes if staying[name].count()}
    found |= {name.removeprefix(ATTRIBUTE) for name in attribute_columns(edges) if edges[name].count()}
    for frame in (getattr(contents, kind) for kind in PAIR_TABLES):
        events = np.bincount(times_of(frame)[0], minlength=len(frame))  # One that was given no weight has 1.
        found |= {"time"} if events.any() else set()
        found |= {"weight"} if (frame["weight"].fillna(0) != events).any() else set()
    return found
