"""A void run keeps its figures, recommends nothing, and is promoted only by force."""

import shlex

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, cli, logistic_labels, refused

import credit_bench
from credit_bench import InputError

RNG = np.random.default_rng(0)
HONEST = pd.DataFrame(RNG.normal(size=(1500, 2)), columns=["debt", "age"])
HONEST["bad"] = logistic_labels(HONEST["debt"] - 2, RNG)
LATER = [f"later_{k}" for k in range(6)]
TABLES = {
    "too good": HONEST.assign(**{k: 1.7 * HONEST["bad"] + RNG.normal(size=1500) for k in LATER}),
    "noise": HONEST.assign(bad=RNG.permutation(HONEST["bad"])),
}
SETTINGS = {"target": "bad", "models": ["logit"], "report": UNEXPLAINED, "quiet": True}


@pytest.fixture(scope="module", params=TABLES)
def void(desk, request):
    TABLES[request.param].to_csv("void.csv", index=False)
    return credit_bench.run(data="void.csv", name=request.param.replace(" ", "_"), **SETTINGS)


def test_it_recommends_nothing_anywhere(desk, void):
    assert void.void and void.recommended is None and void.leaderboard["cv_auc"].notna().all()
    stored = ask("leaderboard", void.run_id, "--sort=brier")
    assert (stored["void"], stored["recommended"]) == (void.void, None)
    shown = cli("leaderboard", void.run_id)
    assert "void" in shown.out and "credit-bench promote" not in shown.out
    for run_id in (void.run_id, void.leaderboard["run_id"][0]):
        tags = desk.client.get_run(run_id).data.tags
        assert tags["void"] == void.void and tags.get("recommended") != "true"
    assert "void" in desk.artifact(void.run_id, "report.html").read_text()


def test_only_force_promotes_from_it(desk, void):
    name = f"forced_{void.run_id}"
    assert "--force" in refused("promote", void.run_id, f"--name={name}")
    with pytest.raises(InputError, match="void"):
        void.promote(name=name)
    assert not desk.client.search_registered_models(f"name = '{name}'")
    void.promote(name=name, force=True)
    tags = desk.client.get_model_version_by_alias(name, "champion").tags
    assert (tags["gate"], tags["forced"]) == ("void", "true")


def test_a_model_that_was_registered_by_hand_says_so(void):
    name = f"by_hand_{void.run_id}"
    mlflow.register_model(f"runs:/{void.leaderboard['run_id'][0]}/model", name)
    uri = f"models:/{name}/1"
    warnings = ask("score", "void.csv", f"--model={uri}", "--out=scores.csv")["warnings"]
    assert any(void.void in each for each in warnings)
    assert "void" in refused("promote", f"--model={uri}")
    assert "void" in refused("calibrate", f"--model={uri}", "--floor=0.01")


def test_keeping_the_leading_columns_lifts_too_good(desk):
    TABLES["too good"].to_csv("strong.csv", index=False)
    run = ["run", "--data=strong.csv", "--target=bad", "--models=logit"]
    reason = ask(*run)["void"]
    assert "debt" not in reason and sum(name in reason for name in LATER) > 3
    assert ask(*run, "--keep=later_0")["void"]
    flags = reason[reason.rindex("--keep") : reason.rindex(" and run again")]
    confirmed = ask(*run, *shlex.split(flags))
    assert (confirmed["void"], confirmed["recommended"]) == (None, "logit")
    assert ask("promote", "--name=strong")["uri"] == "models:/strong@champion"
