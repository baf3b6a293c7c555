"""A budget keeps time back for the work that follows the training."""

import time

import numpy as np
import pandas as pd
from helpers import results_of
from pytest import approx

from credit_bench.comparison.benchmark import Result
from credit_bench.scoring.scorer import StoredModel
from credit_bench.training import budget as reserve
from credit_bench.training.budget import closing_seconds

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.normal(size=300), "bad": RNG.random(300) < 0.2})


def kept_back(seconds_per_row, models=("logit", "lda", "blend"), **settings):
    setup = results_of(FRAME, only_setup=True, models=list(models), budget=600, **settings)
    finished = [Result(name, seconds_per_row=seconds_per_row) for name in ("logit", "lda")]
    return closing_seconds(setup, finished)


def test_a_slow_winner_gets_more_time_and_a_blend_that_of_all_its_models():
    alone = [kept_back(seconds, ["logit", "lda"]) for seconds in (0.003, 0.006)]
    blended = [kept_back(seconds) for seconds in (0.003, 0.006)]
    assert alone[1] > alone[0]
    assert blended[1] - blended[0] == approx(2 * (alone[1] - alone[0]))


def test_a_winner_with_many_leaves_gets_more_time():
    setup = results_of(FRAME, only_setup=True, models=["logit"], budget=600)
    small, large = (
        closing_seconds(setup, [Result("logit", model=StoredModel(None, [bytes(size)]))])
        for size in (1000, 60_000_000)
    )
    assert large > small + 5


def test_no_time_is_kept_for_explanations_that_nobody_wants():
    assert kept_back(1, report={"explain": []}) == kept_back(0, report={"explain": []}) < 10


def test_a_quicker_machine_keeps_less_time_back_but_always_that_for_the_report(monkeypatch):
    seconds = []
    for slowness in (0, 0.6, 1.2):
        monkeypatch.setattr(reserve, "slowness", lambda slowness=slowness: slowness)
        seconds.append(kept_back(0, report={"explain": []}))
    assert seconds[0] == 3
    assert seconds[2] - seconds[1] == approx(seconds[1] - seconds[0])
    assert seconds[1] > 3


def test_the_models_keep_half_of_the_budget_however_slow_the_winner_is():
    assert kept_back(1000) == 300


def test_a_model_knows_how_long_it_takes_to_predict():
    started = time.perf_counter()
    result = results_of(FRAME, models=["logit"], trials=0)["logit"]
    assert 0 < 210 * result.seconds_per_row < time.perf_counter() - started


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
