"""A little fuzzing on each run, and what the long runs of `tests.fuzz` have found."""

import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.test_delimited import read
from tests.formats.test_formats import zipped
from tests.fuzz import SEEDS, WORKBOOK, Trial, attempt, mutated
from tests.helpers import refused

FEED = SEEDS["feed.zip"]


@pytest.mark.parametrize("name", SEEDS)
def test_the_seeds_are_sound(tmp_path, name):
    assert attempt(Trial(name, SEEDS[name]), tmp_path) == "read"


@settings(max_examples=100)
@given(st.sampled_from(sorted(SEEDS)), st.randoms(use_true_random=True))
def test_a_damaged_file_is_read_or_refused_clearly(name, rng):
    with tempfile.TemporaryDirectory() as folder:
        outcome = attempt(mutated(Trial(name, SEEDS[name]), rng), folder)
    assert outcome == "read" or len(outcome.split()) > 3


FOUND = [
    (Trial("a.csv", "source,target\na,a\n"), "read"),
    (Trial("a.csv", "source,target,time\na,b,2024\n", (("time_format", "%Y%Y"),)), "--time-format"),
    (Trial("a.jsonl", '{"source": 1, "target": 2}\n{"source": "\\ud800", "target": 2}'), "line 2"),
    (Trial("a.jsonl", '{"source": "\\ud83d\\ude00", "target": 2}'), "read"),
    (Trial("a.csv", "source,target\na,+2AA-\n", (("encoding", "utf-7"),)), "line 2"),
    (Trial("a.csv", "source,target\na,b\n", (("encoding", "hex"),)), "--encoding"),
    (Trial("nodes.jsonl", '{"id": "a", "\\u0000": 1}'), "read"),
    (Trial("feed.zip", FEED | {"stops.txt": FEED["stops.txt"].replace("51,4", "51,1e308")}), "read"),
    (Trial("feed.zip", FEED | {"stops.txt": FEED["stops.txt"].replace(",4,", ",-1e308,")}), "read"),
]


@pytest.mark.parametrize(("trial", "words"), FOUND)
def test_what_fuzzing_found(tmp_path, trial, words):
    assert words in attempt(trial, tmp_path)


@pytest.mark.parametrize("layer_by", ["mode", "route", "agency"])
@pytest.mark.parametrize("member", FEED)
def test_a_timetable_with_a_table_that_is_only_its_header(tmp_path, member, layer_by):
    feed = FEED | {member: FEED[member].splitlines()[0]}
    outcome = attempt(Trial("feed.zip", feed, (("layer_by", layer_by),)), tmp_path)
    assert (outcome == "read") == (member not in ("routes.txt", "trips.txt", "stop_times.txt")), outcome


@pytest.mark.parametrize("content", ["\ufeff", ",,\n"])
def test_a_timetable_with_a_table_that_has_no_header(tmp_path, content):
    assert attempt(Trial("feed.zip", FEED | {"agency.txt": content}), tmp_path) == "read"


def test_the_largest_times_are_refused_without_an_overflow(tmp_path):
    assert "out of range" in attempt(Trial("a.csv", "source,target,time\na,b,1e308\nb,c,1e308\n"), tmp_path)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ('<row r="90"><c r="A90"><v>1</v></c></row><row r="80"><c r="A80"><v>2</v></c></row>', "out of order"),
        ('<row r="999999999"><c r="A999999999"><v>1</v></c></row>', "far outside"),
        ("".join(f'<row r="{at}"><c r="XFD{at}"/></row>' for at in range(80, 7000)), "far outside"),
    ],
    ids=["order", "rows", "columns"],
)
def test_a_workbook_that_cannot_be_streamed_is_refused(rows, words):
    sheet = "xl/worksheets/sheet1.xml"
    with refused(words):
        read(zipped(WORKBOOK | {sheet: WORKBOOK[sheet].replace("</sheetData>", f"{rows}</sheetData>")}), "a.xlsx")


def test_a_damaged_style_prints_nothing(capsys):
    styles = "<styleSheet><cellStyleXfs/><cellStyles><cellStyle name='a' xfId='0'/></cellStyles></styleSheet>"
    with refused("no sound .xlsx"):
        read(zipped(WORKBOOK | {"xl/styles.xml": styles}), "a.xlsx")
    assert capsys.readouterr().out == ""
