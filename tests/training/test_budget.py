"""What a budget saves on, and how it shares out the time."""

import time

import numpy as np
import pandas as pd
from helpers import results_of, scripted_card

from credit_bench.training.schedule import in_order

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.normal(size=300), "bad": RNG.random(300) < 0.2})


def test_every_model_gets_its_defaults_and_the_two_best_get_the_time_that_is_left(tmp_path):
    """Each model has two settings. Its first scores by the column that its name says."""
    rng = np.random.default_rng(0)
    bad = rng.random(2000) < 0.3
    skills = {"weak": 0.2, "fair": 0.8, "good": 1.2, "best": 3}
    frame = pd.DataFrame(
        {name: skill * bad + rng.normal(size=2000) for name, skill in skills.items()}
    )
    models = [
        {
            "model": "scripted",
            "name": name,
            "params": {"column": k},
            "search": {"column": {"choices": [k, 3]}},
        }
        for k, name in enumerate(["weak", "fair", "good"])
    ]
    results = results_of(
        frame.assign(bad=bad),
        models=models,
        registry=[scripted_card(tmp_path, 4, seconds=0)],
        keep="best",
        budget=19,
        deadline=lambda: time.monotonic() + 19,
    )
    columns = {name: result.details.params["column"] for name, result in results.items()}
    assert columns == {"weak": 0, "fair": 3, "good": 3}
    assert [name for name in results if results[name].details.is_cut_short] == ["weak"]


def test_the_cheapest_model_and_one_booster_finish_even_when_no_time_is_left():
    models = ["xgboost", "scorecard", "lightgbm", "logit"]
    results = results_of(FRAME, models=models, budget=1, deadline=lambda: time.monotonic() - 1)
    finished = {name for name, result in results.items() if result.status == "finished"}
    assert finished == {"logit", "lightgbm"}
    assert results["xgboost"].status == results["scorecard"].status == "skipped"


def test_without_a_budget_no_costly_model_is_left_for_the_end():
    models = ["lightgbm", "scorecard", "random_forest", "logit"]
    entries = results_of(FRAME, only_setup=True, models=models).entries
    names = [entry.name for entry in in_order(entries, has_budget=False)]
    assert names == ["logit", "random_forest", "lightgbm", "scorecard"]


def test_a_table_that_is_large_for_its_budget_gets_quicker_boosters_and_says_so():
    models = ["lightgbm", {"model": "xgboost", "params": {"learning_rate": 0.01}}]
    tight, ample = (
        results_of(FRAME, only_setup=True, models=models, budget=budget) for budget in (1, 60)
    )
    assert [entry.params["learning_rate"] for entry in tight.entries] == [0.125, 0.01]
    assert [entry.params["learning_rate"] for entry in ample.entries] == [0.05, 0.01]
    assert "higher learning rate" in " ".join(tight.dataset.findings.messages("note"))
    assert "budget" not in " ".join(ample.dataset.findings.messages("note"))


def test_it_also_gets_fewer_draws_unless_the_user_has_named_their_number():
    large = pd.concat([FRAME] * 10, ignore_index=True).assign(a=RNG.normal(size=3000))
    left_open, named = (
        results_of(large, only_setup=True, models=["logit"], budget=8, validation=validation)
        for validation in ({}, {"bootstrap": 1000})
    )
    assert left_open.experiment.validation.bootstrap == 400
    assert "400 draws" in " ".join(left_open.dataset.findings.messages("note"))
    assert named.experiment.validation.bootstrap == 1000
