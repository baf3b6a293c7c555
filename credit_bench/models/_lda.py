"""Linear discriminant analysis with equal priors."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtrc, softmax

from credit_bench.models._base import Classifier, centre_and_spread


class LDAClassifier(Classifier):
    """Equal priors and a pooled covariance, as R's MASS. `stepwise` selects columns by Wilks' lambda.

    A column enters at a p-value under `enter` and leaves at one over `remove`; `selected_` lists those used.

    >>> LDAClassifier().fit([[0], [1], [2], [3], [5]], [0, 0, 0, 1, 1]).predict_proba([[2.5]]).round(3).tolist()
    [[0.5, 0.5]]
    """

    def __init__(self, stepwise: bool = False, enter: float = 0.05, remove: float = 0.10) -> None:
        self.stepwise = stepwise
        self.enter = enter
        self.remove = remove

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        x, positions = self._training(X, y)
        centre, spread = centre_and_spread(x)
        z = (x - centre) / spread
        means = np.array([z[positions == k].mean(axis=0) for k in range(len(self.classes_))])
        residuals, freedom = z - means[positions], max(len(z) - len(means), 1)
        within = residuals.T @ residuals
        kept = self._select(within, z.T @ z, freedom) if self.stepwise else list(range(z.shape[1]))
        variances, directions = np.linalg.eigh(within[np.ix_(kept, kept)] / freedom)
        slopes = np.zeros_like(means)
        # The floor keeps collinear and perfectly separating columns finite.
        slopes[:, kept] = means[:, kept] @ (directions / np.maximum(variances, 1e-8)) @ directions.T
        self.selected_, self.coef_ = np.array(kept), slopes / spread
        self.intercept_ = -(slopes * means).sum(axis=1) / 2 - self.coef_ @ centre
        return self

    def _select(self, within: np.ndarray, total: np.ndarray, freedom: int) -> list[int]:
        def p_values(given: list[int]) -> np.ndarray:
            inside, overall, left = (
                _unexplained(within, given),
                _unexplained(total, given),
                max(freedom - len(given), 1),
            )
            f = (overall / np.maximum(inside, 1e-12) - 1) * left / (len(self.classes_) - 1)
            p = fdtrc(len(self.classes_) - 1, left, np.maximum(f, 0)) - 1e-300 * f  # F breaks ties at p = 0
            return np.where(overall > 1e-6 * np.diag(total), p, np.inf)

        kept = [int(p_values([]).argmin())]
        for _ in range(3 * len(total)):
            if (entering := p_values(kept)).min() >= self.enter:
                break
            kept.append(int(entering.argmin()))
            leaving = [p_values([other for other in kept if other != column])[column] for column in kept]
            if max(leaving) > self.remove:
                kept.pop(int(np.argmax(leaving)))
        return sorted(kept)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        return softmax(np.clip(self._scoring(X), -1e100, 1e100) @ self.coef_.T + self.intercept_, axis=1)

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """The log-odds of the last class against the first, per selected column."""
        terms = ["(intercept)", *np.array(self.column_names(names))[self.selected_]]
        estimates = np.r_[self.intercept_[-1] - self.intercept_[0], (self.coef_[-1] - self.coef_[0])[self.selected_]]
        return pd.DataFrame({"estimate": estimates}, index=pd.Index(terms, name="term"))


def _unexplained(scatter: np.ndarray, given: list[int]) -> np.ndarray:
    """Each column's sum of squares that the `given` columns leave."""
    cross = scatter[given]
    return np.diag(scatter) - (cross * (np.linalg.pinv(cross[:, given]) @ cross)).sum(axis=0)
