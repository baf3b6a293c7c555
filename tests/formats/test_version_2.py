"""What version 0.2.0 stored must open in every later version.

The files in v2/ are simulated, and never change.
"""

from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import ask, restored_run

V2 = Path(__file__).parent / "v2"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["logit_ridge", "scorecard_edited", "lightgbm_pairs", "grades"])
def test_each_logged_model_gives_its_scores(desk, name):
    rows = V2 / ("rated.csv" if name == "grades" else "borrowers.csv")
    expected = pd.read_csv(V2 / f"models/{name}.csv").drop(columns="notes")
    ask("score", rows, "--model", V2 / "models" / name, "--out=scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv("scores.csv")[list(expected)], expected, rtol=1e-5)
    served = mlflow.pyfunc.load_model(str(V2 / "models" / name)).predict(pd.read_csv(rows))
    assert list(served["grade"]) == list(expected["grade"])


@pytest.mark.slow
def test_the_experiment_file_and_its_card_run(desk):
    lines = ask("run", V2 / "experiment.yaml")["leaderboard"]
    assert [line["status"] for line in lines] == ["finished"] * 5


def test_the_stored_run_ranks_and_reports(fresh_desk):
    run_id, lines = restored_run(fresh_desk, V2 / "run")
    again = ask("leaderboard", run_id, "--sort=auc")["leaderboard"]
    assert [line["cv_auc"] for line in again] == pytest.approx([line["cv_auc"] for line in lines])
    assert ask("leaderboard", run_id, "--specificity=0.8")["specificity"] == 0.8
    ask("report", run_id, "--out=report.html")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    assert "Points for leverage" in page and "could not be drawn" not in page
