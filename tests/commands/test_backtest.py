"""A registered model's back-test, with nothing but the file and the model's address."""

import json
import shutil
from pathlib import Path

import later_years
import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, crisis, loan_book, rated, refused, slow_but
from pytest import approx
from sklearn.metrics import cohen_kappa_score, roc_auc_score

import credit_bench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
URI = "models:/book@champion"
BOOK = loan_book(5, 1500).drop(columns="pd").replace({"bad": {0: "kept", 1: "lost"}})
QUICK = {"models": ["logit"], "report": UNEXPLAINED, "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def result(desk):
    BOOK.to_csv("book.csv", index=False)
    roles = {"target": "bad", "positive": "lost", "group": "firm", "time": "year"}
    scale = {"master_scale": {"A": 0.01, "B": 0.05, "C": 1}}
    found = credit_bench.run(
        data=BOOK.query("year < 2022"), name="book", validation=scale, **roles, **QUICK
    )
    found.promote()
    return found


def test_the_model_brings_its_roles_and_its_training_rows_are_set_aside(result, desk):
    found = ask("backtest", "book.csv", "--model", URI)
    predictions = result.predictions()
    assert found["trained_rows"] == (predictions["fold"] >= 0).sum()
    assert [period["rows"] for period in found["periods"][2:]] == [1500] * 3
    assert found["holdout_rows"] == (predictions["fold"] < 0).sum()
    assert [period["is_holdout"] for period in found["periods"]] == [True] * 2 + [False] * 3
    assert found["periods"][0]["light"] == "none" and "holdout" in found["periods"][0]["cause"]
    assert found["overall"]["rows"] == 4500
    assert list(found["master_scale"]) == ["A", "B", "C"]
    held = predictions.query("fold < 0")
    years = [rows for _, rows in held.groupby(BOOK["year"].to_numpy()[held["row"]])]
    aucs = [roc_auc_score(rows["y"], rows["pd"]) for rows in years]
    within = np.average(aucs, weights=[rows["y"].sum() for rows in years])
    assert found["reference"]["auc"] == approx(within)
    last = BOOK.query("year == 2024")
    pds = result.score(last)["pd"]
    assert found["periods"][-1]["mean_pd"] == approx(pds.mean())
    assert found["periods"][-1]["auc"] == approx(roc_auc_score(last["bad"] == "lost", pds))

    tags = desk.client.get_model_version("book", "1").tags
    assert (tags["backtest_run_id"], tags["backtest_light"]) == (found["run_id"], found["light"])
    assert tags["backtest_advice"] == found["advice"]
    page = desk.artifact(found["run_id"], "backtest.html").read_text()
    assert all(words in page for words in ("Version 1 of book", "book.csv", found["advice_reason"]))
    run = desk.client.get_run(found["run_id"])
    assert run.inputs.dataset_inputs[0].dataset.name == "book.csv"
    assert run.data.metrics["backtest_auc"] == approx(found["overall"]["auc"])
    logged = json.loads(desk.artifact(found["run_id"], "backtest.json").read_text())
    assert logged["periods"] == found["periods"]
    assert ask("leaderboard")["run_id"] == result.run_id


def test_other_labels_and_missing_roles(result):
    later = BOOK.query("year == 2024")
    expected = (later["bad"] == "lost").sum()
    recoded = later.assign(bad=(later["bad"] == "lost").astype(int))
    assert credit_bench.backtest(recoded, model=URI)["overall"]["defaults"] == expected
    assert credit_bench.backtest(later.assign(bad="kept"), model=URI)["overall"]["defaults"] == 0
    bare = credit_bench.backtest(later[["debt"]], model=URI)
    assert bare["overall"]["defaults"] is None and "only stability" in bare.warnings[0]


def test_only_training_rows_are_refused(result):
    trained = result.predictions().query("fold >= 0")["row"]
    BOOK.iloc[trained].to_csv("trained.csv", index=False)
    assert "trained on each" in refused("backtest", "trained.csv", "--model", URI)


def test_a_model_away_from_its_store_still_knows_its_development(result, desk):
    import mlflow

    folder = Path(shutil.copytree(mlflow.artifacts.download_artifacts(URI), "copied"))
    description = folder / "MLmodel"
    description.write_text(
        description.read_text().replace(result.leaderboard["run_id"][0], "f" * 32)
    )
    found = credit_bench.backtest(BOOK, model=folder)
    assert found["trained_rows"] == credit_bench.backtest(BOOK, model=URI)["trained_rows"] > 0
    assert found.periods["auc_p"][2:].notna().all() and found["run_id"] is None
    assert "is not logged" in found.warnings[0]


def test_coarse_columns_do_not_make_new_borrowers_look_trained_on(desk):
    earlier, later = ((crisis(seed)[["a", "b", "bad"]] > 0).astype(int) for seed in (0, 1))
    run = credit_bench.run(data=earlier, target="bad", **QUICK)
    found = credit_bench.backtest(later, model=f"runs:/{run.leaderboard['run_id'][0]}/model")
    assert (found["trained_rows"], found["overall"]["rows"]) == (0, len(later))


def test_a_models_files_hold_no_id_but_its_store_knows_the_borrowers(result):
    import mlflow

    folder = Path(mlflow.artifacts.download_artifacts(URI))
    (known,) = folder.rglob("*.parquet")
    assert list(pd.read_parquet(known)) == ["row", "time", "content", "is_holdout"]
    restated = BOOK.assign(debt=BOOK["debt"] + 0.001)
    trained = (result.predictions()["fold"] >= 0).sum()
    assert credit_bench.backtest(restated, model=URI)["trained_rows"] == trained


def test_rating_grades_with_their_agreement_and_migration(desk):
    book = rated(1800).assign(year=np.tile([2020, 2021, 2022], 600))
    earlier, later = book[:900], book[900:].assign(year=book["year"] + 3)
    roles = {"target": "rating", "grades": True, "group": "firm", "time": "year"}
    run = credit_bench.run(data=earlier, **roles, **QUICK | {"models": ["lda"]})
    found = credit_bench.backtest(later, model=address(run), out="grades.html")
    order = found["grades"]
    given = run.score(later)["grade"].map(order.index).to_numpy()
    true = later["rating"].map(order.index).to_numpy()
    assert found.light == "green" and found["overall"]["accuracy"] == approx((given == true).mean())
    assert found["overall"]["kappa"] == approx(cohen_kappa_score(true, given, weights="quadratic"))
    moves = np.array(found["periods"][0]["migration"]["counts"])[:, :4]
    assert (moves == pd.crosstab(given[::3], given[1::3])).all(axis=None)
    assert "Confusion matrix" in Path("grades.html").read_text()
    new_grade = later.assign(rating=later["rating"].mask(later["debt"] > 2, "D"))
    assert "D as BB" in str(credit_bench.backtest(new_grade, model=address(run))["notes"])
    worse = later.assign(rating=np.take(order, np.minimum(true + 1, 3)))
    found = credit_bench.backtest(worse, model=address(run))
    assert (found.light, found.advice) == ("red", "redevelop")
    assert found["advice_command"][:3] == ["credit-bench", "run", address(run)]


def address(run):
    return f"runs:/{run.leaderboard['run_id'][0]}/model"


@pytest.mark.parametrize(
    "name", slow_but(["no time column"], ["no time column", "sampled development", "history"])
)
def test_the_simulated_lender_keeps_a_correct_champion(desk, name):
    lines = later_years.follow(name, seed=0, years=2)
    assert not any(line["redevelop"] or line.get("worse crowned") for line in lines)
    assert not all(line["red"] for line in lines)


def test_the_first_period_only_serves_as_history(desk):
    roles = {"target": "bad", "positive": "lost", "group": "firm", "time": "year"}
    run = credit_bench.run(data=BOOK.query("year < 2022"), history=True, **roles, **QUICK)
    found = credit_bench.backtest(BOOK.query("year > 2021"), model=address(run))
    assert list(found.periods["period"]) == ["2023", "2024"]
    with pytest.raises(credit_bench.InputError, match="Add the rows of that period"):
        credit_bench.backtest(BOOK.query("year == 2024"), model=address(run))


def test_rows_that_a_sample_left_do_not_test_the_level(desk):
    book = loan_book(3, 4000).drop(columns=["pd", "firm"])
    is_drawn = (book["bad"] == 1) | (book.index % 10 == 0)
    sample = book[is_drawn & (book["year"] < 2022)]
    rate = {"population_rate": book["bad"].mean()}
    run = credit_bench.run(data=sample, target="bad", time="year", validation=rate, **QUICK)
    found = credit_bench.backtest(book, model=address(run), two_sided=True)
    assert list(found.periods["default_rate"].isna()) == [True, True, False]
    assert found["overall"]["default_rate"] == approx(book.query("year == 2022")["bad"].mean())


def test_protected_groups_are_those_of_the_run(desk):
    def aged(seed, youngest):
        book = crisis(seed)[["a", "bad"]]
        return book.assign(age=np.where(book.index % 10, youngest + book.index % 50, 999))

    run = credit_bench.run(data=aged(0, 20), target="bad", protected="age", special=999, **QUICK)
    groups = [line["group"] for line in ask("leaderboard", run.run_id)["fairness"]]
    found = credit_bench.backtest(aged(1, 25), model=address(run))
    assert list(found.fairness["group"]) == groups and groups[-1] == "the code 999"


def test_score_counts_firms_before_it_warns_of_drift(result, tmp_path):
    warned = 0
    for seed in range(6):
        firms = loan_book(1, 40, seed)
        firms.loc[firms.index.repeat(12)].to_csv(tmp_path / "small.csv", index=False)
        told = ask("score", tmp_path / "small.csv", "--model", URI, "--out", tmp_path / "out.csv")
        warned += any("drifted" in warning for warning in told["warnings"])
    assert warned == 0
