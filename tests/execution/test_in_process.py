"""A small job in a notebook starts no worker, and gives what workers give."""

import warnings

import pytest
from helpers import ROLES, UNEXPLAINED, panel

import credit_bench
from credit_bench.config.loading import load_experiment
from credit_bench.execution.in_process import guessed_seconds


@pytest.mark.slow
def test_the_numbers_are_those_of_workers_and_warnings_are_shown_as_before(desk):
    def leaderboard(**more):
        settings = {"models": ["logit", "lightgbm"], "trials": 0, "report": UNEXPLAINED}
        result = credit_bench.run(data=panel(300), quiet=True, **ROLES, **settings, **more)
        return result.leaderboard[["model", "cv_auc", "holdout_brier"]]

    shown_by = warnings.showwarning
    here = leaderboard()
    assert warnings.showwarning is shown_by
    assert here.equals(leaderboard(budget=600, jobs=1))


@pytest.mark.parametrize(
    "settings",
    [{"budget": 60}, {"models": ["mine"]}, {"models": ["ebm"]}, {"models": []}],
)
def test_other_code_and_budgets_need_workers(settings):
    experiment = load_experiment(None, {"models": ["logit"]} | settings)
    assert guessed_seconds(experiment, panel(100)) == float("inf")
