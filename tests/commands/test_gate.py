"""The gate cannot crown a model of another outcome, or one that has seen the answers."""

import pytest
from helpers import UNEXPLAINED, ask, crisis, monthly
from sklearn.metrics import roc_auc_score

import credit_bench

pytestmark = pytest.mark.usefixtures("desk")
WEAK = {"model": "decision_tree", "params": {"max_depth": 1, "min_samples_leaf": 1600}}
FOREST = {"model": "random_forest", "params": {"n_estimators": 40}}


def run(frame, file, model, **settings):
    frame.to_csv(file, index=False)
    settings = {"target": "bad", "trials": 0, "report": UNEXPLAINED} | settings
    settings["validation"] = {"bootstrap": 100} | settings.get("validation", {})
    return credit_bench.run(data=file, models=[model], quiet=True, **settings).run_id


def challenge(champion, challenger, name, *flags):
    ask("promote", champion, "--name", name, "--force")
    return ask("promote", challenger, "--name", name, *flags)


@pytest.fixture(scope="module")
def champion(desk):
    return run(crisis(), "crisis.csv", WEAK, drop="late")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"target": "late", "drop": "bad"}, "the target is 'late'"),
        ({"positive": 0, "drop": "late"}, "a default is '0'"),
    ],
)
def test_a_model_of_another_outcome_is_refused(champion, settings, words):
    told = challenge(
        champion, run(crisis(), "crisis.csv", "logit", **settings), words[:3], "--same-outcome"
    )
    assert told["alias"] == "challenger" and "outcomes of the two models differ" in told["reason"]
    assert words in told["reason"]


def test_another_outcome_under_the_same_name_is_noticed(champion):
    swapped = crisis().assign(bad=lambda frame: frame["late"]).drop(columns="late")
    told = challenge(champion, run(swapped, "swapped.csv", "logit"), "swapped")
    assert told["alias"] == "challenger" and "different labels" in told["reason"]


def test_a_renamed_outcome_can_be_confirmed(champion):
    later = (
        crisis(1)
        .assign(state=lambda frame: frame["bad"].map({0: "no", 1: "yes"}))
        .drop(columns=["bad", "late"])
    )
    challenger = run(later, "later.csv", "logit", target="state")
    told = challenge(champion, challenger, "renamed")
    assert told["alias"] == "challenger"
    assert all(word in told["reason"] for word in ("'state'", "'yes'", "--same-outcome"))
    assert ask("promote", challenger, "--name=renamed", "--same-outcome")["alias"] == "champion"


@pytest.mark.slow
def test_rows_with_near_twins_are_no_evidence():
    frame = monthly().drop(columns="firm")
    champion = run(frame.query("month <= 201906"), "first.csv", "logit", time="month")
    forest = run(frame, "all.csv", FOREST, time="month")
    told = challenge(champion, forest, "twins")
    # A forest that had learnt from the twins of these rows would be nearly perfect.
    assert told["alias"] == "challenger" and told["comparison"]["challenger"] < 0.75
    again = ask("promote", forest, "--name=twins", "--data=all.csv")
    assert again["alias"] == "challenger" and "near twins" in again["reason"]
    assert ask("promote", forest, "--name=twins", "--force")["alias"] == "champion"


@pytest.mark.slow
def test_the_gate_waits_for_the_horizon():
    frame, roles = monthly(), {"group": "firm", "time": "month", "validation": {"holdout": 0}}
    early = frame.query("month <= 201712")
    champion, challenger = (
        run(early, "early.csv", model, **roles, horizon=1) for model in ("logit", FOREST)
    )
    frame.to_csv("all.csv", index=False)
    is_new = ~frame["firm"].isin(early["firm"])
    later = ["--data=all.csv", "--outcomes-until=201912"]
    told = challenge(champion, challenger, "horizon", *later, "--horizon=12")
    assert told["comparison"]["rows"] == (is_new | (frame["month"] >= 201812)).sum()
    declared = run(early, "early.csv", "lda", **roles, horizon=12, outcomes_until=201712)
    assert (
        challenge(champion, declared, "declared", *later, "--same-outcome")["comparison"]["rows"]
        == told["comparison"]["rows"]
    )


@pytest.mark.slow
def test_the_gate_keeps_the_gap_of_either_model():
    frame, roles = monthly(), {"group": "firm", "time": "month", "horizon": 1}
    champion = run(
        frame, "panel.csv", "logit", **roles, validation={"scheme": "out_of_time", "gap": 11}
    )
    challenger = run(frame, "panel.csv", FOREST, **roles, validation={"scheme": "out_of_time"})
    held = ask("leaderboard", challenger)["rows"] * 0.3
    told = challenge(champion, challenger, "gap")
    assert told["alias"] == "challenger" and told["comparison"]["rows"] < 0.8 * held


@pytest.mark.slow
def test_each_model_reads_the_raw_cells_in_its_own_way():
    def coded(seed):
        frame = crisis(seed).drop(columns=["late", "year"])
        return frame.assign(a=frame["a"].mask(frame["a"] > 1, -7))

    champion = run(coded(0), "coded.csv", "logit", special=-7)
    challenger = run(coded(0), "coded.csv", "logit", missing="-7", drop="b")
    later = coded(1)
    later.to_csv("coded_later.csv", index=False)
    told = challenge(champion, challenger, "codes", "--data=coded_later.csv")
    pds = credit_bench.load_run(champion).score(later)["pd"]
    assert told["comparison"]["champion"] == pytest.approx(roc_auc_score(later["bad"], pds))
    assert told["alias"] == "challenger"


@pytest.mark.slow
def test_new_customers_with_the_same_bands_are_new():
    def banded(seed):
        frame = crisis(seed)
        bands = frame[["a", "b", "c"]].round().clip(-1, 1)
        return bands.assign(bad=frame["bad"], customer=frame.index + 10_000 * seed)

    champion, challenger = (
        run(banded(0), "banded.csv", model, group="customer") for model in (WEAK, "logit")
    )
    banded(1).head(2000).to_csv("new.csv", index=False)
    assert challenge(champion, challenger, "bands", "--data=new.csv")["comparison"]["rows"] == 2000
