"""A small job in a notebook starts no worker, and gives what workers give."""

import warnings

import pandas as pd
import pytest
from helpers import ROLES, UNEXPLAINED, panel, setup_of

import credit_bench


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


@pytest.mark.parametrize("settings", [{"budget": 60}, {"models": ["ebm"]}, {"models": []}])
def test_other_code_large_jobs_and_budgets_need_workers(settings):
    assert setup_of(panel(100), **ROLES).is_small
    assert not setup_of(panel(100), **ROLES, **settings).is_small


@pytest.mark.parametrize("scheme", ["kfold", "out_of_time"])
def test_the_ways_to_save_memory_change_no_number(desk, monkeypatch, scheme):
    def numbers():
        settings = {"models": ["logit", "lda", "blend"], "trials": 0, "report": UNEXPLAINED}
        settings["validation"] = {"scheme": scheme, "folds": 3, "bootstrap": 100}
        result = credit_bench.run(data=panel(600), quiet=True, **ROLES, **settings)
        return result.leaderboard.drop(columns=["run_id", "seconds"]), result.predictions("blend")

    as_if_small = numbers()
    monkeypatch.setattr("credit_bench.judging.scores._BYTES_IN_MEMORY", 1)
    monkeypatch.setattr("credit_bench.judging.differences._MEASURED_ROWS", 1)
    monkeypatch.setattr("credit_bench.training.inputs._LARGE_BYTES", 1)
    for small, large in zip(as_if_small, numbers(), strict=True):
        pd.testing.assert_frame_equal(small, large, check_exact=True)
