"""A network as tables of names: the `LinkTable` that is read, the `Contents` that are stored, and its `Rules`."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.limits import Aggregation
from mux_graphdb.messages import Message
from mux_graphdb.network.arrays import Bools, Floats, Ints

LABELS = ":"  # joins the types of a node that has several, as Cypher joins labels
PAIR = ["source", "target"]
CELL = [*PAIR, "layer"]
NODE_PROPERTIES = ("network", "id", "listed", "key")  # An attribute with one of these names is renamed.
PAIR_TABLES = ("edges", "links", "observed")  # those of `Contents` whose rows join two nodes
SURVEY = ["node", "layer", "respondent"]  # A node may be both surveyed and a respondent in one layer.
TRUE_WORDS = ("", "true", "t", "yes", "y", "1", "1.0", "present", "wahr", "vrai", "ja", "oui")
FALSE_WORDS = ("false", "f", "no", "n", "0", "0.0", "absent", "falsch", "faux", "nein", "non")
TRANSFERS = "transfers (walks between stops)"  # as they are counted among what an import leaves out
EVENTS = ["event_times", "event_weights"]  # lists; times in microseconds since 1970, UTC
ROWS = "mux_rows"  # a list of an edge's parallel rows, each as JSON
LISTS = [*EVENTS, ROWS]
ATTRIBUTE = "attribute: "  # starts the name of a column, of rows or of edges, that holds an attribute of edges
TIMING = "events: "  # starts the name of an attribute that is computed from an edge's events
# An attribute of edges is renamed if it has one of these names, or starts like one of ours.
EDGE_PROPERTIES = ("declared", "weight", "count", "elsewhere", "synced", "reliabilities", "label_doubts", *EVENTS)
EDGE_PREFIXES = ("next_", "mux_", TIMING)

_EVENTS = dict.fromkeys(EVENTS, object)
_SYNCED = {"synced": bool}  # the row came from a stored query, and is removed when that no longer returns it
_SURVEYS = {"node": "str", "layer": "str", "drawn": bool, "respondent": bool}
_NAMES = dict.fromkeys(CELL, "str")
COLUMNS: dict[str, dict[str, Any]] = {
    "rows": _NAMES
    | {"present": bool, "weight": float, "count": float, "time": "Int64", "origin": np.int32, "line": np.int64}
    | {"id": "str", "backward": bool}  # the user's own id of the row, and whether its ends have been swapped
    | {"answer": bool, "truth": bool, "complete": bool}  # what the row is, and whether it rules other layers out
    | _SYNCED,
    "edges": dict.fromkeys(PAIR, "str")
    | {"declared": bool, "elsewhere": float, "weight": float, "count": "Int64", ROWS: object}
    | _EVENTS
    | _SYNCED,
    "links": _NAMES | {"weight": float} | _EVENTS | _SYNCED,
    # `data` is what the data says of a cell: 1, 0, or NaN for nothing. That is also `present`, unless a person has
    # given an `answer`, or the cell was `drawn` from the truth.
    "observed": _NAMES
    | {"present": bool, "data": float, "answer": bool, "drawn": bool, "weight": float}
    | _EVENTS
    | _SYNCED,
    "surveyed": _SURVEYS,
    "survey_rows": _SURVEYS | {"place": "str"},  # as read; a respondent's empty layer means all layers
    "layers": {"name": "str", "start": "Int64", "end": "Int64"},
    "nodes": {"id": "str", "listed": bool},
}


@dataclass(frozen=True)
class Rule:
    """What an aggregation rule means. `Evidence.rule` and `Rules.rule` give one of `OR`, `SUM` and `AND`.

    Attributes:
        name: as `aggregation` spells it.
        link_implies_edge: one link is enough to make its pair an edge. Otherwise it takes a link in every layer.
        counts_links: the aggregate says how many links each edge has.
    """

    name: Aggregation
    link_implies_edge: bool = True
    counts_links: bool = False

    def __str__(self) -> str:
        return self.name.upper()

    @property
    def unknown_off_aggregate(self) -> bool:
        """Whether the cells to infer are those of the pairs that are no edges, since an edge is in every layer."""
        return not self.link_implies_edge

    def links_for_edge(self, layers: int) -> int:
        """The fewest links that make a pair an edge, with so many `layers`."""
        return 1 if self.link_implies_edge else layers

    def aggregate(self, links: Ints, layers: int) -> Ints:
        """What the aggregate shows of pairs with so many `links` in so many `layers`: 0 for no edge, 1, or a count."""
        return links if self.counts_links else (links >= self.links_for_edge(layers)).astype(int)

    def bounds(self, is_edge: Bools, layers: int, count: Floats | Ints | None = None) -> tuple[Ints, Ints]:
        """The fewest and the most links that pairs can have.

        Args:
            is_edge: (pairs,) which of them are in the aggregate.
            layers: how many there are.
            count: (pairs,) their numbers of links, NaN where unknown. Only a rule that counts links looks at it.

        Returns:
            Two arrays of shape (pairs,).
        """
        needed = self.links_for_edge(layers)
        least, most = np.where(is_edge, needed, 0), np.where(is_edge, layers, needed - 1)
        if not self.counts_links or count is None:
            return least, most
        unknown = np.isnan(count)
        return np.where(unknown, least, count).astype(int), np.where(unknown, most, count).astype(int)


OR = Rule("or")
SUM = Rule("sum", counts_links=True)
AND = Rule("and", link_implies_edge=False)
RULES = {rule.name: rule for rule in (OR, SUM, AND)}


@dataclass(frozen=True)
class Constraints:
    """What the user has declared about the layers.

    Attributes:
        allowed: rows of a layer, a type of source and a type of target, where "" is any type. A layer that has rows
            joins only such nodes. A node with no type may be of any.
        symmetric: the layers whose links go both ways.
        exclusive: every edge is in exactly one layer.
    """

    allowed: tuple[tuple[str, str, str], ...] = ()
    symmetric: tuple[str, ...] = ()
    exclusive: bool = False

    def __bool__(self) -> bool:
        return bool(self.allowed or self.symmetric or self.exclusive)

    def __or__(self, other: Constraints) -> Constraints:
        allowed, symmetric = sorted({*self.allowed, *other.allowed}), sorted({*self.symmetric, *other.symmetric})
        return Constraints(tuple(allowed), tuple(symmetric), self.exclusive or other.exclusive)

    def without(self, other: Constraints) -> Constraints:
        """A copy from which all that `other` declares is withdrawn."""
        allowed, symmetric = sorted({*self.allowed} - {*other.allowed}), sorted({*self.symmetric} - {*other.symmetric})
        return Constraints(tuple(allowed), tuple(symmetric), self.exclusive and not other.exclusive)

    def text(self) -> str | None:
        """As JSON, or None if nothing is declared."""
        return json.dumps(asdict(self), ensure_ascii=False) if self else None

    @classmethod
    def of(cls, text: str | None) -> Constraints:
        """Parse the JSON that `text` gives."""
        found = json.loads(text or "{}")
        allowed, symmetric = tuple(map(tuple, found.get("allowed", ()))), tuple(found.get("symmetric", ()))
        return cls(allowed, symmetric, found.get("exclusive", False))

    def ruled_out(self, types: pd.Series, ends: Ints, layers: tuple[str, ...], directed: bool) -> Bools:
        """(pairs, layers) the cells that `allowed` forbids, given each node's type and the (pairs, 2) `ends`."""
        codes, names = pd.factorize(types.fillna(""))
        kinds, kind = np.unique(codes[ends] @ [len(names), 1], return_inverse=True)
        source, target = np.divmod(kinds, max(len(names), 1))
        held = [{name, *name.split(LABELS)} for name in names]
        fits = {
            wanted: np.array([not wanted or wanted in own or own == {""} for own in held], bool)
            for wanted in {name for row in self.allowed for name in row[1:]}
        }
        place, named = {layer: at for at, layer in enumerate(layers)}, {row[0] for row in self.allowed}
        forbidden = np.tile([layer in named for layer in layers], (len(kinds), 1))
        for layer, first, second in self.allowed:
            if layer in place:
                joins = fits[first][source] & fits[second][target]
                if not directed or layer in self.symmetric:
                    joins |= fits[first][target] & fits[second][source]
                forbidden[joins, place[layer]] = False
        return np.asarray(forbidden[kind])


def type_column(attributes: pd.DataFrame) -> str | None:
    """The attribute that holds the nodes' types: `type` in any case, or else the `labels` of a graph database."""
    names = {str(name).casefold(): name for name in attributes.columns}
    return "type" if "type" in attributes else names.get("type", names.get("labels"))


def node_types(attributes: pd.DataFrame, count: int) -> pd.Series:
    """Each of `count` nodes' type as text, which is missing where it has none."""
    if (name := type_column(attributes)) is None:
        return pd.Series(index=range(count), dtype="str")
    types = attributes[name].convert_dtypes().astype("str").reset_index(drop=True)
    return types.str.replace(";", LABELS) if name == "labels" else types


def table(kind: str, given: Mapping[str, Any] | pd.DataFrame | None = None, **more: Any) -> pd.DataFrame:
    """A table with the columns and types of `COLUMNS[kind]`, and any attributes. A column not given is blank."""
    given = dict(given.items() if given is not None else ()) | more
    if not given:
        return _empty_table(kind).copy(deep=False)
    columns: dict[str, Any] = {name: getattr(values, "array", values) for name, values in given.items()}
    size = max((len(values) for values in columns.values() if not pd.api.types.is_scalar(values)), default=0)
    # Setting a frame's columns one by one would be most of the work of a small import.
    for name, dtype in COLUMNS[kind].items():
        if name in columns and not pd.api.types.is_scalar(columns[name]):
            if dtype is object or str(getattr(columns[name], "dtype", None)) != str(pd.api.types.pandas_dtype(dtype)):
                columns[name] = pd.Series(columns[name]).astype(dtype)
        else:
            blank = "" if dtype == "str" else False if dtype is bool else 0 if name in ("origin", "line") else None
            columns[name] = pd.Series([columns.get(name, blank)], dtype=dtype).array.repeat(size)
    if kind != "nodes":
        attributes = sorted(name for name in columns if name.startswith(ATTRIBUTE))
        columns = {name: columns[name] for name in (*COLUMNS[kind], *attributes)}
    return pd.DataFrame(columns)


@cache
def _empty_table(kind: str) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series([], dtype=dtype) for name, dtype in COLUMNS[kind].items()})


def attribute_columns(frame: pd.DataFrame) -> list[str]:
    """The columns of rows or edges that hold attributes of edges, sorted."""
    return sorted(name for name in frame.columns if name.startswith(ATTRIBUTE))


def has_attributes(rows: pd.DataFrame) -> pd.Series:
    """Whether each row has a value of some attribute."""
    return rows[attribute_columns(rows)].notna().any(axis=1)


def reversed_pairs(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with source and target swapped."""
    frame = frame.assign(source=frame["target"], target=frame["source"])
    return frame.assign(backward=~frame["backward"]) if "backward" in frame else frame


def ordered_pairs(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the lesser of each row's ends as its source, which is how an undirected pair is stored."""
    source, target = frame["source"], frame["target"]
    kept = source < target
    frame = frame.assign(source=source.where(kept, target), target=target.where(kept, source))
    return frame.assign(backward=frame["backward"] ^ ~kept) if "backward" in frame else frame


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort `names` with the numbers in them compared by value: week2 comes before week10."""

    def key(name: str) -> tuple[list[str | tuple[int, str]], str]:
        parts = re.split("([0-9]+)", name)
        return [(len(part.lstrip("0")), part.lstrip("0")) if at % 2 else part for at, part in enumerate(parts)], name

    return sorted(names, key=key)


def follow_each_other(layers: Iterable[str]) -> bool:
    """Whether the names of the `layers` differ only in their numbers, which suggests that they are times."""
    return len(set(map(without_numbers, layers))) == 1


def without_numbers(name: str) -> str:
    return re.sub("[0-9]+", "#", name)


ScopeBasis = Literal["stated", "declared", "guessed"]  # by the user, by the format, or from a column's name


@dataclass(frozen=True)
class Scope:
    """The set within which some ids are unique, such as one file or one interview. See `node_identity`."""

    cause: str  # for messages, like "each value of 'egoID' in a.csv"
    flag: str  # the value of `--id-scope` that states it
    kind: Literal["type", "group", "file"]
    basis: ScopeBasis


@dataclass
class LinkTable:
    """The table that every format is read into. In `rows`, an empty layer means that the row declares an edge."""

    rows: pd.DataFrame = field(default_factory=lambda: table("rows"))
    origins: list[str] = field(default_factory=list)  # for errors, like "a.csv, line"; `rows.origin` points here
    nodes: pd.DataFrame = field(default_factory=lambda: table("nodes"))  # `listed` ones stay even with no edge
    layers: list[str] = field(default_factory=list)  # those that are named explicitly, and exist even with no row
    surveyed: pd.DataFrame = field(default_factory=lambda: table("survey_rows"))  # respondents too
    constraints: Constraints = field(default_factory=Constraints)
    directed: bool | None = None  # what the format says, if it does
    arrows: bool = False  # the format stores each row with a direction, which may be arbitrary
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)  # how the input was understood
    columns: list[str] = field(default_factory=list)  # of the input, among which attributes of edges are chosen
    header: str | None = None  # that of the one table that was read, as `TableOptions.readings` spells it
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by header, the flags that tables were read with
    rejected: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["file", "line", "cause"]))
    transfers: pd.DataFrame = field(default_factory=lambda: table("edges")[PAIR])  # walks between a feed's stops
    service: pd.DataFrame = field(default_factory=pd.DataFrame)  # by day, the trips of each feed with several days
    row_answers: pd.DataFrame | None = None  # the lines that are filled in, if the input has sheets of rows
    # What `join` needs in order to tell whether equal names in two files mean the same.
    feed: str | None = None  # the timetable whose stop ids these nodes are
    graph: str | None = None  # the graph file, whose ids may only count its nodes
    own_layers: dict[str, str] = field(default_factory=dict)  # the file of each layer that no other file may share
    scopes: dict[str, Scope] = field(default_factory=dict)  # by name, those that some ids are marked with
    scoped: bool = False  # the scopes have become part of the nodes' names

    def where(self, row: pd.Series) -> str:
        """The source and line of a `row`, for messages."""
        return f"{self.origins[row['origin']]} {row['line']}"

    def ends(self) -> pd.Series:
        """The distinct names that the rows join."""
        return pd.concat([self.rows["source"], self.rows["target"]], ignore_index=True).drop_duplicates()

    def lines(self, rows: pd.DataFrame) -> list[str]:
        """The first few `rows` as text, with their places, to be shown with a question."""
        return [f"{self.where(row)}: {', '.join(filter(None, row[CELL]))}" for _, row in rows.head(3).iterrows()]

    def stated(self, flag: str) -> Any:
        """The value that the user gave a `flag` for one of the tables, if any."""
        return next((flags[flag] for flags in self.readings.values() if flag in flags), None)

    def become_layer(self, layer: str, path: str) -> None:
        """Put all rows into a `layer` that belongs to the file at `path`."""
        self.rows = self.rows.assign(layer=pd.Series(layer, self.rows.index, "str"))
        # An empty table is a layer with no links. With rows, the name is theirs alone, so that it goes when they do.
        self.layers, self.own_layers = [layer] if self.rows.empty else [], {layer: path}

    def drop_between_layers(self, first: pd.Series, second: pd.Series) -> None:
        """Drop the rows whose two ends are in different layers, `first` and `second`, as in a multilayer list."""
        between = (first != second).to_numpy()
        self.rows = self.rows[~between]
        self.left_out["links between layers"] += int(between.sum())

    def go_both_ways(self, undirected: pd.Series) -> None:
        """Add the reverse of the rows that are `undirected`, for a network in which others have a direction."""
        if len(mutual := self.rows[undirected]):
            self.rows = pd.concat([self.rows, reversed_pairs(mutual)], ignore_index=True)
            self.notes.append("Beside directed links, the undirected ones were taken in both directions.")


@dataclass(frozen=True)
class Rules:
    """The properties of a whole network that decide what its rows mean."""

    aggregation: Aggregation = "or"
    directed: bool = False
    aggregate_weights: bool = False  # an edge's weight is the sum of its true links' weights
    window: str | None = None
    timezone: str | None = None
    interchange: float | None = None  # the metres within which stops are one node
    declared: str | None = None  # the `constraints`, as JSON
    known: bool = False  # every link is on record, so a labelled edge is in no other layer

    @property
    def constraints(self) -> Constraints:
        """What the user declared of the layers."""
        return Constraints.of(self.declared)

    @property
    def rule(self) -> Rule:
        """What `aggregation` means."""
        return RULES[self.aggregation]


@dataclass(frozen=True, eq=False)
class Contents:
    """A stored network's inputs, or the part of them that an import touches. An undirected pair has source < target."""

    rules: Rules = field(default_factory=Rules)
    nodes: pd.DataFrame = field(default_factory=lambda: table("nodes"))
    layers: pd.DataFrame = field(default_factory=lambda: table("layers"))
    edges: pd.DataFrame = field(default_factory=lambda: table("edges"))
    links: pd.DataFrame = field(default_factory=lambda: table("links"))
    observed: pd.DataFrame = field(default_factory=lambda: table("observed"))
    surveyed: pd.DataFrame = field(default_factory=lambda: table("surveyed"))  # respondents too
    row_answers: pd.DataFrame = field(default_factory=pd.DataFrame)  # as `matching` describes them
    # Left by edits in Cypher: edges that are stored twice or backward, and layers that have no `MuxLayer` node.
    irregular: pd.DataFrame = field(default_factory=lambda: table("edges")[PAIR])
    unstored_layers: list[str] = field(default_factory=list)

    @property
    def layer_names(self) -> list[str]:
        """Time windows in their order, then the other layers by name."""
        timed = self.layers["start"].notna()
        return [*self.layers[timed].sort_values("start")["name"], *natural_order(self.layers["name"][~timed])]

    @property
    def attributes(self) -> list[str]:
        return sorted(set(self.nodes.columns) - set(NODE_PROPERTIES))


def check_layer_count(count: int) -> None:
    """Refuse more layers than the limit."""
    if count > limits.LAYERS:
        advice = Message(
            "Retire old windows with {--keep-last} or, if the wrong column was taken for the layer, name the right one "
            "with {--columns}."
        )
        raise InputError(f"That makes {count:,} layers, and the limit is {limits.LAYERS:,}. " + advice)


def check_size(edges: int, layers: int) -> None:
    """Refuse more cells than the limit."""
    if edges * layers > limits.CELLS:
        raise InputError(
            f"{edges:,} edges in {layers:,} layers are {edges * layers:,} cells, and the limit is {limits.CELLS:,}. "
            + Message("Use fewer layers (a longer {--window}, or {--keep-last}), or a part of the network.")
        )
