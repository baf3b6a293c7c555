"""A whole project folder that a released version wrote, opened after it has been moved."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from cycles import LENDINGS, Economy, Fault
from helpers import FLAGS, ROOT, ask, panel, refused, started

pytestmark = pytest.mark.slow
# One process takes all the commands of a test, since each would spend seconds on its imports.
EACH_LINE_IS_A_COMMAND = """
import contextlib, io, json, runpy, sys
for line in sys.stdin:
    sys.argv[1:] = json.loads(line)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            runpy.run_module("credit_bench", run_name="__main__")
        except SystemExit as ended:
            assert not ended.code
    print(json.dumps(json.loads(printed.getvalue())), flush=True)
"""


@pytest.fixture
def released(release, tmp_path, monkeypatch, blank_store, built_once):
    """Runs a command of the release, in the folder `project`."""
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this test needs a clone with the repository's history")

    def extract(folder):
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")

    code = built_once(release, extract)  # so that Python and numba compile it once
    project = tmp_path / "project"
    project.mkdir()
    (project / "mlflow.db").write_bytes(blank_store.read_bytes())
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def run(*arguments):
        print(json.dumps([*arguments, "--json"]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with started(
        [sys.executable, "-c", EACH_LINE_IS_A_COMMAND],
        cwd=project,
        env=os.environ | {"PYTHONPATH": str(code)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        yield run


@pytest.mark.parametrize("release", ["f742629"])
@pytest.mark.parametrize("fault", ["leak", "noise"])
def test_its_void_runs_are_void(released, fault, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "project")
    firms = panel(500)
    changes = {
        "leak": {"recovered": firms["default"] * firms["exposure"]},
        "noise": {"default": firms["default"].sample(frac=1, random_state=0).to_numpy()},
    }
    firms.assign(**changes[fault]).to_csv("firms.csv", index=False)
    assert released("run", "--data=firms.csv", *FLAGS, "--models=logit")["recommended"] == "logit"
    released("promote")

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/project/mlflow.db")
    board = ask("leaderboard")
    assert board["void"] and board["recommended"] is None
    assert "--force" in refused("promote", "--name=other")
    scored = ask("score", "firms.csv", "--model=models:/firms@champion", "--out=scores.csv")
    assert any(board["void"] in warning for warning in scored["warnings"])
    ask("report", "--out=report.html")
    assert "The run is void" in Path("report.html").read_text()


@pytest.mark.parametrize(("release", "version"), [("7aca182", 1), ("58c3416", 2)])
def test_its_champions_go_on(released, version, tmp_path, monkeypatch):
    project = tmp_path / "project"
    panel(500).to_csv(project / "firms.csv", index=False)
    run = ["run", "--data=firms.csv", *FLAGS, "--trials=0"]
    score = ["score", "firms.csv", "--model=models:/firms@champion"]
    board = released(*run, "--models=logit,scorecard,lightgbm,blend")["leaderboard"]
    released("promote", "--model=blend")
    released(*score, "--out=then.csv")
    assert json.loads(next(project.rglob("model.json")).read_text())["format"] == version
    (project / "later.yaml").write_text(
        "{name: later, validation: {scheme: out_of_time, folds: 2}}"
    )
    released(*run, "later.yaml", "--time=year", "--models=scorecard")
    released("promote")

    moved = project.rename(tmp_path / "moved")
    monkeypatch.chdir(moved)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{moved}/mlflow.db")
    again = ask("leaderboard", "firms")["leaderboard"]
    assert [{key: line[key] for key in board[0]} for line in again] == board
    ask("report", "firms", "--out=report.html", "--explain=logit")
    assert "could not be" not in Path("report.html").read_text().split('<script id="data"')[0]
    assert "calibrate" not in str(ask(*score, "--out=now.csv")["warnings"])
    then = pd.read_csv("then.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[list(then)], then)
    ask(*run, "--models=lda")
    comparison = ask("promote")["comparison"]
    assert comparison["champion_version"] == 1 and comparison["better"] is not None

    later = panel(500, seed=1)
    later.assign(year=later["year"] + 7).to_csv("later.csv", index=False)
    model = "--model=models:/later@champion"
    for command in (
        ["backtest", "later.csv"],
        ["export", "--out=old.sql"],
        ["score", "later.csv", "--out=old.csv"],
    ):
        assert str(ask(*command, model)["warnings"]).count("credit-bench calibrate") == 1
    # Format 1 stored the spread of its folds' PDs, which is no reference for the model's own.
    assert (ask("backtest", "later.csv", model)["overall"]["psi"] is None) == (version == 1)
    assert "--data" in refused("calibrate", model, "--scale=3")
    rated = ask("calibrate", model, "--data=later.csv", "--long-run-rate=0.04", "--scale=3")
    assert "calibrate" not in str(
        ask("score", "later.csv", "--model", rated["uri"], "--out=new.csv")["warnings"]
    )
    assert pd.read_csv("new.csv")["pd"].mean() == pytest.approx(0.04)
    ask("export", "--model", rated["uri"], "--out=new.sql")
    ask("report", "--model", rated["uri"], "--out=new.html")


@pytest.mark.parametrize("release", ["f742629"])
@pytest.mark.parametrize("outcome", LENDINGS)
def test_its_models_of_each_outcome_live_on(released, outcome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "project")
    lending, rng = LENDINGS[outcome], np.random.default_rng(0)
    for name, years, level in (("old", range(4), 1), ("new", range(4, 8), 1.8)):
        book = lending.draw(rng, Economy(), Fault(level), years)
        book.drop(columns="truth").to_csv(f"{name}.csv", index=False)
    run = ["run", f"--models={lending.model}", "--trials=0", "--name=book"]
    run += [f"--{key}={value}" for key, value in lending.roles.items()]
    released(*run, "--data=old.csv")
    uri = released("promote")["uri"]
    if outcome == "default":
        released("calibrate", "--model", uri, "--long-run-rate=auto", "--scale=3", "--confirm")

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/project/mlflow.db")
    found = ask("backtest", "new.csv", "--model", uri)
    assert found["advice"] == "recalibrate" and found["overall"]["lights"]["ranking"] == "green"
    ask(*run, "--data=new.csv")
    challenged = ask("promote")
    assert challenged["comparison"]["better"]
    if outcome == "default":
        assert challenged["comparison"]["gives_up"] == ["a long-run level", "a scale of its own"]
    again = ask("calibrate", "--model=models:/book/1", "--data=new.csv", "--name=again")
    assert again["mean_after"] > 1.4 * again["mean_before"]

    folder = mlflow.artifacts.download_artifacts("models:/book/1")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/elsewhere.db")
    away = ask("backtest", "new.csv", "--model", folder)
    assert away["overall"]["lights"] == {
        "calibration": "red",
        "ranking": "none",
        "population": "none",
    }
    assert "set no light" in " ".join(away["notes"])
