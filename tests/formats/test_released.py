"""What version 0.1.0 stored must open in every later version.

The files in v1/ are simulated, and never change.
"""

import json
import shutil
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import ask, refused, restored_run

V1 = Path(__file__).parent / "v1"


def test_the_logged_model_gives_its_scores(desk):
    expected = pd.read_csv(V1 / "scores.csv")
    ask("score", V1 / "borrowers.csv", "--model", V1 / "model", "--out=scores.csv", "--reasons=1")
    pd.testing.assert_frame_equal(pd.read_csv("scores.csv")[list(expected)], expected, rtol=1e-5)
    served = mlflow.pyfunc.load_model(str(V1 / "model")).predict(pd.read_csv(V1 / "borrowers.csv"))
    answers = ["pd", "decision", "grade"]
    pd.testing.assert_frame_equal(served[answers], expected[answers], rtol=1e-5)
    assert list(served) == [*answers, "notes"]


@pytest.mark.slow
def test_the_experiment_file_and_its_card_run(desk):
    assert [line["status"] for line in ask("run", V1 / "experiment.yaml")["leaderboard"]] == [
        "finished"
    ] * 2


@pytest.fixture
def stored_run(fresh_desk):
    return restored_run(fresh_desk, V1 / "run")


def test_the_stored_run_ranks_and_reports(stored_run):
    run_id, lines = stored_run
    again = ask("leaderboard", run_id, "--sort=auc")["leaderboard"]
    for key in ("cv_auc", "holdout_auc"):
        assert [line[key] for line in again] == pytest.approx([line[key] for line in lines])
    assert (
        ask("leaderboard", run_id, "--specificity=0.8")["leaderboard"][0]["cv_specificity"] < 0.85
    )
    ask("report", run_id, "--out=report.html")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    assert "Shapley importance" in page and "could not be" not in page


def test_the_logged_model_is_back_tested_with_what_it_has(desk):
    found = ask("backtest", V1 / "borrowers.csv", "--model", V1 / "model")
    assert found["overall"]["mean_pd"] == pytest.approx(pd.read_csv(V1 / "scores.csv")["pd"].mean())
    assert found["overall"]["psi"] > 0 and "lacks its roles" in " ".join(found["warnings"])


def test_a_newer_format_is_refused_by_name(stored_run, fresh_desk):
    fresh_desk.client.set_tag(stored_run[0], "credit_bench.format", "99")
    assert "format version 99" in refused("leaderboard")
    description = Path(shutil.copytree(V1 / "model", "model"), "data/credit_bench/model.json")
    description.write_text(json.dumps({"format": 99}))
    assert "format version 99" in refused(
        "score", V1 / "borrowers.csv", "--model=model", "--out=scores.csv"
    )
