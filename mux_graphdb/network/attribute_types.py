"""Infer what an attribute holds (numbers, categories, text, dates, lists, vectors, ids or positions), and parse it.

A value is stored as a number or as text, so the type is told from its whole column. Readers write dates as ISO 8601 and
lists as JSON, so those keep their types.
"""

from __future__ import annotations

import re
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.network.arrays import Bools, Floats

AttributeType = Literal["number", "category", "text", "date", "list", "vector", "id"]

_FEW = 20  # distinct values, up to which words are categories and nothing is an id
_SAMPLE = 2000  # the most distinct values that are examined
_ID_TITLE = re.compile(r"(?:^|[\W_])(?i:id|uuid|key|ref|no)$|[a-z]I[dD]$")
_ITEM = r"(?:[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?|NaN|nan|null)"
_VECTOR = rf"[\[({{]\s*{_ITEM}(?:[\s,;]+{_ITEM})+\s*[\])}}]|{_ITEM}(?:[\s,;|]+{_ITEM}){{2,}}"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[AaPp][Mm])?"
_DAY = r"[0-9]{4}([-/][0-9]{1,2}){2}|[0-9]{1,2}[-/. ]([0-9]{1,2}|[A-Za-z]{3,9})[-/. ][0-9]{2}([0-9]{2})?"
_ZONE = r" ?(?:Z|UTC|[+-][0-9]{2}:?[0-9]{2})(?:\[.*\])?"
_DATE = rf"(?:{_DAY})(?:[T ]{_CLOCK}(?:{_ZONE})?)?|{_CLOCK}(?:{_ZONE})?"
_GEOGRAPHIC = (("lon", "long", "lng", "longitude", "stop_lon", "nodelong"), ("lat", "latitude", "stop_lat", "nodelat"))
_PLANE = (("x", "pos_x", "nodex"), ("y", "pos_y", "nodey"))
_EARTH_METRES = 6_371_000
_NO_DATA = 1e30  # map software marks a missing value with the largest float, whose square overflows


def attribute_type(name: str, column: pd.Series) -> AttributeType:
    """The type of the attribute `name`, judged by the values in its `column`."""
    if (column := column.infer_objects()).dtype == object:  # Files may differ on whether it holds numbers.
        column = column.astype("str")
    if column.dtype.kind == "M":
        return "date"
    if column.dtype.kind == "b" or column.dtype == "category":
        return "category"
    distinct = pd.Series(column.dropna().unique()).sort_values()
    unique = len(distinct) > max(_FEW, 0.95 * column.count())
    if column.dtype.kind in "iuf":
        if not unique or (distinct % 1 != 0).any():
            return "number"
        return "id" if _ID_TITLE.search(name) or np.ptp(distinct) < 1.2 * len(distinct) else "number"
    words = distinct.iloc[:: 1 + len(distinct) // _SAMPLE].astype("str").str.strip().str.replace('"', "")
    words = words[words != "[]"]

    def mostly(pattern: str) -> bool:
        return bool(_matches(words, pattern).sum() > 0.9 * len(words))

    if mostly(_DATE):
        return "date"
    if mostly(_VECTOR) and len(pc.unique(pc.count_substring_regex(pa.array(words), _ITEM))) == 1:
        return "vector"
    several = _matches(words, r"[^\s;|,]+(?:(?: [^\s;|,]+)? ?[;|,] ?[^\s;|,]+)+")
    if mostly(r"\[.*\]") or 2 * several.sum() > len(words):
        return "list"
    if unique and mostly(r"[!-~]+") and words.str.contains("[0-9]").mean() > 0.9 and not mostly(r".*[@/].*"):
        return "id"
    # Some scripts have no blanks between words, so a run of non-ASCII letters counts as several words.
    wordy = words.str.contains(r"\s|[^\x00-\x7f]{4}").mean() > 0.5
    return "text" if len(distinct) > _FEW and (wordy or len(distinct) > column.count() / 4) else "category"


def as_dates(column: pd.Series) -> pd.Series:
    """Parse `column` as local times, ignoring their offsets. A value that is no date becomes NaT."""
    if column.dtype.kind == "M":
        return column
    words = column.astype("str").str.strip().str.replace(f"({_CLOCK}){_ZONE}$", r"\1", regex=True)
    words = words.mask(_matches(words, _CLOCK), "1970-01-01 " + words)
    dates = pd.to_datetime(words, format="ISO8601", errors="coerce", utc=True)
    others = words[dates.isna() & _matches(words, _DATE)]
    day_first = not others.str.match(r"[0-9]{1,2}\W(?:1[3-9]|[23][0-9])\W|[0-9]{4}").any()
    return dates.fillna(pd.to_datetime(others, format="mixed", dayfirst=day_first, errors="coerce", utc=True))


def as_vectors(column: pd.Series, size: int | None = None) -> Floats:
    """(values, size) NaN where there is no vector of that `size`, which is by default the commonest."""
    words = column.astype("str").str.strip().str.replace('"', "")
    words = words.where(_matches(words, _VECTOR), "0").str.strip("[](){} \t\n")
    lists = pc.split_pattern_regex(pa.array(words.str.replace("null", "nan")), r"[\s,;|]+")
    sizes = pc.list_value_length(lists).to_numpy()
    size = size or int(np.bincount(sizes[sizes > 1]).argmax())
    found = np.full((len(words), size), np.nan, np.float32)
    numbers = pc.list_flatten(lists.filter(sizes == size)).cast(pa.float32())
    found[sizes == size] = np.asarray(numbers).reshape(-1, size)
    return np.where(np.isfinite(found), found, np.nan)


def list_items(value: str) -> list[str]:
    """The words of a list like ["a", "b"] or a;b."""
    items = (item.strip(" \t\n\"'") for item in re.split("[,;|]", value.strip().strip("[]")))
    return [item for item in items if item]


def _matches(words: pd.Series, pattern: str) -> Bools:
    """Whether each of the `words` matches `pattern` as a whole. Arrow takes linear time, and pandas may not."""
    return np.asarray(pc.match_substring_regex(pa.array(words), f"(?s)^(?:{pattern})$").fill_null(False))


def position_columns(attributes: pd.DataFrame) -> tuple[str, str] | None:
    """The columns for east and north, if they give more than two distinct positions."""
    numeric = {str(name).lower(): name for name, column in attributes.items() if column.dtype.kind in "iuf"}
    for kind in (_GEOGRAPHIC, _PLANE):
        east, north = (next((numeric[name] for name in names if name in numeric), None) for names in kind)
        if east and north and len(_without_no_data(attributes[[east, north]]).dropna().drop_duplicates()) > 2:
            return east, north
    return None


def geographic_columns(attributes: pd.DataFrame) -> tuple[str, str] | None:
    """The columns for longitude and latitude, if the nodes' positions are geographic."""
    columns = position_columns(attributes)
    return columns if columns and columns[0].lower() in _GEOGRAPHIC[0] else None


def positions(attributes: pd.DataFrame) -> Floats | None:
    """(nodes, 2) east and north on one scale, NaN where unknown."""
    columns = position_columns(attributes)
    if columns is None:
        return None
    place = _without_no_data(attributes[list(columns)]).to_numpy(float, na_value=np.nan, copy=True)
    if columns[0].lower() in _GEOGRAPHIC[0]:
        place[(place == 0).all(1)] = np.nan  # Files write 0, 0 for a place that they do not know.
        place[:, 0] *= np.cos(np.radians(np.nanmedian(place[:, 1])))
    place[np.isnan(place).any(1)] = np.nan
    return np.asarray(place)


def in_space(degrees: pd.DataFrame) -> Floats:
    """(places, 3) metres from the centre of the Earth, for longitudes and latitudes. NaN where a place is unknown."""
    # Files write 0, 0 for a place that they do not know.
    known = _without_no_data(degrees).mask((degrees == 0).all(axis=1))
    lon, lat = np.radians(known.to_numpy(float, na_value=np.nan)).T
    return np.asarray(_EARTH_METRES * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T)


def metres_between(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """(rows,) metres along the great circle from each row's longitude and latitude to the other table's."""
    chord = np.linalg.norm(in_space(first) - in_space(second), axis=1)
    return np.asarray(2 * _EARTH_METRES * np.arcsin((chord / (2 * _EARTH_METRES)).clip(0, 1)))


def _without_no_data(coordinates: pd.DataFrame) -> pd.DataFrame:
    return coordinates.where(coordinates.abs() < _NO_DATA)
