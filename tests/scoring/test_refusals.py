"""A model is refused where it may not be loaded, and where its answers have changed."""

import json
from pathlib import Path

import mlflow
import pytest
from helpers import FLAGS, ask, panel, refused, write_plugin

import credit_bench
from credit_bench import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CODE = "MLFLOW_ALLOW_MODEL_CODE_EXECUTION"
PICKLES = "MLFLOW_ALLOW_PICKLE_DESERIALIZATION"
URI = "models:/firms@champion"
RUN = ["run", "--data=firms.csv", *FLAGS, "--trials=0"]


@pytest.fixture(scope="module")
def champion(desk):
    panel(300).to_csv("firms.csv", index=False)
    panel(300, seed=1).assign(year=lambda rows: rows["year"] + 20).to_csv("new.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(CODE, "false")
        run_id = ask(*RUN, "--models=logit,lda")["run_id"]
    ask("promote", "--model=logit")
    return run_id


@pytest.fixture(params=[CODE, "stored answers have changed"])
def cause(request, champion, desk, monkeypatch):
    """Makes the champion one that must be refused, and gives the words that say why."""
    if request.param == CODE:
        monkeypatch.setenv(CODE, "false")
        yield CODE
        return
    store = Path(desk.client.get_experiment_by_name("firms").artifact_location)
    originals = {path: path.read_text() for path in store.rglob("model.json")}
    for path, text in originals.items():
        stored = json.loads(text)
        if stored["name"] == "logit":
            stored["parts"][0]["answers"][0][1] += 0.001  # as with another version of a library
            path.write_text(json.dumps(stored))
    yield request.param
    for path, text in originals.items():
        path.write_text(text)


def test_a_new_benchmark_still_explains_its_own_models(champion, desk):
    explanations = desk.artifact(champion, "explanations.json").read_text()
    assert "mean_absolute" in explanations and CODE not in explanations


def test_no_command_scores_with_a_refused_model(cause):
    for command in (
        ["score", "new.csv", "--out=scores.csv"],
        ["export", "--out=model.sql"],
        ["backtest", "new.csv"],
        ["calibrate", "--data=new.csv"],
        ["calibrate", "--long-run-rate=0.05"],
    ):
        assert cause in refused(*command, "--model", URI)
    assert cause in refused("promote", "--model=lda", "--data=new.csv")
    assert not Path("scores.csv").exists()
    with pytest.raises(InputError, match=cause):
        credit_bench.load_model(URI)
    with pytest.raises(Exception, match=cause):
        mlflow.pyfunc.load_model(URI)


@pytest.mark.slow
def test_force_replaces_a_champion_that_is_refused(cause):
    ask(*RUN, "--data=new.csv", "--models=lda", "--name=firms")
    assert cause in refused("promote")
    assert ask("promote", "--force", "--data=new.csv")["alias"] == "champion"
    assert ask("promote", "--rollback")["model"] == "logit"


@pytest.mark.slow
def test_the_older_switch_refuses_only_pickles_and_no_explanation_gets_round_it(
    champion, tmp_path, monkeypatch
):
    cards = write_plugin(tmp_path / "cards", "closed", "self.rule_ = lambda x: x")
    run = [*RUN, "--models=logit,closed", f"--registry={cards}", "--name=plugin"]
    lines = ask(*run)["leaderboard"]
    uris = {line["model"]: f"runs:/{line['run_id']}/model" for line in lines}
    monkeypatch.setenv(PICKLES, "false")
    credit_bench.load_model(uris["logit"])
    with pytest.raises(InputError, match=PICKLES):
        credit_bench.load_model(uris["closed"])
    monkeypatch.setenv(CODE, "0")
    assert CODE in refused("report", "--explain=all", "--out=report.html")
    assert CODE in refused(*run, "--resume")
