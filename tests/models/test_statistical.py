import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

from credit_bench import models


def columns(reference, name):
    rows = reference(name)
    return rows.drop(columns="y"), rows["y"]


@pytest.mark.parametrize(
    "name, estimator", [("logit", models.LogitClassifier), ("probit", models.ProbitClassifier)]
)
def test_glm_matches_r(reference, name, estimator):
    model, expected = (
        estimator().fit(*columns(reference, "glm_data.csv")),
        reference("glm.json")[name],
    )
    assert model.summary()["estimate"].tolist() == approx(expected["coefficients"], abs=1e-6)
    assert model.summary()["standard_error"].tolist() == approx(expected["se"], abs=1e-6)
    assert model.log_likelihood_ == approx(expected["log_likelihood"], abs=1e-6)


def test_linear_bgeva_matches_r(reference):
    x, y = columns(reference, "bgeva_data.csv")
    for name, expected in reference("bgeva.json")["linear"].items():
        model = models.BGEVAClassifier(tau=expected["tau"], smooth=False).fit(x, y)
        assert model.summary()["estimate"].tolist() == approx(expected["coefficients"], abs=1e-5)
        assert model.summary()["standard_error"].tolist() == approx(expected["se"], abs=1e-5)
        assert model.log_likelihood_ == approx(expected["log_likelihood"], abs=1e-5)
        assert model.predict_proba(x)[:, 1] == approx(
            reference("bgeva_linear_expected.csv")[name], abs=1e-5
        )


@pytest.mark.parametrize(
    "name, smooth, limits",
    [
        ("smooth_x1_x2", ["x1", "x2"], (0.004, 0.99, 2, 2)),
        ("smooth_all", True, (0.01, 0.92, 10, 8)),
    ],
)
def test_smooth_bgeva_is_near_r(reference, name, smooth, limits):
    x, y = columns(reference, "bgeva_data.csv")
    model, expected = (
        models.BGEVAClassifier(smooth=smooth).fit(x, y),
        reference("bgeva.json")["smooth"][name],
    )
    ours, theirs = model.predict_proba(x)[:, 1], reference("bgeva_smooth_expected.csv")[name]
    assert np.abs(ours - theirs).mean() < limits[0]
    assert np.corrcoef(ours, theirs)[0, 1] > limits[1]
    assert model.log_likelihood_ == approx(expected["log_likelihood"], abs=limits[2])
    assert model.edf_ == approx(expected["edf"], abs=limits[3])
    assert model.summary().loc["x1", "p_value"] < 0.001 < model.summary().loc["x5", "p_value"]


def test_bgeva_on_a_wide_table_keeps_the_splines_that_matter():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 90))
    with pytest.warns(UserWarning, match="64 strongest"):
        model = models.BGEVAClassifier(basis_size=4).fit(
            x, rng.random(1500) < expit(x[:, 89] ** 2 - 3)
        )
    assert len(model.splines_) == 64 and model.summary().loc["x89", "edf"] > 1.5


@pytest.mark.parametrize("size", [4, 5, 10])
def test_splines_continue_as_straight_lines(size):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (2000, 1))
    model = models.BGEVAClassifier(basis_size=size).fit(
        x, rng.random(2000) < expit(x[:, 0] ** 2 - 3)
    )
    assert np.diff(model._eta(np.array([[3.0], [4], [5]])), 2) == approx(0, abs=1e-9)
    assert model.predict_proba([[1e6]])[0, 1] == 1


def test_lda_matches_r(reference):
    (x, y), expected = columns(reference, "glm_data.csv"), reference("lda_expected.csv")
    assert models.LDAClassifier().fit(x, y).predict_proba(x)[:, 1] == approx(
        expected["in_sample"], abs=1e-8
    )
    without = models.LDAClassifier().fit(x.drop(7), y.drop(7))
    assert without.predict_proba(x.loc[[7]])[0, 1] == approx(expected["leave_one_out"][7], abs=1e-8)


def test_stepwise_lda_keeps_the_drivers_and_no_copy():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(3000, 6))
    x[:, 5] = x[:, 1]
    y = rng.random(3000) < expit(x[:, 1] - x[:, 3] - 2)
    assert models.LDAClassifier(stepwise=True, enter=0.001).fit(x, y).selected_.tolist() in (
        [1, 3],
        [3, 5],
    )


def test_ordered_logit_recovers_its_truth():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 2))
    model = models.OrderedLogitClassifier().fit(
        x, np.searchsorted([-1, 0.5, 2], x @ [1, -0.5] + rng.logistic(size=len(x)))
    )
    assert [*model.coef_[0], *model.thresholds_] == approx([1, -0.5, -1, 0.5, 2], abs=0.06)


def test_a_scorecard_is_monotone_and_its_table_adds_up():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"debt": rng.random(4000), "sector": rng.choice(["a", "b", "c"], 4000)})
    y = rng.random(4000) < expit(3 * rows["debt"] + (rows["sector"] == "b") - 4)
    scorecard = models.ScorecardClassifier().fit(rows, y)
    table, row = scorecard.summary(), pd.DataFrame({"debt": [0.0], "sector": ["b"]})
    debt, sector = (
        table.loc["debt", "points"].iloc[:-1],
        table.loc["sector"].set_index("bin")["points"],
    )
    assert debt.is_monotonic_decreasing and sector.idxmin() == "b"
    assert scorecard.points(row)[0] == approx(
        table.loc["(base)", "points"] + debt.iloc[0] + sector["b"]
    )
    good, bad = scorecard.predict_proba(row)[0]
    assert scorecard.points(row)[0] == approx(600 + 20 * np.log2(good / bad / 50))


@pytest.mark.parametrize(
    "x, cause",
    [([[0], [1], [2], [3]], "separate"), ([[0, 0], [2, 4], [1, 2], [3, 6]], "collinear")],
)
def test_separation_and_collinearity_get_a_ridge_and_a_warning(x, cause):
    with pytest.warns(models.FitWarning, match=cause):
        model = models.LogitClassifier().fit(x, [0, 0, 1, 1])
    assert np.isfinite(model.summary().to_numpy()).all()
