"""Answers that are given in the report do no harm."""

import re

import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.report import data, layout
from tests.helpers import frame, two_towns, uneven_layers
from tests.report.pages import download, open_edge, say

TOWN = frame("source,target,layer a,b,tube b,c,tube c,d,bus a,d, b,d, d,e, a,e,")


@pytest.fixture(params=[False, True], ids=["undirected", "directed"])
def town(db, net, request):
    db.import_links(net, TOWN, complete_labels=True, directed=request.param)
    db.reconstruct(net)
    return net


def report_after(db, name, rows, path):
    db.import_links(name, frame(f"source,target,layer {rows}"))
    db.reconstruct(name)
    return db.report(name, path)


def labels(db, name, source, target):
    rows = db.reconstruct(name).labels.query("source == @source and target == @target")
    return dict(zip(rows["layer"], rows["present"], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("source", "target"), [("a", "d"), ("a", "b")], ids=["unlabelled", "labelled"])
@pytest.mark.filterwarnings("ignore:.*is stale")
def test_a_corrected_answer_does_not_come_back(visit, db, town, tmp_path, source, target):
    page = visit(db.report(town, tmp_path / "first.html"))
    open_edge(page, source, target)
    say(page, "Yes", "bus")
    say(page, "No", "tube")
    assert len(download(page, tmp_path / "answers.csv")) == 2
    open_edge(page, "d", "e")
    say(page, "Yes", "tube")  # This one is never downloaded, and so it is still news.
    page.close()
    db.import_links(town, tmp_path / "answers.csv")
    # The correction puts the labelled edge back as it was, so only the download tells that the answer is spent.
    db.import_links(town, frame(f"source,target,layer {source},{target},tube"), complete_labels=True, lasting=True)

    page = visit(db.report(town, tmp_path / "second.html"))  # The result is stale.
    assert page.inner_text("#tally") == "1 edge answered, 1 to settle."
    assert download(page, tmp_path / "answers.csv") == ['"d","e","tube",yes']
    page.get_by_role("button", name="Discard mine").click()
    db.import_links(town, tmp_path / "answers.csv")
    assert labels(db, town, source, target) == {"bus": False, "tube": True}
    assert visit(db.report(town, tmp_path / "third.html")).inner_text("#tally") == "0 edges answered."
    assert visit(tmp_path / "first.html").inner_text("#tally") == "0 edges answered."


@pytest.mark.slow
def test_answers_that_were_downloaded_and_not_imported_stay(visit, db, town, tmp_path):
    page = visit(db.report(town, tmp_path / "report.html"))
    for ends in ("ad", "bd", "de", "ae"):
        open_edge(page, *ends)
        say(page, "Yes", "bus")
        if ends == "bd":
            download(page, tmp_path / "answers.csv")
    page = visit(report_after(db, town, "e,f,tube f,g,", tmp_path / "report.html"))
    assert page.inner_text("#tally") == "4 edges answered, 2 since the download."
    assert len(download(page, tmp_path / "answers.csv")) == 4


@pytest.mark.slow
def test_a_label_that_disagrees_with_an_answer_is_to_be_settled(visit, db, town, tmp_path):
    page = visit(db.report(town, tmp_path / "report.html"))
    for ends in ("ad", "bd"):
        open_edge(page, *ends)
        say(page, "Yes", "tube")
        page.click("#rest")
    page = visit(report_after(db, town, "a,d,bus b,d,bus", tmp_path / "report.html"))
    assert page.inner_text("#tally") == "0 edges answered, 2 to settle."
    assert page.is_disabled("#download")
    assert "you said tube, not bus. The network says bus" in page.inner_text("#kept")
    page.locator("#kept .note", has_text=re.compile("^a . d")).get_by_role("button", name="Keep mine").click()
    page.get_by_role("button", name="Discard mine").click()
    page.reload()
    assert sorted(download(page, tmp_path / "answers.csv")) == ['"a","d","bus",no', '"a","d","tube",yes']
    db.import_links(town, tmp_path / "answers.csv")
    assert labels(db, town, "a", "d") == {"bus": False, "tube": True}


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.filterwarnings("ignore:Signs of drift")
def test_answers_outlast_a_report_that_does_not_draw_their_edges(visit, db, net, tmp_path, monkeypatch, directed):
    links = uneven_layers(80, 2, 4, directed=directed).links
    links = links.assign(**{end: "é" + links[end] for end in ("source", "target")})
    db.import_links(net, links[["source", "target"]], links.iloc[::4], directed=directed)
    db.reconstruct(net)
    page = visit(db.report(net, tmp_path / "report.html"))
    answered = page.evaluate("""[...data.ends.keys()].filter((edge) => markOf(edge, 0) + markOf(edge, 1) === "??")
        .slice(-31).map((edge) => JSON.parse(edgeKey(edge)))""")
    for ends in answered:
        open_edge(page, *ends)
        say(page, "No" if ends is answered[0] else "Yes", "L0")
        say(page, "No", "L1")
    monkeypatch.setattr(layout, "MOST_NODES", 10)
    monkeypatch.setattr(data, "SUGGESTED", 1)
    page = visit(report_after(db, net, "x,y,L0", tmp_path / "report.html"))
    assert page.inner_text("#tally") == "30 edges answered, 1 unfinished."
    assert int(page.inner_text("#kept summary").split()[-1]) > 20
    page = visit(report_after(db, net, "{},{},L1".format(*answered[-1]), tmp_path / "report.html"))
    assert page.inner_text("#tally") == "29 edges answered, 1 to settle, 1 unfinished."
    assert len(download(page, tmp_path / "answers.csv")) == 58
    db.import_links(net, tmp_path / "answers.csv")
    db.reconstruct(net)
    page = visit(db.report(net, tmp_path / "report.html"))
    assert page.inner_text("#tally") == "0 edges answered, 1 to settle, 1 unfinished."


@pytest.mark.slow
def test_a_result_in_memory_keeps_answers_as_it_grows_and_from_other_networks(visit, tmp_path):
    def page_of(table):
        return visit(mux_graphdb.reconstruct(table).report(tmp_path / "report.html"))

    page = page_of(TOWN)
    for ends in ("ad", "ae"):
        open_edge(page, *ends)
        say(page, "Yes", "bus")
    page = page_of(pd.concat([TOWN.iloc[:-1], frame("source,target,layer e,f,tram")]))
    assert page.inner_text("#tally") == "1 edge answered, 1 to settle."
    assert "no such edge" in page.inner_text("#kept")
    other = frame("source,target,layer a,c,tube c,e,bus b,e, e,f, a,d, c,f, b,f,")
    assert page_of(other).inner_text("#tally") == "0 edges answered."


@pytest.mark.slow
def test_answers_that_the_browser_cannot_keep_are_still_downloaded(visit, tmp_path):
    page = visit(mux_graphdb.reconstruct(TOWN).report(tmp_path / "report.html"))
    page.evaluate("Storage.prototype.setItem = () => { throw new Error('full'); }; 0")
    open_edge(page, "a", "d")
    say(page, "Yes", "bus")
    assert page.is_visible("#unsaved")
    assert download(page, tmp_path / "answers.csv") == ['"a","d","bus",yes']


@pytest.mark.slow
def test_two_rounds_of_answers_reach_the_result(visit, db, mux, net, tmp_path):
    links = uneven_layers(25, 3).links
    db.import_links(net, links.assign(**{end: "=" + links[end] + ', "x"' for end in ("source", "target")}), truth=True)
    db.observe(net, 0.25, "edges")
    for _ in range(2):
        source, target = db.reconstruct(net).suggest(30).iloc[0]
        page = visit(db.report(net, tmp_path / "report.html"))
        assert page.inner_text("#tally") == "0 edges answered."
        for key in "j2x":
            page.keyboard.press(key)
        assert page.inner_text("#edge h3") == f"{source} – {target}"
        chosen = page.locator(".cell strong").nth(1).inner_text()
        page.reload()
        assert (page.inner_text("#tally"), page.inner_text("#edge h3")) == ("1 edge answered.", f"{source} – {target}")
        assert [row[:3] for row in download(page, tmp_path / "answers.csv")] == ["\"'="] * 3
        assert page.inner_text("#tally") == "1 edge answered, all downloaded."
        mux("import", net, "answers.csv")
        assert labels(db, net, source, target) == {layer: layer == chosen for layer in ("L0", "L1", "L2")}


@pytest.mark.slow
def test_no_answer_removes_an_edge_or_spoils_the_sheet(visit, db, mux, town, write, tmp_path):
    page = visit(db.report(town, tmp_path / "report.html"))
    open_edge(page, "a", "e")
    page.keyboard.press("x")
    assert "yes to a layer first" in page.inner_text("#fault")
    for ends, layers in {("a", "b"): ["tube"], ("b", "d"): ["tube", "bus"]}.items():
        open_edge(page, *ends)
        for layer in layers:
            say(page, "No", layer)
        assert "Say yes to the right one" in page.inner_text("#fault")
    assert page.is_disabled("#download")
    open_edge(page, "c", "d")
    say(page, "No", "bus")
    say(page, "Yes", "tube")
    assert page.inner_text("#tally") == "1 edge answered, 2 unfinished."
    assert sorted(download(page, tmp_path / "answers.csv")) == ['"c","d","bus",no', '"c","d","tube",yes']
    assert not db.import_links(town, tmp_path / "answers.csv").removed
    assert db.show(town)["answers"] == 2


def test_answers_keep_to_what_was_declared(visit, tmp_path):
    table = frame("source,target,layer a,b,boss b,a,boss b,c,peer c,b,peer c,d, d,c, a,d,")
    given = {"directed": True, "symmetric": ["peer"], "exclusive": True}
    page = visit(mux_graphdb.reconstruct(table, **given).report(tmp_path / "report.html"))
    open_edge(page, "a", "d")
    assert page.get_by_role("button", name="Yes: peer").is_disabled()
    assert "there is no edge back" in page.inner_text("#edge")
    open_edge(page, "a", "b")
    say(page, "Yes", "peer")
    assert "no more than 1" in page.inner_text("#fault")
    say(page, "No", "boss")
    assert "edge back" in page.inner_text("#fault")
    open_edge(page, "c", "d")
    say(page, "Yes", "peer")
    assert download(page, tmp_path / "answers.csv") == ['"c","d","peer",yes', '"d","c","peer",yes']


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
def test_two_tabs_keep_each_other_s_answers(visit, tmp_path, directed):
    path = mux_graphdb.reconstruct(TOWN, directed=directed).report(tmp_path / "report.html")
    first, second = visit(path), visit(path)
    for page, ends in ((first, "ad"), (second, "bd"), (first, "de")):
        open_edge(page, *ends)
        say(page, "Yes", "bus")
    for page in (first, second):
        page.get_by_text("3 edges answered").wait_for()
    # A tab that sleeps hears nothing of the other, and still overwrites nothing.
    second.evaluate("removeEventListener('storage', changed); removeEventListener('focus', changed)")
    say(first, "Yes", "tube")
    say(first, "Yes", "bus")
    second.wait_for_function("() => Object.keys(localStorage).some((key) => key.includes('tube\"]'))")
    expected = ['"a","d","bus",yes', '"b","d","bus",yes', '"d","e","tube",yes']
    assert download(second, tmp_path / "answers.csv") == download(first, tmp_path / "answers.csv") == expected


@pytest.mark.slow
def test_suspects_and_an_audit_have_lists_and_the_audit_is_blind(visit, db, net, tmp_path):
    links = two_towns()
    labelled = links.sample(frac=0.5, random_state=0)
    labelled.loc[labelled.index[labelled["target"].astype(int) < 40][:3], "layer"] = "east"
    db.import_links(net, links[["source", "target"]], labelled, complete_labels=True)
    suspect, audit = db.reconstruct(net).suspects(1).iloc[0], db.audit(net, 5)
    page = visit(db.report(net, tmp_path / "report.html"))
    page.get_by_role("button", name="Suspects").click()
    assert page.inner_text("#edge h3") == f"{suspect['source']} – {suspect['target']}"
    assert f"the model would say {suspect['model_says']}" in page.inner_text("#edge")
    page.get_by_role("button", name="Audit 5").click()
    for source, target in audit.edges.to_numpy():
        assert page.inner_text("#edge h3") == f"{source} – {target}"
        assert "%" not in page.inner_text("#edge")
        assert page.evaluate(
            "panels.every((panel) => !panel.lists?.some((list) => list.links.some((link) => link.edge === state.edge)))"
        )
        for key in "1xj":
            page.keyboard.press(key)
    download(page, tmp_path / "answers.csv")
    db.import_links(net, tmp_path / "answers.csv")
    assert db.verdict(net).answered == 5
