"""`mux_graphdb.reconstruct`, on DataFrames."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import InputError, reconstruct
from mux_graphdb.inference.fitting import MODELS
from mux_graphdb.model import AGGREGATIONS, REGIMES
from mux_graphdb.synthetic.observe import observe
from tests.helpers import all_pairs, frame, multiplex, tables, uneven_layers

AGGREGATE, OBSERVATIONS = tables(observe(uneven_layers(80, 3), 0.3))


@pytest.mark.parametrize("model", MODELS)
def test_the_order_of_rows_and_ends_decides_nothing(model):
    turned = [
        part.sample(frac=1, random_state=0).rename(columns={"source": "target", "target": "source"})
        for part in (AGGREGATE, OBSERVATIONS)
    ]
    first, second = (
        reconstruct(AGGREGATE, OBSERVATIONS, model=model),
        reconstruct(*turned, ["L2", "L0", "L1"], model=model),
    )
    pd.testing.assert_frame_equal(first.links, second.links, check_exact=True)
    assert first.expected_error == second.expected_error


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("nothing", [None, pd.DataFrame(), OBSERVATIONS.iloc[:0]])
def test_no_observations(model, nothing):
    result = reconstruct(AGGREGATE, nothing, ["a", "b"], model=model)
    assert "cannot be told apart by name" in result.notes[0]
    assert result.expected_error > 0.3


@pytest.mark.parametrize(
    ("aggregate", "observations", "rule", "words"),
    [
        ("source,target p,q", "p,q,x,false p,q,y,false", "or", "OR: 'p' - 'q' is known to be absent from every"),
        ("source,target,count p,q,1", "p,q,x,true p,q,y,true", "sum", "SUM: 'p' - 'q' has count 1"),
        ("source,target,count p,q,3", "p,q,x,true", "sum", "SUM: 'p' - 'q' has count 3"),
        ("source,target p,q", "p,q,x,true", "sum", "row 1: .*needs a count"),
        ("source,target p,q", "p,q,x,false", "and", "AND: 'p' - 'q' is known to be absent"),
        ("source,target p,q", "p,r,x,true p,r,y,true", "and", "AND: 'p' - 'r' is seen in every layer"),
        ("source,target p,q", "p,q,z,true", "or", "lacks 'z'"),
        ("source,target p,q", "p,q,x,true", "xor", "aggregation is 'xor'"),
    ],
)
def test_impossible_evidence_is_refused(aggregate, observations, rule, words):
    with pytest.raises(InputError, match=words):
        reconstruct(
            frame(aggregate), frame(f"source,target,layer,present {observations}"), ["x", "y"], aggregation=rule
        )


@given(
    st.integers(2, 7),
    st.integers(2, 4),
    st.sampled_from(REGIMES),
    st.sampled_from(AGGREGATIONS),
    st.sampled_from(MODELS),
    st.booleans(),
    st.integers(0, 1000),
)
def test_any_tiny_network_gets_a_result_that_agrees_with_its_evidence(
    nodes, layers, regime, rule, model, directed, seed
):
    rng, ends = np.random.default_rng(seed), all_pairs(nodes, directed)
    member = rng.random((len(ends), layers)) < rng.random()
    member[0] = True
    truth = multiplex(member, ends, nodes, directed)
    evidence = observe(truth, rng.random(), regime, seed, rule)
    aggregate, observations = tables(evidence)
    if rule == "sum":
        aggregate["count"] = evidence.least
    result = reconstruct(aggregate, observations, truth.layers, model=model, aggregation=rule, directed=directed)
    q, given_evidence = result.fit.reliability, result.fit.evidence
    assert ((q >= 0) & (q <= 1)).all()
    assert (q[given_evidence.seen] == given_evidence.state[given_evidence.seen]).all()
    assert ((q.sum(1) > given_evidence.least - 1e-6) & (q.sum(1) < given_evidence.most + 1e-6)).all()
    low, high = result.expected_error_range
    assert 0 <= low <= result.expected_error <= high <= 1
    assert np.isfinite(result.degrees[["estimated_degree", "degree_sd"]]).all(axis=None)


def test_layers_in_the_aggregate_do_not_reach_the_fit():
    links = uneven_layers(80, 3).links
    pd.testing.assert_frame_equal(reconstruct(links, OBSERVATIONS).links, reconstruct(AGGREGATE, OBSERVATIONS).links)
