"""Holds the adapters of the estimators that are no boosters, and the one table of all families."""

from typing import Any

import numpy as np

from credit_bench.errors import listing
from credit_bench.learners.base import Booster, Learner
from credit_bench.learners.catboost import CatBoost
from credit_bench.learners.lightgbm import LightGBM
from credit_bench.learners.xgboost import XGBoost
from credit_bench.models.protocols import Indexed, Linked, MadeOfTrees, Pointed


class Scorecard(Learner):
    """Adapts an estimator that gives whole points for each bin."""

    sql_form = "points"
    name = "the scorecard"

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        return isinstance(estimator, Pointed)


class Logit(Learner):
    """Adapts an estimator whose sum of slopes is the log-odds."""

    classes = {"sklearn.linear_model": ["LogisticRegression"]}
    sql_form = "linear"
    name = "logits"

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        if isinstance(estimator, Linked):
            return getattr(estimator, "is_logit", False)
        return super().takes(estimator)


class LinearRate(Learner):
    """Adapts a regressor whose loss rate follows from one or two sums of slopes."""

    classes = {"sklearn.linear_model": ["LinearRegression", "Ridge", "Lasso", "ElasticNet"]}
    sql_form = "linear"
    name = "linear models of loss rates"

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        return isinstance(estimator, Indexed) or super().takes(estimator)


class Network(Learner):
    """Adapts scikit-learn's network, whose linear first layer makes its Shapley values quick."""

    classes = {"sklearn.neural_network": ["MLPClassifier"]}


class OwnTrees(Learner):
    """Adapts our own ensembles."""

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        return isinstance(estimator, MadeOfTrees)

    def trees(self) -> list[np.ndarray]:
        tables = []
        for nodes in self.estimator.node_tables():
            feature, split, left, value, cover = nodes.T
            missing_left = np.ones(len(left))
            columns = [feature, split, left, left + 1, missing_left, value, cover]
            tables.append(np.column_stack(columns))
        return tables


class AveragedTrees(Learner):
    """Adapts a tree or a forest of scikit-learn or imbalanced-learn."""

    classes = {
        "sklearn.tree": ["DecisionTreeClassifier", "DecisionTreeRegressor"],
        "sklearn.ensemble": [
            "RandomForestClassifier",
            "ExtraTreesClassifier",
            "RandomForestRegressor",
            "ExtraTreesRegressor",
        ],
        "imblearn.ensemble": ["BalancedRandomForestClassifier"],
    }

    def trees(self) -> list[np.ndarray]:
        return self.trees_of_mean(np.array([0.0, 1.0]))

    def trees_of_mean(self, worth: np.ndarray) -> list[np.ndarray]:
        members = getattr(self.estimator, "estimators_", [self.estimator])
        return [_from_scikit_learn(member.tree_, worth, len(members)) for member in members]


def _from_scikit_learn(tree: Any, worth: np.ndarray, among: int) -> np.ndarray:
    children = np.maximum([tree.children_left, tree.children_right], 0)
    values = tree.value[:, 0]
    is_rate = values.shape[1] == 1
    share = (values[:, 0] if is_rate else values @ worth / values.sum(axis=1)) / among
    splits = tree.feature.clip(0), tree.threshold, *children, tree.missing_go_to_left
    return np.column_stack([*splits, share, tree.weighted_n_node_samples])


_FAMILIES: list[type[Learner]] = [
    Scorecard,
    Logit,
    LinearRate,
    XGBoost,
    LightGBM,
    CatBoost,
    Network,
    OwnTrees,
    AveragedTrees,
]
SQL_FAMILIES = listing(family.name for family in _FAMILIES if family.sql_form)


def family_of(estimator: Any) -> type[Learner]:
    """Returns the class of an estimator's adapter, which is the plain one for a stranger."""
    return next((family for family in _FAMILIES if family.takes(estimator)), Learner)


def learner_of(fitted: Any) -> Learner:
    """Returns the adapter of a fitted estimator. A fitted booster is held by its own already."""
    return fitted if isinstance(fitted, Booster) else family_of(fitted)(fitted)
