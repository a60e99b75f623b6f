"""Audits without a database."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from mux_graphdb import QuestionError, ReadOptions, Result, Run, StateError, generate, observe, reconstruct
from mux_graphdb.analysis.audit import draw, verdict_on_edges, wilson_margin
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.conversion import edge_positions
from tests.helpers import refused, uneven_layers

TRUTH = generate("degrees", nodes=200, layers=3, cosine=0.4)


@pytest.fixture(scope="module")
def result():
    return reconstruct(observe(TRUTH, 0.3, "links"), model="configuration")


def answered(sheet, truth=TRUTH):
    linked = sheet.merge(truth.links, how="left", indicator=True)["_merge"] == "both"
    return sheet.assign(present=np.where(linked, "yes", "no"))


def claiming(reliability, **claims):
    """A result with no labels, whose run makes these claims."""
    run, evidence = Run(model="configuration", seed=0, reason="", regime="none", **claims), observe(TRUTH, 0)
    return Result(Fit.load(evidence, reliability, run, None))


@pytest.mark.parametrize("wrong", [0, 1, 7, 29, 30])
def test_the_interval_of_a_share_is_wilsons(wrong):
    sample, share = np.arange(30) < wrong, wrong / 30
    found = (
        share - wilson_margin(share - sample, share, 10**12),
        share + wilson_margin(sample - share, 1 - share, 10**12),
    )
    assert found == pytest.approx(binomtest(wrong, 30).proportion_ci(0.9, "wilson"), abs=1e-6)


@pytest.mark.parametrize(("aggregation", "directed"), [("or", False), ("or", True), ("sum", False)])
def test_an_audit_of_every_edge_is_exact(aggregation, directed):
    truth = uneven_layers(layers=3, directed=directed)
    result = reconstruct(observe(truth, 0.3, "cells", aggregation=aggregation), model="configuration")
    audit = result.audit(10**6)
    verdict = audit.verdict(answered(audit.sheet, truth))
    error = 1 - result.evaluate(truth).overall.accuracy
    assert [verdict.error_low, verdict.error, verdict.error_high] == pytest.approx([error] * 3)
    unlinked = ~(result.fit.evidence.state == 1).any(1)
    right = truth.member[np.arange(len(unlinked)), result.fit.reliability.argmax(1)][unlinked].mean()
    assert [verdict.edge_error_low, verdict.edge_error, verdict.edge_error_high] == pytest.approx([1 - right] * 3)
    for column in ("size", "low", "high"):
        assert verdict.layers[column].tolist() == pytest.approx(truth.member.sum(0))


@pytest.mark.parametrize("count", [30, 600])
def test_the_intervals_hold_nine_times_in_ten(result, count):
    fit, held = result.fit, []
    actual = np.array([1 - result.evaluate(TRUTH).overall.accuracy, *TRUTH.member.sum(0)])
    for seed in range(200):
        drawn = draw(fit.evidence, fit.reliability, fit.run, count, seed)
        answers = TRUTH.member[edge_positions(TRUTH, drawn.pairs["source"], drawn.pairs["target"])].astype(np.int8)
        verdict = verdict_on_edges(drawn, answers, answers, np.zeros(count, bool))
        low, high = [verdict.error_low, *verdict.layers["low"]], [verdict.error_high, *verdict.layers["high"]]
        held.append((low <= actual) & (actual <= high))
    assert np.mean(held, 0) == pytest.approx(0.91, abs=0.06)


def test_a_sample_without_errors_leaves_doubt():
    verdict = claiming(TRUTH.member * 1.0, share_sd=[0.0] * 3).audit(30).verdict(TRUTH.links, complete_labels=True)
    z = NormalDist().inv_cdf(0.95)
    assert (verdict.error_low, verdict.error) == (0, 0)
    assert verdict.edge_error_high == pytest.approx(z**2 / (30 + z**2), rel=0.05)
    assert verdict.error_high == pytest.approx(verdict.edge_error_high * 2 / 3)
    assert (verdict.layers["high"] - verdict.layers["low"] > 0.1 * len(TRUTH.ends)).all()
    assert verdict.contradictions == []


def test_a_run_that_is_confidently_wrong_is_contradicted():
    all_in_one = np.tile([1.0, 0, 0], (len(TRUTH.ends), 1))
    audit = claiming(all_in_one, expected_error_high=0.05, expected_edge_error_high=1, share_sd=[0.01] * 3).audit(100)
    verdict = audit.verdict(answered(audit.sheet))
    assert "worse than the run expected" in verdict.contradictions[0]
    assert "'layer1' is smaller" in verdict.contradictions[1]
    assert verdict.layers["contradicts"].all()
    assert not claiming(all_in_one).audit(100).verdict(answered(audit.sheet)).layers["contradicts"].any()


def test_the_sheet_is_seeded_and_shows_no_answer(result):
    audit = result.audit(20)
    assert list(audit.sheet.columns) == ["source", "target", "layer", "present", "mux_sheet"]
    assert set(audit.sheet["present"]) == {"?"}
    assert not audit.sheet.merge(result.links)["observed"].any()
    assert audit.edges.equals(result.audit(50).edges.head(20))
    assert not audit.edges.equals(result.audit(20, seed=1).edges)


def test_a_sheet_that_is_answered_from_the_top_is_a_smaller_audit(result):
    audit, top = result.audit(100), answered(result.audit(40).sheet)
    verdict = audit.verdict(pd.concat([top, audit.sheet.iloc[len(top) :]]))
    assert (verdict.answered, verdict.drawn) == (40, 100)
    assert verdict.error_high == result.audit(40).verdict(top).error_high
    assert "biased" in verdict.notes[0]
    turned = top.rename(columns={"source": "target", "target": "source"})
    assert audit.verdict(turned).error == verdict.error


def test_links_alone_are_no_answers():
    truth = generate(nodes=100, overlap=0.5)
    result = reconstruct(observe(truth, 0.4, "links"), model="configuration")
    audit = result.audit(100)
    for answers in (audit.sheet, truth.links):
        with refused("None of the 100 drawn edges is answered", StateError):
            audit.verdict(answers)
    mixed = pd.concat([answered(result.audit(20).sheet, truth), truth.links])
    with refused("present is blank", QuestionError):
        audit.verdict(mixed)
    assert 20 <= audit.verdict(mixed, options=ReadOptions(blank="yes")).answered < 25


def test_a_no_can_settle_an_edge_and_an_answer_can_overrule_a_label():
    truth = generate(nodes=100, overlap=0)
    audit = reconstruct(observe(truth, 0), model="configuration").audit(30)
    assert audit.verdict(answered(audit.sheet, truth).query("present == 'no'")).answered == 30
    result = reconstruct(observe(truth, 0.5, "links"), model="configuration")
    audit = result.audit(30)
    older = result.labels.merge(audit.edges).head(1)[["source", "target", "layer"]].assign(present="no")
    assert "overrule 1 older" in audit.verdict(pd.concat([audit.sheet.assign(present="yes"), older])).notes[0]


def test_what_cannot_be_audited_is_refused(result):
    for count, words in ((0, "at least 1"), (2.5, "whole number"), ("9", "a number")):
        with refused(words):
            result.audit(count)
    with refused("--seed is -1"):
        result.audit(5, -1)
    with refused("under AND"):
        Result(replace(result.fit, evidence=replace(result.fit.evidence, aggregation="and"))).audit()
    with refused("nothing to audit", StateError):
        reconstruct(observe(TRUTH, 1), model="configuration").audit()
    audit = result.audit(10)
    with refused("no layer 'tram'"):
        audit.verdict(audit.edges.assign(layer="tram"))
    with refused("in 0 layer"):
        audit.verdict(audit.sheet.assign(present="no"))
