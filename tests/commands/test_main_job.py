"""From a file to a leaderboard, a champion and its scores."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, FLAGS, ask, cli, figures, panel, refused, write_plugin
from pytest import approx
from sklearn.metrics import brier_score_loss, roc_auc_score

from credit_bench import metrics

MODELS = "logit,lightgbm,xgboost_scaled,mine,broken,blend"
RUN = ["run", "--data=firms.csv", *FLAGS, "--incumbent=old_pd", "--models", MODELS]
RUN += ["--registry=cards", "--trials=2"]
FIRMS = panel(700).assign(old_pd=lambda frame: (0.05 * frame["leverage"]).round(4))


@pytest.fixture(scope="module")
def document(desk):
    FIRMS.to_csv("firms.csv", index=False)
    write_plugin(desk.folder / "cards", "mine", "print('chatter'); X[:] = X.round(1)")
    write_plugin(desk.folder / "cards", "broken", "raise ValueError('no luck')")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("LOKY_MAX_CPU_COUNT")  # so that it gets two workers
        return ask(*RUN, "--jobs=2")


@pytest.fixture(scope="module")
def lines(document):
    return {line["model"]: line for line in document["leaderboard"]}


@pytest.fixture(scope="module")
def champion(document):
    return ask("promote", "--model=blend")["uri"]


def predictions(desk, line):
    return pd.read_parquet(desk.artifact(line["run_id"], "predictions.parquet"))


def score(frame, uri, *flags, **dialect):
    frame.to_csv("new.csv", index=False, **dialect)
    told = ask("score", "new.csv", "--model", uri, "--out=scores.csv", *flags)
    return pd.read_csv("scores.csv", dtype={"firm_id": str}), " ".join(told["warnings"])


def test_the_document_counts_and_ranks(document, lines):
    assert (document["rows"], document["defaults"]) == (len(FIRMS), FIRMS["default"].sum())
    assert set(document["features"]) == set(FIRMS) - {"firm_id", "year", "default", "old_pd"}
    aucs = [line["cv_auc"] for line in document["leaderboard"][:-1]]
    assert aucs == sorted(aucs, reverse=True) and len(aucs) == 6
    assert (lines["broken"]["status"], lines["broken"]["reason"]) == (
        "failed",
        "ValueError: no luck",
    )
    assert lines["incumbent"]["holdout_savings"] == 0 and not lines["incumbent"]["tied"]


@pytest.mark.parametrize("name", ["logit", "xgboost_scaled", "blend", "incumbent"])
def test_figures_follow_from_the_stored_predictions(desk, lines, name):
    table, line = predictions(desk, lines[name]), lines[name]
    assert sorted(table["row"]) == list(FIRMS.index)
    for part, rows in (("cv", table.query("fold >= 0")), ("holdout", table.query("fold == -1"))):
        folds = [fold for _, fold in rows.groupby("fold")]
        aucs = [roc_auc_score(FIRMS["default"][fold["row"]], fold["score"]) for fold in folds]
        assert line[f"{part}_auc"] == approx(
            np.average(aucs, weights=[fold["y"].sum() for fold in folds])
        )
        assert line[f"{part}_brier"] == approx(brier_score_loss(rows["y"], rows["pd"]))
        losses = [
            metrics.lgd(fold["y"], fold["score"], FIRMS["exposure"][fold["row"]]) for fold in folds
        ]
        assert line[f"{part}_lgd"] == approx(sum(losses))
        assert line[f"{part}_savings"] == approx(
            1 - line[f"{part}_lgd"] / lines["incumbent"][f"{part}_lgd"]
        )
        assert line[f"{part}_auc_low"] < line[f"{part}_auc"] < line[f"{part}_auc_high"]
    assert line["cv_mean_pd"] == approx(table.query("fold >= 0")["y"].mean(), rel=0.2)
    assert (
        FIRMS["firm_id"][table["row"]]
        .reset_index(drop=True)
        .to_frame()
        .join(table)
        .groupby("firm_id")["fold"]
        .nunique()
        .max()
        == 1
    )


def test_mlflow_holds_the_evidence(desk, document, lines):
    parent = desk.client.get_run(document["run_id"])
    assert (
        parent.data.tags["data_sha256"]
        == hashlib.sha256((desk.folder / "firms.csv").read_bytes()).hexdigest()
    )
    assert {"experiment.yaml", "folds.parquet", "audit.json", "report.html"} <= {
        each.path for each in desk.client.list_artifacts(parent.info.run_id)
    }
    assert (
        "could not be"
        not in desk.artifact(parent.info.run_id, "report.html")
        .read_text()
        .split('<script id="data"')[0]
    )
    child = desk.client.get_run(lines["lightgbm"]["run_id"])
    assert (child.info.run_name, child.data.tags["mlflow.parentRunId"]) == (
        "lightgbm",
        parent.info.run_id,
    )
    assert all(
        child.data.metrics[key] == approx(value)
        for key, value in lines["lightgbm"].items()
        if key.startswith("holdout_")
    )
    assert len(desk.client.get_metric_history(child.info.run_id, "fold_auc")) == 5
    assert len(pd.read_csv(desk.artifact(child.info.run_id, "trials.csv"))) == 2
    assert "standard_error" in pd.read_csv(
        desk.artifact(lines["logit"]["run_id"], "coefficients.csv")
    )
    assert sorted(run.info.status for run in desk.runs()) == ["FAILED"] + ["FINISHED"] * 7


def test_the_stored_leaderboard_is_the_same_and_fits_the_terminal(document):
    assert ask("leaderboard") == document == ask("leaderboard", document["run_id"][:8])
    text = cli("leaderboard", "firms").out
    assert (
        max(map(len, text.splitlines())) <= 100 and "credit-bench promote" in text.splitlines()[-1]
    )
    assert "not the Basel" in " ".join(text.split())


def test_ranking_anew_refits_nothing(desk, lines, request):
    """No model could be fitted without the table."""
    hidden = Path("firms.csv").rename("hidden")
    request.addfinalizer(lambda: hidden.rename("firms.csv"))
    briers = [line["cv_brier"] for line in ask("leaderboard", "--sort=brier")["leaderboard"][:-1]]
    assert briers == sorted(briers)
    best = ask("leaderboard", "--specificity=0.8")["leaderboard"][0]
    rows = predictions(desk, best).query("fold == -1")
    assert best["holdout_lgd"] == approx(
        metrics.lgd(rows["y"], rows["score"], FIRMS["exposure"][rows["row"]], 0.8)
    )
    assert best["cv_specificity"] == approx(0.8, abs=0.02)


def test_the_champion_gives_the_stored_holdout_pds(desk, lines, champion):
    held = predictions(desk, lines["blend"]).query("fold == -1")
    scored, warnings = score(
        FIRMS.iloc[held["row"], ::-1].assign(extra="x"), champion, sep=";", decimal=","
    )
    assert list(scored) == ["firm_id", "year", "pd", "decision", "grade", "notes"] and not warnings
    assert scored["pd"].to_numpy() == approx(held["pd"].to_numpy(), abs=1e-12)
    assert list(scored["decision"] == "decline") == list(held["declined"])


@pytest.mark.slow
def test_a_plugins_model_loads_in_a_fresh_process(desk, lines):
    held = predictions(desk, lines["mine"]).query("fold == -1")
    model = f"mlflow.pyfunc.load_model('runs:/{lines['mine']['run_id']}/model')"
    code = (
        "import mlflow, pandas; "
        f"print({model}.predict(pandas.read_csv('firms.csv'))['pd'].tolist())"
    )
    pds = json.loads(
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )
    assert np.array(pds)[held["row"]] == approx(held["pd"].to_numpy())


def test_pyfunc_takes_what_an_enforced_signature_would_refuse(champion):
    rows = (
        FIRMS.head(3)
        .astype({"sector": "category", "exposure": int})
        .assign(receivable_days=[1, None, 3], leverage=None)
    )
    model = mlflow.pyfunc.load_model(champion)
    with pytest.warns(UserWarning, match="Blank where training had no blanks"):
        answer = model.predict(rows.rename(columns=str.upper), params={"reasons": 2})
    assert list(answer) == ["pd", "decision", "grade", "reason_1", "reason_2", "notes"]
    assert (
        answer["pd"].between(0, 1).all() and answer["notes"].str.contains("leverage: blank").all()
    )
    signature = mlflow.models.get_model_info(champion).signature
    assert (
        "leverage" in signature.inputs.input_names() and "notes" in signature.outputs.input_names()
    )
    with pytest.raises(mlflow.MlflowException, match="named columns"):
        model.predict("firms.csv")


def test_scoring_tolerates_a_later_extract(champion):
    odd = FIRMS.head(200).assign(
        firm_id=["=1+1", " 007", *map(str, range(198))],
        sector="Space",
        interest_cover=None,
        leverage=0.99,
    )
    scored, warnings = score(odd, champion, "--reasons=2")
    assert list(scored["firm_id"][:2]) == ["'=1+1", "007"] and scored["pd"].between(0, 1).all()
    assert (scored["reason_1"] == "leverage is high (0.99)").mean() > 0.5
    assert all(word in warnings for word in ("not seen", "Blank on every row", "drifted"))
    assert [len(score(FIRMS.head(rows), champion, "--reasons=1")[0]) for rows in (1, 0)] == [1, 0]


def test_a_failed_scoring_leaves_the_old_output(desk, champion):
    (desk.folder / "kept.csv").write_text("precious")
    FIRMS.drop(columns="leverage").to_csv("short.csv", index=False)
    assert "leverage" in refused("score", "short.csv", "--model", champion, "--out=kept.csv")
    assert "input file" in refused("score", "kept.csv", "--model", champion, "--out=kept.csv")
    assert "promote" in refused(
        "score", "firms.csv", "--model=models:/absent@champion", "--out=kept.csv"
    )
    assert (desk.folder / "kept.csv").read_text() == "precious"


def test_the_report_explains_more_models_from_the_same_data_only(desk, document):
    assert "logit" in ask("report", "--out=report.html", "--explain=logit")["explained"]
    FIRMS.head(-1).to_csv("changed.csv", index=False)
    assert "hash" in refused("report", "--out=report.html", "--explain=logit", "--data=changed.csv")


@pytest.mark.slow
def test_one_job_gives_the_same_numbers(document):
    again = ask(*RUN, "--jobs=1")
    assert figures(again) == figures(document)
    compared = ask("compare", again["run_id"], document["run_id"])
    assert [line["mean_rank"] for line in compared["models"]] == [1, 2, 3, 4, 5, 6]
    assert "share their data" in compared["warnings"][-1]


def test_help_imports_no_heavy_library():
    imported = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "leaderboard" in imported.stdout
    assert not any(name in imported.stderr for name in ("numpy", "pandas", "mlflow"))


def test_the_cards_are_read_without_importing_scikit_learn():
    script = (
        "import sys; from credit_bench.learners.cards import load_registry; load_registry([]); "
        "print('sklearn' in sys.modules)"
    )
    assert subprocess.check_output([COMMAND[0], "-c", script], text=True).strip() == "False"
