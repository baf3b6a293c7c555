"""Cards whose estimator gives decision scores, and no probabilities."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels, rated, results_of
from loans import PANEL_ROLES, lives
from pytest import approx
from scipy.special import logit
from scipy.stats import rankdata
from sklearn.metrics import log_loss, roc_auc_score

from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values

MODELS = """
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

class Scores(BaseEstimator):
    def __init__(self, factor=1.0, offset=0.0):
        self.factor, self.offset = factor, offset

    def fit(self, X, y):
        fitted = LogisticRegression().fit(X, y)
        self.coef_ = self.factor * fitted.coef_
        self.intercept_ = self.factor * fitted.intercept_ + self.offset
        return self

    def decision_function(self, X):
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.coef_) == 1 else scores

class FirstColumn(BaseEstimator):
    def fit(self, X, y):
        return self

    def decision_function(self, X):
        return X[:, 0]
"""
SCALES = {
    "plain": {},
    "large": {"factor": 1e4},
    "tiny": {"factor": 1e-18},
    "points": {"factor": 30.0, "offset": 600.0},
}
CHOICES = [{"model": "scores", "name": name, "params": each} for name, each in SCALES.items()]


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cards")
    (folder / "scoring_models.py").write_text(MODELS)
    (folder / "scores.yaml").write_text(
        "name: scores\nestimator: scoring_models.Scores\ngrades: true"
    )
    (folder / "first.yaml").write_text(
        "name: first\nestimator: scoring_models.FirstColumn\nprepare: dense"
    )
    return [str(folder)]


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, 2)), columns=["debt", "margin"])
    return frame.assign(bad=logistic_labels(frame["debt"] - frame["margin"] - 2, rng))


@pytest.fixture(scope="module")
def results(book, registry):
    return results_of(book, registry=registry, models=["logit", *CHOICES])


@pytest.mark.parametrize("name", SCALES)
def test_the_ranking_and_the_pds_are_a_logits_at_any_scale(book, results, name):
    x = book[["debt", "margin"]].to_numpy()
    pds, plain, of_logit = (Scorer(results[key].model).risk(x) for key in (name, "plain", "logit"))
    assert roc_auc_score(book["bad"], pds) == approx(roc_auc_score(book["bad"], of_logit), abs=1e-3)
    assert pds == approx(of_logit, abs=0.02)
    assert pds == approx(plain, abs=1e-9)
    assert results[name].predictions["pd"].to_numpy() == approx(results["plain"].predictions["pd"])


@pytest.mark.parametrize("name", SCALES)
def test_one_row_alone_gets_its_score_and_exact_shapley_values(book, results, name):
    scorer = Scorer(results[name].model)
    x = book[["debt", "margin"]].to_numpy()
    found = shapley_values(scorer, x[:1])
    assert scorer.score(x[:1]) == approx(scorer.score(x)[:1])
    assert found.exact
    assert found.base + found.values.sum() == approx(logit(scorer.score(x[:1])))


def test_scores_with_a_long_tail_keep_their_order(book, registry):
    frame = book.assign(debt=np.exp(4 * book["debt"]))
    scorer = Scorer(results_of(frame, registry=registry, models=["first"])["first"].model)
    x = frame[["debt", "margin"]].to_numpy()
    assert list(rankdata(scorer.score(x))) == list(rankdata(frame["debt"]))
    assert scorer.risk(x).mean() == approx(frame["bad"].mean(), abs=0.02)


def test_lifetime_pds_are_a_logits_at_any_scale(registry):
    loans = lives(np.random.default_rng(0), 300)
    settings = PANEL_ROLES | {"outcome": "lifetime", "horizon": 3, "registry": registry}
    results = results_of(loans, models=["logit", *CHOICES[1:3]], **settings)
    of_logit, large, tiny = (
        results[name].predictions["pd"].to_numpy() for name in ("logit", "large", "tiny")
    )
    assert large == approx(tiny, abs=1e-8)
    assert np.abs(large - of_logit).mean() < 0.1 * of_logit.mean()


def test_the_probabilities_of_grades_are_a_logits_at_any_scale(registry):
    frame = rated().drop(columns="firm")
    choices = [*CHOICES, "logit_elasticnet"]
    results = results_of(
        frame, target="rating", outcome="grades", registry=registry, models=choices
    )
    x = frame[["debt", "margin", "noise"]].to_numpy()
    y = frame["rating"].map({"AA": 0, "A": 1, "BBB": 2, "BB": 3})
    losses = {name: log_loss(y, Scorer(each.model).score(x)) for name, each in results.items()}
    for name in SCALES:
        assert losses[name] == approx(losses["plain"], abs=1e-4)
        assert losses[name] == approx(losses["logit_elasticnet"], abs=0.03)
