"""The registry stays sound, whoever has changed it."""

import hashlib
import sqlite3
import threading
from pathlib import Path

import mlflow
import pytest
from helpers import ROLES, UNEXPLAINED, ask, cli, panel, refused

import credit_bench
from credit_bench.commands import rivals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STUMP = {"model": "decision_tree", "params": {"max_depth": 1, "min_samples_leaf": 1500}}
MODELS = ["logit", STUMP | {"name": "weak"}, {"model": "decision_tree", "name": "fair.tree"}]


def benchmark(**settings):
    quick = {"trials": 0, "quiet": True, "report": UNEXPLAINED, "models": MODELS}
    return credit_bench.run(data=panel(1000), **ROLES, **quick | settings)


@pytest.fixture(scope="module")
def result(desk):
    return benchmark()


def run_of(result, model):
    return result.leaderboard.set_index("model")["run_id"][model]


def by_hand(result, model, name, alias=None):
    version = mlflow.register_model(f"runs:/{run_of(result, model)}/model", name).version
    if alias:
        mlflow.MlflowClient().set_registered_model_alias(name, alias, version)
    return version


def aliases(desk, name):
    return {key: int(each) for key, each in desk.client.get_registered_model(name).aliases.items()}


@pytest.mark.parametrize("alias", ["champion", "Champion", None])
def test_a_version_that_was_registered_by_hand_is_compared(result, alias):
    name = f"hand-{alias}-{len(alias or '')}{(alias or '').islower()}"
    by_hand(result, "logit", name, alias)
    told = result.promote("weak", name)
    assert told["alias"] == "challenger" and told["comparison"]["difference"] < 0
    assert "--force" not in told["reason"]
    assert len(credit_bench.load_model(f"models:/{name}/1").score(panel(50))) > 0


def test_another_spelling_of_the_alias_moves_with_it(desk, result):
    by_hand(result, "weak", "spelt", "Champion")
    result.promote("logit", "spelt")
    assert aliases(desk, "spelt") == {"champion": 2, "Champion": 2, "previous": 1}


def test_a_copied_version_is_compared(desk, result):
    result.promote("logit", "original")
    desk.client.copy_model_version("models:/original@champion", "copy")
    desk.client.set_registered_model_alias("copy", "champion", "1")
    assert result.promote("weak", "copy")["comparison"]["better"] is False


def test_a_rollback_after_changes_by_hand(desk, result):
    result.promote("weak", "back")
    result.promote("logit", "back")
    by_hand(result, "fair.tree", "back", "champion")
    assert "got the alias champion by hand" in refused("promote", "--rollback", "--name=back")
    desk.client.delete_model_version("back", "3")
    assert ask("promote", "--rollback", "--name=back")["version"] == 1


@pytest.mark.slow
def test_a_deleted_run_is_refused_and_a_removed_one_cannot_be_compared(desk, result):
    other = benchmark(seed=1, models=["lda"])
    other.promote(name="gone")
    desk.client.delete_run(run_of(other, "lda"))
    assert "was deleted" in refused("promote", other.run_id, "--name=new")
    assert result.promote("logit", "gone")["comparison"]["better"] is not None
    desk.client._tracking_client.store._hard_delete_run(run_of(other, "lda"))  # as `mlflow gc`
    assert "cannot compare" in result.promote("weak", "gone")["reason"]
    assert result.promote("weak", "gone", force=True)["alias"] == "champion"


@pytest.mark.slow
def test_the_second_of_two_promotions_meets_the_new_champion(desk, result, monkeypatch):
    result.promote("weak", "race")
    judged, judge = threading.Event(), rivals.judge

    def overtaken(*arguments):
        """The better model gets through while this one is being judged."""
        if not judged.is_set():
            judged.set()
            result.promote("logit", "race")
        return judge(*arguments)

    monkeypatch.setattr(rivals, "judge", overtaken)
    told = result.promote("fair.tree", "race")
    assert (told["alias"], told["comparison"]["champion_version"]) == ("challenger", 2)


@pytest.mark.slow
def test_a_versions_description_is_its_record(desk, result):
    result.promote("weak", "record")
    result.promote("logit", "record")
    later = panel(300, seed=1).assign(year=2030)
    runs = [credit_bench.backtest(later, model="models:/record@champion")["run_id"] for _ in "12"]
    record = desk.client.get_model_version("record", "2").description
    for words in ("logit ranked 1 of 3", "Made the champion by", "in place of version 1", "95%"):
        assert words in record
    assert f"runs/{result.run_id}/artifacts/report.html?" in record
    assert runs[1] in record and runs[0] not in record
    assert "Replaced by" in desk.client.get_model_version("record", "1").description


def test_models_are_told_apart_in_mlflows_pages(desk, result):
    runs = [desk.client.get_run(each) for each in result.leaderboard["run_id"]]
    assert len({run.data.tags["mlflow.runColor"] for run in runs}) == 3
    assert [run.data.tags["recommended"] for run in runs].count("true") == 1
    logged = [desk.client.get_logged_model(run.outputs.model_outputs[0].model_id) for run in runs]
    assert {model.name for model in logged} == {"logit", "weak", "fair_tree"}
    figures = {metric.key: metric.value for metric in logged[0].metrics}
    assert figures["cv_auc"] == pytest.approx(result.leaderboard["cv_auc"][0])


def test_columns_that_spark_has_numbered(result):
    uri = f"runs:/{run_of(result, 'logit')}/model"
    served, firms = mlflow.pyfunc.load_model(uri), panel(200, seed=2)
    rows = firms[credit_bench.load_model(uri).inputs]
    numbered = rows.set_axis([str(place) for place in range(rows.shape[1])], axis=1)
    assert served.predict(numbered).equals(served.predict(rows))


def test_reading_never_migrates_a_store_and_writing_makes_a_backup(fresh_desk, freshly_benchmarked):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    run_id = freshly_benchmarked["run_id"]
    command.downgrade(_get_alembic_config(fresh_desk.uri), "-1")
    older = hashlib.sha256(Path("mlflow.db").read_bytes()).digest()
    assert ask("leaderboard")["run_id"] == run_id
    assert hashlib.sha256(Path("mlflow.db").read_bytes()).digest() == older
    answer = cli("promote")
    (backup,) = Path().glob("mlflow.db.*.backup")
    assert answer.code == 0 and backup.name in answer.err
    with sqlite3.connect("mlflow.db") as database:
        database.execute("UPDATE alembic_version SET version_num = 'from_the_future'")
    assert "later MLflow" in refused("leaderboard")
