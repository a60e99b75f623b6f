"""What settles a file that cannot be understood from itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, fields, replace
from typing import Any, Self, cast

from mux_graphdb.choices import Aggregation, LayerBy, PointZero, ZeroWeight


class Unasked(str):
    """A value that this import did not ask for: the default, or what the network remembers."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file or table that cannot be understood from itself. Each is the `mux import` flag of that name.

    Args:
        format: such as "csv" or "gtfs", where the name and content do not tell.
        columns: their roles by position, like "time,source,target", or by name, like "source=Caller,target=Callee".
        header: whether the first row names the columns, where `columns` goes by position.
        layer_columns: a column per layer.
        zero_weight: whether a weight of 0 means an "absent" link or a "link".
        point_zero: whether to "drop" or "keep" the .0 of a name like 2.0.
        id_scope: where an id is unique: within each value of a column like "egoID", each "file", each of the two "ends"
            or each "type". "none" makes equal ids one node, and "label" names a graph's nodes by their labels.
        categories: attributes that are text, although their values look like numbers.
        encoding: such as "cp1251".
        separator: a character, "tab" or "space".
        decimal: "." or ",".
        time_format: "dmy", "mdy", "excel", "s", "ms", "us", "ns", or a pattern like "%d.%m.%Y".
        timezone: of windows, and of times that name none. The default is UTC.
        sheet: the one to read, of a workbook.
        layer_by: "file" for a layer per file or sheet or, in GTFS, a layer per "mode", "route" or "agency".
            The network remembers it.
        date: in GTFS, take only this day's service.
        guard: in CSV, take off the apostrophe that keeps a name from being a spreadsheet's formula.
        truth: leave this and the arguments below it out. An import sets them from its own.
        in_memory: likewise.
        needs_time: likewise.
        directed: likewise.
        edge_attributes: likewise.
        layers: likewise.
        aggregation: likewise.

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
    id_scope: str | None = None
    categories: Sequence[str] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    layer_by: LayerBy = cast(LayerBy, Unasked("mode"))  # noqa: RUF009
    date: str | None = None
    guard: bool = True
    # These are fields of `Reading`. Released programs may pass them here.
    truth: InitVar[bool] = False
    in_memory: InitVar[bool] = False
    needs_time: InitVar[bool] = False
    directed: InitVar[bool | None] = None
    edge_attributes: InitVar[Sequence[str]] = ()
    layers: InitVar[Sequence[str]] = ()
    aggregation: InitVar[Aggregation] = "or"

    def __post_init__(self, *passed: Any) -> None:
        vars(self).update(zip((part.name for part in fields(_Import)), passed, strict=False))
        if isinstance(self.categories, str):
            object.__setattr__(self, "categories", (self.categories,))

    def __repr__(self) -> str:
        given = [part.name for part in fields(self) if getattr(self, part.name) != part.default]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def exact(self) -> Self:
        """Adapt the options to a format whose names are never guarded.

        Returns:
            A copy without `guard`.
        """
        return replace(self, guard=False)


@dataclass(frozen=True, kw_only=True)
class _Import:
    """What a reader must know of the import that it serves."""

    truth: bool = False  # a file whose rows have no layer is then one
    in_memory: bool = False  # a DataFrame, in which a weight of 0 is a link unless all weights are 0 or 1
    needs_time: bool = False  # layers are windows of time
    directed: bool | None = None
    edge_attributes: Sequence[str] = ()
    layers: Sequence[str] = ()  # if NA is among them, it is a layer like any other
    aggregation: Aggregation = "or"
    rejects: bool = False  # bad rows are set aside
    removing: bool = False  # the rows are to be retracted
    may_be_empty: bool = False  # a file with only a header is no error


@dataclass(frozen=True, kw_only=True, repr=False)
class Reading(_Import, ReadOptions):
    """The user's options, and what the import adds to them. This is what readers take."""

    @classmethod
    def of(cls, options: ReadOptions | None, **more: Any) -> Reading:
        """From the user's `options`, with `more` in place of theirs."""
        return cls(**(vars(options) if options else {}) | more)
