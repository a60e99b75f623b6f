"""Each limit is passed in a process whose memory the system caps. `python -m` on this file is that process."""

import bz2
import gzip
import io
import json
import struct
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import mux_graphdb
from mux_graphdb import Spec, limits
from mux_graphdb.formats.reading import read_source
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.merge import merge
from mux_graphdb.network.tables import Contents, Rules
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.formats.test_formats import workbook, zipped
from tests.fuzz import WORKBOOK
from tests.helpers import ROOT

CAP_BYTES = 2 * 2**30
ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'
PACKED = gzip.compress(bytes(2**24))
SHEET = "xl/worksheets/sheet1.xml"


def timed(times):
    return pd.DataFrame({"source": range(len(times)), "target": "hub", "time": times})


def imported(rows, window=None, **flags):
    rules = Rules(window=window)
    return merge(Contents(rules), prepare(read_source(rows, Request()), rules, Request(**flags))).contents


def layered(edges, layers):
    return pd.DataFrame({"source": range(edges), "target": "hub", "layer": [at % layers for at in range(edges)]})


def understated():
    """A zip whose table of contents says that 100 MB are 9 bytes."""
    data = zipped({"a.csv": bytes(10**8)})
    return data.replace(struct.pack("<I", 10**8), struct.pack("<I", 9))


def scattered():
    book, stream = workbook(links=[["source", "target"]]), io.BytesIO()
    for at in range(3, 3000):
        book["links"].cell(at, at, "x")
    book.save(stream)
    return stream.getvalue()


def merged():
    merge_all = '</sheetData><mergeCells><mergeCell ref="A5:XFD1048576"/></mergeCells>'
    return zipped(WORKBOOK | {SHEET: WORKBOOK[SHEET].replace("</sheetData>", merge_all)})


# By words of the refusal.
PAST = {
    "longer than the limit of 4,000 bytes": lambda: read("source,target\na," + "b" * 4001),
    "line 2: longer": lambda: read("source,target\n" + "a" * 2 * limits.LINE_CHARACTERS),
    "fields": lambda: read("source,target\n" + "a," * 100_000),
    "a.bz2 unpacks": lambda: read(bz2.compress(bytes(2**24)) * 200, "a.bz2"),
    "a.gz unpacks": lambda: read(PACKED * 700, "a.gz"),  # more than the cap before it is known
    "a.zip unpacks": lambda: read(zipped({"a.csv": bytes(limits.PACKING_GRACE_BYTES + 1)}), "a.zip"),
    "csv.gz unpacks": lambda: read(zipped({f"{at}.csv.gz": PACKED for at in range(99)})),
    "Bad CRC": lambda: read(understated()),
    "cannot be read": lambda: read(gzip.compress(b"source,target\na,b\n")[:-9]),
    "the matrix has 1 values": lambda: read("*Vertices 99999999999\n*Matrix\n1\n", "a.net"),
    "the data ends": lambda: read("dl n=99999999999 labels embedded data: a", "a.dl"),
    "999,999,999 layers": lambda: read("dl n=2 nm=999999999 data: 0", "a.dl"),
    "declares": lambda: read("%%MatrixMarket matrix array real general\n9999999999 9999999999\n1\n", "a.mtx"),
    "too deep": lambda: read("graph [ " * 10**6, "a.gml"),
    "500 levels": lambda: read('{"nodes": ' + "[" * 10**6, "a.json"),
    "XML entity": lambda: read(ENTITIES, "a.graphml"),
    "different keys": lambda: read("".join(f'{{"source": 1, "target": 2, "k{at}": 3}}\n' for at in range(19_000))),
    "scattered": lambda: read(scattered(), "a.xlsx"),
    "merged cells": lambda: read(merged(), "a.xlsx"),
    "attributes": lambda: mux_graphdb.reconstruct(layered(2, 2), nodes=pd.DataFrame(1, [0], ["id", *range(501)])),
    "6,000 layers": lambda: imported(layered(6000, 6000)),
    "longer window": lambda: imported(timed(range(0, 10**8, 100)), "1s"),
    "520,000,000 cells": lambda: imported(layered(130_000, 4000), complete_labels=True),
    "this machine has 2": lambda: mux_graphdb.reconstruct(layered(30_000, 1000), layered(30_000, 1000)),
    "could pass the limit": lambda: mux_graphdb.generate(nodes=10**7, layers=100),
    "number of cases": lambda: Spec("a", generate=[{key: [*range(1000)] for key in ("nodes", "seed", "layers")}]),
}


@pytest.fixture(scope="module")
def refusals():
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the cap")
    done = subprocess.run([sys.executable, "-m", "tests.formats.test_limits"], cwd=ROOT, stdout=subprocess.PIPE)
    return dict(json.loads(line)[:2] for line in done.stdout.splitlines())


@pytest.mark.parametrize("words", PAST)
@pytest.mark.slow
def test_past_a_limit_the_refusal_comes_before_the_memory_is_spent(refusals, words):
    assert refusals[words].startswith("InputError")
    assert words in refusals[words]


if __name__ == "__main__":
    psutil.Process().rlimit(psutil.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    for expected, attempt in PAST.items():
        start, said = time.monotonic(), "accepted"
        try:
            attempt()
        except Exception as error:
            said = f"{type(error).__name__}: {error}"
        print(json.dumps([expected, said, round(time.monotonic() - start, 1)]), flush=True)
