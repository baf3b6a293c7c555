"""Scikit-learn's own checks, and tables that break naive code."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from credit_bench import models

pytestmark = pytest.mark.filterwarnings("ignore")
ESTIMATORS = [
    models.LogitClassifier(),
    models.ProbitClassifier(),
    models.BGEVAClassifier(),
    models.BGEVAClassifier(tau=0.25, smooth=False),
    models.LDAClassifier(),
    models.LDAClassifier(stepwise=True),
    models.OrderedLogitClassifier(),
    models.ScorecardClassifier(),
    models.ForestClassifier(n_estimators=20),
    models.AdaBoostClassifier(n_estimators=20),
    models.RUSBoostClassifier(n_estimators=20),
    models.SMOTEBoostClassifier(n_estimators=20),
    models.BaggedRiskClassifier(n_models=3),
    models.RCSClassifier(n_models=3, params={"n_estimators": 20, "n_jobs": 1}),
    models.RCSClassifier("ada", 2, n_models=3, params={"n_estimators": 20}),
]
NETWORKS = [models.NetworkClassifier(), models.BaggedRiskClassifier("gat", n_models=1)]
ALL = ESTIMATORS + [pytest.param(network, marks=pytest.mark.slow) for network in NETWORKS]
WEIGHT_IS_NO_REPEAT = {
    "AdaBoostClassifier": "rows of zero weight still place bin edges",
    "RUSBoostClassifier": "a repeated row is drawn more often than a heavy one",
    "SMOTEBoostClassifier": "a repeated row is its own nearest neighbour",
    "ForestClassifier": "a repeated row is drawn more often than a heavy one",
    "BaggedRiskClassifier": "a repeated row is drawn more often than a heavy one",
    "RCSClassifier": "a repeated row is drawn more often than a heavy one",
    "ScorecardClassifier": "a bin needs a least number of real rows",
    "NetworkClassifier": "the ridge and the scaling count rows",
    "BGEVAClassifier": "with separated classes, the fit ends on the edge of the link's support",
}


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_scikit_learns_checks(estimator):
    reason = WEIGHT_IS_NO_REPEAT.get(type(estimator).__name__)
    if getattr(estimator, "stepwise", False):
        reason = "its tests do not take the sum of the weights for a sample size"
    excused = {"check_sample_weight_equivalence_on_dense_data": reason} if reason else {}
    results = check_estimator(estimator, expected_failed_checks=excused, on_fail=None)
    assert [
        (each["check_name"], each["exception"]) for each in results if each["status"] == "failed"
    ] == []
    assert len(results) > 40


def awkward_tables():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 3)), np.arange(200) < 40
    yield np.column_stack([x, np.full(200, 0.1), x[:, 0] * 2]), y
    yield np.column_stack([x, y]), y
    yield np.ones((200, 2)), y
    yield (x > 0).astype(float), y
    yield x, np.arange(200) < 5
    yield np.exp(8 * x), y


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_awkward_tables_give_finite_pds(estimator):
    for x, y in awkward_tables():
        pds = clone(estimator).fit(x, y).predict_proba(np.vstack([x, x[:3] * 1e12, x[:3] * -1e200]))
        assert ((pds >= 0) & (pds <= 1)).all()


@pytest.mark.parametrize(
    "estimator", [each for each in ESTIMATORS if hasattr(each, "ridge")], ids=repr
)
def test_a_negative_ridge_is_refused(estimator):
    with pytest.raises(ValueError, match="ridge cannot be negative"):
        clone(estimator).set_params(ridge=-1).fit([[0], [1], [2], [3]], [0, 1, 0, 1])


@pytest.mark.parametrize("amount", [0.0, np.nan])
def test_rcs_takes_zero_or_missing_amounts(amount):
    x = np.random.default_rng(0).normal(size=(200, 2))
    model = models.RCSClassifier(n_models=3).fit(x, x[:, 0] > 1, amount=np.full(200, amount))
    assert model.score(x, x[:, 0] > 1) > 0.95
