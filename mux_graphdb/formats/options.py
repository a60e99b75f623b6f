"""What settles a file that cannot be understood from itself."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the `mux import` flag of the same name."""

    format: str | None = None
    columns: str | None = None  # "time,source,target" by position, or "source=Caller,target=Callee" by name
    header: bool | None = None  # whether the first row names the columns, where --columns goes by position
    layer_columns: tuple[str, ...] = ()  # a column per layer
    zero_weight: str | None = None  # "absent" or "link"
    point_zero: str | None = None  # "drop" or "keep" the .0 of a name like 2.0
    categories: tuple[str, ...] = ()  # attributes that are text, although their values look like numbers
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    timezone: str | None = None  # of times that name none
    sheet: str | None = None
    layer_by: str = "mode"  # "file" for a file per layer; in GTFS, "mode", "route" or "agency"
    date: str | None = None  # GTFS
    guard: bool = True  # take off the apostrophe that keeps a name from being a spreadsheet formula
    truth: bool = False  # set by --truth, under which a file whose rows have no layer is one
    in_memory: bool = False  # set for a DataFrame, in which a weight of 0 is a link unless all weights are 0 or 1
    needs_time: bool = False  # set by --window
    directed: bool | None = None  # set by --directed, or by the network
    edge_attributes: tuple[str, ...] = ()  # set by --edge-attributes
    layers: tuple[str, ...] = ()  # set by --layers, under which NA is a layer like any other
    aggregation: str = "or"  # set by --aggregation, or by the network

    def exact(self) -> ReadOptions:
        """For formats whose names are never guarded."""
        return replace(self, guard=False)
