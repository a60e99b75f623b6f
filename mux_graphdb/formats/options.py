"""What settles a file that cannot be understood from itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import cast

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
        categories: attributes that are text, although their values look like numbers.
        encoding: such as "cp1251".
        separator: a character, "tab" or "space".
        decimal: "." or ",".
        time_format: "dmy", "mdy", "excel", "s", "ms", "us", "ns", or a pattern like "%d.%m.%Y".
        timezone: of windows, and of times that name none. The default is UTC.
        sheet: the one to read, of a workbook.
        layer_by: "file" for a layer per file or, in GTFS, a layer per "mode", "route" or "agency". The
            network remembers it.
        date: in GTFS, take only this day's service.
        guard: in CSV, take off the apostrophe that keeps a name from being a spreadsheet's formula.
        truth: set by the import. Under it a file whose rows have no layer is one.
        in_memory: set for a DataFrame, in which a weight of 0 is a link unless all weights are 0 or 1.
        needs_time: set by the import's `window`.
        directed: set by the import, or by the network.
        edge_attributes: set by the import.
        layers: set by the import. If NA is among them, it is a layer like any other.
        aggregation: set by the import, or by the network.
        rejects: set by the import. Bad rows are then set aside.
        may_be_empty: set by the import. A file with only a header is then no error.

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
    truth: bool = False
    in_memory: bool = False
    needs_time: bool = False
    directed: bool | None = None
    edge_attributes: Sequence[str] = ()
    layers: Sequence[str] = ()
    aggregation: Aggregation = "or"
    rejects: bool = False
    may_be_empty: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.categories, str):
            object.__setattr__(self, "categories", (self.categories,))

    def __repr__(self) -> str:
        given = [part.name for part in fields(self) if getattr(self, part.name) != part.default]
        return f"ReadOptions({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def exact(self) -> ReadOptions:
        """Adapt the options to a format whose names are never guarded.

        Returns:
            A copy without `guard`.
        """
        return replace(self, guard=False)
