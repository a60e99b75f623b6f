import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu

from mux_graphdb import observe
from mux_graphdb.inference.evaluation import roc_curve, score
from mux_graphdb.inference.labelling import labelling_of, observed_fraction
from tests.helpers import REGIMES, uneven_layers


def test_scores_by_hand():
    found = score(np.array([True, True, False, False]), np.array([0.9, 0.5, 0.6, 0.2]))
    assert (found.accuracy, found.precision, found.recall, found.auc) == (0.625, 0.6, 0.75, 0.75)
    assert found.log_loss == pytest.approx(-np.log(0.9 * 0.5 * 0.4 * 0.8) / 4)
    assert found.ece == pytest.approx((0.1 + 0.5 + 0.6 + 0.2) / 4)


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([0, 0.2, 0.5, 0.7, 1])), max_size=30))
def test_auc_is_the_rank_statistic_and_the_area_under_the_curve(cells):
    truth, q = (np.array(column) for column in zip((True, 0.3), (False, 0.3), *cells, strict=True))
    expected = mannwhitneyu(q[truth], q[~truth]).statistic / (truth.sum() * (~truth).sum())
    curve = roc_curve(truth, q)
    assert score(truth, q).auc == pytest.approx(expected)
    assert np.trapezoid(curve["true_positive_rate"], curve["false_positive_rate"]) == pytest.approx(expected)


def test_scores_of_no_cells_are_undefined():
    assert np.isnan(score(np.zeros(0, bool), np.zeros(0)).accuracy)


@pytest.mark.parametrize("layers", [2, 5])
@pytest.mark.parametrize("regime", REGIMES)
def test_the_regime_is_recognised(regime, layers):
    assert labelling_of(observe(uneven_layers(150, layers), 0.3, regime)).regime == regime


@pytest.mark.parametrize("layers", [2, 6])
def test_the_share_of_links_seen_is_estimated(layers):
    assert observed_fraction(observe(uneven_layers(400, layers, 25), 0.4, "links")) == pytest.approx(0.4, abs=0.03)
