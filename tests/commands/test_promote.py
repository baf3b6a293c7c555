import json

import pytest
from helpers import ROLES, UNEXPLAINED, ask, panel, refused

import credit_bench
from credit_bench.tracking.recorder import Recorder

FIRMS = panel(1500)
WEAK = {"model": "decision_tree", "params": {"max_depth": 1, "min_samples_leaf": 2500}}


def run(frame, **settings):
    return credit_bench.run(
        data=frame, **ROLES, trials=0, quiet=True, report=UNEXPLAINED, **settings
    ).run_id


@pytest.fixture(scope="module")
def first(desk):
    return run(FIRMS, models=["logit", "probit", WEAK])


def promote(run_id, name, *flags):
    return ask("promote", run_id, "--name", name, *flags)


def aliases(desk, name):
    return {
        alias: int(version)
        for alias, version in desk.client.get_registered_model(name).aliases.items()
    }


def test_only_a_clearly_better_model_takes_over(desk, first):
    assert promote(first, "gate", "--model=decision_tree")["alias"] == "champion"
    assert promote(first, "gate", "--model=logit")["comparison"]["low"] > 0
    assert aliases(desk, "gate") == {"champion": 2, "previous": 1}
    assert promote(first, "gate", "--model=probit")["comparison"]["better"] is False
    assert aliases(desk, "gate") == {"champion": 2, "previous": 1, "challenger": 3}
    promote(first, "gate", "--model=probit", "--force")
    assert aliases(desk, "gate") == {"champion": 3, "previous": 2}
    tags = desk.client.get_model_version("gate", "3").tags
    assert (
        tags["forced"] == "true"
        and len(tags["data_sha256"]) == 64
        and json.loads(tags["comparison"])["rows"] > 3000
    )
    ask("promote", "--rollback", "--name=gate")
    assert aliases(desk, "gate") == {"champion": 2, "previous": 1, "challenger": 3}
    ask("promote", "--rollback", "--name=gate")
    assert "no previous" in refused("promote", "--rollback", "--name=gate")


@pytest.mark.slow
def test_rows_that_either_model_trained_on_are_no_evidence(desk, first):
    promote(first, "unseen", "--model=decision_tree")
    everything = run(FIRMS, models=["logit"], validation={"holdout": 0})
    told = promote(everything, "unseen")
    assert told["alias"] == "challenger" and "--data" in told["reason"]
    FIRMS.assign(leverage=FIRMS["leverage"] + 0.001).to_csv("restated.csv", index=False)
    assert promote(everything, "unseen", "--data=restated.csv")["comparison"]["better"] is None
    later = panel(500, seed=1).assign(year=lambda frame: frame["year"] + 6)
    later.to_csv("later.csv", index=False)
    told = promote(everything, "unseen", "--data=later.csv")
    assert (told["alias"], told["version"], told["comparison"]["rows"]) == (
        "champion",
        2,
        (later["year"] > 2022).sum(),
    )


def test_what_cannot_be_promoted(first):
    assert "Did you mean 'logit'" in refused("promote", first, "--model=logti")
    assert "cannot go into" in refused("promote", first, "--name=a/b")


@pytest.mark.slow
def test_without_a_run_it_takes_only_the_users_own_latest(fresh_desk, monkeypatch):
    def as_user(name):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", name)

    as_user("modeller")
    run(panel(200), models=["logit", "lda"], name="own")
    as_user("colleague")
    theirs = run(panel(200), models=["logit"], name="theirs")

    as_user("validator")
    assert f"`credit-bench promote {theirs}`" in refused("promote")
    assert f"`credit-bench promote --rollback {theirs}`" in refused("promote", "--rollback")
    assert not fresh_desk.client.search_registered_models()
    assert ask("promote", "theirs")["name"] == "theirs"

    as_user("modeller")
    told = ask("promote", "--model=logit")
    assert told["name"] == "own" and "started by colleague" in str(told["warnings"])
    ask("promote", "--model=lda", "--force")
    assert ask("promote", "--rollback")["uri"] == "models:/own@champion"


@pytest.mark.slow
def test_an_earlier_benchmark_does_not_stand_in_for_one_that_failed(fresh_desk, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    earlier = run(panel(200), models=["logit"], name="firms")
    monkeypatch.setattr(Recorder, "log_standings", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(panel(200), models=["lda"], name="firms")
    for arguments in ([], ["firms"], ["--rollback"]):
        told = refused("promote", *arguments)
        assert "has not finished" in told and f"{earlier}`" in told
    assert not fresh_desk.client.search_registered_models()
    assert ask("leaderboard")["run_id"] == earlier
    assert ask("promote", earlier)["alias"] == "champion"
