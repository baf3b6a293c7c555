"""A command is killed, or overtaken by a colleague's, before each of its writes in turn."""

import contextlib
import itertools
import json
import re
import sqlite3

import mlflow
import pytest
from helpers import ask, loan_book, refused

import credit_bench
from credit_bench.commands import promote
from credit_bench.tracking import registry

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
WRITES = [
    name
    for name in dir(mlflow.MlflowClient)
    if name.startswith(("create_", "delete_", "finalize_", "log_", "set_", "update_"))
]
WEAK = {"model": "decision_tree", "params": {"max_depth": 1, "min_samples_leaf": 2500}}
PROMOTE_WEAK = ["promote", "--model=weak"]
PROMOTE = ["promote", "--model=logit"]
REFIT = [*PROMOTE, "--refit"]
CALIBRATE = ["calibrate", "--long-run-rate=0.05", "--confirm"]
ROLLBACK = ["promote", "--rollback"]


@pytest.fixture(scope="module")
def result(desk):
    loan_book(1, 1500).drop(columns=["year", "pd"]).to_csv("firms.csv", index=False)
    models = ["logit", "lda", WEAK | {"name": "weak"}]
    settings = {"trials": 0, "quiet": True, "report": {"explain": []}}
    settings["validation"] = {"folds": 2, "bootstrap": 100}
    result = credit_bench.run(
        data="firms.csv", target="bad", group="firm", models=models, **settings
    )
    copy_database("mlflow.db", "benchmark.db")
    return result


def copy_database(source, target):
    """Through SQLite, since MLflow keeps its connections open."""
    with (
        contextlib.closing(sqlite3.connect(source)) as original,
        contextlib.closing(sqlite3.connect(target)) as copy,
    ):
        original.backup(copy)


def prepare(*commands):
    copy_database("benchmark.db", "mlflow.db")
    for command in commands:
        ask(*command)


@contextlib.contextmanager
def before_each_write(act):
    """`act` gets the name of each call that changes the store."""

    def watched(name, write):
        def call(client, *arguments, **keywords):
            act(name)
            return write(client, *arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in WRITES:
            patch.setattr(
                mlflow.MlflowClient, name, watched(name, getattr(mlflow.MlflowClient, name))
            )
        yield


def killed_before_each_write(command):
    """Runs it once, and gives its outcome and a copy of the database from before each write.

    Such a copy is what SIGKILL leaves at that moment, since no handler has tidied it.
    """
    copies = []

    def keep(name):
        copies.append(f"before-write-{len(copies)}-{name}.db")
        copy_database("mlflow.db", copies[-1])

    with before_each_write(keep):
        return ask(*command), copies


def distinct(copies):
    """Leaves out those that equal another, as after a write of files or of an unchanged tag."""
    by_content = {}
    for copy in copies:
        with contextlib.closing(sqlite3.connect(copy)) as database:
            by_content.setdefault(tuple(database.iterdump()), copy)
    return list(by_content.values())


def aliases(desk):
    found = desk.client.get_registered_model("firms").aliases
    return {alias: int(version) for alias, version in found.items()}


def state(desk):
    """All that the registry holds, and the runs that count, without dates and times."""
    versions = desk.client.search_model_versions("name = 'firms'")
    logged = [desk.client.get_logged_model(each.source.split("/")[1]) for each in versions]
    held = {
        "description": desk.client.get_registered_model("firms").description,
        "registered": sorted(each.tags["mlflow.modelVersions"] for each in logged),
        "aliases": aliases(desk),
        "tags": desk.client.get_registered_model("firms").tags,
        "versions": {each.version: [each.description, each.tags] for each in versions},
        "runs": sorted(
            [run.info.run_name, run.info.status]
            for run in desk.runs()
            if run.info.status != "KILLED"
        ),
    }
    return json.loads(re.sub(r"\d{4}-\d\d-\d\d(T[\d:+]+)?", "", json.dumps(held)))


@pytest.mark.parametrize(
    ("before", "command", "expected"),
    [
        ([], PROMOTE, {"champion": 1}),
        ([PROMOTE_WEAK], PROMOTE, {"champion": 2, "previous": 1}),
        ([PROMOTE], PROMOTE_WEAK, {"champion": 1, "challenger": 2}),
        ([], REFIT, {"champion": 1}),
        ([PROMOTE_WEAK], REFIT, {"champion": 2, "previous": 1}),
        ([], [*CALIBRATE, "--model={logit}"], {"champion": 1}),
        ([PROMOTE], [*CALIBRATE, "--model=models:/firms@champion"], {"champion": 2, "previous": 1}),
        (
            [PROMOTE, PROMOTE_WEAK],
            ["promote", "--model=models:/firms@challenger", "--force"],
            {"champion": 2, "previous": 1},
        ),
        (
            [PROMOTE_WEAK, PROMOTE, ["promote", "--model=lda", "--force"]],
            ROLLBACK,
            {"champion": 2, "previous": 1, "challenger": 3},
        ),
    ],
    ids=[
        "first",
        "replacing",
        "losing",
        "first refit",
        "replacing refit",
        "first calibration",
        "replacing calibration",
        "by its alias",
        "rollback",
    ],
)
def test_a_rerun_ends_as_an_unbroken_run(desk, result, before, command, expected):
    run_id = result.leaderboard.set_index("model")["run_id"]["logit"]
    command = [each.format(logit=f"runs:/{run_id}/model") for each in command]
    prepare(*before)
    outcome, kills = killed_before_each_write(command)
    unbroken = state(desk)
    assert unbroken["aliases"] == expected and not unbroken["tags"] and len(kills) > 3
    for left in distinct(kills):
        copy_database(left, "mlflow.db")
        assert ask(*command)["version"] == outcome["version"], left
        assert state(desk) == unbroken, left
    if "previous" in expected:
        assert ask(*ROLLBACK)["version"] == expected["previous"]


def test_without_a_rerun_it_has_happened_wholly_or_not_at_all(desk, result):
    prepare(PROMOTE_WEAK)
    for left in distinct(killed_before_each_write(PROMOTE)[1]):
        copy_database(left, "mlflow.db")
        if aliases(desk)["champion"] == 2:
            ask(*ROLLBACK, "--name=firms")
            assert aliases(desk) == {"champion": 1, "challenger": 2}
        else:
            assert "no previous" in refused(*ROLLBACK, "--name=firms")
            assert "Replaced" not in desk.client.get_model_version("firms", "1").description


def test_a_version_that_never_got_its_alias_is_no_rival(desk, result):
    prepare()
    _, kills = killed_before_each_write(PROMOTE)
    copy_database(next(each for each in kills if "set_registered_model_alias" in each), "mlflow.db")
    assert ask(*PROMOTE_WEAK)["version"] == aliases(desk)["champion"] == 2


def test_a_version_that_is_deleted_before_the_rerun(desk, result):
    prepare(PROMOTE_WEAK)
    _, kills = killed_before_each_write(PROMOTE)
    copy_database([each for each in kills if "set_registered_model_alias" in each][1], "mlflow.db")
    desk.client.delete_model_version("firms", "1")
    ask(*PROMOTE)
    assert aliases(desk) == {"champion": 2} and not state(desk)["tags"]


@pytest.fixture
def colleague(monkeypatch):
    """Runs a command as on another machine, which does not share our lock."""
    monkeypatch.setattr(registry, "lock_on", lambda what: contextlib.nullcontext())
    return ask


@pytest.mark.parametrize("before", [[], [PROMOTE_WEAK]], ids=["first", "replacing"])
def test_a_colleagues_champion_is_never_replaced_unseen(desk, result, colleague, before):
    prepare(*before)
    copy_database("mlflow.db", "prepared.db")
    for writes in itertools.count():
        copy_database("prepared.db", "mlflow.db")
        seen, theirs = [], {}

        def overtake(name, seen=seen, theirs=theirs, writes=writes):
            # MLflow cannot check and move an alias in one step.
            seen.append(name == "set_registered_model_alias")
            if len(seen) == writes + 1 and not any(seen):
                theirs.update(colleague("promote", "--model=lda"))

        with before_each_write(overtake):
            ours = ask(*PROMOTE)
        if not theirs:
            break
        assert ours["comparison"]["champion_version"] == theirs["version"]
        assert aliases(desk)["champion"] == theirs["version"] and ours["alias"] == "challenger"
        assert not state(desk)["tags"]
    assert writes > 1


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_colleagues_promotion_during_a_refit(desk, result, colleague, monkeypatch, flags):
    prepare(PROMOTE_WEAK)
    fits, fitted = [], promote._fitted

    def overtaken(setup):
        fits.append(colleague("promote", "--model=lda"))
        return fitted(setup)

    monkeypatch.setattr(promote, "_fitted", overtaken)
    assert ask(*REFIT, *flags)["comparison"]["champion_version"] == 2
    won = {"champion": 3, "previous": 2}
    lost = {"champion": 2, "previous": 1, "challenger": 3}
    assert aliases(desk) == (won if flags else lost) and len(fits) == 1


def test_a_rollback_stops_if_a_colleague_has_changed_the_champion(desk, result, colleague):
    prepare(PROMOTE_WEAK, PROMOTE)
    count = itertools.count()

    def overtake(name):
        if next(count) == 0:
            colleague("promote", "--model=lda", "--force")

    with before_each_write(overtake):
        assert "nothing was rolled back" in refused(*ROLLBACK)
    assert aliases(desk) == {"champion": 3, "previous": 2}


@pytest.mark.parametrize("model", ["models:/firms/1", "models:/firms@champion"])
def test_the_same_calibration_on_a_file_makes_one_version(desk, result, model):
    prepare(PROMOTE)
    later = loan_book(1, 1500, seed=1).drop(columns=["year", "pd"])
    later.assign(firm=later["firm"] + 5000).to_csv("later.csv", index=False)
    command = [*CALIBRATE, "--model", model, "--data=later.csv"]
    assert [ask(*command)["version"] for _ in range(2)] == [2, 2]
