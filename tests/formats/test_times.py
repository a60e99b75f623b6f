import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import InputError
from mux_graphdb.ingest.windows import assign_windows, length
from tests.formats.test_delimited import read
from tests.helpers import refused


def instants(*cells, **options):
    rows = read("source,target,time\n" + "".join(f'a,b,"{cell}"\n' for cell in cells), **options).rows
    return list(pd.to_datetime(rows["time"], unit="us").astype("datetime64[s]").astype(str))


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-03-02 08:00", "2024-03-14T09:30:00"),
        ("2024-03-02T10:00:00+02:00", "2024-03-14T09:30:00Z"),
        ("02/03/2024 08:00", "14/03/2024 09:30"),
        ("3/2/2024 8:00 AM", "3/14/2024 9:30 AM"),
        ("02.03.2024 08:00", "14.03.2024 09:30"),
        ("2024/03/02 08:00", "2024/03/14 09:30"),
        ("2 Mar 2024 08:00", "March 14, 2024 09:30"),
        ("1709366400", "1710408600"),
        ("1709366400000", "1710408600000"),
        ("20240302080000", "20240314093000"),
    ],
)
def test_spellings_of_the_same_times(cells):
    assert instants(*cells) == ["2024-03-02 08:00:00", "2024-03-14 09:30:00"]


@pytest.mark.parametrize(
    ("cells", "words", "flag"),
    [
        (("03/04/2024 08:00", "04/05/2024 08:00"), "line 2: .*day or the month.*--time-format", "dmy"),
        (("45385.3333333", "45416.3333333"), "serial date.*--time-format", "excel"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(cells, words, flag):
    with refused(words):
        instants(*cells)
    assert instants(*cells, time_format=flag) == ["2024-04-03 08:00:00", "2024-05-04 08:00:00"]


@pytest.mark.parametrize("cell", ["08:00", "soon", "2024-02-30", "03/13/2024", "1e30", "2024-03-02 08:00 EST"])
def test_what_is_no_time_is_refused_by_its_line(cell):
    with pytest.raises(InputError, match="line 4"):
        instants("14/03/2024", "15/03/2024", cell)


def test_a_time_zone_applies_only_to_times_that_name_none():
    found = instants("2024-07-01 12:00", "2024-07-01T12:00Z", timezone="Europe/Paris")
    assert found == ["2024-07-01 10:00:00", "2024-07-01 12:00:00"]


def test_contact_lists_need_no_header():
    sensors = read("32520 1 2\n32560 1 3\n32700 2 3\n32720 1 2\n").rows
    messages = read("1 2 1082040961\n3 4 1082155839\n").rows
    assert (sensors["source"][0], sensors["time"][0]) == ("1", 32520_000_000)
    assert (messages["target"][0], messages["time"][0]) == ("2", 1082040961_000_000)


@pytest.mark.parametrize("content", ["20 1 2\n20 2 3\n", "i j t\n1 2 20\n2 3 20\n"])
def test_the_name_tij_gives_the_order_of_columns_unless_a_header_does(content):
    assert read(content, "tij_school.dat").rows[["source", "time"]].iloc[0].tolist() == ["1", 20_000_000]


@given(st.integers(-(10**9), 4 * 10**9), st.sampled_from(["15m", "1h", "1d", "1w"]))
def test_a_window_holds_its_time(second, window):
    _, layers = assign_windows(pd.Series([second * 10**6]), window, None)
    start, end = layers[["start", "end"]].iloc[0] // 10**6
    assert start <= second < end == start + length(window)[1]
    assert window != "1w" or pd.Timestamp(layers["name"][0]).day_name() == "Monday"


def test_a_local_day_follows_the_clock_change():
    _, layers = assign_windows(pd.Series([1711886400 * 10**6]), "1d", "Europe/London")
    assert (layers["name"][0], (layers["end"][0] - layers["start"][0]) / 3.6e9) == ("2024-03-31", 23)


@given(st.integers(-48, 56))
def test_an_offset_holds_wherever_it_stands(quarters):
    hours, minutes = divmod(abs(quarters) * 15, 60)
    sign = "-" if quarters < 0 else "+"
    plain, colon = f"{sign}{hours:02}{minutes:02}", f"{sign}{hours:02}:{minutes:02}"
    cells = [
        f"Thu Mar 14 2024 21:30:00 GMT{plain}",
        f"Thu Mar 14 2024 21:30:00 GMT{plain} (Some Standard Time)",
        f"Thu, 14 Mar 2024 21:30:00 {plain} (PST)",
        f"Thu Mar 14 21:30:00 {plain} 2024",
        f"2024-03-14 21:30:00.000 {plain} CET",
        f"2024-03-14T21:30:00{colon}[Europe/Paris]",
        f"2024-03-14T21:30:00{colon}",
        f"14/03/2024 21:30 UTC{colon}",
        f"14/03/2024 21:30 (UTC{colon})",
        f"March 14, 2024 9:30 PM {colon}",
        f"March 14, 2024 9:30 PM GMT{sign}{hours}" + (f":{minutes}" if minutes else ""),
    ]
    wanted = str(pd.Timestamp("2024-03-14 21:30") - pd.Timedelta(minutes=15 * quarters))
    assert instants(*cells, timezone="Asia/Tokyo") == [wanted] * len(cells)


@pytest.mark.parametrize(
    ("cell", "pattern"),
    [
        ("Thu Mar 14 21:30:00 UTC 2024", None),
        ("2024-03-14 21:30:00 +0000 UTC", None),
        ("Thu Mar 14 22:30:00 +0100 2024", "%a %b %d %H:%M:%S %z %Y"),
    ],
)
def test_a_stated_zone_is_not_shifted_again(cell, pattern):
    assert instants(cell, timezone="Asia/Tokyo", time_format=pattern) == ["2024-03-14 21:30:00"]


@pytest.mark.parametrize(
    ("cell", "start"),
    [
        ("1987", "1987-01"),
        ("1987.0", "1987-01"),
        ("198705", "1987-05"),
        ("1987-05", "1987-05"),
        ("May 1987", "1987-05"),
        ("05/1987", "1987-05"),
    ],
)
def test_years_and_months_are_their_first_day(cell, start):
    assert read(f"source,target,date\na,b,{cell}\n").rows["time"][0] == pd.Timestamp(start).value // 1000
