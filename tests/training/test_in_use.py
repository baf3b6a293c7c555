"""A champion is followed into use, in worlds whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, cli, results_of
from lender import BOUNDS, follow, rates_of
from pytest import approx
from worlds import WORLDS, World

import credit_bench
from credit_bench import LoadedModel

pytestmark = pytest.mark.usefixtures("desk", "no_workers")


@pytest.mark.parametrize(
    ("world", "scheme"),
    [
        ("drift", "out_of_time"),
        pytest.param("population rate", "out_of_time", marks=pytest.mark.slow),
        pytest.param("weighted sample", "kfold", marks=pytest.mark.slow),
    ],
)
def test_the_simulated_lender(world, scheme):
    rates = follow(WORLDS[world], scheme, seed=0, families=["logit", "lightgbm", "blend"])
    # One run has about 200 defaults, so it may lie twice as far out as a mean of runs.
    for rate, bound in BOUNDS.items():
        assert list(rates[rate]) == approx([bound.right] * 3, abs=2 * bound.within), rate


@pytest.mark.slow
def test_a_mean_of_noisy_fold_models_has_the_right_spread():
    world, rates = World(borrowers=1000, levels=(-2.5,) * 8), []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        table = world.table(world.book(rng), rng).drop(columns=["firm", "year"])
        deep = {"model": "lightgbm_deep", "params": {"n_estimators": 60, "metric": "auc"}}
        stored = results_of(table, models=[deep], seed=seed)["lightgbm_deep"].model
        fresh = world.book(rng, 2000)
        rates.append(rates_of(LoadedModel(stored).score(fresh), fresh["true_pd"]))
    for rate, bound in BOUNDS.items():
        assert pd.DataFrame(rates)[rate].mean() == approx(bound.right, abs=bound.within), rate


def test_a_walk_forward_fold_has_the_level_of_its_training_periods():
    rng = np.random.default_rng(0)
    world = World(levels=WORLDS["drift"].levels, borrowers=3000)
    table = world.table(world.book(rng), rng).drop(columns="firm")
    result = results_of(table, time="year", validation={"scheme": "out_of_time", "folds": 3})
    for _, rows in result["logit"].predictions.groupby("fold"):
        trained = table[table["year"] < table["year"][rows["row"]].min()]
        assert rows["pd"].mean() == approx(trained["bad"].mean(), rel=0.1)


def test_the_run_shows_what_the_stored_model_does_on_the_holdout(desk):
    rng = np.random.default_rng(0)
    world = World(levels=(-3.5,) * 6 + (-2.2,) * 2)
    table = world.table(world.book(rng), rng).assign(held=lambda rows: rows["year"] > 2015)
    result = credit_bench.run(
        data=table.drop(columns="firm"),
        target="bad",
        time="year",
        holdout_column="held",
        models=["logit"],
        validation={"scheme": "out_of_time"},
        report=UNEXPLAINED,
        quiet=True,
    )
    held = table[table["held"]]
    answers = result.score(held)
    served = {
        "holdout_mean_pd": answers["pd"].mean(),
        "holdout_default_rate": held["bad"].mean(),
        "holdout_refusal_rate": (answers["decision"] == "decline").mean(),
    }
    run = desk.client.get_run(result.leaderboard["run_id"][0])
    assert {key: run.data.metrics[key] for key in served} == approx(served)
    said = "mean PD of {:.2%}, where {:.2%} default. Its own cut-off refuses {:.1%}".format(
        *served.values()
    )
    assert said in " ".join(cli("leaderboard", result.run_id).out.split())
    assert said in desk.artifact(result.run_id, "report.html").read_text()
    assert "The PDs of logit are clearly too low for the holdout" in result.verdict


def test_a_logit_says_when_a_column_separates_the_classes():
    rng = np.random.default_rng(0)
    bad = rng.random(400) < 0.3
    frame = pd.DataFrame({"debt": rng.normal(size=400), "paid": 9 * bad + rng.normal(size=400)})
    frame.assign(bad=bad).to_csv("leak.csv", index=False)
    told = cli("run", "--data=leak.csv", "--target=bad", "--models=logit", "--keep=paid").err
    assert "separate the classes" in told and "mean little: paid." in told
