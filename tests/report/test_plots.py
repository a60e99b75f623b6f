import pandas as pd
import pytest
from matplotlib.figure import Figure

import mux_graphdb
from mux_graphdb.report.plots import plot_degrees, plot_roc
from mux_graphdb.report.style import layer_colours
from mux_graphdb.report.sweeps import plot_sweep
from tests.helpers import uneven_layers

TRUTH = uneven_layers(80)
QUICK = ("--model", "configuration", "--repeats", 2)


def test_plots_take_and_return_axes_and_draw_the_data():
    result, (left, right) = mux_graphdb.reconstruct(mux_graphdb.observe(TRUTH, 0.3)), Figure().subplots(1, 2)
    evaluation = result.evaluate(TRUTH)
    assert plot_roc(evaluation, left) is left
    assert list(left.lines[1].get_ydata()) == list(evaluation.roc["true_positive_rate"])
    lines = plot_degrees(result.properties(3), right).lines
    assert {line.get_label(): line.get_color() for line in lines} == layer_colours(TRUTH.layers)


@pytest.mark.slow
def test_every_curve_can_be_drawn(db, mux, net, write, tmp_path):
    db.import_links(net, TRUTH.links.replace("L0", "_$\\odd$"), truth=True)
    db.observe(net, 0.3)
    db.reconstruct(net)
    spec = write(
        "spec.toml",
        f'networks = ["{net}"]\nfractions = [0.1, 0.3]\nmodels = "configuration"\n'
        'measures = ["scores", "roc", "degrees", "properties", "bound", "spread"]',
    )
    for command, words in (
        (("evaluate", net), "Share that are links"),
        (("properties", net, "--samples", 2), "_$\\odd$"),
        (("indicator", net), "Indicator"),
        (("budget", net, "--budget", 0.3, *QUICK), "the paper's F"),
        (("budget", net, "--target", 0.8, *QUICK), "unobserved cells"),
        (("simulate", "percolation", net, "--samples", 2), "Mutual giant component"),
        (("simulate", "walk", net, "--samples", 2), "visited"),
        (("simulate", "spread", net, "--samples", 2), "Infection rate"),
        (("sweep", spec), "True positive rate"),
        (("report", net), "aggregate"),
    ):
        mux(*command, "--plot", "figure.svg")
        assert words in (tmp_path / "figure.svg").read_text("utf-8")


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_the_ending_chooses_the_format(mux, tmp_path, name, start):
    numbers = ("indicator", "--ratio", 0.5, "--overlap", 0.1, "--cosine", 0.5)
    mux(*numbers, "--plot", name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert ".svg" in mux(*numbers, "--plot", "a.jpeg", code=2).err


def test_a_sweep_of_mixed_measures_draws_each():
    rows = {"measure": "roc", "network": "a", "false_positive_rate": [0, 1], "true_positive_rate": [0, 1], "on": None}
    assert len(plot_sweep(pd.DataFrame(rows), Figure().subplots()).lines) == 1


def test_curves_of_several_seeds_are_averaged_on_one_grid():
    common = {"network": "a", "regime": "cells", "fraction": 0.1, "model": "auto"}
    roc = {"seed": [0, 0, 0, 1, 1], "false_positive_rate": [0, 0.5, 1, 0, 1], "true_positive_rate": [0, 1, 1, 0, 1]}
    (line,) = plot_sweep(pd.DataFrame({"measure": "roc", **common, **roc}), Figure().subplots()).lines
    assert dict(line.get_xydata())[0.5] == 0.75
    degrees = {"seed": [0, 0, 1], "degree": [0, 2, 1], "share": [0.5, 0.5, 1], "on": "reconstruction", "layer": "x"}
    (line,) = plot_sweep(pd.DataFrame({"measure": "degrees", **common, **degrees}), Figure().subplots()).lines
    assert list(line.get_ydata()) == [1, 0.75, 0.25]
