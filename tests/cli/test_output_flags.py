"""Every command runs with every flag that shapes its output, in each of its modes."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer

from mux_graphdb.cli import app
from tests.payments import ATTRIBUTES, payments

FEW = "--samples 3"
MODES = {
    "import": [f"new days.csv --window 1d {more}" for more in ("", "--dry-run", "--each", "--each --dry-run")],
    "list": ["", "--check"],
    "show": ["town"],
    "query": ["", "hubs --param network=town", "'RETURN [1, 2] AS list, {a: 1} AS map, date() AS day'"],
    "observe": ["drawn --fraction 0.3"],
    "reconstruct": ["copy", "copy --changes moved.csv", "copy days", "'d*' --stale"],
    "bound": ["em"],
    "evaluate": ["town", "town --cross-validate --folds 2"],
    "export": ["town out.csv"],
    "materialize": ["copy", "copy --remove"],
    "subset": ["town part --layers layer1,layer2 --overwrite"],
    "generate": ["made --nodes 20 --overwrite"],
    "indicator": ["town", "--ratio 0.5 --overlap 0.2 --cosine 0.5 --fraction 0.2"],
    "budget": ["town --budget 0.2 --repeats 2 --model configuration", "town --target 0.8"],
    "suggest": ["town --count 3", "town --count 3 --unit nodes"],
    "audit": ["town --count 5", "copy"],
    "explain": ["days a b"],
    "predict": ["days a c", "days --pairs days.csv"],
    "suspects": ["town"],
    "route": ["days a c"],
    "report": ["town"],
    "properties": [f"town {FEW}"],
    "missing": ["town", "town --missing 0.1"],
    "forecast": ["days"],
    "totals": [f"paid {FEW}", f"paid --amount amount --per node {FEW}"],
    "centrality": [f"town {FEW}"],
    "communities": [f"town {FEW}"],
    "changes": ["days", "days --nodes", "days --turnover"],
    "sweep": ["sweep.toml"],
    "sync": ["own", "own --dry-run"],
    "db start": [""],
    "db status": [""],
    "simulate percolation": [f"town {FEW} --points 3"],
    "simulate walk": [f"town {FEW} --steps 3"],
    "simulate spread": [f"town {FEW}"],
    "simulate closure": [f"town {FEW} --layer layer1", f"town {FEW} --count 2"],
}
FLAGS = {"--json": [], "--csv": [], "--plot": ["plot.png"], "--output": ["out.csv"]}
DAYS = "source,target,time\n" + "".join(
    f"{source},{target},2026-03-0{day}\n"
    for day in range(1, 7)
    for at, (source, target) in enumerate(zip("abcdefgabcd", "bcdefgadefg", strict=True))
    if at < 2 or (at + day) % 3
)


def output_flags():
    """Those that each command has."""
    commands, found = [("", typer.main.get_command(app))], {}
    for name, command in commands:
        commands += [(f"{name} {word}".strip(), inner) for word, inner in getattr(command, "commands", {}).items()]
        found[name] = [flag for part in command.params for flag in part.opts if flag in FLAGS]
    return {name: flags for name, flags in found.items() if flags}


def test_no_command_is_left_out():
    assert sorted(output_flags()) == sorted(MODES)


@pytest.mark.slow
def test_every_command_takes_every_output_flag(db, server, mux, write, monkeypatch):
    write("days.csv", DAYS)
    write("sweep.toml", 'networks = ["town"]\nfractions = [0.3]\nseeds = [0]\nmodels = ["configuration"]\n')
    for name in ("town", "copy", "drawn", "em"):
        db.generate(name, nodes=40)
        db.observe(name, 0.4)
        db.reconstruct(name, model="configuration" if name == "em" else "auto")
    db.audit("copy", 20)
    db.import_links("copy", db.truth("copy").links, complete_labels=True)
    mux("import", "days", "days.csv", "--window", "1d")
    mux("reconstruct", "days")
    db.import_links("paid", payments(40).drop(columns="kind"), edge_attributes=ATTRIBUTES)
    db.reconstruct("paid")
    db.query("UNWIND range(1, 9) AS i CREATE (:P {id: i})-[:R {kind: toString(i % 2)}]->(:P {id: -i})", write=True)
    mux("import", "own", "--cypher", "MATCH (a:P)-[r]->(b) RETURN a.id AS source, b.id AS target, r.kind AS layer")

    failures = []
    for command, flags in output_flags().items():
        for mode, flag in ((mode, flag) for mode in MODES[command] for flag in flags):
            with monkeypatch.context() as patch:
                if command.startswith("db"):
                    patch.delenv("NEO4J_URI")
                    patch.setenv("MUX_HOME", str(server.settings.home))
                try:
                    check(mux, [*command.split(), *shlex.split(mode)], flag)
                except Exception as error:  # All are listed, since the setting up takes long.
                    failures.append(f"mux {command} {mode} {flag}: {error!r}"[:400])
    assert not failures, "\n".join(failures)


def check(mux, words, flag):
    files = [Path("out.html" if (words[0], flag) == ("report", "--output") else name) for name in FLAGS[flag]]
    for file in files:
        file.unlink(missing_ok=True)
    printed = mux(*words, flag, *files).out
    if flag == "--json":
        assert json.loads(printed) is not None
    elif flag == "--csv":
        assert len(pd.read_csv(io.StringIO(printed)).columns)
    else:
        assert files[0].stat().st_size
