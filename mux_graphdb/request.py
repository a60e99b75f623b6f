"""The options of an import, each declared once.

Files, DataFrames, queries, a sync and a fit in memory each gather their arguments into one `Request`. Only
`api.pipeline` sees all of it. The readers take it as `TableOptions`, and the merge as `MergeOptions`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.limits import (
    Aggregation,
    Blank,
    ChangedRows,
    Conflicts,
    LayerBy,
    Lists,
    MissingEnds,
    PointZero,
    ZeroWeight,
)
from mux_graphdb.messages import Message

Mode = Literal["add", "remove", "replace", "overwrite", "sync", "subset"]
Flags = dict[str, Any]  # by the names of their parameters

# These say how a table is read, or what its rows mean. A network remembers them for the table's header, or its query.
OF_READING = (
    *("format", "encoding", "separator", "sheet", "header", "columns", "layer_columns", "edge_attributes", "row_id"),
    *("zero_weight", "point_zero", "blank", "missing_ends", "lists", "id_scope", "categories", "decimal"),
    *("time_format", "guard"),
)
OF_A_TABLE = (*OF_READING, "truth", "complete_labels", "conflicts")
_RULES = ("aggregation", "directed", "aggregate_weights", "window", "timezone", "interchange", "known")
_CHOICES: Flags = {"aggregation": Aggregation, "conflicts": Conflicts, "changed_rows": ChangedRows, "layer_by": LayerBy}
_CHOICES |= {"zero_weight": ZeroWeight, "point_zero": PointZero, "blank": Blank, "missing_ends": MissingEnds}
_CHOICES |= {"lists": Lists, "decimal": (".", ",")}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options that say how to read an ambiguous file or table. Each is the `mux import` flag of that name.

    Args:
        format: such as "csv" or "gtfs", where the name and content do not tell.
        columns: the columns' roles by position, like "time,source,target", or by name, like "source=A,target=B".
        header: whether the first row names the columns, where `columns` goes by position.
        layer_columns: a column per layer, which holds yes, no, a weight, or a blank for unknown.
        zero_weight: whether a weight of 0 means an "absent" link or a "link".
        point_zero: whether to "drop" or "keep" the .0 of a name like 2.0.
        blank: what a blank in the column `present` means, where other rows say yes: "unknown", "yes" or "no".
        missing_ends: whether to "drop" the rows with an end like NULL or -99 among numbers, or "keep" that as a node.
        lists: whether to "split" a target like "Bob, Eve" into several, or "keep" it as one name.
        unlabelled: a layer whose rows only say that there is an edge. The network remembers it.
        id_scope: where an id is unique: within each value of a column like "egoID", each "file", each of the two "ends"
            or each "type". "none" makes equal ids one node, and "label" names a graph's nodes by their labels.
        categories: attributes that are text, although their values look like numbers.
        encoding: that of the text, such as "cp1251".
        separator: between fields: a character, "tab" or "space".
        decimal: the decimal mark, "." or ",".
        time_format: "dmy", "mdy", "excel", "s", "ms", "us", "ns", or a pattern like "%d.%m.%Y".
        timezone: of windows, and of times that name none. The default is UTC.
        sheet: the sheet of a workbook to read.
        layer_by: "file" for a layer per file or sheet or, in GTFS, a layer per "mode", "route" or "agency".
            The network remembers it, and at first it is "mode".
        date: in GTFS, take only this day's service.
        guard: in CSV, take off the apostrophe that keeps a name from being a spreadsheet's formula.

    Examples:
        >>> import mux_graphdb
        >>> mux_graphdb.ReadOptions(columns="source=Caller,target=Callee", decimal=",")
        ReadOptions(columns='source=Caller,target=Callee', decimal=',')
    """

    format: str | None = None
    columns: str | None = None
    header: bool | None = None
    layer_columns: Sequence[str] = ()
    zero_weight: ZeroWeight | None = None
    point_zero: PointZero | None = None
    blank: Blank | None = None
    missing_ends: MissingEnds | None = None
    lists: Lists | None = None
    unlabelled: str | None = None
    id_scope: str | None = None
    categories: Sequence[str] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    layer_by: LayerBy | None = None
    date: str | None = None
    guard: bool = True

    def __post_init__(self) -> None:
        names = [self.categories] if isinstance(self.categories, str) else self.categories
        object.__setattr__(self, "categories", tuple(names))

    def __repr__(self) -> str:
        given = [part.name for part in fields(self) if getattr(self, part.name) != part.default]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def exact(self) -> Self:
        """Adapt the options to a format whose names are never guarded.

        Returns:
            A copy without `guard`.
        """
        return replace(self, guard=False)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _RowOptions:
    """What the rows of an import mean, which both the readers and the merge must know."""

    mode: Mode = "add"
    truth: bool | None = None
    complete_labels: bool | None = None
    conflicts: Conflicts | None = None
    rejects: str | os.PathLike[str] | None = None
    named_layers: Sequence[str] = ()  # the stored layers that earlier imports named without a row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TableOptions(ReadOptions, _RowOptions):
    """The options that the readers in `formats` get."""

    edge_attributes: Sequence[str] = ()
    row_id: str | None = None
    layers: Sequence[str] = ()
    aggregation: Aggregation | None = None
    directed: bool | None = None
    window: str | None = None

    # These follow from the stored network.
    readings: Mapping[str, Flags] = field(default_factory=dict)  # by header, the flags that its tables came with
    usual_layer_by: LayerBy = "mode"
    last_number: int = 0  # The stored ids count up to this at least, so it is no code for a missing end.
    needs_time: bool = False  # Every source must have times, since this import asks for windows.
    may_be_empty: bool = False  # A file with only a header is no error.

    @property
    def windowed(self) -> bool:
        """Whether layers are windows of time."""
        return self.needs_time or bool(self.window)

    def literal(self) -> Self:
        """A copy that takes each end as a node's name, even if it looks like a missing value or a list."""
        return replace(self, missing_ends="keep", lists="keep", point_zero=self.point_zero or "keep")

    def table_flags(self) -> Flags:
        """The options among `OF_A_TABLE` that are given, by name."""
        values = {name: getattr(self, name) for name in OF_A_TABLE}
        return {name: value for name, value in values.items() if value not in (getattr(TableOptions, name), [])}

    def with_remembered(self, remembered: Flags) -> Self:
        """A copy that has the `remembered` flags of a table wherever it gives none itself."""
        return replace(self, **remembered | self.table_flags())


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MergeOptions(_RowOptions):
    """The options that decide how rows are merged into a network, once they are read."""

    cypher: str | None = None
    nodes_cypher: str | None = None
    lasting: bool = False
    force: bool = False
    keep: str | None = None
    keep_last: int | None = None
    max_removed: float | None = None
    changed_rows: ChangedRows | None = None

    # These follow from the stored network.
    usual_changed_rows: ChangedRows | None = None
    has_repeats: bool = False  # The network has rows that share their ends, layer and time.

    @property
    def starts_anew(self) -> bool:
        """Whether the rows take the place of the stored data."""
        return self.mode in ("replace", "overwrite")

    @property
    def runs_queries(self) -> bool:
        """Whether all the network's queries are run, and their rows take the place of those that they gave before."""
        return self.mode == "sync" or (self.mode != "remove" and bool(self.cypher or self.nodes_cypher))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Request(TableOptions, MergeOptions):
    """All arguments of `Database.import_links`. An option that is None leaves the network's setting as it was."""

    sources: Sequence[Any] = ()
    nodes: Any = None
    surveyed: Any = None
    respondents: Any = None
    allowed: Any = None
    symmetric: Sequence[str] = ()
    exclusive: bool = False
    aggregate_weights: bool | None = None
    interchange: float | None = None
    known: bool | None = None
    dry_run: bool = False
    recalled: Flags = field(default_factory=dict)  # the answers to questions that the network remembered

    @classmethod
    def of(cls, options: ReadOptions | None, **arguments: Any) -> Request:
        """Gather the user's `options` and further `arguments`, and refuse values that are wrong or conflict."""
        request = cls(**(vars(options) if options else {}) | arguments)
        for name, allowed in _CHOICES.items():
            if (value := getattr(request, name)) is not None:
                check_choice(f"--{name.replace('_', '-')}", value, allowed)
        if request.mode == "remove" and (request.keep or request.keep_last is not None):
            raise InputError(Message("{--remove} cannot be combined with {--keep-last} or {--keep}."))
        if request.keep and request.keep_last is not None:
            raise InputError(Message("Choose one of {--keep} and {--keep-last}."))
        if request.mode == "replace" and request.lasting:
            raise InputError(
                Message("{--lasting} is for corrections, and {--replace} for a whole snapshot. Import them in turn.")
            )
        if request.layer_columns and request.window:
            raise InputError(Message("{--layer-columns} and {--window} both decide the layer. Give one of them."))
        check_range("--keep-last", 1 if request.keep_last is None else request.keep_last, 1)
        check_range("--max-removed", request.max_removed or 0, 0, 1)
        return request

    @property
    def inputs(self) -> list[Any]:
        """The sources, the tables beside them and the queries."""
        others = (self.nodes, self.surveyed, self.respondents, self.allowed, self.cypher, self.nodes_cypher)
        return [*self.sources, *(given for given in others if given is not None)]

    @property
    def rules(self) -> Flags:
        """The fields of `Rules` that are given, by name."""
        return {name: getattr(self, name) for name in _RULES if getattr(self, name) is not None}


def arguments_of(options: type[Any], arguments: Flags) -> Flags:
    """Those of a function's `arguments`, which are its `locals()`, that are fields of the dataclass `options`."""
    return {part.name: arguments[part.name] for part in fields(options) if part.name in arguments}
