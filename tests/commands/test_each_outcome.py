"""Every command, on a stored benchmark of each outcome."""

from contextlib import closing
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import yaml
from engines import in_sqlite
from helpers import Desk, ask, figures, refused
from pytest import approx
from small_books import BOOKS

from credit_bench.training.workers import LocalWorkers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHAMPION = "models:/firms@champion"


@pytest.fixture(scope="module", params=BOOKS)
def outcome(request):
    return request.param


@pytest.fixture(scope="module")
def book(outcome):
    return BOOKS[outcome]


@pytest.fixture(scope="module")
def document(outcome, tmp_path_factory, blank_store, copy_benchmark):
    with pytest.MonkeyPatch.context() as patch:
        yield copy_benchmark(Desk(tmp_path_factory.mktemp(outcome), blank_store, patch), outcome)


@pytest.fixture(scope="module")
def promotion(book, document):
    """What the gate says when the good model meets the weak one, which is the champion."""
    ask("promote", document["run_id"], "--model=weak")
    return ask("promote", document["run_id"], "--model", book.model, "--data=later.csv")


@pytest.fixture(scope="module")
def scores(book, promotion):
    ask("score", "later.csv", "--model", CHAMPION, "--out=scores.csv", "--reasons=1")
    return pd.read_csv("scores.csv")[book.answer].to_numpy()


def test_profile_leaderboard_and_report(book, document):
    flags = [f"--{role}={column}" for role, column in book.roles.items()]
    strongest = ask("profile", "firms.csv", *flags)["variables"][:2]
    assert {each["variable"] for each in strongest} & set(book.drivers)
    assert figures(ask("leaderboard", document["run_id"])) == figures(document)
    ask("report", document["run_id"], "--out=report.html")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    assert "weak" in page and "could not be drawn" not in page


def test_the_gate_crowns_the_better_model(promotion):
    assert (promotion["alias"], promotion["version"]) == ("champion", 2)
    assert promotion["comparison"]["better"] and promotion["comparison"]["champion_version"] == 1


def test_the_served_model_gives_the_commands_scores(book, scores):
    served = mlflow.pyfunc.load_model(CHAMPION).predict(pd.read_csv("later.csv"))
    assert served[book.answer].to_numpy() == approx(scores)


def test_a_query_gives_the_commands_scores_or_is_refused(outcome, book, scores):
    export = ["export", "--model", CHAMPION, "--dialect=sqlite", "--out=model.sql"]
    if outcome in ("grades", "lifetime"):
        assert "credit-bench score" in refused(*export)
        return
    ask(*export)
    queried = in_sqlite(Path("model.sql").read_text(), pd.read_csv("later.csv"))
    assert queried[book.answer].to_numpy() == approx(scores, abs=1e-5)


def test_the_back_test_does_not_ask_for_a_new_model(promotion):
    found = ask("backtest", "later.csv", "--model", CHAMPION)
    assert found["advice"] != "redevelop" and found["model_versions"] == ["firms/2"]


def test_a_new_level_keeps_the_ranking_or_is_refused(outcome, book, scores):
    calibrate = ["calibrate", "--model", CHAMPION, "--long-run-rate=0.2"]
    if outcome == "grades":
        assert "grades" in refused(*calibrate)
        return
    ask("score", "later.csv", "--model", ask(*calibrate)["uri"], "--out=levelled.csv")
    levelled = pd.read_csv("levelled.csv")[book.answer]
    assert levelled.mean() == approx(0.2, rel=0.25)
    assert np.corrcoef(levelled.rank(), pd.Series(scores).rank())[0, 1] > 0.99


def test_a_champions_benchmark_runs_again_and_is_compared(book, document, promotion):
    again = ask("run", CHAMPION, "--data=later.csv")
    compared = ask("compare", document["run_id"], again["run_id"])
    assert [(line["model"], line["mean_rank"]) for line in compared["models"]] == [
        (book.model, 1),
        ("weak", 2),
    ]


@pytest.fixture(scope="module")
def worker():
    """One process for the suites of all outcomes, since it takes seconds to start."""
    with closing(LocalWorkers()) as workers:
        yield workers


def test_a_suites_worker_process_gives_the_same_figures(worker, book, document, monkeypatch):
    monkeypatch.setattr(worker, "close", worker.release)
    monkeypatch.setattr("credit_bench.commands.run.LocalWorkers", lambda: worker)
    benchmark = yaml.safe_load(Path("firms.yaml").read_text()) | {"models": [book.model]}
    Path("suite.yaml").write_text(yaml.safe_dump({"benchmarks": [benchmark]}))
    study = ask("suite", "suite.yaml")
    (line,) = study["models"]
    assert line["values"] == approx([document["leaderboard"][0][study["metric"]]])
