"""Answers that are given in the report do no harm."""

import pytest

import mux_graphdb
from tests.helpers import frame, two_towns, uneven_layers
from tests.report.pages import download, open_edge, say

TOWN = frame("source,target,layer a,b,tube b,c,tube c,d,bus a,d, b,d, d,e, a,e,")


@pytest.fixture
def town(db, net):
    db.import_links(net, TOWN, complete_labels=True)
    db.reconstruct(net)
    return net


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
    assert page.inner_text("#tally") == "1 edge answered."
    assert download(page, tmp_path / "answers.csv") == ['"d","e","tube",yes']
    db.import_links(town, tmp_path / "answers.csv")
    assert labels(db, town, source, target) == {"bus": False, "tube": True}
    assert visit(db.report(town, tmp_path / "third.html")).inner_text("#tally") == "0 edges answered."
    assert visit(tmp_path / "first.html").inner_text("#tally") == "0 edges answered."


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
def test_two_tabs_keep_each_other_s_answers(visit, tmp_path):
    path = mux_graphdb.reconstruct(TOWN).report(tmp_path / "report.html")
    first, second = visit(path), visit(path)
    for page, ends in ((first, "ad"), (second, "bd"), (first, "de")):
        open_edge(page, *ends)
        say(page, "Yes", "bus")
    for page in (first, second):
        page.get_by_text("3 edges answered").wait_for()
    assert len(download(second, tmp_path / "answers.csv")) == 3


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
