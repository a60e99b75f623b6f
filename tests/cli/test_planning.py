import io

import pandas as pd
import pytest


@pytest.fixture
def generated(db, mux, net):
    achieved = mux(
        "generate", net, "--kind", "degrees", "--nodes", 300, "--ratio", 0.5, "--overlap", 0.1, "--json"
    ).json
    assert achieved["ratio"] == 0.5
    db.observe(net, 0.2, "edges")
    db.reconstruct(net)
    return net


def test_the_indicator_says_where_it_is_from(mux, generated):
    numbers = mux("indicator", "--ratio", 0.25, "--overlap", 0.2, "--fraction", 0.5, "--cosine", 1, "--json").json
    assert (numbers["source"], round(numbers["indicator"], 4)) == ("numbers", 0.6913)
    assert "the truth" in mux("indicator", generated, "--fit").out
    assert mux("indicator", generated, "--estimate", "--json").json["source"] == "observations"


def test_a_budget_without_a_truth_is_simulated_on_samples(db, mux, generated):
    db.query("MATCH (:MuxNode {network: $net})-[r:LINK]->() DELETE r", {"net": generated}, write=True)
    quick = ("--model", "configuration", "--repeats", 2)
    found = mux("budget", generated, "--budget", 0.3, "--costs", "layer2=2", *quick, "--json").json
    assert found["simulated_on"] == "reconstruction"
    assert found["recommended"] in [split["fractions"] for split in found["splits"]]
    assert "it takes" in mux("budget", generated, "--target", 0.9, *quick).out


def test_the_sheet_is_imported_as_it_is_blank_or_filled(db, mux, generated, write):
    before, text = db.show(generated)["observations"], mux("suggest", generated, "--count", 5, "--csv").out
    assert "Nothing changed" in mux("import", generated, write("sheet.csv", text)).out
    sheet = pd.read_csv(io.StringIO(text), dtype=str)
    sheet.loc[:3, "present"] = ["yes", "no", "no", "yes"]
    assert (
        "6 rows whose present is still ?" in mux("import", generated, write("sheet.csv", sheet.to_csv(index=False))).out
    )
    assert db.show(generated)["observations"] == before + 4


def test_the_aggregate_looks_sturdier_and_more_infectious_than_the_layers(mux, generated):
    found = mux("simulate", "percolation", generated, "--samples", 3, "--json").json
    assert (
        found["aggregate"]["p_c"] + 0.1
        < found["truth"]["p_c"]
        == pytest.approx(found["reconstruction"]["p_c"], abs=0.1)
    )
    found = mux(
        "simulate", "spread", generated, "--samples", 3, "--rate", 0.2, "--on", "truth,aggregate", "--json"
    ).json
    assert found["truth"]["final"][0]["mean"] < found["aggregate"]["final"][0]["mean"]
    assert "no node 'nowhere'" in mux("simulate", "walk", generated, "--start", "nowhere", code=2).err
    assert "mean_path" in mux("properties", generated, "--samples", 3).out
