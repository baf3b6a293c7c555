"""What a user wrote in the description of a version, a run or an experiment is never cut."""

import re
from pathlib import Path

import mlflow
import pytest
from helpers import ask

RUN = ["run", "firms.yaml"]
NOTE = "mlflow.note.content"
LIKE_OURS = "Last back-tested by the validation unit on 2020-01-01: green.\n\n\n  Signed.  "


@pytest.fixture(scope="module")
def run_id(benchmarked):
    return benchmarked["run_id"]


def promote(run_id, name, model):
    ask("promote", run_id, "--name", name, "--model", model, "--force")


def backtest(name):
    return ask("backtest", "later.csv", "--model", f"models:/{name}/1")["run_id"]


@pytest.mark.slow
@pytest.mark.parametrize("length", [100, 4300, 5000])
def test_only_our_own_paragraphs_make_room(desk, run_id, length):
    name = f"room-{length}"
    promote(run_id, name, "logit")
    theirs = LIKE_OURS.ljust(length, "x")
    ours = desk.client.get_model_version(name, "1").description
    edited = theirs if length == 5000 else f"{ours}\n\n{theirs}"
    desk.client.update_model_version(name, "1", edited)
    earlier, latest = backtest(name), backtest(name)
    promote(run_id, name, "weak")

    version = desk.client.get_model_version(name, "1")
    assert theirs in version.description and len(version.description) <= 5000
    assert ("Replaced by" in version.description) == (length < 5000)
    assert earlier not in version.description + version.tags["record"]
    for words in ("logit ranked", "Made the champion", latest, "Replaced by"):
        assert version.tags["record"].count(words) == 1
        assert words in version.description or length > 100
    ask("report", "--model", f"models:/{name}/1", "--out=report.html")
    assert "Replaced by" in Path("report.html").read_text()


def test_our_paragraph_is_the_users_once_it_is_edited(desk, run_id):
    promote(run_id, "edited", "logit")
    backtest("edited")
    edited = desk.client.get_model_version("edited", "1").description + " I do not agree."
    desk.client.update_model_version("edited", "1", edited)
    backtest("edited")
    assert desk.client.get_model_version("edited", "1").description.startswith(edited)


def test_text_that_is_written_while_a_back_test_is_linked(desk, run_id, monkeypatch):
    promote(run_id, "meanwhile", "logit")
    set_tag = mlflow.MlflowClient.set_model_version_tag

    def overtaken(*arguments):
        monkeypatch.undo()
        desk.client.update_model_version("meanwhile", "1", "Approved.")
        set_tag(*arguments)

    monkeypatch.setattr(mlflow.MlflowClient, "set_model_version_tag", overtaken)
    latest = backtest("meanwhile")
    description = desk.client.get_model_version("meanwhile", "1").description
    assert description.startswith("Approved.") and latest in description


@pytest.mark.parametrize("length", [100, 8000])
def test_a_runs_note_outlasts_a_resume(desk, run_id, length):
    theirs = LIKE_OURS.ljust(length, "x")
    desk.client.set_tag(run_id, NOTE, theirs)
    notes = []
    for _ in range(2):
        assert ask(*RUN, "--resume")["run_id"] == run_id
        notes.append(desk.client.get_run(run_id).data.tags[NOTE])
    assert notes[0] == notes[1] and notes[0].startswith(theirs)
    assert ("logit" in notes[0]) == (length < 8000)


@pytest.mark.parametrize("flags", [["--resume"], ["--seed=1"]])
def test_the_note_of_a_run_that_was_opened_for_us(desk, run_id, monkeypatch, flags):
    opened = desk.client.create_run("0", tags={NOTE: "For the committee."}).info.run_id
    monkeypatch.setenv("MLFLOW_RUN_ID", opened)
    ask(*RUN, *flags)
    assert desk.client.get_run(opened).data.tags[NOTE].startswith("For the committee.\n\n")


@pytest.mark.parametrize("length", [100, pytest.param(19_990, marks=pytest.mark.slow)])
def test_an_experiments_description_leads_to_its_latest_benchmark(desk, run_id, length):
    experiment_id = desk.client.get_run(run_id).info.experiment_id

    def description():
        return desk.client.get_experiment(experiment_id).tags[NOTE]

    theirs = LIKE_OURS.ljust(length, "x")
    ours = description().split("\n\n")[0]
    edited = f"{ours}\n\n{theirs}" if length == 100 else theirs
    desk.client.set_experiment_tag(experiment_id, NOTE, edited)
    latest = ask(*RUN, "--models=logit")["run_id"]
    assert description() == re.sub("[0-9a-f]{32}", latest, edited)
    assert (latest in description()) == (length == 100)
