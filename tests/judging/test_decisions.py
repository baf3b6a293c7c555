"""Calibration, cut-offs, the blend, the bootstrap, and the curves of grades."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from credit_bench import metrics
from credit_bench.config.settings import Experiment
from credit_bench.judging.differences import bootstrap
from credit_bench.judging.predictions import decide
from credit_bench.judging.scores import ModelScores
from credit_bench.outcomes.default.checks import cutoff_table, rating_checks
from credit_bench.outcomes.default.outcome import DefaultFlag
from credit_bench.outcomes.grades.pages import GRID, GradeCurves
from credit_bench.tracking.run_formats import with_nearest_folds_only
from credit_bench.training.model_scores import blend

RNG = np.random.default_rng(0)
TRUTH = expit(RNG.normal(-3, 1.2, 20_000))
SLOTS = pd.DataFrame(
    {
        "row": range(20_000),
        "y": (RNG.random(20_000) < TRUTH).astype(int),
        "amount": 1.0,
        "repeat": 0,
    }
)
SLOTS = SLOTS.assign(fold=SLOTS["row"] % 6 - 1, firm=SLOTS["row"])


def outcome(**settings):
    return DefaultFlag(Experiment(**settings))


@pytest.mark.parametrize("kind", ["platt", "isotonic"])
def test_calibration_undoes_class_weights(kind):
    table, _ = decide(outcome(validation={"calibration": kind}), SLOTS, expit(logit(TRUTH) + 3))
    assert np.abs(table["pd"] - TRUTH).mean() < 0.008


def test_an_out_of_time_run_of_format_2_keeps_the_map_of_its_latest_folds():
    early = SLOTS["fold"].isin([0, 1, 2]).to_numpy()  # their models score too low
    walking = outcome(validation={"scheme": "out_of_time"})
    stored = ModelScores.alike(expit(logit(TRUTH) - 2 * early), steps=6)
    table, _ = decide(walking, SLOTS, with_nearest_folds_only(stored, SLOTS, walking.experiment))
    assert table.query("fold == -1")["pd"].mean() == approx(TRUTH.mean(), rel=0.15)


def test_a_folds_pds_and_cutoff_never_see_its_labels():
    flipped = SLOTS.assign(y=SLOTS["y"].mask(SLOTS["fold"] == 2, 0))
    first, second = (
        decide(outcome(), slots, TRUTH)[0].query("fold == 2").drop(columns="y")
        for slots in (SLOTS, flipped)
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
        {
            "y": [0, 0, 1, 0, 0, 1],
            "score": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
            "amount": [1, 2, 4, 8, 16, 32],
        }
    )
    (cut,) = cutoff_table(rows.assign(pd=rows["score"]), np.array([0.75]))
    assert [cut[key] for key in ("approval_rate", "bad_rate", "lgd", "declined_amount")] == approx(
        [4 / 6, 1 / 4, 4, 16 / 27]
    )


def test_an_empty_grade_has_no_figures_and_firms_migrate():
    table = SLOTS.assign(
        score=TRUTH,
        pd=np.where(SLOTS["row"] % 2, 0.2, 0.01),
        firm=SLOTS["row"] // 2,
        time=SLOTS["row"] % 2,
        period_number=SLOTS["row"] % 2,
    )
    checks = rating_checks(table, {"A": 0.02, "B": 0.1, "C": 1})
    assert checks.grades[1]["rows"] == 0 and checks.grades[1]["default_rate"] is None
    defaults = table.query("time == 0")["y"].sum()
    assert checks.moves.counts[0] == [0, 0, 10_000 - defaults, defaults, 0]
    assert checks.migration == [[0, 0, 10_000 - defaults], [0, 0, 0], [0, 0, 0]]


def test_a_blend_of_noise_cannot_win_by_having_seen_the_answers():
    slots = SLOTS.head(1500)
    models = {
        str(k): ModelScores.alike(np.random.default_rng(k).random(1500), 6) for k in range(30)
    }
    mixed, shares = blend(outcome(), slots, models)
    folds = decide(outcome(), slots, mixed)[0].groupby("fold")
    assert np.mean([roc_auc_score(rows["y"], rows["score"]) for _, rows in folds]) < 0.56
    assert sum(share.weight for share in shares.values()) == approx(1)


def test_the_bootstrap_resamples_firms_not_rows():
    once = decide(outcome(), SLOTS.head(6000), TRUTH[:6000])[0].assign(amount=1.0, firm=range(6000))
    copied = pd.concat([once] * 4, ignore_index=True)
    first, second = (
        bootstrap(outcome(), {"m": table}, "holdout", 200)["m"]["auc"] for table in (once, copied)
    )
    assert first == approx(second) and first.std() > 0.01


def test_the_weighted_roc_has_the_gini_auc_as_its_area():
    probabilities = np.random.default_rng(0).dirichlet([1, 2, 3], 2000)
    y = (np.random.default_rng(1).random((2000, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    curves = GradeCurves(pd.DataFrame({"y": y, "firm": range(2000)}), probabilities, probabilities)
    assert np.trapezoid(curves.weighted()[0], GRID) == approx(
        metrics.gini_auc(y, probabilities), abs=0.003
    )
    middle = pd.DataFrame(curves.at_thresholds().rows).iloc[70]
    assert middle["recall"] - middle["false_alarms"] > 0.2
