"""Weighted metrics and tests, against repeated rows, scikit-learn and simulation."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels
from pytest import approx
from scipy.special import expit, softmax
from sklearn.metrics import brier_score_loss, roc_auc_score

from credit_bench import InputError, metrics
from credit_bench.config.settings import Experiment
from credit_bench.judging.outcome import outcome_for
from credit_bench.judging.predictions import figures
from credit_bench.metrics.sampling_error import WeightedRows
from credit_bench.outcomes.default.checks import SPECIFICITIES, cutoff_table, rating_checks
from credit_bench.scoring.policy import GEOMETRIC_SCALE

RNG = np.random.default_rng(0)
SCORE = expit(RNG.normal(-2, 1.2, 600)).round(2)
Y = (RNG.random(600) < SCORE).astype(int)
WEIGHT = RNG.integers(0, 5, 600)
AMOUNT = RNG.lognormal(size=600)
PROBABILITIES = softmax(RNG.normal(size=(600, 3)), axis=1)
GRADE = (PROBABILITIES + RNG.random((600, 3))).argmax(axis=1)
CALLS = {
    **dict.fromkeys(["auc", "ks", "brier", "h_measure", "emp"], (Y, SCORE)),
    "lgd": (Y, SCORE, AMOUNT),
    "cost_savings": (Y, SCORE, AMOUNT, 0.2),
    "rga": (AMOUNT, SCORE),
    "gini_auc": (GRADE, PROBABILITIES),
    "gini_weights": (PROBABILITIES,),
}


@pytest.mark.parametrize("name", sorted(set(metrics.__all__) - {"pluto_tasche"}))
def test_whole_weights_are_repeated_rows_and_a_factor_changes_no_ratio(name):
    metric = getattr(metrics, name)
    repeated = [np.repeat(each, WEIGHT, axis=0) if np.ndim(each) else each for each in CALLS[name]]
    assert metric(*CALLS[name], sample_weight=WEIGHT) == approx(metric(*repeated), abs=1e-9)
    factor = 1e-4 if name == "lgd" else 1
    assert metric(*CALLS[name], sample_weight=WEIGHT / 1e4) == approx(factor * metric(*repeated))


def test_scikit_learn_agrees():
    weight = RNG.random(600)
    assert metrics.auc(Y, SCORE, sample_weight=weight) == approx(
        roc_auc_score(Y, SCORE, sample_weight=weight)
    )
    assert metrics.brier(Y, SCORE, sample_weight=weight) == approx(
        brier_score_loss(Y, SCORE, sample_weight=weight)
    )


@pytest.mark.parametrize("weight", [-WEIGHT, 0 * WEIGHT, WEIGHT[:5], WEIGHT * np.nan, 1 - Y])
def test_bad_weights_are_refused(weight):
    with pytest.raises(InputError, match="weight"):
        metrics.auc(Y, SCORE, sample_weight=weight)


@pytest.mark.parametrize("grades", [False, True])
def test_every_figure_of_a_leaderboard_is_that_of_repeated_rows(grades):
    table = pd.DataFrame(
        {"y": Y, "score": SCORE, "pd": SCORE, "amount": AMOUNT, "weight": WEIGHT + 1}
    )
    table = table.assign(declined=SCORE > 0.2, fold=table.index % 3)
    if grades:
        table = table.assign(y=GRADE).join(
            pd.DataFrame(PROBABILITIES, columns=["p_A", "p_B", "p_C"])
        )
    repeated = table.loc[table.index.repeat(table["weight"])].drop(columns="weight")
    outcome = outcome_for(Experiment(data={"grades": grades}), list("ABC"))
    assert figures(outcome, table, table) == approx(figures(outcome, repeated, repeated))
    if not grades:
        ours, theirs = (
            pd.DataFrame(cutoff_table(each, SPECIFICITIES)) for each in (table, repeated)
        )
        pd.testing.assert_frame_equal(ours, theirs)


def sampled_checks(seed, too_low=0.0):
    """All defaults of 8,000 borrowers, and one in ten of the others."""
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(-4, 1.2, 8000)
    y = logistic_labels(log_odds + too_low, rng)
    table = pd.DataFrame(
        {"y": y, "score": expit(log_odds), "pd": expit(log_odds), "weight": 10 - 9 * y}
    )
    table = table[rng.random(8000) < 1 / table["weight"]].reset_index(drop=True)
    return rating_checks(
        table.assign(row=table.index, firm=table.index, amount=1, repeat=0, fold=0), GEOMETRIC_SCALE
    )


@pytest.mark.slow
def test_calibration_tests_do_not_take_the_weights_for_a_sample_size():
    right = [sampled_checks(seed) for seed in range(60)]
    assert np.mean([each.hosmer_lemeshow_p < 0.05 for each in right]) <= 0.1
    assert np.mean([each.spiegelhalter_p < 0.05 for each in right]) <= 0.1
    assert np.mean([group["binomial_p"] < 0.05 for each in right for group in each.deciles]) <= 0.06
    wrong = sampled_checks(0, too_low=0.5)
    assert max(wrong.hosmer_lemeshow_p, wrong.spiegelhalter_p) < 0.01


def test_a_sample_of_good_borrowers_also_makes_the_mean_pd_uncertain():
    """The gap between the default rate and the mean PD must vary no more than the test assumes."""
    rng = np.random.default_rng(0)
    gaps, errors = [], []
    for _ in range(1000):
        pds = expit(rng.normal(-4, 1.2, 5000))
        y = (rng.random(5000) < pds).astype(int)
        weight = np.where(y, 1.0, 50.0)
        kept = rng.random(5000) < 1 / weight
        y, pds, weight = y[kept], pds[kept], weight[kept]
        rows = np.arange(len(y))
        size = WeightedRows(y, pds, weight, rows).effective_rows(rows)
        mean_pd = np.average(pds, weights=weight)
        gaps.append(np.average(y, weights=weight) - mean_pd)
        errors.append(np.sqrt(mean_pd * (1 - mean_pd) / size))
    assert np.std(np.divide(gaps, errors)) == approx(1, abs=0.1)
