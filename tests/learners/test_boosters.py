"""Boosters whose trees are not of their library's usual kind."""

import sys
from types import ModuleType

import numpy as np
import pytest
from helpers import ROLES, panel, results_of
from pytest import approx
from scipy.special import logit
from sklearn.naive_bayes import GaussianNB

from credit_bench.learners.base import Learner
from credit_bench.learners.catboost import CatBoost
from credit_bench.learners.families import family_of
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values

UNUSUAL = {
    "catboost": {"grow_policy": "Depthwise", "iterations": 15},
    "xgboost": {"booster": "dart", "n_estimators": 15},
    "lightgbm": {"linear_tree": True, "n_estimators": 15},
}


def test_catboost_with_uneven_trees_predicts_with_its_first_rounds():
    from catboost import CatBoostClassifier

    x = np.random.default_rng(0).normal(size=(300, 3))
    y = (x[:, 0] * x[:, 1] > 0).astype(int)
    estimator = CatBoostClassifier(iterations=20, grow_policy="Lossguide")
    booster, _ = CatBoost.train(estimator, x, y, {})
    staged = list(estimator.staged_predict_proba(x))
    assert booster.cut(5).predict_proba(x) == approx(staged[4])


@pytest.mark.parametrize("model", UNUSUAL)
def test_their_shapley_values_are_sampled_and_add_up(model):
    choice = {"model": model, "params": UNUSUAL[model]}
    scorer = Scorer(results_of(panel(300), models=[choice], trials=0, **ROLES)[model].model)
    rows = np.array(scorer.description.background[:4], float)
    found = shapley_values(scorer, rows)
    assert not found.exact
    assert found.base + found.values.sum(axis=1) == approx(logit(scorer.score(rows)), abs=1e-5)


def test_a_library_that_another_thread_is_still_importing_fails_no_other_model(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", ModuleType("lightgbm"))
    assert family_of(GaussianNB()) is Learner
