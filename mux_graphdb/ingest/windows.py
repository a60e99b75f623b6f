"""Parse spans of time like 30d, and assign events to time windows, which become layers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.messages import Message, option
from mux_graphdb.network.arrays import Ints, distinct
from mux_graphdb.network.tables import table

_SECOND = 1_000_000
_MONTHS = {"y": 12, "mo": 1}
_SECONDS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_MEAN_MONTH = 2_629_746  # in seconds
_MONDAY = 4 * _SECONDS["d"] * _SECOND  # 1970 began on a Thursday


def length(span: str, flag: str = "--window") -> tuple[int, int]:
    """The calendar months and the seconds of a `span` like 30d, which is the value of this `flag`. One of them is 0."""
    given = option(flag) + f" is {span!r}"
    if re.fullmatch(r"[0-9\s]*M\s*", span):
        raise InputError(given + ", which could be months or minutes. Write mo for months, or m for minutes.")
    if match := re.fullmatch(r"0*([1-9][0-9]{0,9})?\s*(y|mo|w|d|h|m|s)(?:in)?", span.strip().lower()):
        months, seconds = (int(match[1] or 1) * units.get(match[2], 0) for units in (_MONTHS, _SECONDS))
        if months + seconds // _MEAN_MONTH <= 100 * _MONTHS["y"]:
            return months, seconds
    raise InputError(given + "; write a number and a unit (s, m, h, d, w, mo or y), like 15m, 1w or 3mo.")


def microseconds(span: str, flag: str) -> int:
    """The length of a `span`, which is the value of this `flag`. A month has its mean length."""
    months, seconds = length(span, flag)
    return (months * _MEAN_MONTH + seconds) * _SECOND


def moved(time: int, span: str, sign: int, timezone: str | None) -> int:
    """The time that is a `span` later or, with a `sign` of -1, earlier. Months follow the zone's calendar."""
    months, seconds = length(span)
    if not months:
        return time + sign * seconds * _SECOND
    clock = pd.DatetimeIndex(local_clock(np.array([time]), timezone).astype("datetime64[us]"))
    return int(_instants((clock + pd.DateOffset(months=sign * months)).asi8, timezone)[0])


def canonical_window(window: str) -> str:
    """The one spelling of a window's length that is stored: 24h becomes 1d."""
    months, seconds = length(window)
    count, units = (months, _MONTHS) if months else (seconds, _SECONDS)
    return next(f"{count // size}{unit}" for unit, size in units.items() if count % size == 0)


def zone(name: str | None) -> ZoneInfo:
    """The time zone of this `name`, or UTC."""
    try:
        return ZoneInfo(name or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            Message("{--timezone} is {name!r}; use a name like Europe/London or UTC.", name=name)
        ) from None


def local_clock(times: Ints, timezone: str | None) -> Ints:
    """Convert UTC `times` to the zone's wall-clock time, both in microseconds since 1970."""
    utc = pd.DatetimeIndex(times.astype("datetime64[us]"), tz="UTC")
    return np.asarray(utc.tz_convert(zone(timezone)).tz_localize(None).asi8)


def assign_windows(times: pd.Series, window: str, timezone: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """Each time's layer, named by the window's start on the local clock, and the table of those layers.

    A window that starts in the second pass of a repeated hour has the clock's offset in its name too.
    """
    (months, seconds), instants = length(window), times.to_numpy(np.int64)
    if months:
        step, origin, unit = months, 0, "M"
        shown = "M" if months % _MONTHS["y"] else "Y"
    else:
        step, origin, unit = seconds * _SECOND, 0 if seconds % _SECONDS["w"] else _MONDAY, "us"
        shown = "D" if seconds % _SECONDS["d"] == 0 else "s" if seconds % 60 else "m"
    counted = local_clock(instants, timezone).astype("datetime64[us]").astype(f"datetime64[{unit}]").astype(np.int64)
    floors = distinct((counted - origin) // step * step + origin)
    if len(floors) > limits.LAYERS:
        excess = f" makes {len(floors):,} layers, and the limit is {limits.LAYERS:,}. Use a longer window."
        raise InputError(option("--window", window) + excess)
    # Where daylight saving time begins or ends, a time's window may have any boundary within two hours of it.
    within_day = shown in ("m", "s")
    reach = 1 + (2 * _SECONDS["h"] // seconds if within_day else 0)
    bounds = [_instants((floors + k * step).astype(f"datetime64[{unit}]"), timezone, k == 0) for k in (0, 1)]
    near = floors[bounds[1] - bounds[0] != step] if within_day else floors[:0]
    around = distinct(near // (reach * step) * reach * step)[:, None] + np.arange(-reach, 2 * reach + 1) * step
    boundaries = distinct(np.concatenate([floors, floors + step, around.ravel()])).astype(f"datetime64[{unit}]")
    first, second = _instants(boundaries, timezone), _instants(boundaries, timezone, first=False)
    names = pd.Series(np.datetime_as_string(boundaries, unit=shown), dtype="str")  # type: ignore[call-overload]
    again = (first != second) & within_day
    offsets = pd.to_datetime(second[again], unit="us", utc=True).tz_convert(zone(timezone)).strftime("%z")
    starts = pd.concat([names.set_axis(first), (names[again] + offsets.astype("str").array).set_axis(second[again])])
    starts = starts[~starts.index.duplicated(keep="last")].sort_index()  # Boundaries in a skipped hour coincide.
    at = starts.index.searchsorted(instants, "right") - 1
    used = distinct(at)
    layers = table("layers", name=starts.array.take(used), start=starts.index[used], end=starts.index[used + 1])
    return pd.Series(starts.array.take(at), index=times.index), layers


def named_windows(names: Sequence[str], window: str, timezone: str | None) -> pd.DataFrame:
    """The table of the windows that have one of these `names`. A sheet may name one that has been retired since."""
    clock = pd.to_datetime(list(names), format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    clock = clock[clock.year <= pd.Timestamp.max.year].as_unit("us")
    starts = np.append(_instants(clock.to_numpy(), timezone), clock.asi8)  # A name with an offset is already in UTC.
    windows = assign_windows(pd.Series(starts), window, timezone)[1]
    return windows[windows["name"].isin(names)]


def _instants(clock: np.ndarray, timezone: str | None, first: bool = True) -> Ints:
    """The reverse of `local_clock`. In an hour that the clock repeats, it is the `first` pass or else the second."""
    naive, passes = pd.DatetimeIndex(clock.astype("datetime64[us]")), np.full(len(clock), first)
    return np.asarray(naive.tz_localize(zone(timezone), ambiguous=passes, nonexistent="shift_forward").asi8)
