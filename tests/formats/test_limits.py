import bz2
import contextlib
import gzip
import tracemalloc

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import InputError, limits
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.reading import read_source
from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.merge import merge
from mux_graphdb.model.tables import Contents, Rules
from tests.formats.test_delimited import read
from tests.formats.test_formats import FEED, zipped

ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'
PAST = {
    "line": lambda: read("source,target\n" + "a" * 2 * limits.LINE_CHARACTERS),
    "fields": lambda: read("source,target\n" + "a," * 100_000),
    "unpacks": lambda: read(bz2.compress(bytes(2**24)) * 200),
    "unpacks to": lambda: read(zipped({"a.csv": bytes(limits.PACKING_GRACE_BYTES + 1)})),
    "XML entity": lambda: read(ENTITIES, "a.graphml"),
    "cannot be read": lambda: read(gzip.compress(b"source,target\na,b\n")[:-9]),
    "longer window": lambda: imported(range(0, 10**8, 1000), "1s"),
    "cells": lambda: imported([at % 4000 for at in range(130_000)], "1s", complete_labels=True),
}


def imported(times, window, **intent):
    rows, rules = pd.DataFrame({"source": range(len(times)), "target": "hub", "time": times}), Rules(window=window)
    return merge(Contents(rules), prepare(read_source(rows, ReadOptions()), rules, Intent(**intent)))


@pytest.mark.parametrize("words", PAST)
def test_past_a_limit_the_refusal_comes_before_the_memory_is_spent(words):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            PAST[words]()
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()


SEEDS = {
    "a.csv": 'Title\nfrom;to;layer;present;weight;date\na;"b;";x;no;1,5;14/03/2024 08:00\nb;c;;;2;2 Mar 2024\n',
    "a.edges": "# list\n1 1 2 1\n2 2 3 0.5\n",
    "a.txt": "32520 1 2\n32560 1 3\n32700 2 3\n32720 1 2\n",
    "a.jsonl": '{"source": 1, "target": "b", "weight": 2, "time": "2024-03-01T08:00Z"}\n{"source": "c", "target": 1}\n',
    "a.mpx": "#LAYERS\nx,DIRECTED\ny,UNDIRECTED\n#ACTOR ATTRIBUTES\nage,NUMERIC\n#EDGE ATTRIBUTES\nx,weight,NUMERIC\n"
    "#ACTORS\na,3\n#VERTICES\nb,x\n#EDGES\na,b,x,2\nb,c,y\n",
    "a.graphml": '<graphml><key id="k" for="edge" attr.name="layer" attr.type="string"/><graph edgedefault="directed">'
    '<node id="a"/><edge source="a" target="b"><data key="k">x</data></edge></graph></graphml>',
} | FEED
PIECES = st.sampled_from(
    [*',;"\n\t #.-:/{}[]<>09ae\u00e9', "", "", "1e999", "null", "\r", "#EDGES\n", "99999999999999999999"]
)
EDITS = st.lists(st.tuples(st.integers(0, 250), st.sampled_from([0, 1, 1, 3, 12, 300]), PIECES), min_size=1, max_size=3)


@given(st.sampled_from(sorted(SEEDS)), EDITS)
def test_a_damaged_file_is_read_or_refused_clearly(name, edits):
    text = SEEDS[name]
    for start, length, piece in edits:
        start %= len(text) + 1
        text = text[:start] + piece + text[start + length :]
    with contextlib.suppress(InputError):
        links = read(zipped(FEED | {name: text}), "a.zip", date="2024-03-25") if name in FEED else read(text, name)
        contents = merge(Contents(), prepare(links, Rules(), Intent()))
        assert (contents.edges["source"] < contents.edges["target"]).all()
