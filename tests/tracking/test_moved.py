"""A project folder that is renamed, copied, left by a killed command, or may only be read."""

import json
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from helpers import (
    COMMAND,
    FLAGS,
    ROOT,
    Answer,
    ask,
    figures,
    panel,
    read_only,
    started,
    without_privileges,
)

RUN = ["run", "--data=data/firms.csv", *FLAGS, "--trials=0"]
SCORE = ["score", "data/firms.csv", "--model=models:/firms@champion"]
# Several commands in one process, since each new one takes seconds to load MLflow.
IN_TURN = """
import json, sys
sys.path.append(sys.argv[1])
from helpers import cli
print(json.dumps([cli(*command) for command in json.loads(sys.argv[2])]))
"""
# With so small a cache, the changes reach the file at once, as they do during a commit.
KILLED_IN_A_WRITE = """
import os, sqlite3, sys
store = sqlite3.connect(sys.argv[1])
store.execute("PRAGMA cache_size = 1")
store.execute("DELETE FROM tags")
store.execute("DELETE FROM metrics")
os._exit(0)
"""


@pytest.fixture(scope="module")
def original(desk):
    Path("data").mkdir()
    panel(200).to_csv("data/firms.csv", index=False)
    board = ask(*RUN, "--models=logit,lda")
    ask("promote", "--model=logit")
    ask(*SCORE, "--out=scores.csv")
    return board


def enter(folder, patch):
    patch.chdir(folder)
    patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def respell(database, old, new):
    """As if the folder had been written somewhere else."""
    with closing(sqlite3.connect(database)) as connection:
        dump = "\n".join(connection.iterdump()).replace(old, new)
    database.unlink()
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(dump)


def half_written_copy(desk, folder):
    copy = Path(shutil.copytree(desk.folder, folder / "killed"))
    subprocess.run([sys.executable, "-c", KILLED_IN_A_WRITE, copy / "mlflow.db"], check=True)
    assert (copy / "mlflow.db").read_bytes() != (desk.folder / "mlflow.db").read_bytes()
    return copy


def test_a_write_that_was_killed_halfway_is_undone(desk, original, tmp_path, monkeypatch):
    enter(half_written_copy(desk, tmp_path), monkeypatch)
    assert figures(ask("leaderboard")) == figures(original)


@pytest.mark.slow
@pytest.mark.parametrize("file_mode", [0o444, 0o644], ids=["all is locked", "only the folder"])
def test_a_reader_is_told_who_can_undo_such_a_write(
    desk, original, tmp_path, monkeypatch, file_mode
):
    copy = half_written_copy(desk, tmp_path)
    enter(copy, monkeypatch)
    with read_only(copy):
        (copy / "mlflow.db").chmod(file_mode)
        reader = without_privileges(*COMMAND, "leaderboard")
        stopped = subprocess.run(reader, capture_output=True, text=True)
    assert stopped.returncode == 2 and "someone who may write" in stopped.stderr
    assert figures(ask("leaderboard")) == figures(original)


@pytest.mark.slow
@pytest.mark.parametrize("written_at", [None, "/gone/project", "file:///C:/Users/A%20B/project"])
def test_a_copy_works_alone_and_leaves_its_original_as_it_was(
    desk, original, tmp_path, monkeypatch, written_at
):
    copy = Path(shutil.copytree(desk.folder, tmp_path / "Müller's copy"))
    if written_at:
        respell(copy / "mlflow.db", f"'{desk.folder}", f"'{written_at}")
    before = contents(desk.folder)
    enter(copy, monkeypatch)
    assert figures(ask("leaderboard")) == figures(original)
    ask(*SCORE, "--out=again.csv")
    assert pd.read_csv("again.csv").equals(pd.read_csv("scores.csv"))
    assert ask("promote", "--model=lda", "--force")["version"] == 2
    run_id = ask(*RUN, "--models=lda")["run_id"]
    assert list(copy.glob(f"mlruns/*/{run_id}/artifacts/report.html"))
    assert contents(desk.folder) == before


@pytest.mark.slow
def test_the_data_is_found_in_the_moved_folder(desk, original, tmp_path, monkeypatch):
    copy = Path(shutil.copytree(desk.folder, tmp_path / "moved"))
    settings = next(copy.rglob("experiment.yaml"))
    settings.write_text(settings.read_text().replace(desk.folder.name, "gone"))
    enter(copy, monkeypatch)
    assert {*ask("report", "--out=page.html", "--explain=all")["explained"]} == {"logit", "lda"}


@pytest.mark.slow
def test_a_copy_of_the_database_alone_writes_beside_itself(desk, original, tmp_path, monkeypatch):
    shutil.copy(desk.folder / "mlflow.db", tmp_path)
    shutil.copytree(desk.folder / "data", tmp_path / "data")
    before = contents(desk.folder)
    enter(tmp_path, monkeypatch)
    assert figures(ask("leaderboard")) == figures(original)
    ask(*RUN, "--models=lda")
    assert contents(desk.folder) == before and list(tmp_path.rglob("report.html"))


def test_each_run_names_its_user_its_source_and_its_data(desk, original):
    import getpass

    sha256 = desk.client.get_run(original["run_id"]).data.tags["data_sha256"]
    for run_id in [original["run_id"], *(line["run_id"] for line in original["leaderboard"])]:
        run = desk.client.get_run(run_id)
        (used,) = run.inputs.dataset_inputs
        assert run.info.user_id == getpass.getuser() and run.data.tags["mlflow.source.name"]
        assert used.dataset.name == "firms.csv" and sha256.startswith(used.dataset.digest)


@pytest.mark.slow
def test_a_validator_who_may_only_read(desk, original, tmp_path, monkeypatch):
    copy = Path(shutil.copytree(desk.folder, tmp_path / "locked"))
    respell(copy / "mlflow.db", f"'{desk.folder}", "'/gone/project")
    enter(copy, monkeypatch)

    commands = [
        [*SCORE, f"--out={tmp_path}/scores.csv"],
        ["leaderboard", "--json"],
        ["report", f"--out={tmp_path}/page.html"],
        ["promote", "--model=lda", "--force"],
    ]
    with read_only(copy):
        validator = without_privileges(
            sys.executable, "-c", IN_TURN, ROOT / "tests", json.dumps(commands)
        )
        printed = json.loads(subprocess.check_output(validator))
        scored, board, reported, refusal = (Answer(*each) for each in printed)
        assert figures(json.loads(board.out)) == figures(original)
        assert (scored.code, reported.code) == (0, 0)
        assert refusal.code == 2 and "only read" in refusal.err
        with started(without_privileges(*COMMAND, "ui", "--port=0"), stdout=subprocess.PIPE) as ui:
            address = next(line for line in ui.stdout if line.startswith("http")).split("/#")[0]
            page = f"{address}/get-artifact?run_uuid={original['run_id']}&path=report.html"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"Validation report" in direct.open(page).read()
