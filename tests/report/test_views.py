"""Each view of the report shows what is so, and stays where it is."""

import re
from dataclasses import replace

import numpy as np
import pytest

import mux_graphdb
from mux_graphdb.messages import whole_percent
from tests.helpers import tables, uneven_layers
from tests.payments import ATTRIBUTES, payments
from tests.report.pages import drawn, on_screen, open_edge


@pytest.fixture(scope="module")
def airlines(tmp_path_factory):
    """A result with 14 numbered layers, and its report."""
    truth = replace(uneven_layers(50, 14, 1.5), layers=tuple(f"{at:02}" for at in range(14)))
    result = mux_graphdb.reconstruct(*tables(mux_graphdb.observe(truth, 0.4, "edges")))
    return result, result.report(tmp_path_factory.mktemp("reports") / "airlines.html")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    result = mux_graphdb.reconstruct(mux_graphdb.observe(uneven_layers(30, 3, 2, directed=True), 0.3))
    return result.report(tmp_path_factory.mktemp("reports") / "small.html")


@pytest.mark.slow
def test_a_click_opens_only_what_its_panel_draws(visit, airlines):
    result, page = airlines[0], visit(airlines[1])
    links = {tuple(row) for row in result.to_pandas()[["source", "target", "layer"]].to_numpy()}
    opened = 0
    for panel in (1, 2, 5):
        layer = page.locator("#panels figcaption").nth(panel).inner_text().removeprefix("layer ")[:2]
        for edge in page.evaluate(f"panels[{panel}].drawn.slice(0, 8)"):
            page.click("#reset")
            x, y = on_screen(page, panel, edge, 0.4)
            page.mouse.click(x + 2, y + 2)
            if page.locator("#edge h3").count():
                assert (*page.inner_text("#edge h3").split(" – "), layer) in links
                opened += 1
    assert opened >= 12


@pytest.mark.slow
def test_many_numbered_layers_are_told_as_they_are(visit, airlines):
    result, page = airlines[0], visit(airlines[1])
    assert page.is_hidden("#timeline")
    assert page.inner_text("#on") == "11 of 14 layers are on."
    assert page.is_hidden("#more")
    open_edge(page, *result.labels.iloc[0, :2])
    assert page.locator("#edge .cell", has_text="observed").count() == 14
    for source, target in result.suggest(6).to_numpy():
        open_edge(page, source, target)
        found = result.explain(source, target)
        assert page.locator("#edge p").first.inner_text() == found.summary
        for layer, reliability in found.layers[["layer", "reliability"]].to_numpy():
            row = page.locator(".cell", has=page.get_by_text(f"layer {layer}", exact=True))
            assert row.locator("span").first.inner_text().strip() == whole_percent(reliability)
            reasons = found.reasons.query("layer == @layer and effect != '' and part != 'size'")["reason"]
            assert reliability < 0.1 or set(reasons) <= set(row.locator("li span").all_inner_texts())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sum", "and", "em", "unlabelled", "one layer", "rows"])
def test_every_kind_of_result_has_a_card_for_every_edge(visit, tmp_path, kind):
    truth = uneven_layers(20, 3, 6)
    if kind == "one layer":
        result = mux_graphdb.reconstruct(truth.links.query("layer == 'L0'"), known=True)
    elif kind == "rows":
        result = mux_graphdb.reconstruct(payments(150, 0.5).drop(columns="kind"), edge_attributes=ATTRIBUTES)
    else:
        rule = kind if kind in ("sum", "and") else "or"
        evidence = mux_graphdb.observe(truth, 0 if kind == "unlabelled" else 0.3, aggregation=rule)
        result = mux_graphdb.reconstruct(evidence, model="configuration" if kind == "em" else "auto")
    page = visit(result.report(tmp_path / "report.html"))
    cards = page.evaluate("data.ends.map((_, edge) => (chooseEdge(edge), $('edge').innerText))")
    assert [
        card for card in cards if re.search("undefined|nan|NaN|None|[\ue000-\ue002]", card) or "It " not in card
    ] == []


@pytest.mark.slow
def test_windows_have_a_timeline_with_dates(visit, tmp_path):
    days = tuple(f"2026-03-0{day}" for day in range(1, 5))
    evidence = mux_graphdb.observe(replace(uneven_layers(40, 4), layers=days), 0.3)
    result = mux_graphdb.reconstruct(*tables(evidence), days, ordered=True)
    page = visit(result.report(tmp_path / "time.html"))
    assert page.locator("#dates span").all_inner_texts() == list(days)
    page.fill("#time", "2")
    assert days[2] in page.inner_text("#panels figcaption")
    assert page.inner_text("#count") == f"{(result.to_pandas()['layer'] == days[2]).sum()} links are drawn."
    page.click("#all")
    assert days[2] not in page.inner_text("#panels")
    assert "4 windows" in page.inner_text("#panels")
    assert not re.search("layers", page.inner_text("h1") + page.inner_text("#settings"))
    assert page.locator("#bars [aria-pressed=true]").count() == 4
    assert page.is_hidden("#errors")


def test_nothing_moves_on_a_click_or_a_key_and_the_focus_stays(visit, small):
    page = visit(small)
    places = "[scrollY, ...['panels', 'queue', 'tally'].map((id) => $(id).getBoundingClientRect().top)]"
    before = page.evaluate(places)
    page.mouse.dblclick(*on_screen(page, 0, page.evaluate("panels[0].drawn[0]")))
    assert page.evaluate("view.zoom") == 2
    page.keyboard.press("j")
    box, (x, y) = page.locator("canvas").bounding_box(), on_screen(page, 0, page.evaluate("state.edge"))
    assert np.allclose([x, y], [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2], atol=2)
    page.locator(".cell button").first.focus()
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.getAttribute('aria-pressed')") == "true"
    page.click("#next")
    assert page.evaluate("document.activeElement.id") == "next"
    assert page.evaluate(places) == before


def test_a_search_says_at_its_box_that_it_found_nothing(visit, small):
    page = visit(small)
    page.fill("#search", "nobody")
    box, message = (page.locator(selector).bounding_box() for selector in ("#search", "#unfound"))
    assert 0 <= message["y"] - box["y"] - box["height"] < 10
    page.click("#reset")
    assert page.is_hidden("#unfound")


def test_after_a_search_the_keys_step_again(visit, small):
    page = visit(small)
    page.fill("#search", "1")
    page.keyboard.press("Enter")
    page.keyboard.press("j")
    assert page.input_value("#search") == "1"
    assert page.is_visible("#edge h3")


@pytest.mark.slow
def test_on_a_phone_hidden_layers_are_announced_and_a_swipe_scrolls_past_the_maps(visit, airlines):
    page = visit(airlines[1], phone=True)
    page.add_style_tag(content="#layers label { width: 45% }")
    page.get_by_role("button", name="List all 14").click()
    assert page.evaluate("$('layers').scrollHeight <= $('layers').clientHeight")
    assert page.evaluate("panels.every(({ caption }) => caption.scrollWidth <= caption.clientWidth)")
    session, before = page.context.new_cdp_session(page), page.evaluate("scrollY")
    for _ in range(6):
        box = page.locator("#panels").bounding_box()
        for kind, step in [("touchStart", 0), *(("touchMove", step) for step in range(1, 6)), ("touchEnd", None)]:
            fingers = [] if step is None else [{"x": 200, "y": min(box["y"] + 300, 700) - 55 * step}]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
            drawn(page)
    assert page.evaluate("scrollY") > before


def test_the_matrix_has_names_and_squares_to_click(visit, small):
    page = visit(small)
    page.check("#matrix")
    box, edge = page.locator("canvas").bounding_box(), page.evaluate("panels[0].drawn[0]")
    (x, y), size, names = page.evaluate(
        f"(({{corners, size, names}}) => [corners({edge})[0], size, names])(gridOf(panels[0].canvas))"
    )
    source, target = page.evaluate(f"data.ends[{edge}].map((node) => data.ids[node])")
    page.mouse.click(box["x"] + x + size / 2, box["y"] + y + size / 2)
    assert page.inner_text("#edge h3") == f"{source} → {target}"
    page.mouse.click(box["x"] + names[0] - 10, box["y"] + y + size / 2)
    assert page.inner_text("#node h3") == source


def test_a_directed_link_is_drawn_unlike_its_reverse(visit, small):
    page = visit(small)
    page.uncheck("#inferred")  # Dashes would begin at the other end.
    page.evaluate("state.layers = new Set([0]); changed()")
    before = drawn(page)
    page.evaluate("for (const ends of data.ends) ends.reverse(); redraw()")
    assert drawn(page) != before


def test_on_a_phone_fingers_move_zoom_and_choose(visit, small):
    page = visit(small, phone=True)
    session, box = page.context.new_cdp_session(page), page.locator("canvas").bounding_box()
    x, y, scrolled = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, page.evaluate("scrollY")

    def touch(start, end):
        for kind, share in [("touchStart", 0), *(("touchMove", step / 4) for step in range(1, 5))]:
            points = (1 - share) * np.array(start) + share * np.array(end)
            fingers = [{"x": x + dx, "y": y + dy, "id": at} for at, (dx, dy) in enumerate(points)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        drawn(page)

    before = on_screen(page, 0, 0)
    touch([(-30, 0), (30, 0)], [(0, -60), (60, -60)])
    assert np.allclose(np.subtract(on_screen(page, 0, 0), before), [30, -60], atol=2)
    touch([(-30, 0), (30, 0)], [(-90, 0), (90, 0)])
    assert page.evaluate("view.zoom") == pytest.approx(3, rel=0.05)
    assert page.evaluate("[scrollY, visualViewport.scale, state.edge, state.node]") == [scrolled, 1, -1, -1]

    page.keyboard.press("j")
    title = page.inner_text("#edge h3")
    point = on_screen(page, 0, page.evaluate("state.edge"))
    page.evaluate("state.least = 10; chooseNode(-1)")
    page.touchscreen.tap(*point)
    assert set(page.inner_text("#edge h3").split(" → ")) == set(title.split(" → "))
    assert page.evaluate("[$('card').scrollHeight - $('card').clientHeight, document.body.scrollWidth]") == [0, 390]
