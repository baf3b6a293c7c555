"""The estimators under sample weights, and standard errors that are clustered by firm."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import logistic_labels
from pytest import approx
from scipy.optimize import approx_fprime
from statsmodels.tools.numdiff import approx_hess

from credit_bench import models

RNG = np.random.default_rng(0)
FIRM = np.arange(3000) // 6
X = RNG.normal(size=(500, 2))[FIRM] + 0.3 * RNG.normal(size=(3000, 2))
Y = logistic_labels(X[:, 0] - 2 + 1.5 * RNG.normal(size=500)[FIRM], RNG)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(models.LogitClassifier, sm.Logit), (models.ProbitClassifier, sm.Probit)]
)
def test_clustered_errors_match_statsmodels(ours, theirs):
    expected = theirs(Y, sm.add_constant(X)).fit(
        cov_type="cluster", cov_kwds={"groups": FIRM}, disp=0
    )
    assert ours().fit(X, Y, groups=FIRM).standard_errors_ == approx(expected.bse, rel=1e-5)
    assert (ours().fit(X, Y).standard_errors_ < 0.8 * expected.bse).all()


def test_bgevas_weighted_errors_are_the_sandwich_of_its_likelihood():
    weight = RNG.uniform(1, 9, 3000)
    model = models.BGEVAClassifier(smooth=False).fit(X, Y, weight, FIRM)

    def per_firm(beta):
        pds = np.exp(-((1 - 0.25 * (beta[0] + X @ beta[1:])) ** 4))
        return np.bincount(FIRM, weight * np.log(np.where(Y, pds, 1 - pds)))

    beta = np.r_[model.intercept_, model.coef_[0]]
    influence = approx_fprime(beta, per_firm) @ np.linalg.inv(
        approx_hess(beta, lambda at: per_firm(at).sum())
    )
    expected = np.sqrt((influence**2).sum(axis=0) * 500 / 499 * 2999 / 2997)
    assert model.standard_errors_ == approx(expected, rel=1e-3)


def test_a_smooth_term_of_noise_is_not_made_significant_by_repeated_rows():
    x = np.repeat(RNG.normal(size=(400, 6)), 10, axis=0)
    y = np.repeat(RNG.random(400) < 0.2, 10)
    clustered = models.BGEVAClassifier().fit(x, y, groups=np.arange(4000) // 10).summary()
    plain = models.BGEVAClassifier().fit(x, y).summary()
    assert (clustered["p_value"][1:] > plain["p_value"][1:]).all()


def test_larger_weights_do_not_shrink_the_errors():
    weight = np.where(Y, 1, 10)
    once, scaled = (models.LogitClassifier().fit(X, Y, factor * weight) for factor in (1, 100))
    assert once.standard_errors_ == approx(scaled.standard_errors_)


@pytest.mark.parametrize(
    "estimator",
    [
        models.LDAClassifier(),
        models.OrderedLogitClassifier(),
        models.ScorecardClassifier(),
        models.ForestClassifier(n_estimators=30, min_samples_leaf=50, random_state=0),
        models.BaggedRiskClassifier(n_models=5, random_state=0),
        models.RCSClassifier(n_models=5, params={"n_estimators": 100, "n_jobs": 1}, random_state=0),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_heavy_rows_decide(estimator):
    """Half of the rows have the opposite relation, and almost no weight."""
    x = np.r_[X, -X]
    model = estimator.fit(x, np.r_[Y, Y], sample_weight=np.repeat([1.98, 0.02], 3000))
    safe, risky = model.predict_proba([[-1.5, 0], [1.5, 0]])[:, 1]
    assert risky > 2 * safe
