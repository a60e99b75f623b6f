"""Time windows as layers."""

from __future__ import annotations

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.model.arrays import Ints, distinct
from mux_graphdb.model.tables import table

_SECOND = 1_000_000
_UNITS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_MONDAY = 4 * _UNITS["d"] * _SECOND  # 1970 began on a Thursday


def window_seconds(window: str, flag: str = "--window") -> int:
    match = re.fullmatch(r"0*([1-9][0-9]{0,8})?\s*(w|d|h|m|s)(?:in)?", window.strip().lower())
    if not match or (seconds := int(match[1] or 1) * _UNITS[match[2]]) > 100 * 366 * _UNITS["d"]:
        raise InputError(f"{flag} is {window!r}; write a number and a unit (s, m, h, d or w), like 15m, 1h or 1w.")
    return seconds


def microseconds(span: str, flag: str) -> int:
    """The length of a `span` like 30d, which is the value of this `flag`."""
    return window_seconds(span, flag) * _SECOND


def canonical_window(window: str) -> str:
    """One spelling per length: 24h is 1d."""
    seconds = window_seconds(window)
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)


def zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone is {name!r}; use a name like Europe/London or UTC.") from None


def local_clock(times: Ints, timezone: str | None) -> Ints:
    """What the zone's clocks show at these instants, both in microseconds since 1970."""
    utc = pd.DatetimeIndex(times.astype("datetime64[us]"), tz="UTC")
    return np.asarray(utc.tz_convert(zone(timezone)).tz_localize(None).asi8)


def assign_windows(times: pd.Series, window: str, timezone: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """Each time's layer, named by the window's start on the local clock, and the table of those layers."""
    seconds, local = window_seconds(window), zone(timezone)
    length, origin = seconds * _SECOND, _MONDAY if seconds % _UNITS["w"] == 0 else 0
    floors = (local_clock(times.to_numpy(np.int64), timezone) - origin) // length * length + origin
    starts = distinct(floors)
    if len(starts) > limits.LAYERS:
        raise InputError(
            f"--window {window} makes {len(starts):,} layers, and the limit is {limits.LAYERS:,}. Use a longer window."
        )

    def instants(clock: np.ndarray) -> np.ndarray:
        naive = pd.DatetimeIndex(clock.astype("datetime64[us]"))
        first = np.ones(len(clock), bool)  # of an hour that the clock repeats
        return np.asarray(naive.tz_localize(local, ambiguous=first, nonexistent="shift_forward").asi8)

    names = np.datetime_as_string(
        starts.astype("datetime64[us]"), unit="D" if seconds % _UNITS["d"] == 0 else "s" if seconds % 60 else "m"
    )
    layers = table("layers", name=names, start=instants(starts), end=instants(starts + length))
    return pd.Series(layers["name"].array.take(np.searchsorted(starts, floors)), index=times.index), layers
