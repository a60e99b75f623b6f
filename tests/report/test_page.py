"""The report and Neo4j Browser, in a real browser."""

import re
from urllib.parse import urlsplit

import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.experiments.generators import city
from mux_graphdb.report.snippets import cypher_text, first_query, style_sheet
from mux_graphdb.report.style import layer_colours
from tests.helpers import tables
from tests.report.pages import drawn

NASTY = "</script><img src=x onerror=alert(1)>"
LINKS, STOPS = (frame.replace({"Central": NASTY, "tram": "<b>$\\tram$"}) for frame in city())


@pytest.fixture
def town(db, net):
    db.import_links(net, LINKS, truth=True, nodes=STOPS)
    db.observe(net, 0.25)
    db.reconstruct(net)
    return net


def test_the_report(browser, db, mux, town, tmp_path):
    db.simulate(town, mux_graphdb.Walk(20), samples=2, write=True)
    mux("report", town, "--output", "report.html")
    page, faults, requests = browser.new_page(), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    pictures = [drawn(page)]
    assert page.inner_text("#count") == f"{len(db.result(town).to_pandas(0.5))} links are drawn."
    for change in (
        lambda: page.fill("#threshold", "0.95"),
        lambda: page.get_by_label("bus", exact=True).uncheck(),
        lambda: page.uncheck("#inferred"),
        lambda: page.click("#closer"),
        lambda: page.check("#errors"),
        lambda: page.check("#matrix"),
        lambda: page.check("#apart"),
    ):
        change()
        pictures.append(drawn(page))
        assert pictures[-1] != pictures[-2]
    page.click("#reset")
    assert drawn(page) == pictures[0]

    page.fill("#search", "ONERROR")
    assert page.inner_text("#node h3") == NASTY
    page.locator("canvas").first.click(position={"x": 1, "y": 1})
    page.locator("canvas").first.click()  # the search put the node in the middle
    assert page.inner_text("#node h3") == NASTY
    assert page.locator("img[src=x], b").count() == 0
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 10
    assert db.query(page.locator("pre").first.inner_text())
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.slow
def test_a_large_network_shows_a_stated_part(browser, tmp_path):
    result = mux_graphdb.reconstruct(*tables(mux_graphdb.observe(mux_graphdb.generate("degrees", 3000), 0.25)))
    page = browser.new_page()
    page.goto(result.report(tmp_path / "large.html").as_uri())
    assert "those of highest degree" in page.inner_text("body")
    assert page.evaluate("data.ids.length") <= 1000 + 2 * 60  # The ends of the listed edges are added.
    links = result.to_pandas(0.8)
    page.fill("#threshold", "0.8")
    titles = page.locator("#panels figcaption span").all_inner_texts()
    totals = [len(result.fit.evidence.ends), *links["layer"].value_counts().sort_index()]
    assert [title.split(" of ")[1].split()[0] for title in titles] == [f"{total:,}" for total in totals]
    drawn_ids = page.evaluate("data.ids")
    undrawn = next(id[1:] for id in drawn_ids if id[1:] not in drawn_ids)  # It is a part of a name that is drawn.
    page.fill("#search", undrawn)
    assert "No node of that name is drawn" in page.inner_text("#unfound")
    assert page.evaluate("state.node") == -1
    assert "How far to trust it" in result._repr_html_()


@pytest.mark.slow
def test_a_report_holds_only_the_attributes_that_it_shows_and_lists(db, mux, net, visit, tmp_path):
    links, stops = city()
    stops = stops.assign(label="Stop " + stops["id"], owner=[f"secret{at}" for at in range(len(stops))])
    links["fare"] = "fare-" + links["layer"].map({"bus": "low", "metro": "high", "tram": "high"})
    edges = links.drop_duplicates(["source", "target"]).drop(columns="layer")
    labels = links[["source", "target", "layer"]].merge(edges.iloc[::3, :2])
    db.import_links(net, edges, labels, nodes=stops, edge_attributes=["fare"], complete_labels=True)
    db.reconstruct(net)
    db.audit(net, 20)
    said, page = mux("report", net).out, visit(tmp_path / "report.html")
    assert "It holds values of: fare, label, positions." in said
    assert "secret" not in page.content()
    cards = "".join(page.evaluate("data.ends.map((_, edge) => (chooseEdge(edge), $('edge').innerText))"))
    assert "its fare is fare-high" in cards
    assert not page.evaluate("data.reasons.some(([edge]) => data.queues.audit.includes(edge))")
    assert "It holds no attributes." in mux("report", net, "--no-attributes").out
    page = visit(tmp_path / "report.html")
    assert not re.search(r"fare-|Stop |\d km", page.content())
    assert not page.evaluate("data.real")


@pytest.mark.slow
def test_a_known_network_has_no_talk_of_inference(db, net, visit, tmp_path):
    db.import_links(net, LINKS, known=True)
    db.reconstruct(net)
    page = visit(db.report(net, tmp_path / "report.html"))
    assert f"All {len(LINKS)} links on them are known" in page.inner_text("body")
    assert not re.search("other 0|reliability mean|Next|next|samples", page.inner_text("body"))


@pytest.mark.slow
def test_neo4j_browser_logs_in_and_draws_layers_in_their_colours(browser, db, server, town):
    db.materialize(town)
    page, outside = browser.new_page(), []

    def only_local(route):
        if urlsplit(route.request.url).hostname == "127.0.0.1":
            return route.continue_()
        outside.append(route.request.url)
        return route.abort()

    page.route("**/*", only_local)
    page.goto(server.start().browser)
    page.fill("[data-testid=username]", server.username)
    page.fill("[data-testid=password]", server.password)
    page.click("[data-testid=connect]")
    page.get_by_text("You are connected").first.wait_for()
    layers = db.show(town)["layers"]
    for command in (f":style {style_sheet(layers)}", first_query(town)):
        page.click("[data-testid=activeEditor]")
        page.keyboard.insert_text(" ".join(command.split()))
        page.click("[data-testid=editor-Run]")
    page.locator(f'g.relationship path[fill="{layer_colours(layers)["metro"]}" i]').first.wait_for(state="attached")
    assert not outside


@pytest.mark.parametrize("text", ["it's", "back\\slash", "\\u0027) DELETE n //", "two\nlines"])
def test_cypher_to_copy_keeps_names_as_text(db, text):
    assert pd.DataFrame(db.query(f"RETURN {cypher_text(text)} AS text"))["text"][0] == text


def test_a_stored_result_samples_and_explains_as_it_did_in_memory(db, mux, town):
    fresh, stored = db.reconstruct(town), db.result(town)
    pd.testing.assert_frame_equal(stored.sample(3).links, fresh.sample(3).links)
    pd.testing.assert_frame_equal(stored.degrees, fresh.degrees)
    pd.testing.assert_frame_equal(stored.suspects(), fresh.suspects())
    source, target = fresh.suggest(1).iloc[0]
    pd.testing.assert_frame_equal(stored.explain(source, target).reasons, fresh.explain(source, target).reasons)
    assert not stored.explain(source, target).notes
    assert "of all edges are" in mux("explain", town, source, target).out
    named = db.query("suspects", {"network": town}).to_frame()
    assert named["chance_wrong"].tolist() == pytest.approx(fresh.suspects()["chance_wrong"].tolist())
