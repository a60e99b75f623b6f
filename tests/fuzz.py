"""Damage sound inputs at random. Each must be refused with an `InputError`, or be read into something storable.

python -m tests.fuzz SECONDS [SEED]        the longer run; it prints each kind of failure once, with its input
"""

import gzip
import io
import random
import re
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mux_graphdb import InputError, MuxWarning, QuestionError
from mux_graphdb.api import pipeline
from mux_graphdb.experiments.sweeps import read_spec
from mux_graphdb.formats import node_tables
from mux_graphdb.formats.networks.excel import write_workbook
from mux_graphdb.formats.reading import read_side_table, read_source
from mux_graphdb.formats.registry import FORMATS
from mux_graphdb.inference.features import edge_features
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.conversion import to_evidence
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.import_summary import preview, summarise
from mux_graphdb.ingest.merge import merge
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.tables import Contents, Rules
from mux_graphdb.request import Request
from mux_graphdb.settings import load_settings
from mux_graphdb.store.patterns import lists
from tests.formats.samples import LAYERED, SHAPED, UNLAYERED
from tests.formats.test_formats import FEED, zipped

TABLE = pd.DataFrame({"source": ["a", "b"], "target": [1, 2], "layer": ["x", None], "weight": [1.5, 2]})
PEOPLE = "id,label,age,group,lat,lon\na,Ann,30,x,51.5,-0.1\nb,,4.5,x,51.6,0.1\nc,Cy,,y,51.7,0\nd,Di,7,x,52,1\n"
LIST = {
    "n_multiplex.edges": "1 1 2 1\n2 2 3 0.5\n",
    "n_layers.txt": "layerID layerLabel\n1 tube\n2 night bus\n",
    "n_nodes.txt": 'nodeID nodeLabel nodeLat nodeLong\n1 a 51 0\n2 "b c" 52 1\n3 d 53 2\n',
}
with zipfile.ZipFile(
    io.BytesIO(write_workbook({"links": TABLE, "nodes": pd.DataFrame({"id": ["a"], "v": [1]})}))
) as book:
    WORKBOOK = {name: book.read(name).decode() for name in book.namelist()}
# The name of what is read, and its content or the files in it.
SEEDS = {
    "plain.csv": "source,target,layer,present,weight,count\na,b,x,,1,1\nb,c,,,2.5,2\nb,c,y,no,,\n",
    "saved.csv": 'Title\nfrom;to;layer;present;weight;date\na;"b;";x;no;1,5;14/03/2024 08:00\nb;c;;;2;2 Mar 2024\n',
    "timed.csv": "source,target,time\na,b,2024-03-31T01:30:00+01:00\nb,c,2024-10-27 02:30\nc,a,2024-01-01\n",
    "clock.tsv": "date\ttime\tsrc\tdst\n3/14/24\t8:00 PM\ta\tb\n3/15/24\t9:00\tb\tc\n",
    "gephi.csv": "Source,Target,Type,SourceLayer,TargetLayer\na,b,Directed,x,x\nb,c,Directed,x,y\n",
    "contacts.txt": "32520 1 2\n32560 1 3\n32700 2 3\n32720 1 2\n",
    "snap.txt": "# messages\n1 2 1082040961\n3 4 1082155839\n",
    "extended.edges": "# list\n1 1 2 1 1\n2 1 3 2 0.5\n",
    "a.jsonl": '{"source": 1, "target": "b", "weight": 2, "time": "2024-03-01T08:00Z"}\n{"source": "c", "target": 1}\n',
    "a.json": '[{"from": "a", "to": "b", "layer": "x", "present": false}, {"from": "a", "to": "b", "count": 1}]',
    "a.mpx": "#LAYERS\nx,DIRECTED\ny,UNDIRECTED\n#ACTOR ATTRIBUTES\nage,NUMERIC\n#EDGE ATTRIBUTES\nx,weight,NUMERIC\n"
    "#ACTORS\na,3\n#VERTICES\nb,x\n#EDGES\na,b,x,2\nb,c,y\n",
    "b.mpx": "#TYPE\nmultilayer\n#LAYERS\nx,x,DIRECTED,LOOPS\n-- note\n#EDGES\na,x,b,x\na,x,a,y\n",
    "a.graphml": '<graphml><key id="k" for="edge" attr.name="layer" attr.type="string"><default>y</default></key>'
    '<key id="n" for="node" attr.name="size" attr.type="long"/><graph edgedefault="directed"><node id="a">'
    '<data key="n">3</data></node><edge source="a" target="b"><data key="k">x</data></edge></graph></graphml>',
    "a.gexf": '<gexf xmlns="http://www.gexf.net/1.2draft" xmlns:viz="http://www.gexf.net/1.2draft/viz"><graph><nodes>'
    '<node id="a" label="A"><viz:position x="1" y="2"/></node><node id="b"/></nodes><edges>'
    '<edge id="0" source="a" target="b" kind="x" weight="2"/></edges></graph></gexf>',
    "a.parquet": TABLE.to_parquet().decode("latin-1"),
    "a.xlsx": WORKBOOK,
    "feed.zip": FEED,
    "list.tar.gz": LIST,
    "muxviz.zip": {
        "config.txt": "one.edges;tube;n_nodes.txt\n",
        "one.edges": "1 2 1\n",
        "n_nodes.txt": LIST["n_nodes.txt"],
    },
    "folder.zip": {"edges.csv": "source,target,layer\na,b,x\nc,d,y\nb,c,\n", "nodes.csv": PEOPLE},
    "feeds.zip": {f"{folder}/{name}": text for folder in "pq" for name, text in FEED.items()},
    **LAYERED,
    **UNLAYERED,
    **SHAPED,
    "nodes.csv": PEOPLE,
    "nodes.jsonl": '{"id": "a", "v": 1, "ok": true}\n{"id": "b", "v": "w", "tags": ["x"]}\n',
    "degrees.csv": "node,layer,degree\na,x,2\nb,y,0\n",
    "sweep.toml": 'networks = ["a"]\nfractions = [0.1, [0, 0.4]]\nseeds = [0]\nmeasures = ["walk"]\n'
    "[[generate]]\nnodes = [10, 20]\n[walk]\nsteps = 5\nsamples = 2\n[spread]\nrates = [0.1]\n",
    "settings.env": '# Aura\nNEO4J_URI=neo4j+s://example.invalid\nexport NEO4J_PASSWORD="a b"\nMUX_HOME=~/mux\n',
}
TIMED = ("saved.csv", "timed.csv", "clock.tsv", "contacts.txt", "snap.txt", "a.jsonl")
PIECES = [
    *",;\"'\n\r\t #%.-+:/\\|=?~{}[]<>&019aeTZ_\u00e9\u0663\u00b2\u2028\ufeff\x00\x1c\x85\U0001f600",
    *["", "", "", "1e999", "1e308", "-1", "0.5", "9" * 20, "9" * 5000, "1e-400", "nan", "inf", "null", "true", "NA"],
    *["0001-01-01", "9999-12-31T23:59:59-12:00", "2024-02-30", "24:00", "20240301", "45000.5", "1,200", "+99:99"],
    *["source", "target", "layer", "id", "weight", "time", "count", "type", "key", "listed", "lat", "x", "label"],
    *[
        "#EDGES\n",
        "#ACTORS\n",
        "#LAYERS\n",
        "sep=;\n",
        "\\ud800",
        "\\u0000",
        "&#0;",
        "_xD800_",
        "[]",
        "{}",
        '""',
        "[[1]]",
    ],
]
FLAGS = {
    "columns": [
        "source,target",
        "time,source,target",
        "source=a,target=b",
        "layer=_",
        "source=source,target=b*,target=c1",
        "source,target,target",
        "_,source,target,layer",
        "a,b",
    ],
    "id_scope": ["none", "file", "label", "ends", "type", "p,q", "egoID", "source"],
    "blank": ["yes", "no", "unknown"],
    "lists": ["split"],
    "missing_ends": ["drop"],
    "point_zero": ["drop"],
    "encoding": ["utf-16", "cp1251", "utf-7", "hex", "idna"],
    "separator": [";", "space", "tab", ".", "\\", "]", "\u00e9"],
    "decimal": [",", "."],
    "time_format": ["dmy", "mdy", "excel", "s", "ns", "%d/%m/%Y %H:%M", "%Y%Y", "%Q", "%z"],
    "timezone": ["Europe/London", "Pacific/Apia"],
    "format": list(FORMATS),
    "layer_by": ["route", "agency", "file"],
    "date": ["2024-03-25", "0001-01-01"],
}
SECONDS_EACH = 5


@dataclass(frozen=True)
class Trial:
    name: str
    content: str | dict[str, str]
    flags: tuple[tuple[str, str], ...] = ()
    window: str | None = None
    aggregation: str = "or"
    truth: bool = False


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        words = list(re.finditer(rng.choice([r"[\w.]+", r"[^,;\t\n\"<>]+", r".*\n", r"(?s)."]), text))
        start, end = rng.choice(words).span() if words else (0, 0)
        other = rng.choice(words)[0] if words else ""
        piece = rng.choice([rng.choice(PIECES)] * 4 + [other, text[start:end] * 2])
        text = text[:start] + piece + text[rng.choice([start, end, end, end]) :]
    return text[: rng.randrange(len(text) + 1)] if rng.random() < 0.03 else text


def mutated(trial, rng):
    content = trial.content
    if isinstance(content, dict):
        member = rng.choice([name for name in content if "theme" not in name and "docProps" not in name])
        content = content | {member: damaged(content[member], rng)}
    else:
        content = damaged(content, rng)
    flags = tuple((flag, rng.choice(values)) for flag, values in FLAGS.items() if rng.random() < 0.025)
    window = rng.choice([None, "1s", "1d", "500w"]) if trial.name in TIMED else None
    return Trial(trial.name, content, flags, window, rng.choice(["or"] * 14 + ["sum", "and"]), rng.random() < 0.1)


def packed(trial):
    if isinstance(trial.content, str):
        return trial.content.encode("latin-1" if trial.name.endswith("parquet") else "utf-8", "replace")
    if not trial.name.endswith("tar.gz"):
        return zipped(trial.content)
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as tar:
        for name, text in trial.content.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            tar.addfile(entry, io.BytesIO(text.encode()))
    return gzip.compress(stream.getvalue())


def attempt(trial, folder):
    """Gives "read" or the refusal. Any other outcome raises."""
    path = Path(folder, trial.name)
    path.write_bytes(packed(trial))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", MuxWarning)
            _read(trial, path, Request(**dict(trial.flags)))
    except InputError as error:
        return error.with_flags
    return "read"


def _read(trial, path, options):
    if path.suffix == ".toml":
        read_spec(path).cases("a")
    elif path.suffix == ".env":
        load_settings(env_file=path)
    elif path.stem == "degrees":
        for read in (node_tables.read_node_list, node_tables.read_degrees):
            read_side_table(path, options, read)
    elif path.stem == "nodes":
        links = read_source(pd.DataFrame({"source": [*"abc"], "target": [*"bcd"], "layer": [*"xyx"]}), Request())
        _import(join([links, read_side_table(path, options, node_tables.read_nodes)]), Trial("", ""), options)
    else:
        _import(_answering(replace(options, sources=[path], window=trial.window, truth=trial.truth)), trial, options)


def _answering(request):
    """What is read once each question has one of its answers."""
    for turn in range(6):
        try:
            return pipeline.read(pipeline.complete(request))
        except QuestionError as error:
            answers = list(error.questions[0].answers.values())
            request = replace(request, **answers[len(str(error)) * turn % len(answers)])
    return pipeline.read(pipeline.complete(request))


def _import(links, trial, options):
    rules = Rules(trial.aggregation, bool(links.directed), trial.truth, trial.window, options.timezone)
    batch = prepare(links, rules, Request(truth=trial.truth))
    contents = merge(Contents(rules), batch).contents
    summarise("net", batch, contents, difference(Contents(rules), contents))
    preview(batch)
    for table in (contents.nodes, contents.layers, contents.edges, contents.links, contents.observed):
        for name, values in lists(table).items():
            assert name.encode()
            assert all(map(storable, values or ())), (name, values)
    assert rules.directed or (contents.edges["source"] < contents.edges["target"]).all()
    assert not any(map(len, difference(contents, merge(contents, batch).contents).values())), "a repeat changes nothing"
    if len(contents.edges) and len(contents.layers):
        features = edge_features(to_evidence(contents))
        for numbers, terms in features.describe(np.arange(len(features.ends)), features.attributes).values():
            assert np.isfinite(terms.data).all()
            assert not any(np.isinf(values).any() for values in numbers.values())


def storable(value):
    """Whether Neo4j can hold it as a property."""
    if isinstance(value, list):
        return len(set(map(type, value))) <= 1 and all(map(storable, value))
    if isinstance(value, str):
        return value.encode(errors="replace").decode() == value
    return value is None or isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 2**63)


def fuzz(seconds, seed, folder):
    """An input that ends in a way not seen before is damaged further."""
    rng, end = random.Random(seed), time.process_time() + seconds
    pools = {name: {"sound": Trial(name, content)} for name, content in SEEDS.items()}
    counts, failures = Counter(), set()
    while (start := time.process_time()) < end:
        pool = rng.choice(list(pools.values()))
        trial = mutated(
            pool[rng.choice(["sound", "sound", "read" if "read" in pool else "sound", rng.choice([*pool])])], rng
        )
        try:
            outcome = attempt(trial, folder)
            assert time.process_time() - start < SECONDS_EACH, "too slow"
        except Exception as error:
            ours = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename
            ]
            counts["failed"] += 1
            if (kind := (type(error).__name__, Path(ours[-1].filename).name, ours[-1].lineno)) not in failures:
                failures.add(kind)
                print(kind, str(error)[:200], re.sub("9{30,}", "9...9", ascii(trial)), sep="\n  ", flush=True)
        else:
            counts["read" if outcome == "read" else "refused"] += 1
            pool[re.sub(r"'.*'|\d+", "", outcome)] = trial
    return counts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = fuzz(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0, scratch)
    print(dict(found))
    sys.exit(bool(found["failed"]))
