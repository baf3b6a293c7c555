"""No fold judges a trial or a round count that it helped to choose."""

import time

import numpy as np
import pandas as pd
import pytest
from helpers import results_of, scripted_card
from pytest import approx
from sklearn.metrics import roc_auc_score


def noise(seed, rows=1000):
    rng = np.random.default_rng(seed)
    return (
        pd.DataFrame(rng.normal(size=(rows, 6))).add_prefix("x").assign(bad=rng.random(rows) < 0.1)
    )


@pytest.mark.slow
def test_tuning_and_early_stopping_find_nothing_in_noise():
    results = [
        results_of(noise(seed), models=["lightgbm"], trials=8, seed=seed)["lightgbm"]
        for seed in range(12)
    ]
    cv_auc = np.mean([result.details.metrics["cv_auc"] for result in results])
    luckiest = np.mean([max(trial.value for trial in result.details.trials) for result in results])
    assert cv_auc == approx(0.5, abs=0.025) and luckiest > cv_auc + 0.015


def test_lightgbm_keeps_the_rounds_after_the_best_one_of_its_watched_rows():
    from lightgbm import LGBMClassifier

    from credit_bench.learners.base import Watch
    from credit_bench.learners.lightgbm import LightGBM

    x, y = noise(0).iloc[:, :6].to_numpy(), noise(0)["bad"].to_numpy()
    booster, curve = LightGBM.train(LGBMClassifier(), x[:700], y[:700], {}, Watch(x[700:], y[700:]))
    assert booster.rounds == len(curve) == curve.argmin() + 1 + 15


@pytest.fixture
def scripted(tmp_path):
    """Runs a model whose trial `column` scores by that column, which is as good in each fold as
    `skills` says.
    """

    def run(skills, seconds=0.0, rate=0.3, **settings):
        rng = np.random.default_rng(0)
        frame = (
            pd.DataFrame(rng.normal(size=(3000, len(skills))))
            .add_prefix("x")
            .assign(bad=rng.random(3000) < rate)
        )
        card = scripted_card(tmp_path, len(skills), seconds)
        settings = {
            "models": ["scripted"],
            "registry": [card],
            "method": "grid",
            "keep": [f"x{column}" for column in range(len(skills))],
            "trials": len(skills),
        } | settings
        plan = results_of(frame, only_setup=True, **settings).plan
        for column, per_fold in enumerate(skills):
            for key, skill in zip(plan.outer, per_fold, strict=True):
                rows = plan.splits[key].test
                frame.loc[rows, f"x{column}"] += skill * frame.loc[rows, "bad"]
        result = results_of(frame, **settings)["scripted"]
        trials = result.details.trials
        chosen = [trials[choice.trial].params["column"] for choice in result.details.fold_choices]
        return result, chosen, {trial.params["column"]: trial.status for trial in trials}

    return run


def test_a_fold_never_takes_the_trial_that_only_it_prefers(scripted):
    result, chosen, _ = scripted([[1, 1, 1, 1, 0], [0.7, 0.7, 0.7, 0.7, 9]], prune=False)
    assert chosen == [1, 1, 1, 1, 0] and result.details.params["column"] == 1
    assert result.details.folds[4]["auc"] < 0.6


def test_with_few_defaults_a_fold_leaves_the_cards_settings_only_for_a_clear_gain(scripted):
    uneven = [[0.5] * 5, [0.3, 0.3, 2, 2, 2]]
    assert scripted(uneven, prune=False)[1] == [1] * 5
    result, chosen, _ = scripted(uneven, rate=0.1, prune=False)
    assert chosen == [0] * 5 and result.details.params["column"] == 1
    assert scripted([[0.5] * 5, [3] * 5], rate=0.1)[1] == [1] * 5


def test_the_cv_figure_is_the_folds_mean_and_tuning_uses_it(scripted):
    result, _, _ = scripted([[0.5, 1, 1.5, 2, 0]])
    folds = [rows for _, rows in result.predictions.query("fold >= 0").groupby("fold")]
    expected = np.average(
        [roc_auc_score(f["y"], f["score"]) for f in folds], weights=[f["y"].sum() for f in folds]
    )
    assert result.details.metrics["cv_auc"] == approx(expected) == result.details.trials[0].value


def test_a_trial_that_trails_on_both_probed_folds_is_pruned(scripted):
    skills = [[1, 1, 1, 1, 1], [0.7, 0.7, 3, 3, 3]]
    assert scripted(skills)[1:] == ([0] * 5, {0: "finished", 1: "pruned"})
    assert scripted(skills, prune=False)[1] == [1] * 5


def test_a_trial_that_survived_thanks_to_a_fold_is_not_judged_on_it(scripted):
    _, chosen, statuses = scripted([[1, 1, 1, 1, 1], [3, 0, 3, 3, 3]])
    assert statuses[1] == "finished" and chosen == [0, 1, 1, 1, 1]


def test_a_budget_ends_the_search_and_keeps_its_finished_trials(scripted):
    """Each trial sleeps for a tenth of a second, so 60 of them cannot fit into one second."""
    skills = [[0.5] * 5] + [[2] * 5] * 59
    result, chosen, statuses = scripted(skills, seconds=0.02, deadline=lambda: time.monotonic() + 1)
    assert result.status == "finished" and len(statuses) <= 26
    assert all(statuses[column] == "finished" for column in chosen)
    assert (0 in chosen) == (len(statuses) == 1)


def test_a_spent_budget_still_gives_the_defaults(scripted):
    result, chosen, _ = scripted([[1] * 5, [2] * 5], deadline=time.monotonic)
    assert (result.status, chosen) == ("finished", [0] * 5)


def test_a_model_knows_whether_the_budget_cut_its_search_short(scripted):
    skills = [[1] * 5, [2] * 5]
    for seconds, is_cut_short in ((0, True), (60, False)):
        ends = time.monotonic() + seconds
        result, _, _ = scripted(skills, budget=60, deadline=lambda ends=ends: ends)
        assert result.details.is_cut_short == is_cut_short
