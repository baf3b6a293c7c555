"""A whole project folder that version 0.1.0 wrote, opened after it has been moved."""

import io
import json
import os
import subprocess
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMAND, FLAGS, ROOT, ask, panel

pytestmark = pytest.mark.slow
RELEASE = "7aca182"


def test_the_leaderboard_the_report_the_scores_and_the_gate(tmp_path, monkeypatch, blank_store):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this test needs a clone with the repository's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "old", filter="data")
    project = tmp_path / "project"
    project.mkdir()
    (project / "mlflow.db").write_bytes(blank_store.read_bytes())
    panel(500).to_csv(project / "firms.csv", index=False)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def released(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "old")}
        command = [*COMMAND, *arguments, "--json"]
        return json.loads(subprocess.check_output(command, cwd=project, env=environment))

    run = ["run", "--data=firms.csv", *FLAGS, "--trials=0"]
    score = ["score", "firms.csv", "--model=models:/firms@champion"]
    board = released(*run, "--models=logit,scorecard,lightgbm,blend")["leaderboard"]
    released("promote", "--model=blend")
    released(*score, "--out=then.csv")
    assert json.loads(next(project.rglob("model.json")).read_text())["format"] == 1

    moved = project.rename(tmp_path / "moved")
    monkeypatch.chdir(moved)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{moved}/mlflow.db")
    again = ask("leaderboard")["leaderboard"]
    assert [{key: line[key] for key in board[0]} for line in again] == board
    ask("report", "--out=report.html", "--explain=logit")
    assert "could not be" not in Path("report.html").read_text().split('<script id="data"')[0]
    ask(*score, "--out=now.csv")
    then = pd.read_csv("then.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[list(then)], then)
    ask(*run, "--models=lda")
    comparison = ask("promote")["comparison"]
    assert comparison["champion_version"] == 1 and comparison["better"] is not None
