"""What the store holds for MLflow's own pages: links, notes, and the columns of a view."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROLES, UNEXPLAINED, ask, cli, panel
from small_books import BOOKS

import credit_bench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOTE = "mlflow.note.content"
QUICK = {"trials": 0, "quiet": True, "report": UNEXPLAINED}
QUICK["validation"] = {"folds": 2, "bootstrap": 100}


def links_in(text):
    """Gives for each link's words the run that it leads to, and that run's file or view."""
    found = re.findall(r"\[([^\]]*?),?\]\((#[^)]*)\)", text)
    return {
        words: (re.search("[0-9a-f]{32}", address)[0], *re.findall(r"view|\w+\.html", address))
        for words, address in found
    }


def note_of(desk, run_id):
    return desk.client.get_run(run_id).data.tags[NOTE]


def view_of(desk, run_id):
    experiment = desk.client.get_experiment(desk.client.get_run(run_id).info.experiment_id)
    view = json.loads(experiment.tags[f"mlflow.sharedViewState.credit-bench-{run_id}"])
    return [column.split("`")[1] for column in json.loads(view["state"])["columnOrder"]]


def test_runs_and_versions_link_to_each_other(desk, benchmarked):
    run_id = benchmarked["run_id"]
    runs = {line["model"]: line["run_id"] for line in benchmarked["leaderboard"]}
    recommended = runs[benchmarked["recommended"]]
    results = {"the leaderboard": (run_id, "view"), "the report": (run_id, "report.html")}
    behind = {"the benchmark": (run_id,)} | results
    first, *rest = note_of(desk, run_id).split("\n\n")
    assert links_in(first) == results | {"the recommended model": (recommended,)}
    assert benchmarked["verdict"] in " ".join(rest)
    assert links_in(note_of(desk, runs["weak"])) == behind

    ask("promote")
    assert links_in(desk.client.get_model_version("firms", "1").description) == behind
    assert "models:/firms@champion" in desk.client.get_registered_model("firms").description


@pytest.mark.slow
def test_what_follows_from_a_model_links_back(fresh_desk, freshly_benchmarked):
    client, run_id = fresh_desk.client, freshly_benchmarked["run_id"]
    client.create_registered_model("firms", description="Ours.")
    refitted = ask("promote", "--refit")
    original = client.get_model_version("firms", "1").tags["parent_run_id"]
    calibrated = ask("calibrate", "--model=models:/firms/1", "--long-run-rate=0.05", "--confirm")
    for version, parent in [(refitted, original), (calibrated, refitted["run_id"])]:
        links = links_in(client.get_model_version("firms", version["version"]).description)
        assert links == links_in(note_of(fresh_desk, version["run_id"]))
        assert list(links.values()) == [
            (parent,),
            (run_id,),
            (run_id, "view"),
            (run_id, "report.html"),
        ]
        assert "the benchmark's report" in links
    assert client.get_registered_model("firms").description == "Ours."

    tested = ask("backtest", "later.csv", "--model=models:/firms/2")["run_id"]
    assert links_in(note_of(fresh_desk, tested)) == {
        "its page": (tested, "backtest.html"),
        "the model": (calibrated["run_id"],),
    }
    ask("report", "--model=models:/firms/2", "--out=report.html")
    history = re.search("Calibrated by[^<]*", Path("report.html").read_text())[0]
    assert history.endswith(".") and not re.search(r"See|#/|\.,", history)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", BOOKS)
def test_the_view_has_the_terminals_figures_in_its_order(fresh_desk, copy_benchmark, outcome):
    benchmark = copy_benchmark(fresh_desk, outcome)
    leader = fresh_desk.client.get_run(benchmark["leaderboard"][0]["run_id"]).data
    stored = [leader.metrics[key] for key in view_of(fresh_desk, benchmark["run_id"])[3:]]
    row = next(line for line in cli("leaderboard").out.splitlines() if line.split()[:1] == ["1"])
    cells = re.findall(r"((?<![\d%])-?[\d.,]+)([%km]?)", row.split(maxsplit=2)[2])
    assert len(cells) == len(stored)
    for (digits, unit), figure in zip(cells, stored, strict=True):
        size = {"": 1, "%": 0.01, "k": 1e3, "m": 1e6}[unit]
        last_place = 10.0 ** -len(digits.partition(".")[2])
        assert figure / size == pytest.approx(float(digits.replace(",", "")), abs=last_place)


@pytest.mark.slow
def test_a_void_run_says_why_first(desk):
    borrowers = panel(300).assign(default=lambda rows: np.arange(len(rows)) % 9 == 0)
    borrowers = borrowers[["default"]].assign(noise=np.random.default_rng(0).random(len(borrowers)))
    result = credit_bench.run(data=borrowers, target="default", models=["logit"], **QUICK)
    first, second, *_ = note_of(desk, result.run_id).split("\n\n")
    assert list(links_in(first)) == ["the leaderboard", "the report"]
    assert second == "This run is void. No model is shown to beat chance."
    of_model = note_of(desk, result.leaderboard["run_id"][0]).split("\n\n")
    assert len(of_model) == 2 and of_model[1].startswith("Its benchmark is void. No model is")


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 24])
def test_a_note_lists_the_warnings_and_what_was_settled(desk, tmp_path, count):
    """Each of these models warns, since a column separates the classes."""
    borrowers = panel(300).assign(**{"[empty](#x)": 1})
    borrowers["rare"] = (borrowers.index % 40 == 0) & (borrowers["default"] == 0)
    models = [{"model": "logit", "name": f"<b>{number}</b>{'&' * 20}"} for number in range(count)]
    result = credit_bench.run(data=borrowers, **ROLES, models=models, **QUICK)
    note = note_of(desk, result.run_id)
    _, warnings, settled = re.split(r"\*\*Warnings\*\*|\*\*What was settled\*\*", note)
    assert len(note) <= 5000 and "<" not in note and len(links_in(note)) == 3
    assert "separate the classes" in warnings and "empty&#93;" in settled
    left_out = sum(map(int, re.findall(r"The report has (\d+) more", warnings)))
    listed = warnings.count("\n- ") - bool(left_out)
    assert listed + left_out == len(result.warnings) and bool(left_out) == (count > 1)
