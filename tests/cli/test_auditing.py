"""`mux audit` on stored networks."""

import io

import numpy as np
import pandas as pd
import pytest

from mux_graphdb import generate, observe
from tests.helpers import tables, uneven_layers

TRUTH = generate("degrees", nodes=80, cosine=0.4)
EM = ("--model", "configuration")


@pytest.fixture
def listed(db, net):
    """A network with a list of links, and its result."""
    db.import_links(net, *tables(observe(TRUTH, 0.3, "links")))
    db.reconstruct(net, "configuration")
    return net


def answered(sheet, truth=TRUTH):
    linked = sheet.merge(truth.links, how="left", indicator=True)["_merge"] == "both"
    return sheet.assign(present=np.where(linked, "yes", "no"))


@pytest.mark.slow
def test_the_verdict_is_of_the_result_at_the_draw(db, mux, listed):
    assert f"mux audit {listed} --count" in mux("audit", listed, code=1).err
    in_memory = db.result(listed).audit(40, 3)
    mux("audit", listed, "--count", 40, "--seed", 3, "--output", "sheet.csv")
    assert db.show(listed)["status"] == "current"
    assert "None of the 40" in mux("audit", listed, "--json", code=1).err
    answered(pd.read_csv("sheet.csv", dtype=str)).to_csv("sheet.csv", index=False)
    mux("import", listed, "sheet.csv")
    found = mux("audit", listed, "--json").json
    expected = in_memory.verdict("sheet.csv")
    assert (found["answered"], found["error"], found["error_high"]) == (40, expected.error, expected.error_high)
    mux("reconstruct", listed, *EM)
    assert mux("audit", listed, "--json").json == found
    assert f"Wrong cells: {found['error']:.1%}" in mux("audit", listed).out
    assert mux("audit", listed, "--csv").out.startswith("layer,size,low,high")
    mux("drop", listed, "--yes")
    assert db.query("MATCH (n) RETURN n") == []


@pytest.mark.slow
def test_a_second_draw_keeps_the_first(db, mux, listed):
    first = pd.read_csv(io.StringIO(mux("audit", listed, "--count", 20, "--csv").out), dtype=str)
    assert "This is audit 1" in mux("audit", listed, "--count", 20).err
    db.import_links(listed, answered(first))
    second = mux("audit", listed, "--count", 10**6, "--json")
    assert "stale" in second.err
    assert "--number 1" in second.err
    assert len(second.json) == (~db.evidence(listed).seen).any(1).sum()
    assert "None of the" in mux("audit", listed, code=1).err
    assert mux("audit", listed, "--number", 1, "--json").json["answered"] == 20
    mux("audit", listed, "--number", 1, "--output", "again.csv")
    assert pd.read_csv("again.csv", dtype=str).equals(first)
    db.import_links(listed, answered(db.audit(listed).sheet))
    verdict = db.verdict(listed)
    assert verdict.layers["size"].tolist() == pytest.approx(TRUTH.member.sum(0))
    assert "stale" in verdict.notes[0]
    for wrong in (("--number", 3), ("--seed", 1), ("--count", 0), ("--count", 5, "--number", 1)):
        mux("audit", listed, *wrong, code=2)


@pytest.mark.filterwarnings("ignore:.*match nothing that is stored")
@pytest.mark.slow
def test_the_network_may_change_meanwhile(db, mux, listed):
    audit = db.audit(listed, 30)
    db.import_links(listed, TRUTH.links.merge(audit.edges.head(20)), complete_labels=True)
    assert "Only 20 of the 30" in mux("audit", listed).out
    last = audit.edges.tail(1)
    db.import_links(listed, pd.concat([last, TRUTH.links.merge(last)]), remove=True)
    db.import_links(listed, pd.DataFrame({"source": ["[b]x"], "target": ["y"], "layer": ["[red]tram"]}))
    found = mux("audit", listed)
    assert "1 drawn edge(s) have left" in found.out
    assert "no layer '[red]tram'" in found.out
    assert db.verdict(listed).error == audit.verdict(answered(audit.sheet.merge(audit.edges.head(20)))).error
    db.connection.write("MATCH ()-[r:OBSERVED {layer: 'layer2'}]->() DELETE r")  # Its answers would keep the layer.
    db.import_links(listed, TRUTH.links.query("layer == 'layer1'"), layers=["other"], replace=True, force=True)
    assert "'layer2' has left" in mux("audit", listed, code=1).err


@pytest.mark.slow
def test_directed_edges_under_sum_by_a_workbook(db, mux, net):
    truth = uneven_layers(30, 3, directed=True)
    db.import_links(net, truth.links, truth=True, directed=True, aggregation="sum")
    db.observe(net, 0.3, "links")
    error = 1 - db.reconstruct(net, "configuration").evaluate(truth).overall.accuracy
    mux("audit", net, "--count", 10**6, "--output", "sheet.xlsx")
    db.import_links(net, answered(pd.read_excel("sheet.xlsx", dtype=str), truth).query("present == 'yes'"))
    assert mux("audit", net, "--json").json["error_high"] == pytest.approx(error)


def test_and_is_refused(db, mux, net):
    db.import_links(net, generate(nodes=30, overlap=0.5).links, truth=True, aggregation="and")
    db.observe(net, 0.3, "nodes")
    db.reconstruct(net, "configuration")
    assert "under AND" in mux("audit", net, "--count", 5, code=2).err
