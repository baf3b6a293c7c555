"""Out of time, nothing that a period is judged with has seen a later one."""

import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, crisis, monthly, results_of, setup_of
from pytest import approx

import credit_bench
from credit_bench import InputError
from credit_bench.judging.scores import cross_fitting

WALK = {"scheme": "out_of_time"}
MONTHLY = {"target": "bad", "group": "firm", "time": "month", "outcomes_until": "201912"}


@pytest.mark.slow
def test_a_crisis_year_does_not_separate_equal_models(desk, no_workers):
    result = credit_bench.run(
        data=crisis().drop(columns="late"),
        target="bad",
        time="year",
        models=["logit", "lda", "blend"],
        validation=WALK,
        report=UNEXPLAINED,
        quiet=True,
    )
    assert np.ptp(result.leaderboard["cv_auc"]) < 0.005 and result.leaderboard["tied"].all()
    stored, again = (
        ask("leaderboard", result.run_id, *flags) for flags in ([], ["--specificity=0.9"])
    )
    assert {line["model"]: line["cv_sensitivity"] for line in again["leaderboard"]} == approx(
        {line["model"]: line["cv_sensitivity"] for line in stored["leaderboard"]}
    )
    assert any(
        "The first takes each model's default settings" in item["message"]
        for item in stored["audit"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["auc", "brier"])
def test_a_years_labels_move_no_prediction_up_to_that_year(metric):
    frame = crisis().drop(columns="late")
    changed = frame.assign(
        bad=frame["bad"].mask(frame["year"] == 2013, frame["c"] > 0.5).astype(int)
    )
    settings = {
        "time": "year",
        "models": ["logit", "lightgbm", "scorecard", "blend"],
        "trials": 4,
        "metric": metric,
    }
    first, second = (results_of(each, validation=WALK, **settings) for each in (frame, changed))
    for name in first:
        before, after = (results[name].predictions.drop(columns="y") for results in (first, second))
        early = frame["year"].to_numpy()[before["row"]] <= 2013
        pd.testing.assert_frame_equal(before[early], after[early])
        assert early.sum() == 1800 and not before[~early].equals(after[~early])
    assert first["lightgbm"].details.fold_choices[0].trial == 0


def months_of(frame, rows):
    stamps = frame["month"].to_numpy()[rows]
    return 12 * (stamps // 100) + stamps % 100


def test_the_horizon_keeps_label_windows_apart():
    frame = monthly()
    setup = setup_of(frame, **MONTHLY, horizon=12, validation=WALK)
    for key in [*setup.plan.outer, "final"]:
        split = setup.plan.splits[key]
        assert months_of(frame, split.test).min() - months_of(frame, split.train).max() == 12
    for step in cross_fitting(setup.scored, setup.experiment):
        judged, learnt_from = (
            months_of(frame, setup.scored["row"][mask]) for mask in (step.judged, step.learnt_from)
        )
        assert judged.min() - learnt_from.max() >= 12


def test_the_horizon_holds_before_a_marked_holdout_of_later_periods():
    frame = monthly().assign(held=lambda rows: rows["month"] > 201900)
    setup = setup_of(frame, **MONTHLY, horizon=12, holdout_column="held")
    assert frame["month"][setup.plan.splits["final"].train].max() == 201801


def test_a_long_monthly_panel_is_split_by_month_and_charted_by_year():
    frame = monthly().assign(
        month=lambda rows: pd.to_datetime(rows["month"].astype(str), format="%Y%m")
    )
    setup = setup_of(
        frame, target="bad", group="firm", time="month", horizon=1, validation=WALK | {"gap": 1}
    )
    final = setup.plan.splits["final"]
    assert (
        frame["month"][final.train].max() + pd.DateOffset(months=2)
        == frame["month"][final.test].min()
    )
    assert (
        setup.dataset.rows["period"].nunique(),
        setup.dataset.rows["chart_period"].nunique(),
    ) == (60, 5)


def test_a_horizon_needs_periods():
    with pytest.raises(InputError, match="--time"):
        setup_of(monthly(), target="bad", group="firm", horizon=12)
