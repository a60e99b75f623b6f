import numpy as np
import pandas as pd
import pytest

from mux_graphdb.network.attribute_types import metres_between

DEGREE = 2 * np.pi * 6_371_000 / 360


def metres(first, second):
    return metres_between(*(pd.DataFrame([place], columns=["lon", "lat"]) for place in (first, second)))[0]


@pytest.mark.parametrize(
    ("first", "second", "degrees"),
    [
        ((10, 50), (10, 51), 1),
        ((10, 0), (100, 0), 90),
        ((0, 60), (180, 60), 60),
        ((179.9999, 0), (-179.9999, 0), 0.0002),
        ((13.4, 52.5), (13.4, 52.5), 0),
    ],
)
def test_distances_follow_the_great_circle(first, second, degrees):
    assert metres(first, second) == pytest.approx(degrees * DEGREE, abs=1e-3)


@pytest.mark.parametrize("unknown", [(0, 0), (np.nan, 50), (1.7e308, 50)])
def test_an_unknown_place_has_no_distance_either_way(unknown):
    assert np.isnan([metres(unknown, (10, 50)), metres((10, 50), unknown)]).all()
