"""Boosters of loss rates whose trees add up to a logarithm or to log-odds, and not to the rate."""

import numpy as np
import pandas as pd
import pytest
from helpers import results_of
from pytest import approx
from scipy.special import expit

from credit_bench.learners.catboost import CatBoost
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values
from credit_bench.scoring.sql_proof import TABLE, run_in_sqlite
from credit_bench.scoring.sql_query import write_query

RNG = np.random.default_rng(0)
LOANS = pd.DataFrame(RNG.normal(size=(600, 2)).round(2), columns=["ltv", "age"])
X = LOANS.to_numpy()
Y = expit(X[:, 0] - X[:, 1] / 2 - 1 + RNG.normal(0, 0.3, 600))
CATBOOST = {"iterations": 40, "boost_from_average": False}


def scorer_of(model, params):
    size = CATBOOST if model == "catboost" else {"n_estimators": 40}
    choice = {"model": model, "params": size | params}
    settings = {"target": "lost", "outcome": "loss_rate", "trials": 0}
    result = results_of(LOANS.assign(lost=Y), models=[choice], **settings)[model]
    assert result.model, result.reason
    return Scorer(result.model)


@pytest.mark.parametrize("loss", ["Poisson", "Tweedie:variance_power=1.5", "RMSE"])
def test_catboost_predicts_as_its_library_does(loss):
    from catboost import CatBoostRegressor

    estimator = CatBoostRegressor(iterations=20, loss_function=loss)
    booster, _ = CatBoost.train(estimator, X, Y, {})
    assert booster.predict(X) == approx(estimator.predict(X))
    assert booster.cut(5).predict(X) == approx(estimator.predict(X, ntree_end=5))


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("catboost", {"loss_function": "Tweedie:variance_power=1.5"}),
        ("catboost", {"objective": "Poisson"}),
        ("catboost", {"loss_function": "LogLinQuantile", "learning_rate": 0.5}),
        ("lightgbm", {"objective": "tweedie"}),
        ("lightgbm", {"objective": "poisson"}),
        ("lightgbm", {"objective": "gamma"}),
        ("lightgbm", {"objective": "xentropy"}),
        ("xgboost", {"objective": "reg:tweedie"}),
        ("xgboost", {"objective": "count:poisson"}),
        ("xgboost", {"objective": "reg:gamma"}),
        ("xgboost", {"objective": "reg:logistic"}),
    ],
)
def test_scores_explanations_and_sql_are_in_rates(model, params):
    scorer = scorer_of(model, params)
    scores = scorer.score(X)
    assert scores.min() > 0 and np.corrcoef(scores, Y)[0, 1] > 0.85

    # One row is enough, and whatever the row, the base is the rate of a usual loan.
    low, high = (shapley_values(scorer, X[[row]]) for row in (scores.argmin(), scores.argmax()))
    assert low.exact and low.base == approx(high.base, abs=1e-5)
    assert low.base + low.values.sum() == approx(scores.min(), abs=1e-5)

    answers = run_in_sqlite(write_query(scorer, "sqlite", TABLE, []).text, LOANS)
    assert answers["loss_rate"].to_numpy() == approx(scorer.risk(X), abs=1e-5)


@pytest.mark.parametrize("params", [{"objective": "cross_entropy_lambda"}, {"reg_sqrt": True}])
def test_another_link_has_no_sql_and_sampled_shapley_values(params):
    scorer = scorer_of("lightgbm", params)
    found = shapley_values(scorer, X[:1])
    assert not scorer.description.parts[0].has_sql and not found.exact
    assert found.base + found.values.sum() == approx(scorer.score(X[:1]))
