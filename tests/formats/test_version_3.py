"""What version 0.3.0 stored must open in every later version.

The files in v3/ are simulated, and never change.
"""

from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import ask, restored_run

V3 = Path(__file__).parent / "v3"
ROWS = {
    "default": "borrowers.csv",
    "calibrated": "borrowers.csv",
    "grades": "rated.csv",
    "loss_rate": "workouts.csv",
    "lifetime": "panel.csv",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ROWS)
def test_each_logged_model_gives_its_scores(desk, name):
    expected = pd.read_csv(V3 / f"models/{name}.csv").drop(columns="notes")
    ask("score", V3 / ROWS[name], "--model", V3 / "models" / name, "--out=scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv("scores.csv")[list(expected)], expected, rtol=1e-5)
    served = mlflow.pyfunc.load_model(str(V3 / "models" / name)).predict(
        pd.read_csv(V3 / ROWS[name])
    )
    answers = served.columns.drop("notes")
    pd.testing.assert_frame_equal(served[answers], expected[answers], rtol=1e-5, check_dtype=False)


@pytest.mark.parametrize("name", ["default", "grades", "loss_rate", "lifetime"])
def test_each_stored_run_ranks_and_reports(fresh_desk, name):
    run_id, lines = restored_run(fresh_desk, V3 / "runs" / name)
    metric = ask("leaderboard", run_id)["metric"]
    again = ask("leaderboard", run_id, f"--sort={metric}")["leaderboard"]
    assert [line[f"cv_{metric}"] for line in again] == pytest.approx(
        [line[f"cv_{metric}"] for line in lines]
    )
    ask("report", run_id, "--out=report.html")
    assert "could not be drawn" not in Path("report.html").read_text()
