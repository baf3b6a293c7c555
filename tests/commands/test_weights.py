"""A sample with too many defaults, from the file to the gate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, logistic_labels, rated, refused, results_of, write_plugin
from pytest import approx
from scipy.special import expit, logit

import credit_bench

RNG = np.random.default_rng(0)
BAD = (np.arange(3000) < 900).astype(int)
SIGNAL = RNG.normal(size=3000) + 1.2 * BAD
# 30% defaults, from a population with 2%. bank_pd is the true PD.
BOOK = pd.DataFrame({"signal": SIGNAL, "weight": 21 - 20 * BAD, "bad": BAD})
BOOK["bank_pd"] = expit(1.2 * SIGNAL - 0.72 + logit(0.02))
pytestmark = pytest.mark.usefixtures("desk")


def run(data, **settings):
    usual = {"target": "bad", "models": ["logit", "lightgbm"], "trials": 0, "report": UNEXPLAINED}
    return credit_bench.run(data=data, quiet=True, **(usual | settings))


@pytest.fixture(scope="module")
def weighted(desk):
    BOOK.to_csv("book.csv", index=False)
    settings = {"metric": "brier", "money": {"cutoff": "least_cost"}, "report": {}}
    return run("book.csv", weight="weight", incumbent="bank_pd", **settings)


def test_every_figure_is_on_the_populations_scale(weighted):
    lines = weighted.leaderboard.set_index("model")
    assert lines["holdout_mean_pd"].to_numpy() == approx(0.02, abs=0.002)
    assert (lines["cv_cost_savings"] > 0).all()
    assert lines.loc["incumbent", "tied"]
    checks = weighted._benchmark.results["incumbent"].details.checks
    assert checks.hosmer_lemeshow_p > 0.05
    assert checks.cutoffs[5]["bad_rate"] == approx(0.011, abs=0.002)
    assert weighted._benchmark.facts.features == ["signal"]
    assert weighted.predictions("logit")["sample_pd"].mean() == approx(0.3, abs=0.03)


def test_the_report_says_so_also_from_the_store(weighted):
    ask("report", weighted.run_id, "--out=report.html", "--explain=lightgbm")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    assert "stand for 45,000 borrowers, of whom 2.00% default" in page
    assert "could not be" not in page
    again = ask("leaderboard", weighted.run_id, "--specificity=0.8")
    assert again["leaderboard"][0]["holdout_mean_pd"] == approx(0.02, abs=0.002)
    assert again["population"] == {"borrowers": 45_000, "default_rate": 0.02}


@pytest.mark.slow
def test_a_population_rate_is_one_weight_per_class():
    settings = {"models": ["logit", "scorecard", "xgboost_scaled", "blend"], "trials": 0}
    by_column = results_of(BOOK.drop(columns="bank_pd"), weight="weight", **settings)
    by_rate = results_of(BOOK[["signal", "bad"]], validation={"population_rate": 0.02}, **settings)
    for name, result in by_rate.items():
        assert result.details.metrics == approx(by_column[name].details.metrics, rel=1e-6)
    points = pd.DataFrame(by_rate["scorecard"].details.table)
    assert points["points"][0] == approx(600, abs=10)  # the odds are 49 to 1, and 600 stands for 50


@pytest.mark.slow
def test_weights_within_a_class_decide_the_fit_and_the_gate(tmp_path):
    """A small segment is sampled far more often, and other things drive its risk."""
    frame = pd.DataFrame(RNG.normal(size=(4000, 2)), columns=["main", "niche"])
    frame["weight"] = np.where(frame.index < 1200, 50, 1)
    frame["bad"] = logistic_labels(
        2 * np.where(frame["weight"] > 1, frame["main"], frame["niche"]) - 2, RNG
    )
    frame.to_csv("segments.csv", index=False)
    run("segments.csv", drop="weight", models=["logit"]).promote()
    second = run("segments.csv", weight="weight", models=["logit"])
    for data in (None, "segments.csv"):
        comparison = second.promote(name="segments", data=data)["comparison"]
        assert comparison["better"] and comparison["challenger"] > 0.8
        ask("promote", "--rollback", "--name=segments")


def test_a_card_that_takes_no_weights_is_calibrated_with_them(tmp_path):
    cards = write_plugin(tmp_path / "cards", "plain", "pass")
    choices = ["plain", {"model": "logit", "sampling": "smote"}]
    results = results_of(
        BOOK, weight="weight", drop="bank_pd", registry=[str(cards)], models=choices
    )
    assert "cannot take weights" in results["plain"].details.warnings[0]
    assert not results["logit_smote"].details.warnings
    for result in results.values():
        assert result.details.metrics["holdout_mean_pd"] == approx(0.02, abs=0.002)


def test_grades_take_weights():
    frame = rated().assign(weight=lambda rows: np.where(rows["rating"] == "AA", 20, 1))
    result = run(
        frame, target="rating", grades=True, group="firm", weight="weight", models=["logit"]
    )
    assert np.average(result.score(frame)["p_AA"], weights=frame["weight"]) == approx(
        20 / 23, abs=0.03
    )
    assert {"confusion", "gini_roc"} <= set(result.charts)


def test_a_profile_is_that_of_repeated_rows():
    frame = BOOK.assign(kind=pd.cut(BOOK["signal"], 3, labels=list("abc")))
    frame.to_csv("sample.csv", index=False)
    frame.loc[frame.index.repeat(frame["weight"])].drop(columns="weight").to_csv(
        "all.csv", index=False
    )
    ours = ask("profile", "sample.csv", "--target=bad", "--weight=weight")
    theirs = ask("profile", "all.csv", "--target=bad")
    assert ours["categories"] == theirs["categories"]
    for key in ("auc", "information_value"):
        assert ours["variables"][0][key] == approx(theirs["variables"][0][key], abs=1e-6)


@pytest.mark.parametrize(
    ("weights", "more", "said"),
    [
        ({7: -1}, [], "'-1' on line 9"),
        ({7: None, 9: None}, [], "a blank on line 9"),
        (dict.fromkeys(range(3000), 0), [], "0 on every row, from line 2"),
        (dict.fromkeys(range(900), 0), [], "Only rows with a non-default"),
        ({}, ["--keep=weight"], "cannot be a feature"),
        ({}, ["rate.yaml"], "population_rate both"),
    ],
)
def test_bad_weights_are_refused_before_any_fit(weights, more, said):
    frame = BOOK.astype({"weight": "Int64"})
    frame.loc[list(weights), "weight"] = pd.array(list(weights.values()), "Int64")
    frame.to_csv("wrong.csv", index=False)
    Path("rate.yaml").write_text("validation: {population_rate: 0.02}")
    assert said in refused("run", *more, "--data=wrong.csv", "--target=bad", "--weight=weight")


def test_rows_of_weight_zero_are_set_aside_and_counted():
    frame = BOOK.assign(weight=BOOK["weight"].where(BOOK.index % 100 > 0, 0))
    dataset = results_of(frame, only_setup=True, weight="weight").dataset
    assert len(dataset.y) == 2970
    assert "Set aside 30 rows of weight 0." in dataset.findings.messages("note")
