"""Fits the proportional-odds logit, for ordered grades."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit, logit
from typing_extensions import override

from credit_bench.models._base import (
    LARGEST,
    Classifier,
    centre_and_spread,
    coefficient_table,
    row_weights,
)


@dataclass(eq=False, repr=False)
class OrderedLogitClassifier(Classifier):
    """Fits the proportional-odds logit: P(grade ≤ k) = σ(threshold k − x·β).

    The classes are taken in sorted order, so number the grades first.

    Parameters
    ----------
    ridge : float, default=0.1
        The penalty on the standardised slopes.

    Attributes
    ----------
    classes_ : ndarray
        The grades in sorted order.
    coef_ : ndarray of shape (1, features)
        The slopes.
    thresholds_ : ndarray of shape (classes - 1,)
        Where one grade ends and the next begins.

    Examples
    --------
    >>> model = OrderedLogitClassifier().fit([[0], [1], [2], [3], [4], [5]], [0, 0, 1, 1, 2, 2])
    >>> model.predict([[0], [5]]).tolist()
    [0, 2]
    """

    ridge: float = 0.1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # On scikit-learn's test classes, which have no order.
        tags.classifier_tags.poor_score = True
        return tags

    @override
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, grade = self._training(X, y)
        weights = row_weights(sample_weight, grade)
        centre, spread = centre_and_spread(x, weights)
        z = (x - centre) / spread
        cuts = len(self.classes_) - 1
        first = logit(np.bincount(grade, weights).cumsum()[:-1] / weights.sum())
        start = np.r_[first[0], np.log(np.diff(first)), np.zeros(z.shape[1])]
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 2000}
        given = z, grade, weights, cuts, self.ridge
        best = minimize(_loss, start, given, "L-BFGS-B", jac=True, options=options).x
        self.coef_ = best[None, cuts:] / spread
        self.thresholds_ = _thresholds(best[:cuts]) + self.coef_[0] @ centre
        return self

    @override
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        eta = np.clip(self._scoring(X), -LARGEST, LARGEST) @ self.coef_.T
        return np.diff(expit(self.thresholds_ - eta), prepend=0, append=1, axis=1)

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        It has the slopes. A positive one moves a row toward the later classes.
        """
        return coefficient_table(self.column_names(names), self.coef_[0])


def _thresholds(free: np.ndarray) -> np.ndarray:
    # Gaps as logs keep them in order.
    return np.cumsum(np.r_[free[0], np.exp(np.minimum(free[1:], 50))])


def _loss(
    free: np.ndarray, z: np.ndarray, grade: np.ndarray, weights: np.ndarray, cuts: int, ridge: float
) -> tuple[float, np.ndarray]:
    beta = free[cuts:]
    edges = np.r_[-np.inf, _thresholds(free[:cuts]), np.inf]
    below, above = (expit(edges[grade + side] - z @ beta) for side in (0, 1))
    p = np.maximum(above - below, 1e-100)
    lower = weights * below * (1 - below) / p
    upper = weights * above * (1 - above) / p
    by_edge = (np.bincount(grade, lower, cuts + 2) - np.bincount(grade + 1, upper, cuts + 2))[1:-1]
    by_free = by_edge[::-1].cumsum()[::-1] * np.r_[1, np.diff(edges[1:-1])]
    gradient = np.r_[by_free, z.T @ (upper - lower) + ridge * beta]
    return ridge * beta @ beta / 2 - weights @ np.log(p), gradient
