"""Read one day of a GTFS timetable as a directed network, with a layer per mode, route or agency.

A link is a ride from one stop of a trip to the next, and weighs its number of trips. A ride starts only where one may
board, and ends only where one may alight. The day is `--date`, or else the one with the most trips, so that every
journey runs. Lines that do not run then, pathways and stop times of unknown trips are counted and left out. A trip that
has a `stop_sequence` twice is refused.

A node's name is its `stop_id`, and it has `label`, `lat` and `lon`. Platforms become their `parent_station`, but stops
that only share a name stay apart. A parent like `NA` or `0` is none, unless a station has that id.

`--edge-attributes` can ask for `hop_seconds` (the median over the trips that have both times), `length` (metres along
the great circle) and `trips`.
"""

from __future__ import annotations

import datetime
import io
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import add_attributes, attribute_positions
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.messages import Description, Message, option
from mux_graphdb.network import Bools, Floats, Ints
from mux_graphdb.network.attribute_types import metres_between
from mux_graphdb.network.node_identity import renamed
from mux_graphdb.network.tables import CELL, TRANSFERS, LinkTable, ordered_pairs, table
from mux_graphdb.request import TableOptions

_MODES = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "cable tram", 6: "aerial lift", 7: "funicular"}
_MODES |= {11: "trolleybus", 12: "monorail", 405: "monorail"}
_EXTENDED = {1: "rail", 2: "coach", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus", 8: "trolleybus", 9: "tram"}
_EXTENDED |= {10: "ferry", 11: "air", 12: "ferry", 13: "aerial lift", 14: "funicular", 15: "taxi"}  # by hundreds
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LARGE_BYTES = 20_000_000
_ATTRIBUTES = ["hop_seconds", "length", "trips"]
_MOST_DAYS = 1000  # among which the busiest is sought
_MOST_RIDES = 20_000_000  # past stops at which one may only board, or only alight
_NO_WALK = ("3", "4", "5")  # the types of transfer that are impossible, or made without leaving the vehicle
_NO_PARENT = (*values.MISSING, "0", "0.0", "-1", "-")
_STATION_DEGREES = 0.05  # Stops that lie further apart, about 5 km, are not in one station.
_FIELD = r'(?: *"(?:[^"]|"")*+" *|(?! *")[^,]*)'
_SOUND_LINE = re.compile(rf"{_FIELD}(?:,{_FIELD})*+")


def gtfs_files(files: list[File]) -> list[File]:
    """The `files` of a folder that make up a feed, if it holds one."""
    if not any(file.base == "stop_times.txt" for file in files):
        return []
    return [file for file in files if file.suffix == ".txt"]


class _Feed:
    """The files of a feed, and the link table that is being filled from them."""

    def __init__(self, name: str, files: list[File], options: TableOptions) -> None:
        self.name, self.files, self.options = name, {file.base: file for file in files}, options
        self.links = LinkTable(columns=list(_ATTRIBUTES), feed=name, directed=True)

    def read(self, title: str, needed: str, optional: str = "", required: bool = True) -> Sheet:
        """A sheet whose columns go by name; an optional one that is missing is blank."""
        wanted, file = [*needed.split(), *optional.split()], self.files.get(f"{title}.txt")
        if file is None and required:
            raise InputError(f"{self.name} has no {title}.txt, which a GTFS feed needs.")
        blank = Sheet(title, pd.DataFrame(columns=wanted, dtype="str"))
        if file is None or not file.data.strip():
            return blank
        cells = _read_large(file, wanted) if len(file.data) > _LARGE_BYTES else None
        if cells is None:
            text = _mend_quotes(file.text(self.options.encoding, self.links.notes), file.name, self.links.notes)
            sheet = read_delimited(text, file.name, bool, ",")
            if sheet.cells.empty:  # It holds only a byte-order mark, or commas.
                return blank
            cells = sheet.cells.iloc[1:].set_axis([name.lower() for name in sheet.cells.iloc[0]], axis=1)
        if missing := [name for name in needed.split() if name not in cells]:
            raise InputError(f"{file.name} has no column {missing[0]}, which GTFS requires.")
        cells = cells.loc[:, ~cells.columns.duplicated()]
        return Sheet(file.name, cells.reindex(columns=wanted, fill_value="").astype("str"))

    def lookup(self, title: str, key: str, needed: str, optional: str = "") -> tuple[Sheet, pd.DataFrame]:
        """As `read`, for a table with a `key`, and its cells indexed by that."""
        sheet = self.read(title, f"{key} {needed}", optional)
        sheet = Sheet(sheet.name, sheet.cells.drop_duplicates())
        sheet.refuse(sheet.cells[key].duplicated(), f"the {key} {{}} is listed twice, differently.", sheet.cells[key])
        return sheet, sheet.cells.set_index(key)


def read_gtfs(name: str, files: list[File], options: TableOptions) -> LinkTable:
    """The link table of the feed `name`, which is made of `files`."""
    options = replace(options, layer_by=options.layer_by or options.usual_layer_by)
    feed = _Feed(name, files, options)
    links = feed.links
    trips = feed.lookup("trips", "trip_id", "route_id", "service_id")[1]
    trips = trips.assign(layer=trips["route_id"].map(_layers(feed)), runs=_runs(feed).reindex(trips.index).fillna(1))
    wanted = {asked: _ATTRIBUTES[at] for asked, at in attribute_positions(_ATTRIBUTES, options, name).items()}
    timed = "hop_seconds" in wanted.values()
    sheet = _stop_times(feed, trips, timed)
    calls, (station, links.nodes) = sheet.cells, _stations(feed)
    stop = values.names(sheet, renamed(calls["stop_id"], station), "stop_id")
    if unknown := calls["stop_id"][station.index.get_indexer(calls["stop_id"]) < 0].nunique():
        links.notes.append(f"{unknown:,} stops are not in stops.txt, and have no label or position.")

    trip = calls["trip"].to_numpy()
    boards, alights = ((calls[kind] != "1").to_numpy() for kind in ("pickup_type", "drop_off_type"))
    start, end = _rides(trip, boards, alights, name)
    source, target = (pd.Series(stop.array.take(at)) for at in (start, end))
    hops = pd.DataFrame({"source": source, "target": target, "layer": trips["layer"].array.take(trip[start])})
    hops = ordered_pairs(hops) if options.directed is False else hops
    hops = hops.assign(weight=trips["runs"].to_numpy()[trip[start]], line=calls.index[start])
    hops["hop_seconds"] = _hop_seconds(sheet, start, end) if timed else np.nan
    rows = hops.groupby(CELL, as_index=False).agg({"weight": "sum", "line": "min", "hop_seconds": "median"})
    place = links.nodes.set_index("id")[["lon", "lat"]]
    metres = metres_between(place.reindex(rows["source"]), place.reindex(rows["target"]))
    rows = rows.assign(trips=rows["weight"], length=metres.round(1))
    links.rows, links.origins = table("rows", rows, present=True), [sheet.origin]

    walks = feed.read("transfers", "", "from_stop_id to_stop_id transfer_type", False).cells
    links.left_out[TRANSFERS] += len(walks)
    links.left_out["pathways (walks between stops)"] += len(feed.read("pathways", "", "from_stop_id", False).cells)
    walks = walks[~walks["transfer_type"].isin(_NO_WALK)]
    source, target = (renamed(walks[end], station) for end in ("from_stop_id", "to_stop_id"))
    links.transfers = pd.DataFrame({"source": source, "target": target})
    reading = f"{name}: GTFS, with a layer per {options.layer_by}"
    links.notes.append(Description("{reading} (see {--layer-by}) and trips as weights.", reading=reading))
    if len(wanted) < len(_ATTRIBUTES):
        flag = option("--edge-attributes", ",".join(_ATTRIBUTES))
        links.notes.append(Description("{flag} keeps each hop's time, metres and trips as evidence.", flag=flag))
    if options.layer_by == "route":
        links.own_layers = dict.fromkeys(rows["layer"].unique(), name)
    add_attributes(links, {asked: rows[column] for asked, column in wanted.items()}, options)
    return links


def _stop_times(feed: _Feed, trips: pd.DataFrame, timed: bool) -> Sheet:
    """The calls at stops on the chosen day, in order, with the position in `trips` as `trip`."""
    optional = "stop_id pickup_type drop_off_type" + (" arrival_time departure_time" if timed else "")
    sheet, links, date = feed.read("stop_times", "trip_id stop_sequence", optional), feed.links, feed.options.date
    calls = sheet.cells.assign(order=values.numbers(sheet, sheet.cells["stop_sequence"], "stop_sequence"))
    sheet.refuse(calls["order"].isna(), "the stop_sequence is empty.")
    twice = calls.drop_duplicates().duplicated(["trip_id", "order"])
    sheet.refuse(twice, "the trip has this stop_sequence twice, so the order of its stops is unknown. Renumber them.")
    calls = calls.assign(trip=trips.index.get_indexer(calls["trip_id"]))
    usable = np.append(trips["layer"].notna(), False)[calls["trip"]] & (calls["stop_id"] != "").to_numpy()
    links.left_out["stop times with no known trip, route or stop"] += int((~usable).sum())
    served, calendar = trips.iloc[np.unique(calls["trip"][usable])], _Calendar(feed)
    if not date and len(service := calendar.trips_by_day(served["runs"].groupby(served["service_id"]).sum())):
        date, links.service = service.idxmax(), service.to_frame(feed.name)
    if date and len(calendar.usual) + len(calendar.special):
        running = np.append(trips["service_id"].isin(calendar.services(date)), False)[calls["trip"]]
        if not running.any():
            raise InputError(f"{feed.name} has no service on {date}. See calendar.txt for its dates.")
        why = "." if feed.options.date else Message(", its busiest day (see {--date}).")
        links.notes.append(f"{feed.name}: the service of {date}" + why)
        links.left_out["stop times of other dates"] += int((usable & ~running).sum())
        usable &= running
    return Sheet(sheet.name, calls[usable].drop_duplicates().sort_values(["trip", "order"]))


def _rides(trip: Ints, boards: Bools, alights: Bools, name: str) -> tuple[Ints, Ints]:
    """The calls at which each ride starts and ends. It goes on until a stop where one may both alight and board."""
    at = np.arange(len(trip))
    ends = (boards & alights) | (trip != np.append(trip[1:], -1))
    last = np.minimum.accumulate(np.where(ends, at, len(at))[::-1])[::-1]  # the next call at which rides end
    counts = (np.append(last[1:], 0) - at) * (boards & (trip == np.append(trip[1:], -1)))
    if counts.sum() > len(at) + _MOST_RIDES:
        raise InputError(f"{name}: its trips pass stops in more ways than the limit of {_MOST_RIDES:,}.")
    start = np.repeat(at, counts)
    end = start + 1 + np.arange(len(start)) - np.repeat(np.cumsum(counts) - counts, counts)
    return start[alights[end]], end[alights[end]]


def _hop_seconds(calls: Sheet, start: Ints, end: Ints) -> Floats:
    """(hops,) from leaving the calls at `start` to reaching their `end`. NaN if a time is missing or runs back."""
    arrival, departure = (_seconds(calls, name, required=False) for name in ("arrival_time", "departure_time"))
    seconds = arrival.fillna(departure).to_numpy()[end] - departure.fillna(arrival).to_numpy()[start]
    return np.where(seconds >= 0, seconds, np.nan)


def _seconds(sheet: Sheet, name: str, required: bool = True) -> pd.Series:
    """A column of times as seconds since the day of service began."""
    column = sheet.cells[name]
    codes, distinct = column.factorize()
    parts = distinct.str.extract(r"^([0-9]+):([0-9]+)(?::([0-9]+))?$").astype(float)
    seconds = (parts[0] * 3600 + parts[1] * 60 + parts[2].fillna(0)).iloc[codes].set_axis(column.index)
    sheet.refuse(seconds.isna() & (required | (column != "")), f"the {name} {{}} is no time like 08:30:00.", column)
    return seconds


def _layers(feed: _Feed) -> pd.Series:
    """Each route's layer."""
    sheet, routes = feed.lookup("routes", "route_id", "route_type", "agency_id route_short_name route_long_name")
    if feed.options.layer_by in ("mode", "file"):
        kinds = values.numbers(sheet, sheet.cells["route_type"], "route_type").set_axis(routes.index)
        modes = kinds.map(_MODES).fillna((kinds // 100).map(_EXTENDED))
        return modes.fillna("type " + routes["route_type"]).astype("str")
    if feed.options.layer_by == "route":
        names = ids = routes.index.to_series()
        for column in ("route_long_name", "route_short_name"):  # The last that is filled in holds.
            names = names.mask(routes[column] != "", routes[column])
        return names.mask(names.str.lower().duplicated(keep=False), names + " (" + ids + ")")
    listed = feed.read("agency", "agency_name", "agency_id").cells
    agencies = listed.drop_duplicates("agency_id").set_index("agency_id")["agency_name"]
    names = pd.Series(agencies.iloc[0], routes.index) if len(agencies) == 1 else renamed(routes["agency_id"], agencies)
    return names.replace("", "unknown agency")


def _stations(feed: _Feed) -> tuple[pd.Series, pd.DataFrame]:
    """Each stop's station, and the stations as nodes."""
    sheet, stops = feed.lookup("stops", "stop_id", "", "stop_name stop_lat stop_lon parent_station location_type")
    place = {axis: values.numbers(sheet, sheet.cells[f"stop_{axis}"], f"stop_{axis}") for axis in ("lat", "lon")}
    ids = stops.index.to_series()
    station = parent = stops["parent_station"].where(_has_parent(feed, stops, place), ids)
    for _ in range(2):  # A boarding area has a platform, which has a station.
        station = renamed(station, parent)
    if merged := int((station != ids).sum()):
        note = Description("{merged:,} platforms and entrances were merged into their stations.", merged=merged)
        feed.links.notes.append(note)
    nodes = table("nodes", place, id=station, label=stops["stop_name"].replace("", np.nan), own=station == ids)
    return station, nodes.sort_values("own", kind="stable").drop_duplicates("id", keep="last").drop(columns="own")


def _has_parent(feed: _Feed, stops: pd.DataFrame, place: dict[str, pd.Series]) -> pd.Series:
    """Whether each stop's parent_station names a station. Some feeds write NA or 0 for none."""
    parent = stops["parent_station"]
    declared = parent.isin(stops.index[stops["location_type"].isin(["1", "1.0"])]) & (parent != "")
    bogus = parent.str.lower().isin(_NO_PARENT)
    for column in place.values():
        children = column.clip(-360, 360).replace(0, np.nan).set_axis(stops.index).groupby(parent.to_numpy())
        bogus |= ~parent.isin(stops.index) & (children.transform("max") - children.transform("min") > _STATION_DEGREES)
    bogus &= ~declared
    if len(ignored := parent[bogus & (parent != "")]):
        note = f"{len(ignored):,} stops have a parent_station like {ignored.iloc[0]!r}, which is no station."
        feed.links.notes.append(note)
    return ~bogus


def _mend_quotes(text: str, name: str, notes: list[str]) -> str:
    """Double the quotes inside a name, where that gives its line as many fields as the header has."""
    if '"' not in text:
        return text
    lines = re.split(r"\r\n?|\n", text)
    commas, mended = lines[0].count(","), []
    for at, line in enumerate(lines):
        following = lines[at + 1] if at + 1 < len(lines) else ""
        if '"' not in line or len(line) > 5_000 or _SOUND_LINE.fullmatch(line):
            continue
        if line.count('"') % 2 and following and following.count(",") < commas:
            continue  # The field goes on in the next line.
        for pattern in (r'"(.*?)"(?=,|$)|([^,]*)', r'"(.*)"(?=,|$)|([^,]*)', r"()([^,]*)"):
            fields = [quoted or bare for quoted, bare in re.findall(rf"(?:^|,)(?:{pattern})", line)]
            if len(fields) == commas + 1:
                lines[at] = ",".join('"' + field.replace('"', '""') + '"' for field in fields)
                mended.append(at + 1)
                break
    if not mended:
        return text
    where = f"{len(mended):,} line(s), from line {mended[0]}"
    notes.append(f"{name}: stray quotes in {where}, were kept as part of a name.")
    return "\n".join(lines)


def _runs(feed: _Feed) -> pd.Series:
    """How often each trip of frequencies.txt runs."""
    sheet = feed.read("frequencies", "trip_id start_time end_time headway_secs", required=False)
    headway = values.numbers(sheet, sheet.cells["headway_secs"], "headway_secs").clip(lower=1)
    runs = np.ceil((_seconds(sheet, "end_time") - _seconds(sheet, "start_time")) / headway).clip(lower=1)
    return runs.groupby(sheet.cells["trip_id"]).sum().astype(float)


class _Calendar:
    """The days on which each service runs, by calendar.txt and its exceptions."""

    def __init__(self, feed: _Feed) -> None:
        self.usual = feed.read("calendar", "service_id start_date end_date", " ".join(_DAYS), required=False).cells
        special = feed.read("calendar_dates", "service_id date exception_type", required=False).cells
        self.special = special.groupby(["date", "exception_type"])["service_id"].agg(set)

    def services(self, date: str) -> set[str]:
        """The ids of the services that run on `date`."""
        try:
            day = datetime.date.fromisoformat(date)
        except ValueError:
            raise InputError(Message("{--date} is {date!r}; write it like 2024-03-31.", date=date)) from None
        stamp, usual = day.strftime("%Y%m%d"), self.usual
        runs = (usual["start_date"] <= stamp) & (usual["end_date"] >= stamp) & (usual[_DAYS[day.weekday()]] == "1")
        added, removed = (self.special.get((stamp, kind), set()) for kind in "12")
        return {*usual["service_id"][runs].tolist(), *added} - set(removed)

    def trips_by_day(self, trips: pd.Series) -> pd.Series:
        """By each date that has some, the number of trips, given the `trips` of each service."""
        stamps = {*self.usual["start_date"], *self.usual["end_date"], *(date for date, _ in self.special.index)}
        marks = pd.to_datetime(list(stamps), format="%Y%m%d", errors="coerce").dropna().to_numpy("M8[D]")
        # The service changes only at these dates, so every kind of day is within a week of one.
        days = np.unique(marks[marks < np.datetime64("9999")][:, None] + np.arange(-7, 8)).astype(str)[-_MOST_DAYS:]
        found = pd.Series({day: trips[trips.index.isin(self.services(day))].sum() for day in days}, dtype=float)
        return found[found > 0]


def _read_large(file: File, wanted: list[str]) -> pd.DataFrame | None:
    """Read the `wanted` columns of a large file quickly. On any fault return None, so that the slow reader names it."""
    with suppress(pa.ArrowException, UnicodeError):
        titles = {title: title.strip(' "').lower() for title in csv.open_csv(io.BytesIO(file.data)).schema.names}
        if kept := [title for title, name in titles.items() if name in wanted]:
            convert = csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.string()))
            cells = csv.read_csv(io.BytesIO(file.data), convert_options=convert).to_pandas().rename(columns=titles)
            return cells.apply(lambda column: column.str.strip()).set_axis(range(2, len(cells) + 2))
    return None
