"""On every edge of several networks, each reason is true to the numbers that it quotes."""

import re

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.experiments.generators import city
from mux_graphdb.inference.explaining import Explainer, verdicts
from mux_graphdb.messages import named
from tests.helpers import uneven_layers
from tests.payments import ATTRIBUTES, payments
from tests.typed import families, partly

PERCENT = r"(under 1|over 99|\d+)%"


def town():
    links, stops = city()
    edges = links[["source", "target"]].drop_duplicates()
    stops = stops.assign(zone=np.where(stops["lat"] > stops["lat"].median(), "north", "south"))
    return mux_graphdb.reconstruct(edges, links.merge(edges.iloc[::3]), nodes=stops, complete_labels=True)


def family():
    links, nodes = families()
    return mux_graphdb.reconstruct(partly(links, 0.3), nodes=nodes, directed=True)


RESULTS = {
    "positions": town,
    "rules and types": family,
    "directed cells": lambda: mux_graphdb.reconstruct(mux_graphdb.observe(uneven_layers(60, 3, directed=True), 0.3)),
    "many listed layers": lambda: mux_graphdb.reconstruct(mux_graphdb.observe(uneven_layers(80, 20, 1), 0.3, "links")),
    "em": lambda: mux_graphdb.reconstruct(mux_graphdb.observe(uneven_layers(), 0.3), model="configuration"),
}


def quoted_shares(reason):
    """The two shares that a reason compares, as its reader would take them. None if it compares nothing."""
    own, compared, usual = reason.rpartition(", compared with ")
    if not compared:
        return None
    own = own.rpartition(", and ")[2]

    def share(text):
        return float(re.search(PERCENT, text)[1].replace("under 1", "0.5").replace("over 99", "99.5")) / 100

    if count := re.match(r"(none|[\d,]+) of the ([\d,]+) ", own):
        links, total = (int(number.replace(",", "").replace("none", "0")) for number in count.groups())
        assert not links or share(own) == pytest.approx(links / total, abs=0.01)
        return links / total, share(usual)
    return share(own) if "%" in own else float(" is not " not in own), share(usual)


def check_directions(reasons):
    """Gives the number of comparisons."""
    given = reasons[~reasons["part"].isin(["size", "rest"])]
    shares = given["reason"].map(quoted_shares).dropna()
    assert (np.sign([own - usual for own, usual in shares]) == np.sign(given["log_odds"][shares.index])).all()
    assert not given["reason"].drop(shares.index).str.contains(r"\d").any()
    return len(shares)


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS)
def test_each_comparison_points_the_way_of_its_reason(kind):
    fit = RESULTS[kind]().fit
    edges, is_open = np.arange(len(fit.evidence.ends)), fit.evidence.settled == -1
    reasons = Explainer(fit).stated(edges, is_open)
    assert check_directions(reasons) > is_open.any(1).sum()
    by_cell = reasons.groupby(["row", "layer"])
    assert by_cell.size().max() <= 5  # These are the layer's size, three reasons and the rest.
    q = fit.reliability[is_open].astype(float).clip(1e-12, 1 - 1e-12)
    np.testing.assert_allclose(by_cell["log_odds"].sum(), np.log(q / (1 - q)), atol=1e-4)

    # One card never has two counts of the labelled edges at one end.
    counts = reasons["reason"].str.extract(r"the (one|\d+) (?:other )?labelled edges? (?:at|from|to) (.)")
    assert counts.groupby([reasons["row"], counts[1]])[0].nunique().le(1).all()

    layers, sentences = verdicts(fit, edges, reasons)
    for sentence in sentences[is_open[edges, layers]]:
        shares = quoted_shares(named(sentence, "a", "b", "x").partition("because ")[2])
        assert shares is None or shares[0] > shares[1]


@pytest.mark.slow
def test_the_reasons_of_rows_point_their_way_too():
    table = payments(150, 0.4).drop(columns="kind")
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=ATTRIBUTES)
    found = [result.explain(row=at + 1).reasons for at in np.flatnonzero(table["layer"] == "")[:25]]
    assert check_directions(pd.concat(found, ignore_index=True)) > 50
