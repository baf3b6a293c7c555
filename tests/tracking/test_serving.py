"""A champion on a real tracking server, served from an environment that has never seen this
project.
"""

import json
import os
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import (
    FLAGS,
    ROOT,
    ask,
    awkward_book,
    clean_environment,
    free_port,
    mlflow_server,
    panel,
    read_only,
    started,
    without_privileges,
)

pytestmark = pytest.mark.slow
FEW = "{name: firms, validation: {folds: 2, bootstrap: 100}, report: {explain: []}}"


def post(port, body):
    content, kind = (
        (body, "text/csv") if isinstance(body, str) else (json.dumps(body), "application/json")
    )
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/invocations", content.encode(), {"Content-Type": kind}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return json.load(answer)["predictions"]


def test_run_promote_score_backtest_and_serve(fresh_desk, monkeypatch, tmp_path, postgres):
    firms, port, serving_port = panel(500), free_port(), free_port()
    firms.to_csv("firms.csv", index=False)
    Path("few.yaml").write_text(FEW)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    with mlflow_server(tmp_path, port, database=postgres.replace("://", "+psycopg://")):
        ask(
            "run",
            "few.yaml",
            "--data=firms.csv",
            *FLAGS,
            "--models=bgeva,rusboost,xgboost,lightgbm,blend",
            "--trials=0",
        )
        uri = ask("promote", "--model=blend")["uri"]
        ask("score", "firms.csv", "--model", uri, "--out=scores.csv")
        tested = ask("backtest", "firms.csv", "--model", uri)
        champion = mlflow.MlflowClient().get_model_version_by_alias("firms", "champion")
        assert champion.tags["backtest_light"] == tested["light"]
        folder = Path(mlflow.artifacts.download_artifacts(uri, dst_path=str(tmp_path / "model")))
        assert list((tmp_path / "served").rglob("part-0.skops")) and not list(
            folder.rglob("*.pickle")
        )
        clean_environment(tmp_path / "clean", "-r", folder / "requirements.txt")
        clean = os.environ | {
            "PATH": f"{tmp_path}/clean/bin:{os.environ['PATH']}",
            "PYTHONPATH": "",
        }
        assert subprocess.run(["python", "-c", "import credit_bench"], env=clean).returncode == 1
        with started(
            [
                "mlflow",
                "models",
                "serve",
                "-m",
                uri,
                "--env-manager=local",
                f"--port={serving_port}",
            ],
            serving_port,
            env=clean,
        ):
            rows = firms[firms["interest_cover"].isna()].head(3)
            records, expected = (
                json.loads(rows.to_json(orient="records")),
                pd.read_csv("scores.csv", keep_default_na=False).iloc[rows.index, 2:],
            )
            for key in ("dataframe_records", "instances"):
                pd.testing.assert_frame_equal(
                    pd.DataFrame(post(serving_port, {key: records}), rows.index), expected
                )
            with pytest.raises(urllib.error.HTTPError) as refusal:
                post(serving_port, {"dataframe_records": [{"sector": "Retail"}]})
            assert refusal.value.code == 400 and "leverage" in refusal.value.read().decode()


def test_a_server_gives_the_commands_answer_to_json_and_to_csv(fresh_desk):
    book, port = awkward_book(0), free_port()
    book.to_csv("book.csv", index=False)
    ask(
        "run",
        "--data=book.csv",
        "--target=bad",
        "--categorical=sector",
        "--models=logit",
        "--trials=0",
    )
    uri = ask("promote")["uri"]
    ask("score", "book.csv", "--model", uri, "--out=scores.csv", "--reasons=1")
    rows, expected = book.head(12).rename(columns=str.upper), pd.read_csv("scores.csv").head(12)
    with started(
        [
            sys.executable,
            "-m",
            "mlflow",
            "models",
            "serve",
            "-m",
            uri,
            "--env-manager=local",
            f"--port={port}",
        ],
        port,
    ):
        for at in [rows.index, *([k] for k in rows.index)]:
            sent, pds = rows.loc[at], expected["pd"][at].to_numpy()
            for key, orient in (
                ("dataframe_records", "records"),
                ("inputs", "list"),
                ("instances", "records"),
            ):
                answer = pd.DataFrame(
                    post(port, {key: sent.to_dict(orient), "params": {"reasons": 1}})
                )
                assert (
                    answer["pd"].to_numpy() == pytest.approx(pds) and (answer["notes"] == "").all()
                )
                assert list(answer["reason_1"].fillna("")) == list(
                    expected["reason_1"][at].fillna("")
                )
            answer = pd.DataFrame(post(port, sent.to_csv(index=False)))
            lost = ((sent["PLEDGE"] == "None") | (sent["COUNTRY"] == "NA")).to_numpy()
            assert answer["pd"][~lost].to_numpy() == pytest.approx(pds[~lost])
            assert list(answer["notes"].str.contains("may have been")) == list(lost)


LOCKED = """
import sys, mlflow, pandas
model = mlflow.pyfunc.load_model(sys.argv[1])
print(model.predict(pandas.read_csv("firms.csv")[:1], params={"reasons": 1})["pd"][0])
"""


def test_a_model_loads_from_a_read_only_install_with_no_home(fresh_desk, tmp_path):
    panel(200).to_csv("firms.csv", index=False)
    Path("few.yaml").write_text(FEW)
    ask("run", "few.yaml", "--data=firms.csv", *FLAGS, "--models=rusboost", "--trials=0")
    uri = ask("promote")["uri"]
    ask("score", "firms.csv", "--model", uri, "--out=scores.csv")
    locked = tmp_path / "locked"
    shutil.copytree(
        ROOT / "credit_bench", locked / "credit_bench", ignore=shutil.ignore_patterns("__pycache__")
    )
    folder = mlflow.artifacts.download_artifacts(uri, dst_path=str(locked / "model"))
    environment = {"PYTHONPATH": str(locked), "HOME": str(locked / "no home")}
    environment |= {"PATH": os.environ["PATH"], "MLFLOW_DISABLE_TELEMETRY": "true"}
    with read_only(locked):
        command = without_privileges(sys.executable, "-c", LOCKED, folder)
        answer = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    assert float(answer.stdout) == pytest.approx(pd.read_csv("scores.csv")["pd"][0])
