"""The ways in: a wheel in a fresh environment, and `mlflow run` from another folder."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
import yaml
from helpers import ROOT, clean_environment, panel, uv

pytestmark = pytest.mark.slow


def test_the_wheel_without_extras_runs_promotes_and_scores(tmp_path):
    uv("build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, ROOT)
    clean_environment(tmp_path / "clean", *tmp_path.glob("*.whl"))
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("MLFLOW_TRACKING_URI", "PYTHONPATH")
    }

    def command(*arguments):
        program = tmp_path / "clean/bin/credit-bench"
        return json.loads(
            subprocess.run(
                [program, *arguments, "--json"],
                cwd=tmp_path,
                env=environment,
                stdout=subprocess.PIPE,
                check=True,
            ).stdout
        )

    assert "neural" in next(card["install"] for card in command("models") if card["name"] == "gnn")
    assert [line["status"] for line in command("run", "--trials=0")["leaderboard"]] == [
        "finished"
    ] * 10
    panel(50, seed=1).to_csv(tmp_path / "new.csv", index=False)
    command("score", "new.csv", "--model", command("promote")["uri"], "--out=scores.csv")
    assert pd.read_csv(tmp_path / "scores.csv")["pd"].between(0, 1).all()


def test_the_lowest_allowed_versions_work_in_a_folder_with_an_accent(tmp_path):
    folder = tmp_path / "crédit"
    folder.mkdir()
    lowest = ["--resolution=lowest-direct", "--requirement", ROOT / "pyproject.toml"]
    clean_environment(tmp_path / "lowest", *lowest)
    # Another numba would throw out the machine code that the other tests keep beside the source.
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    environment.pop("MLFLOW_TRACKING_URI", None)

    def command(*arguments):
        program = [tmp_path / "lowest/bin/python", "-m", "credit_bench", *arguments, "--json"]
        return json.loads(subprocess.check_output(program, cwd=folder, env=environment))

    demo = yaml.safe_load((ROOT / "experiments/demo.yaml").read_text())
    demo["data"]["simulate"]["firms"] = 400
    (folder / "demo.yaml").write_text(yaml.safe_dump(demo | {"validation": {"folds": 2}}))
    leaderboard = command("run", "demo.yaml", "--trials=0")["leaderboard"]
    assert {line["status"] for line in leaderboard} == {"finished"}
    assert (folder / "mlflow.db").exists()
    command("report", "--out=report.xlsx")
    panel(50, seed=1).to_csv(folder / "new.csv", index=False)
    command("score", "new.csv", "--model", command("promote")["uri"], "--out=scores.csv")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="it needs a clone of the repository")
def test_a_git_url_gives_the_package_with_its_cards_and_its_demo(fresh_desk, tmp_path):
    target = ["--python", sys.executable, "--no-deps", "--target", tmp_path / "site"]
    uv("pip", "install", *target, f"git+{ROOT.as_uri()}")
    demo = subprocess.run(
        [sys.executable, "-m", "credit_bench", "run", "--models=logit", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        stdout=subprocess.PIPE,
        check=True,
    )
    assert (tmp_path / "site/credit_bench/_bundled/experiments/demo.yaml").exists()
    assert json.loads(demo.stdout)["leaderboard"][0]["status"] == "finished"


def test_mlflow_run_from_another_folder(fresh_desk):
    panel(300).to_csv("my firms.csv", index=False)
    parameters = [
        "data=my firms.csv",
        "target=default",
        "group=firm_id",
        "models=logit,lda",
        "trials=0",
    ]
    command = [
        "mlflow",
        "run",
        ROOT,
        "--env-manager=local",
        "--experiment-name=mine",
        *(part for each in parameters for part in ("-P", each)),
    ]
    subprocess.run(command, check=True)
    assert sorted((run.info.run_name, run.info.status) for run in fresh_desk.runs()) == [
        (name, "FINISHED") for name in ("lda", "logit", "my firms")
    ]
