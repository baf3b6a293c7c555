"""A model's address stands for the settings of its benchmark."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROLES, ROOT, ask, cli, panel, rated, refused, restored_run
from loans import lives, workouts

import credit_bench
from credit_bench.commands.run import experiment_from

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
URI = "models:/book@champion"
FORMATS = ROOT / "tests/formats"


@pytest.fixture(scope="module")
def champion(desk):
    firms = panel(400)
    firms = firms.assign(held=firms.groupby("firm_id").ngroup() % 3 == 0, clerk="Zoë")
    firms["old_pd"] = firms["leverage"].rank(pct=True).fillna(0.5) / 10
    firms.to_csv("old.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    panel(400, seed=1).to_csv("later.csv", index=False)
    credit_bench.run(
        data="old.csv",
        name="book",
        **ROLES,
        separator=";",
        decimal=",",
        encoding="utf-16",
        outcomes_until=int(firms["year"].max()) - 1,
        holdout_column="held",
        incumbent="old_pd",
        drop=["clerk", "sector"],
        labels={"clerk": "Clerk"},
        features={"rules": ["leverage <= 1"]},
        money={"baseline": "incumbent"},
        report={"explain": ["lda"]},
        models=["logit", "lda"],
        trials=0,
    )
    ask("promote", "--model=logit")


def test_the_benchmark_runs_again_without_what_belongs_to_its_old_file(champion, desk):
    answer = cli("run", URI, "--data=later.csv", "--models=probit", "--seed=3")
    assert answer.code == 0 and "lacks held, old_pd, clerk" in answer.err
    run_id = ask("leaderboard", "book")["run_id"]
    settings = yaml.safe_load(desk.artifact(run_id, "experiment.yaml").read_text())
    assert [each["model"] for each in settings["models"]] == ["probit"]
    assert (settings["seed"], settings["tuning"]["trials"]) == (3, 0)
    assert settings["features"]["rules"] == ["leverage <= 1"]
    assert settings["data"].items() >= (ROLES | {"drop": ["sector"]}).items()
    assert "outcomes_until" not in settings["data"]


def test_its_own_file_keeps_all_settings(champion):
    again = experiment_from(URI, "old.csv", {})
    assert (again.data.encoding, again.money.baseline) == ("utf-16", "incumbent")
    assert again.data.outcomes_until and again.report.explain == ["lda"]


def test_what_is_missing_is_named(champion, monkeypatch):
    assert "--data" in refused("run", URI)
    assert "no file 'absent.csv'" in refused("run", URI, "--data=absent.csv")
    assert "'clerk'" in refused("run", URI, "--data=later.csv", "--drop=clerk")
    panel(50).drop(columns="exposure").to_csv("bare.csv", index=False)
    assert "with --amount" in refused("run", URI, "--data=bare.csv")
    assert "Cannot fetch" in refused("run", "models:/bok@champion", "--data=later.csv")
    assert "not in this MLflow store" in refused("run", FORMATS / "v1/model", "--data=later.csv")
    monkeypatch.setenv("MLFLOW_ALLOW_MODEL_CODE_EXECUTION", "false")
    assert "CODE_EXECUTION" in refused("run", URI, "--data=later.csv")


@pytest.mark.slow
def test_a_refitted_and_calibrated_version_of_a_table_in_memory(desk):
    quick = {"models": ["logit"], "trials": 0, "report": {"explain": []}}
    result = credit_bench.run(data=panel(400), name="memory", **ROLES, **quick)
    refitted = result.promote(refit=True, data=panel(400))["uri"]
    calibrated = ask("calibrate", "--model", refitted, "--long-run-rate=0.05")["uri"]
    expected = credit_bench.run(data=panel(400, seed=1), **ROLES, **quick).leaderboard["cv_auc"]
    for uri in (refitted, calibrated):
        again = credit_bench.run(uri, data=panel(400, seed=1))
        assert list(again.leaderboard["cv_auc"]) == list(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "model", "table"),
    [
        ("v1/run", "v1/model", panel(300)),
        ("v2/run", "v1/model", panel(300)),
        ("v3/runs/default", "v3/models/default", panel(300)),
        ("v3/runs/grades", "v3/models/grades", rated()),
        (
            "v3/runs/loss_rate",
            "v3/models/loss_rate",
            workouts(np.random.default_rng(0), 400).drop(columns="truth"),
        ),
        ("v3/runs/lifetime", "v3/models/lifetime", lives(np.random.default_rng(0), 400, 16)),
    ],
)
def test_each_outcome_and_each_released_format_runs_again(fresh_desk, run, model, table):
    parent, lines = restored_run(fresh_desk, FORMATS / run)
    # The restored runs have new ids, and a model knows its benchmark by its run's id alone.
    run_id = next(line["run_id"] for line in lines if line["model"] != "incumbent")
    fresh_desk.client.set_tag(run_id, "mlflow.parentRunId", parent)
    card = Path(shutil.copytree(FORMATS / model, "model"), "MLmodel")
    card.write_text(yaml.safe_dump(yaml.safe_load(card.read_text()) | {"run_id": run_id}))
    if (FORMATS / run).with_name("cards").exists():
        shutil.copytree((FORMATS / run).with_name("cards"), "cards")
    table.to_csv("later.csv", index=False)
    again = ask("run", "model", "--data=later.csv", "--trials=0")["leaderboard"]
    assert {line["model"] for line in again} == {line["model"] for line in lines}
    assert {line["status"] for line in again} == {"finished"}
