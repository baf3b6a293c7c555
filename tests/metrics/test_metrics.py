import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn import metrics as sk

from credit_bench import InputError, metrics
from credit_bench.metrics.grades import whiten
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.significance import corrected_t_test
from credit_bench.outcomes.grades.measures import RatingMeasures


@given(
    st.lists(
        st.tuples(st.booleans(), st.integers(0, 6), st.integers(0, 3)), min_size=2, max_size=40
    )
)
def test_a_weighted_draw_equals_repeating_the_rows(rows):
    y, score, count = np.array(rows, int).T
    assume(len(set(y[count > 0])) == 2)
    drawn = Ranking(y, score, firm=np.arange(len(y))).draws(count[None])
    y, score = y.repeat(count), score.repeat(count)
    assert drawn["auc"][0] == approx(sk.roc_auc_score(y, score))
    assert drawn["pr_auc"][0] == approx(sk.average_precision_score(y, score))
    assert drawn["ks"][0] == approx(
        stats.ks_2samp(score[y == 1], score[y == 0], method="asymp").statistic
    )
    assert {key: value[0] for key, value in drawn.items()} == approx(Ranking(y, score).point())


def test_a_tied_block_at_the_cut_counts_in_proportion():
    y, amount = [0] * 10 + [1, 1], [1] * 10 + [100, 300]
    assert metrics.lgd(y, [0.5] * 12, amount, specificity=0.9) == approx(360)
    assert metrics.lgd(y, [*range(10), 8.5, 7.5], amount, specificity=0.9) == approx(300)


def test_a_score_worse_than_chance_is_not_flipped():
    assert metrics.auc([0, 1], [0.9, 0.1]) == 0
    assert metrics.h_measure([0, 1], [0.9, 0.1]) == approx(0)


@pytest.mark.parametrize(
    "y, score", [([0, 0], [1, 2]), ([0, 2], [1, 2]), ([0, 1], [1, np.nan]), ([0, 1], [1]), ([], [])]
)
def test_bad_arrays_are_refused(y, score):
    with pytest.raises(InputError):
        metrics.auc(y, score)


def test_the_corrected_t_test_by_hand():
    assert corrected_t_test(np.array([1.0, 2, 3]), 0.5) == approx(
        2 * stats.t.sf(2 / np.sqrt(1 / 3 + 0.5), 2)
    )


def test_agreement_of_grades_equals_scikit_learn():
    rng = np.random.default_rng(0)
    scored, y = rng.dirichlet(np.ones(4), 200), rng.integers(4, size=200)
    found = RatingMeasures(
        y, scored, whiten(scored, scored), np.zeros(200, int), np.zeros(200, int)
    ).draws(np.ones((1, 1)))
    predicted, weights = scored.argmax(axis=1), metrics.gini_weights(scored)
    assert found["kappa"][0] == approx(sk.cohen_kappa_score(y, predicted, weights="quadratic"))
    assert found["within_one_notch"][0] == approx(np.mean(abs(y - predicted) <= 1))
    for key in ("precision", "recall", "f1"):
        assert found[f"gini_{key}"][0] == approx(
            weights @ getattr(sk, f"{key}_score")(y, predicted, average=None)
        )


def test_constant_probabilities_and_an_absent_grade_give_no_nan():
    constant, y = np.tile([0.2, 0.5, 0.3], (6, 1)), np.array([0, 1, 1, 0, 1, 0])
    found = RatingMeasures(
        y, constant, whiten(constant, constant), np.zeros(6, int), np.zeros(6, int)
    ).draws(np.ones((1, 1)))
    assert np.isfinite(list(found.values())).all()
    assert found["gini_auc"][0] == found["macro_auc"][0] == 0.5
