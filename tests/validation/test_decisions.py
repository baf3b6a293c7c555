"""Tuning, calibration, cut-offs, the blend and the comparisons."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit
from scipy.stats import friedmanchisquare
from sklearn.metrics import roc_auc_score

from credit_bench import metrics
from credit_bench.config.settings import Dimension, Experiment
from credit_bench.validation.across import compare
from credit_bench.validation.benchmark import Benchmark
from credit_bench.validation.blend import blend
from credit_bench.validation.bootstrap import bootstrap
from credit_bench.validation.grade_curves import GRID, GradeCurves
from credit_bench.validation.outcomes import Outcome
from credit_bench.validation.predictions import decide
from credit_bench.validation.rating import cutoff_table, rating_checks
from credit_bench.validation.scores import ModelScores
from credit_bench.validation.tuning import Trial, propose, simplest_trial

SPACE = {"rate": Dimension(low=0.001, high=1.0, log=True), "depth": Dimension(low=1, high=20, simpler="low")}
RNG = np.random.default_rng(0)
TRUTH = expit(RNG.normal(-3, 1.2, 20_000))
SLOTS = pd.DataFrame({"row": range(20_000), "y": (RNG.random(20_000) < TRUTH).astype(int), "amount": 1.0, "repeat": 0})
SLOTS = SLOTS.assign(fold=SLOTS["row"] % 6 - 1, firm=SLOTS["row"])


def outcome(**settings):
    return Outcome(Experiment(**settings))


def searched(method, seed):
    trials = []
    while len(trials) < 16 and (params := propose(SPACE, trials, method, 17, seed)):
        trials.append(Trial(params, -((np.log10(params["rate"]) + 1) ** 2) - (params["depth"] - 7) ** 2 / 50))
    return trials


@pytest.mark.parametrize("method", ["bayes", "tpe", "random", "grid"])
def test_a_search_repeats_itself_but_no_trial(method):
    tried = [tuple(trial.params.values()) for trial in searched(method, 1)]
    assert tried == [tuple(trial.params.values()) for trial in searched(method, 1)] and len(set(tried)) == 16


def test_the_gaussian_process_beats_chance():
    bayes, random = (
        np.mean([max(trial.gain for trial in searched(method, seed)) for seed in range(5)])
        for method in ("bayes", "random")
    )
    assert bayes > random / 3


def test_the_one_se_rule_takes_the_simplest_close_trial():
    trials = [
        Trial({"rate": 0.1, "depth": depth}, gain, [gain - 0.01, gain + 0.01])
        for depth, gain in ((9, 0.80), (4, 0.795), (2, 0.78))
    ]
    assert simplest_trial(SPACE, trials).params["depth"] == 4


@pytest.mark.parametrize("kind", ["platt", "isotonic"])
def test_calibration_undoes_class_weights(kind):
    table, _ = decide(outcome(validation={"calibration": kind}), SLOTS, expit(logit(TRUTH) + 3))
    assert np.abs(table["pd"] - TRUTH).mean() < 0.008


def test_out_of_time_the_latest_folds_calibrate_the_final_model():
    early = SLOTS["fold"].isin([0, 1, 2])  # their models saw few defaults, and score too low
    table, _ = decide(outcome(validation={"scheme": "out_of_time"}), SLOTS, expit(logit(TRUTH) - 2 * early))
    assert table.query("fold == -1")["pd"].mean() == approx(TRUTH.mean(), rel=0.15)


def test_a_folds_pds_and_cutoff_never_see_its_labels():
    flipped = SLOTS.assign(y=SLOTS["y"].mask(SLOTS["fold"] == 2, 0))
    first, second = (
        decide(outcome(), slots, TRUTH)[0].query("fold == 2").drop(columns="y") for slots in (SLOTS, flipped)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("money", "cutoff"),
    [
        ({}, np.quantile(TRUTH[SLOTS["y"] == 0], 0.9)),
        ({"cutoff": "least_cost"}, 0.1),
        ({"cutoff": "g_mean"}, TRUTH.mean()),
        ({"cutoff_pd": 0.3}, 0.3),
    ],
)
def test_cutoff_policies(money, cutoff):
    assert decide(outcome(money=money), SLOTS, TRUTH)[1].cutoff == approx(cutoff, rel=0.2)


def test_the_cutoff_table_by_hand():
    rows = pd.DataFrame(
        {"y": [0, 0, 1, 0, 0, 1], "score": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], "amount": [1, 2, 4, 8, 16, 32]}
    )
    (cut,) = cutoff_table(rows.assign(pd=rows["score"]), np.array([0.75]))
    assert [cut[key] for key in ("approval_rate", "bad_rate", "lgd", "declined_amount")] == approx(
        [4 / 6, 1 / 4, 4, 16 / 27]
    )


def test_an_empty_grade_has_no_figures_and_firms_migrate():
    table = SLOTS.assign(
        score=TRUTH, pd=np.where(SLOTS["row"] % 2, 0.2, 0.01), firm=SLOTS["row"] // 2, time=SLOTS["row"] % 2
    )
    checks = rating_checks(table, {"A": 0.02, "B": 0.1, "C": 1})
    assert checks["grades"][1]["rows"] == 0 and np.isnan(checks["grades"][1]["default_rate"])
    assert checks["migration"] == [[0, 0, 10_000], [0, 0, 0], [0, 0, 0]]


def test_a_blend_of_noise_cannot_win_by_having_seen_the_answers():
    slots = SLOTS.head(1500)
    models = {str(k): ModelScores.alike(np.random.default_rng(k).random(1500), 6) for k in range(30)}
    mixed, shares = blend(outcome(), slots, models)
    folds = decide(outcome(), slots, mixed)[0].groupby("fold")
    assert np.mean([roc_auc_score(rows["y"], rows["score"]) for _, rows in folds]) < 0.56
    assert sum(share.weight for share in shares.values()) == approx(1)


def test_the_bootstrap_resamples_firms_not_rows():
    once = decide(outcome(), SLOTS.head(6000), TRUTH[:6000])[0].assign(amount=1.0, firm=range(6000))
    copied = pd.concat([once] * 4, ignore_index=True)
    first, second = (bootstrap(outcome(), {"m": table}, "holdout", 200)["m"]["auc"] for table in (once, copied))
    assert first == approx(second) and first.std() > 0.01


def test_friedman_and_nemenyi():
    aucs = np.random.default_rng(0).random((6, 4)) + np.arange(4) / 4
    boards = [
        {"leaderboard": [{"model": str(k), "status": "finished", "cv_auc": auc} for k, auc in enumerate(row)]}
        for row in aucs
    ]
    found = compare(
        [
            Benchmark(str(k), Experiment(), {"classes": [], "data_sha256": k}, standings=board)
            for k, board in enumerate(boards)
        ],
        None,
    )
    assert found["friedman_p"] == approx(friedmanchisquare(*aucs.T).pvalue)
    assert found["critical_difference"] == approx(2.569 * np.sqrt(4 * 5 / 36), abs=1e-3)  # Demšar's table 5


def test_the_weighted_roc_has_the_gini_auc_as_its_area():
    probabilities = np.random.default_rng(0).dirichlet([1, 2, 3], 2000)
    y = (np.random.default_rng(1).random((2000, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    curves = GradeCurves(pd.DataFrame({"y": y, "firm": range(2000)}), probabilities, probabilities)
    assert np.trapezoid(curves.weighted()[0], GRID) == approx(metrics.gini_auc(y, probabilities), abs=0.003)
    middle = curves.at_thresholds().iloc[70]
    assert middle["recall"] - middle["false_alarms"] > 0.2
