"""Fits a linear discriminant analysis with equal priors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtrc, softmax
from typing_extensions import override

from credit_bench.metrics.weighting import effective_rows
from credit_bench.models._base import (
    LARGEST,
    Classifier,
    centre_and_spread,
    coefficient_table,
    row_weights,
)

_LEAST_VARIANCE = 1e-8
_TOLERANCE = 1e-6  # a column with less of its variance left repeats those that are in


@dataclass(eq=False, repr=False)
class LDAClassifier(Classifier):
    """Fits a linear discriminant with equal priors and a pooled covariance, as R's MASS does.

    Parameters
    ----------
    stepwise : bool, default=False
        Select the columns by Wilks' lambda.
    enter : float, default=0.05
        A column enters at a p-value under this.
    remove : float, default=0.10
        A column leaves at a p-value over this.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order.
    coef_ : ndarray of shape (classes, features)
        The slopes of each class.
    intercept_ : ndarray of shape (classes,)
        The intercept of each class.
    selected_ : ndarray
        The positions of the columns that are used.

    Examples
    --------
    >>> model = LDAClassifier().fit([[0], [1], [2], [3], [5]], [0, 0, 0, 1, 1])
    >>> model.predict_proba([[2.5]]).round(3).tolist()
    [[0.5, 0.5]]
    """

    stepwise: bool = False
    enter: float = 0.05
    remove: float = 0.10

    @override
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, positions = self._training(X, y)
        weights = row_weights(sample_weight, positions)
        centre, spread = centre_and_spread(x, weights)
        z = (x - centre) / spread
        classes = range(len(self.classes_))
        means = np.array([np.average(z, 0, weights * (positions == k)) for k in classes])
        residuals = z - means[positions]
        freedom = max(weights.sum() - len(means), weights.sum() / len(z))
        within = (residuals.T * weights) @ residuals
        kept = list(range(z.shape[1]))
        if self.stepwise:
            tested_freedom = max(effective_rows(weights) - len(means), 1)
            kept = self._select(within, (z.T * weights) @ z, tested_freedom)
        variances, directions = np.linalg.eigh(within[np.ix_(kept, kept)] / freedom)
        slopes = np.zeros_like(means)
        # The floor keeps collinear and perfectly separating columns finite.
        variances = np.maximum(variances, _LEAST_VARIANCE)
        slopes[:, kept] = means[:, kept] @ (directions / variances) @ directions.T
        self.selected_ = np.array(kept)
        self.coef_ = slopes / spread
        self.intercept_ = -(slopes * means).sum(axis=1) / 2 - self.coef_ @ centre
        return self

    def _select(self, within: np.ndarray, total: np.ndarray, freedom: float) -> list[int]:
        def p_values(given: list[int]) -> np.ndarray:
            inside = _unexplained(within, given)
            overall = _unexplained(total, given)
            left = max(freedom - len(given), 1)
            f = (overall / np.maximum(inside, 1e-12) - 1) * left / (len(self.classes_) - 1)
            # F breaks ties at p = 0.
            p = fdtrc(len(self.classes_) - 1, left, np.maximum(f, 0)) - 1e-300 * f
            return np.where(overall > _TOLERANCE * np.diag(total), p, np.inf)

        kept = [int(p_values([]).argmin())]
        for _ in range(3 * len(total)):
            entering = p_values(kept)
            if entering.min() >= self.enter:
                break
            kept.append(int(entering.argmin()))
            leaving = [
                p_values([other for other in kept if other != column])[column] for column in kept
            ]
            if max(leaving) > self.remove:
                kept.pop(int(np.argmax(leaving)))
        return sorted(kept)

    @override
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        x = np.clip(self._scoring(X), -LARGEST, LARGEST)
        return softmax(x @ self.coef_.T + self.intercept_, axis=1)

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        It has the log-odds of the last class against the first, per selected column.
        """
        terms = ["(intercept)", *np.array(self.column_names(names))[self.selected_]]
        lines = np.column_stack([self.intercept_, self.coef_[:, self.selected_]])
        return coefficient_table(terms, lines[-1] - lines[0])


def _unexplained(scatter: np.ndarray, given: list[int]) -> np.ndarray:
    """Gives each column's sum of squares that the `given` columns leave."""
    cross = scatter[given]
    return np.diag(scatter) - (cross * (np.linalg.pinv(cross[:, given]) @ cross)).sum(axis=0)
