"""Against values from R and other packages."""

import numpy as np
import pytest
from pytest import approx

from credit_bench import metrics
from credit_bench.metrics import significance as tests
from credit_bench.metrics.grades import whiten
from credit_bench.metrics.ranking import Ranking
from credit_bench.outcomes.grades.measures import RatingMeasures


@pytest.mark.parametrize("name", ["ordinary", "rare", "ties", "constant", "perfect", "inverted"])
def test_scores(reference, name):
    case = reference("scores.json")["cases"][name]
    rows = reference(case["file"])
    y, score = rows["y"].to_numpy(), rows["score"].to_numpy()
    for key in ("auc", "ks", "brier"):
        assert getattr(metrics, key)(y, score) == approx(case[key], abs=1e-9)
    for key, ratio in {"default": None, "severity_1": 1, "severity_0.2": 0.2}.items():
        assert metrics.h_measure(y, score, ratio) == approx(case["h_measure"][key], abs=1e-6)
    assert metrics.emp(y, score) == approx(case["empc"], abs=1e-8)
    assert Ranking(y, score).point()["emp_fraction"] == approx(case["empc_fraction"], abs=1e-5)
    assert metrics.cost_savings(y, score, rows["amount"], 0.1) == approx(
        case["cost_savings"]["savings"], abs=1e-9
    )
    found, expected = tests.delong(y, score, rows["score_b"].to_numpy()), case["delong"]
    assert list(found.values()) == approx(
        [expected[key] for key in ("se", "low", "high", "p_vs_score_b")], abs=1e-9
    )


def test_calibration_tests(reference):
    expected, rows = reference("calibration.json"), reference("grades.csv")
    grades = rows.groupby("grade").agg(n=("y", "size"), d=("y", "sum"), q=("pd", "mean"))
    found = tests.grade_tests(*(grades[name].to_numpy() for name in "ndq"))
    for ours, theirs in {
        "binomial_p": "binomial_p",
        "jeffreys_p": "jeffreys_p",
        "z_p": "zscore_p",
    }.items():
        assert found[ours] == approx([grade[theirs] for grade in expected["grades"]], abs=1e-9)
    assert tests.hosmer_lemeshow(found["z"]) == approx(expected["hosmer_lemeshow"]["p"], abs=1e-9)
    assert tests.spiegelhalter(rows["y"], rows["pd"]) == approx(
        expected["spiegelhalter"]["p"], abs=1e-9
    )
    assert tests.herfindahl(grades["n"]) == approx(expected["herfindahl"], abs=1e-9)
    base, target, value = expected["psi"].values()
    assert tests.psi(np.array(base), np.array(target)) == approx(value, abs=1e-9)


@pytest.mark.parametrize("name", ["balanced_4", "imbalanced_7", "ordinal_3"])
def test_grade_metrics(reference, name):
    case = reference("multiclass.json")["cases"][name]
    training, test = (
        reference(case["train_file"]).drop(columns="y").to_numpy(),
        reference(case["test_file"]),
    )
    y, scored = test.pop("y").to_numpy(), test.to_numpy()
    found = RatingMeasures(
        y, scored, whiten(scored, training), np.zeros(len(y), int), np.zeros(len(y), int)
    ).draws(np.ones((1, 1)))
    for key in ("macro_auc", "micro_auc", "hand_till", "gini_auc", "gini_auc_whitened"):
        assert found[key][0] == approx(case[key], abs=1e-8)
    assert metrics.gini_auc(y, scored, training) == approx(case["gini_auc"], abs=1e-8)
    assert metrics.gini_weights(scored, training) == approx(case["weights"], abs=1e-8)
    assert metrics.gini_weights(scored, training, ranked=True) == approx(
        case["weights_rank_rescaled"], abs=1e-6
    )


def test_rga(reference):
    rows = reference("rga_data.csv")
    for target, scores in reference("rga.json")["rga"].items():
        for score, expected in scores.items():
            assert metrics.rga(rows[target], rows[score]) == approx(expected, abs=1e-9)
