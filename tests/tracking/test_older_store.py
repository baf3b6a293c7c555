"""Reading leaves the database of an earlier MLflow as it is, however its address was given."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from alembic import command
from helpers import ask, cli, refused
from mlflow.store.db.utils import _get_alembic_config

pytestmark = pytest.mark.slow
CHAMPION = "models:/firms@champion"
NOTEBOOK = """
import os, sys, mlflow, credit_bench
tracking, registry, *models = sys.argv[1:]
mlflow.set_tracking_uri(tracking)
mlflow.set_registry_uri(registry)
environment = {key: os.environ.get(key) for key in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI")}
for model in models:
    assert len(credit_bench.load_model(model).score("firms.csv"))
assert credit_bench.backtest("later.csv", model=models[0])["model_versions"] == ["firms/1"]
assert (mlflow.get_tracking_uri(), mlflow.get_registry_uri()) == (tracking, registry or tracking)
assert environment == {key: os.environ.get(key) for key in environment}
"""


@pytest.fixture
def run_id(freshly_benchmarked):
    """That of the best model of a benchmark."""
    return freshly_benchmarked["leaderboard"][0]["run_id"]


def made_older(file):
    """Takes a database back by one of MLflow's migrations, and gives its bytes."""
    command.downgrade(_get_alembic_config(f"sqlite:///{file}"), "-1")
    return Path(file).read_bytes()


@pytest.mark.parametrize("registry", ["", "sqlite:///mlflow.db"])
def test_a_store_that_was_set_in_python(fresh_desk, run_id, monkeypatch, registry):
    ask("promote")
    older = made_older("mlflow.db")
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    addresses = [fresh_desk.uri, registry, CHAMPION, f"runs:/{run_id}/model"]
    subprocess.run([sys.executable, "-c", NOTEBOOK, *addresses], check=True)
    assert Path("mlflow.db").read_bytes() == older


def test_a_registry_in_a_file_of_its_own(fresh_desk, run_id, blank_store, monkeypatch):
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"sqlite:///{fresh_desk.folder}/first.db")
    score = ["score", "firms.csv", "--model", CHAMPION, "--out=scores.csv"]
    assert "no MLflow registry" in refused(*score) and not Path("first.db").exists()
    shutil.copy(blank_store, "first.db")
    ask("promote")
    registry = Path(shutil.copy("first.db", "registry.db")).resolve()
    older = made_older(registry)
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"sqlite:///{registry}")

    ask(*score)
    ask("report", "--model", CHAMPION, "--out=report.html")
    warnings = ask("backtest", "later.csv", "--model", CHAMPION)["warnings"]
    assert "not linked to the model. An earlier MLflow wrote" in str(warnings)
    assert registry.read_bytes() == older

    answer = cli("promote", "--name=other")
    (backup,) = Path().glob("registry.db.*.backup")
    assert answer.code == 0 and backup.name in answer.err
