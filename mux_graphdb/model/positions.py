"""Positions among the attributes of nodes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.model.arrays import Floats

_GEOGRAPHIC = (("lon", "long", "lng", "longitude", "stop_lon", "nodelong"), ("lat", "latitude", "stop_lat", "nodelat"))
_PLANE = (("x", "pos_x", "nodex"), ("y", "pos_y", "nodey"))
_EARTH_METRES = 6_371_000
_NO_DATA = 1e30  # map software marks a missing value with the largest float, whose square overflows


def position_columns(attributes: pd.DataFrame) -> tuple[str, str] | None:
    """The columns for east and north, if some nodes have both."""
    numeric = {str(name).lower(): name for name, column in attributes.items() if column.dtype.kind in "iuf"}
    for kind in (_GEOGRAPHIC, _PLANE):
        east, north = (next((numeric[name] for name in names if name in numeric), None) for names in kind)
        if (
            east is not None
            and north is not None
            and len(_known(attributes[[east, north]]).dropna().drop_duplicates()) > 2
        ):
            return east, north
    return None


def geographic_columns(attributes: pd.DataFrame) -> tuple[str, str] | None:
    """The columns for longitude and latitude, if the positions are such."""
    columns = position_columns(attributes)
    return columns if columns and columns[0].lower() in _GEOGRAPHIC[0] else None


def positions(attributes: pd.DataFrame) -> Floats | None:
    """(nodes, 2) east and north on one scale, NaN where unknown."""
    columns = position_columns(attributes)
    if columns is None:
        return None
    place = _known(attributes[list(columns)]).to_numpy(float, na_value=np.nan, copy=True)
    if columns[0].lower() in _GEOGRAPHIC[0]:
        place[(place == 0).all(1)] = np.nan  # how files say that they do not know
        place[:, 0] *= np.cos(np.radians(np.nanmedian(place[:, 1])))
    place[np.isnan(place).any(1)] = np.nan
    return np.asarray(place)


def in_space(degrees: pd.DataFrame) -> Floats:
    """(places, 3) metres from the centre of the Earth, for longitudes and latitudes. NaN where a place is unknown."""
    known = _known(degrees).mask((degrees == 0).all(axis=1))  # Files write 0, 0 for a place that they do not know.
    lon, lat = np.radians(known.to_numpy(float, na_value=np.nan)).T
    return np.asarray(_EARTH_METRES * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T)


def metres_between(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """(rows,) metres along the great circle from each row's longitude and latitude to the other table's."""
    chord = np.linalg.norm(in_space(first) - in_space(second), axis=1)
    return np.asarray(2 * _EARTH_METRES * np.arcsin((chord / (2 * _EARTH_METRES)).clip(0, 1)))


def _known(coordinates: pd.DataFrame) -> pd.DataFrame:
    return coordinates.where(coordinates.abs() < _NO_DATA)
