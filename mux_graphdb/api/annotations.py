"""What each of the user's relationships is to be annotated with, and which of them lack it."""

from __future__ import annotations

from itertools import chain, repeat

import numpy as np
import pandas as pd

from mux_graphdb.api.rows import row_layers
from mux_graphdb.errors import InputError
from mux_graphdb.ingest.arrays import edge_positions
from mux_graphdb.ingest.attributes import of_one_type
from mux_graphdb.ingest.rows import can_have_rows
from mux_graphdb.machine import uncollected
from mux_graphdb.model import FLOOR, Bools, Fit, Floats
from mux_graphdb.model.tables import PAIR, attribute_columns, ordered_pairs
from mux_graphdb.store import annotating
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, find_network
from mux_graphdb.store.write_back import tolerance_of


@uncollected()
def plan_annotations(
    connection: Connection, network: StoredNetwork, fit: Fit, rows: pd.DataFrame, stored: pd.DataFrame
) -> tuple[annotating.Annotations, float | None]:
    """What to write, and the share of the unlabelled relationships that is expected to get a wrong layer.

    `rows` are those of the queries that have a relationship, and `stored` is what `read_annotations` gives for them.
    An annotation stays if its layer is the same, and its reliabilities are within the network's tolerance.
    """
    evidence, layers = fit.evidence, np.array(fit.evidence.layers, object)
    tolerance = tolerance_of(network, fit.evidence)
    rows = rows.assign(
        layer=rows["layer"].where(rows["present"], ""),
        **{name: of_one_type(rows[name]) for name in attribute_columns(rows)},
    )
    # Two relationships in opposite directions are as a rule one mutual tie.
    several = rows.drop_duplicates("element").duplicated(PAIR, keep=False)
    rows["parallel"] = several.reindex(rows.index, fill_value=False) & can_have_rows(network.rules)
    if not evidence.directed:
        rows = ordered_pairs(rows)
    # Of several rows for one relationship, one with a label speaks for it.
    rows = rows[edge_positions(evidence, rows["source"], rows["target"]) >= 0].sort_values("layer", ascending=False)
    rows = rows.drop_duplicates("element", ignore_index=True)
    now = rows[["element", "place"]].join(stored, on="element")
    _check_owners(connection, now, network)

    label, likeliest, chances = row_layers(fit, rows, rows["parallel"].to_numpy())
    reliability, listed = chances[np.arange(len(rows)), likeliest], (chances >= FLOOR) | (not network.sparse)
    same = (now["network"] == network.name).to_numpy() & (now["layer"].to_numpy() == layers[likeliest])
    former = now["reliability"].to_numpy(object)
    same &= _near(former, reliability, tolerance) & ((former == 1) == (reliability == 1))
    at = np.flatnonzero(~(same & _has_lists(now, layers, chances, listed, tolerance)))
    starts = np.cumsum(listed[at].sum(1))[:-1]
    names, numbers = (
        [part.tolist() for part in np.split(flat, starts)][: len(at)]
        for flat in (layers[np.nonzero(listed[at])[1]], chances[at][listed[at]])
    )
    values = dict(zip(annotating.VALUES, (layers[likeliest[at]], reliability[at], names, numbers), strict=True))
    changed = now[["element", "place"]].iloc[at].join(pd.DataFrame(values, at, dtype=object))
    error = float((1 - reliability[label < 0]).sum() / max((label < 0).sum(), 1))
    planned = annotating.plan(connection, network.name, network.prefix, now, changed)
    if fit.run.expected_edge_error is None:
        return planned, None
    if fit.run.model == "configuration" and fit.model.row_reliability is None:  # Its reliabilities are too sure.
        error = max(error, fit.run.expected_edge_error)
    return planned, error


def _check_owners(connection: Connection, now: pd.DataFrame, network: StoredNetwork) -> None:
    """Neither another network's annotations nor the user's own properties are overwritten."""
    owners, prefix = now["network"], network.prefix
    for name in set(owners.dropna().astype("str")) - {network.name}:
        if (other := find_network(connection, name)) and other.prefix == prefix:
            raise InputError(
                f"{(owners == name).sum():,} relationships hold the annotations of {name!r}. Give {network.name!r} a "
                f"--prefix of its own, or take those off: `mux reset {name} annotate`."
            )
    taken = now.loc[owners.isna(), annotating.VALUES].notna().any()
    if prefix != annotating.PREFIX and taken.any():
        raise InputError(f"Some relationships have a {prefix}{taken.idxmax()} of your own. Choose another --prefix.")


def _are(values: np.ndarray, kind: type) -> Bools:
    return np.fromiter(map(isinstance, values, repeat(kind)), bool, len(values))


def _near(stored: np.ndarray, wanted: Floats, tolerance: float) -> Bools:
    numbers = np.where(_are(stored, float), stored, np.nan).astype(float)
    return np.asarray(np.abs(numbers - wanted) <= tolerance)


def _has_lists(now: pd.DataFrame, layers: np.ndarray, chances: Floats, listed: Bools, tolerance: float) -> Bools:
    """(rows,) those whose two lists say what the `listed` cells of the (rows, layers) `chances` do."""
    found, columns = np.ones(len(now), bool), now[["layers", "reliabilities"]].to_numpy(object).T
    for lists in columns:
        found &= np.fromiter(map(len, np.where(_are(lists, list), lists, "")), int) == listed.sum(1)
    row, layer = np.nonzero(listed & found[:, None])
    names, numbers = (np.fromiter(chain.from_iterable(lists[found]), object) for lists in columns)
    agrees = (names == layers[layer]) & _near(numbers, chances[row, layer], tolerance)
    found[row[~agrees]] = False
    return found
