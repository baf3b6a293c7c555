"""What a block of columns is worth, odds ratios, and the profile's further tables."""

import sqlite3
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import ask, logistic_labels, rated, refused
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import credit_bench

RNG = np.random.default_rng(0)
LOANS = pd.DataFrame(RNG.normal(size=(6000, 3)), columns=["debt", "bureau", "noise"]) * [10, 1, 1]
LOANS["bad"] = logistic_labels(-2 + 0.05 * LOANS["debt"] + LOANS["bureau"], RNG)


@pytest.fixture(scope="module")
def result(desk):
    models = [
        "logit",
        {"model": "logit", "drop": "bureau"},
        {"model": "logit", "drop": "noise"},
        {"model": "logit", "encoder": "standard", "drop": "twice"},
    ]
    features = {"ratios": {"twice": "2 * bureau + noise"}}
    return credit_bench.run(
        data=LOANS, target="bad", models=models, features=features, name="loans"
    )


def test_the_worth_of_a_column_has_an_interval(result):
    gaps = {
        (each["reference"], each["metric"]): each
        for each in ask("leaderboard")["differences"]
        if each["against"] == "fewer_columns"
    }
    assert gaps["logit_without_bureau", "cv_auc"]["low"] > 0.1  # the ratio went with it
    assert gaps["logit_without_bureau", "cv_lgd"]["high"] < 0
    assert abs(gaps["logit_without_noise", "cv_auc"]["difference"]) < 0.005
    assert "Adding bureau to logit changes its cross-validated AUC by 0.1" in result.verdict
    result.report("report.html")
    page = Path("report.html").read_text()
    assert "What the columns are worth" in page and "could not be drawn" not in page


def test_a_model_without_a_column_does_not_ask_for_it(result):
    uri = result.promote("logit_without_bureau")["uri"]
    held = result.predictions("logit_without_bureau").query("fold == -1")
    rows = LOANS.iloc[held["row"]].drop(columns="bureau")
    rows.to_csv("new.csv", index=False)
    assert not ask("score", "new.csv", "--model", uri, "--out=s.csv", "--reasons=1")["warnings"]
    np.testing.assert_allclose(pd.read_csv("s.csv")["pd"], held["pd"])
    ask("export", "--model", uri, "--dialect=sqlite", "--out=q.sql")
    with sqlite3.connect(":memory:") as database:
        rows.to_sql("borrowers", database)
        np.testing.assert_allclose(
            pd.read_sql(Path("q.sql").read_text(), database)["pd"], held["pd"]
        )


def test_an_unknown_column_is_refused(desk):
    Path("wrong.yaml").write_text("models: [{model: logit, drop: [burea]}]")
    LOANS.to_csv("loans.csv", index=False)
    assert "bureau" in refused("run", "wrong.yaml", "--data=loans.csv", "--target=bad")


def test_odds_ratios_are_in_the_variables_units(result):
    name = "logit_standard_without_twice"
    run_id = result.leaderboard.set_index("model")["run_id"][name]
    table = pd.read_csv(mlflow.artifacts.download_artifacts(f"runs:/{run_id}/coefficients.csv"))
    trained = LOANS.iloc[result.predictions(name).query("fold >= 0")["row"]]
    plain = LogisticRegression(C=np.inf, tol=1e-9).fit(trained.drop(columns="bad"), trained["bad"])
    np.testing.assert_allclose(table["odds_ratio"][1:], np.exp(plain.coef_[0]), rtol=1e-4)
    in_training = roc_auc_score(
        trained["bad"], plain.decision_function(trained.drop(columns="bad"))
    )
    assert result.leaderboard.set_index("model")["train_auc"][name] == pytest.approx(
        in_training, abs=1e-4
    )


def test_the_profile_by_class_and_its_variance_inflation(desk):
    loans = LOANS.assign(mixed=LOANS["bureau"] + 0.2 * RNG.normal(size=len(LOANS)))
    loans.to_csv("mixed.csv", index=False)
    found = ask("profile", "mixed.csv", "--target=bad", "--out=profile.html")
    numbers = loans.drop(columns="bad")
    inflation = dict(zip(numbers, np.diag(np.linalg.inv(numbers.corr())), strict=True))
    assert {each["variable"]: each["vif"] for each in found["variables"]} == pytest.approx(
        inflation
    )
    classes = pd.DataFrame(found["by_class"]).query("variable == 'debt'")
    expected = loans.groupby("bad")["debt"].agg(["mean", "std"])
    np.testing.assert_allclose(classes[["mean", "sd"]], expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found["correlations"]), numbers.corr())


def test_a_profile_of_rating_grades(desk):
    rated().to_csv("rated.csv", index=False)
    found = ask("profile", "rated.csv", "--target=rating", "--grades", "--out=grades.html")
    best = found["variables"][0]
    assert (
        found["defaults"] is None
        and abs(best["rank_correlation"]) > 0.3
        and best["difference_p"] < 1e-6
    )
