"""Nothing learns from the holdout, and no scheme leaks."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, UNEXPLAINED, ask, logistic_labels, panel
from pytest import approx
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import credit_bench

pytestmark = pytest.mark.usefixtures("desk", "no_workers")
FOREST = {"model": "random_forest", "params": {"n_estimators": 40}}


def run(frame, **settings):
    settings["validation"] = {"bootstrap": 100} | settings.get("validation", {})
    return credit_bench.run(
        data=frame, quiet=True, **({"report": UNEXPLAINED, "trials": 0} | settings)
    )


def test_shuffling_the_holdouts_labels_changes_no_prediction():
    firms = panel(500).assign(held=lambda frame: frame["firm_id"].str[-1] < "3")
    shuffled = firms.copy()
    shuffled.loc[firms["held"], "default"] = np.random.default_rng(0).permutation(
        firms.loc[firms["held"], "default"]
    )
    models = [
        {"model": "logit", "sampling": "smote", "encoder": "woe"},
        "lightgbm",
        "scorecard",
        "blend",
    ]
    first, second = (
        run(frame, **ROLES, holdout_column="held", models=models, trials=2, validation={"folds": 3})
        for frame in (firms, shuffled)
    )
    assert list(first.leaderboard["model"]) == list(second.leaderboard["model"])
    for name in first.leaderboard["model"]:
        pd.testing.assert_frame_equal(
            first.predictions(name).drop(columns="y"), second.predictions(name).drop(columns="y")
        )
    assert second.leaderboard["holdout_auc"].max() < 0.65 < first.leaderboard["holdout_auc"].min()


@pytest.mark.slow
def test_a_label_that_only_identity_predicts_scores_as_chance():
    rng, firm = np.random.default_rng(0), np.arange(6000) // 4
    frame = pd.DataFrame(
        rng.normal(size=(1500, 4))[firm] + rng.normal(0, 0.01, (6000, 4)), columns=list("abcd")
    )
    frame = frame.assign(firm=firm, bad=(rng.random(1500) < 0.3)[firm])
    grouped, ungrouped = (
        run(frame, target="bad", models=[FOREST], **roles)
        for roles in ({"event": "row"}, {"drop": "firm", "group": "none"})
    )
    assert grouped.leaderboard["cv_auc"][0] == approx(0.5, abs=0.05)
    assert ungrouped.leaderboard["cv_auc"][0] > 0.8


@pytest.mark.slow
def test_a_model_that_ranks_no_one_says_so():
    stump = {"model": "decision_tree", "params": {"min_samples_leaf": 10_000}}
    flat = [
        text
        for text in run(panel(300), **ROLES, models=["logit", stump]).warnings
        if "same score" in text
    ]
    assert len(flat) == 1 and flat[0].startswith("decision_tree")


@pytest.mark.slow
def test_leave_one_out_lda_matches_scikit_learn():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    y = frame["a"] + rng.normal(size=80) > 0.7
    scheme = {"scheme": "leave_one_out", "holdout": 0}
    result = run(
        frame.assign(y=y),
        target="y",
        models=[{"model": "lda", "encoder": "none"}],
        validation=scheme,
    )
    theirs = cross_val_predict(
        LinearDiscriminantAnalysis(priors=[0.5, 0.5]),
        frame,
        y,
        cv=LeaveOneOut(),
        method="predict_proba",
    )
    assert result.predictions().sort_values("row")["score"].to_numpy() == approx(
        theirs[:, 1], abs=0.01
    )
    assert result.leaderboard["holdout_auc"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("validation", "repeats"),
    [
        ({"scheme": "nested", "folds": 3}, 1),
        ({"scheme": "monte_carlo", "repeats": 4}, 4),
        ({"scheme": "repeated", "folds": 2, "calibration": "isotonic"}, 3),
    ],
)
def test_schemes(validation, repeats):
    result = run(
        panel(500),
        **ROLES,
        models=["lightgbm", "scorecard", "blend"],
        trials=2,
        metric="brier",
        validation=validation,
    )
    assert (
        result.leaderboard["cv_brier"].is_monotonic_increasing
        and result.leaderboard["cv_auc"].between(0.6, 0.9).all()
    )
    assert result.predictions()["repeat"].nunique() == repeats


@pytest.mark.slow
def test_out_of_time_with_a_last_year_that_has_no_defaults():
    firms = panel(700)
    firms.loc[firms["year"] == 2022, "default"] = 0
    result = run(
        firms,
        **ROLES,
        models=["logit"],
        validation={"scheme": "out_of_time", "holdout": 0.1, "population_rate": 0.005},
    )
    held = result.predictions().query("fold == -1")
    assert set(firms["year"][held["row"]]) == {2022}
    assert result.leaderboard[["holdout_auc", "holdout_savings"]].isna().all(axis=None)
    assert any("not available" in warning for warning in result.warnings)
    assert held["pd"].mean() == approx(0.005, rel=0.5)
    assert (
        result.charts["periods"].layout.xaxis.ticktext[-1] == "2022"
        and "<table" in result._repr_html_()
    )


@pytest.mark.slow
def test_monotone_constraints_hold():
    firms, models = panel(500), ["xgboost", "lightgbm", "catboost", "scorecard", "rcs_xgb1"]
    result = run(
        firms,
        **ROLES,
        models=models,
        features={"monotone": {"sales_growth": "increasing"}},
        validation={"folds": 2},
    )
    rising = firms.iloc[[0] * 50].assign(sales_growth=np.linspace(-0.5, 0.5, 50))
    for name in models:
        pds = result.score(rising, name)["pd"]
        assert pds.round(12).is_monotonic_increasing, name


@pytest.mark.slow
def test_a_constraint_follows_a_column_into_its_ratios():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(3000, 2)), columns=["debt", "assets"])
    frame["bad"] = logistic_labels(np.cos(2 * np.log(frame["debt"] / frame["assets"])) - 2, rng)
    features = {
        "ratios": {"leverage": "debt / assets", "cover": "assets / debt"},
        "monotone": {"debt": "increasing"},
    }
    result = run(frame, target="bad", models=["lightgbm", "scorecard"], features=features)
    for name in ("lightgbm", "scorecard"):
        pds = result.score(pd.DataFrame({"debt": np.geomspace(0.01, 100, 200), "assets": 1}), name)[
            "pd"
        ]
        assert pds.round(12).is_monotonic_increasing


@pytest.mark.slow
def test_a_tree_has_not_drifted_from_its_own_training_file():
    panel(1500).to_csv("own.csv", index=False)
    result = run("own.csv", **ROLES, models=["decision_tree", FOREST])
    for run_id in result.leaderboard["run_id"]:
        assert (
            ask("score", "own.csv", f"--model=runs:/{run_id}/model", "--out=scores.csv")["warnings"]
            == []
        )
