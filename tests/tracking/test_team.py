"""A team's servers: an old one, a second one for the registry, and one that checks rights."""

import json
import os
import re
import shlex
import sqlite3
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import requests
from helpers import (
    FLAGS,
    ROOT,
    ask,
    clean_environment,
    cli,
    free_port,
    listens,
    mlflow_server,
    panel,
    refused,
    started,
    wait_for,
)
from packaging.requirements import Requirement

from credit_bench.learners.storage import requirements

RUN = ["run", "--data=firms.csv", *FLAGS, "--models=logit,lda", "--trials=0"]
NOTEBOOK = """
import mlflow, credit_bench
mlflow.sklearn.autolog()
with mlflow.start_run() as mine:
    result = credit_bench.run(data="firms.csv", target="default", models=["logit_ridge"], trials=6)
    assert mlflow.active_run().info.run_id == mine.info.run_id != result.run_id
    mine = mlflow.get_run(mine.info.run_id)
    assert mine.info.status == "RUNNING" and not mine.data.params and not mine.data.metrics
assert len(mlflow.search_runs(search_all_experiments=True)) == 3
"""


@pytest.fixture
def desk_with_firms(fresh_desk):
    panel(200).to_csv("firms.csv", index=False)
    return fresh_desk


@pytest.mark.parametrize(
    ("system", "package"),
    [("linux", "xgboost-cpu"), ("win32", "xgboost-cpu"), ("darwin", "xgboost")],
)
def test_a_model_asks_for_the_xgboost_that_each_system_has(system, package):
    pins = [Requirement(line) for line in requirements(["xgboost"])]
    assert [pin.name for pin in pins if pin.marker.evaluate({"sys_platform": system})] == [package]


def test_a_promotion_that_fails_leaves_no_empty_model(fresh_desk, freshly_benchmarked):
    with sqlite3.connect("mlflow.db") as database:
        database.execute(
            "CREATE TRIGGER full BEFORE INSERT ON model_versions "
            "BEGIN SELECT abs(-9223372036854775808); END"
        )
    answer = cli("promote")
    assert answer.code == 1 and "overflow" in answer.err
    assert fresh_desk.client.search_registered_models() == []


@pytest.mark.slow
def test_a_notebooks_own_run_and_its_autologging_are_left_alone(desk_with_firms):
    subprocess.run([sys.executable, "-c", NOTEBOOK], check=True)


@pytest.mark.slow
def test_an_old_server_is_named_before_any_fit(desk_with_firms, tmp_path, monkeypatch):
    port, old = free_port(), tmp_path / "old"
    server = ["mlflow-skinny==2.22.1", "flask", "gunicorn", "graphene"]
    clean_environment(old, *server, "pandas", "sqlalchemy<2.1", "alembic")
    path = f"{old}/bin:{os.environ['PATH']}"
    with mlflow_server(old, port, database=f"{old}/runs", python=old / "bin/python", PATH=path):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        told = refused(*RUN)
    assert "MLflow 2.22" in told and "3.1 or later" in told and "CV AUC" not in told


@pytest.mark.slow
def test_the_registry_on_another_server(
    fresh_desk, freshly_benchmarked, tmp_path, monkeypatch, blank_store
):
    port, folder = free_port(), tmp_path / "registry"
    folder.mkdir()
    (folder / "mlflow.db").write_bytes(blank_store.read_bytes())
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"http://127.0.0.1:{port}")
    assert "MLFLOW_REGISTRY_URI" in cli("promote").err
    with mlflow_server(folder, port):
        uri = ask("promote", "--model=logit")["uri"]
        ask("score", "firms.csv", "--model", uri, "--out=scores.csv")
        served = mlflow.pyfunc.load_model(uri).predict(pd.read_csv("firms.csv"))
        assert list(served["pd"]) == pytest.approx(list(pd.read_csv("scores.csv")["pd"]))
        light = ask("backtest", "firms.csv", "--model", uri)["light"]
        assert mlflow.MlflowClient().get_model_version("firms", 1).tags["backtest_light"] == light
        assert ask("promote", "--model=weak", "--force")["comparison"]["champion_version"] == 1
        assert ask("promote", "--rollback")["model"] == "logit"
    assert fresh_desk.client.search_registered_models() == []


@pytest.mark.slow
def test_a_user_who_may_only_read_on_a_server(desk_with_firms, tmp_path, monkeypatch):
    from mlflow.server.auth.client import AuthServiceClient

    port = free_port()
    address = f"http://127.0.0.1:{port}"
    Path("auth.ini").write_text(
        "[mlflow]\ndefault_permission = READ\ngrant_default_workspace_access = true\n"
        f"database_uri = sqlite:///{tmp_path}/auth.db\n"
        "auth_cache_ttl_seconds = 600\n"
        "admin_username = owner\nadmin_password = only-for-this-test\n"
    )
    settings = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_FLASK_SERVER_SECRET_KEY": "test"}
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "owner")
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", "only-for-this-test")
    with mlflow_server(tmp_path, port, "--app-name=basic-auth", **settings):
        earlier, latest = (ask(*RUN[:-2], "--models=logit")["run_id"] for _ in range(2))
        AuthServiceClient(address).create_user("validator", "only-for-this-test")
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "validator")
        assert ask("leaderboard")["run_id"] == ask("report", "--out=page.html")["run_id"] == latest
        assert "viewStateShareKey" in cli("ui").out and earlier in cli("ui", earlier).out
        denied = cli(*RUN)
        assert denied.code == 1 and "does not allow" in denied.err

        # An experiment of an earlier version has no description, and the validator cannot add one.
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "owner")
        client = mlflow.MlflowClient()
        experiment_id = client.get_run(latest).info.experiment_id
        client.set_experiment_tag(experiment_id, "mlflow.note.content", "")
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "validator")
        assert latest in cli("ui").out
        # The owner's logged model is shown as registered, though the validator may not change it.
        version = client.get_model_version("firms", ask("promote", latest)["version"])
        logged = client.get_logged_model(version.source.split("/")[1])
        assert [each["name"] for each in json.loads(logged.tags["mlflow.modelVersions"])] == [
            "firms"
        ]
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "owner")
        AuthServiceClient(address).grant_user_permission(
            "validator", "experiment", experiment_id, "EDIT"
        )
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "validator")
        own = ask(*RUN[:-2], "--models=logit")["run_id"]
        assert own in client.get_experiment(experiment_id).tags["mlflow.note.content"]


@pytest.mark.slow
def test_the_manuals_server_lets_in_only_those_who_sign_in(desk_with_firms, tmp_path, monkeypatch):
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    page = (ROOT / "docs/teams.md").read_text().replace("5000", str(port))
    install, serve, work = re.findall(r"(?s)```sh\n(.*?)```", page)[:3]
    folder = tmp_path / "server"
    clean_environment(folder / "venv", shlex.split(install)[-1].replace(".", str(ROOT), 1))
    its_own = {"PATH": f"{folder}/venv/bin:{os.environ['PATH']}", "PYTHONPATH": ""}
    # MLflow's own settings, except that it does not hash the password again for each request.
    (defaults,) = folder.glob("venv/lib/*/site-packages/mlflow/server/auth/basic_auth.ini")
    (folder / "auth.ini").write_text(f"{defaults.read_text()}\nauth_cache_ttl_seconds = 600\n")
    its_own["MLFLOW_AUTH_CONFIG_PATH"] = "auth.ini"
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    Path("study.yaml").write_text(
        "data: {path: firms.csv, target: default, group: firm_id}\nmodels: [logit]\n"
    )
    password = "only-for-this-test"
    options = {"cwd": folder, "env": os.environ | its_own, "stdin": subprocess.PIPE}
    with started(["bash", "-ec", serve], **options) as server:
        print(password, file=server.stdin, flush=True)
        wait_for(lambda: listens(port) or server.poll() is not None)
        create = f"{address}/api/2.0/mlflow/experiments/create"
        for stranger in (None, ("admin", "password1234")):
            assert requests.post(create, json={"name": "mine"}, auth=stranger).status_code == 401
        assert requests.get(address).status_code == 401
        assert "restoreView" in requests.get(address, auth=("admin", password)).text
        for name in ("modeller", "colleague"):
            account = {"username": name, "password": password}
            users = f"{address}/api/2.0/mlflow/users/create"
            assert requests.post(users, json=account, auth=("admin", password)).ok
        printed = subprocess.check_output(["bash", "-ec", work], input=f"{password}\n", text=True)
        assert f"{address}/#/experiments/" in printed

        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        assert "MLFLOW_TRACKING_USERNAME" in cli(*RUN).err
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "modeller")
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", password)
        uri = ask("promote")["uri"]
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "colleague")
        ask("score", "firms.csv", "--model", uri, "--out=scores.csv")
        assert "does not allow" in cli("run", "study.yaml").err
