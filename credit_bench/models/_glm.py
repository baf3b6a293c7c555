"""Logit and probit by maximum likelihood, with standard errors."""

import warnings
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from credit_bench.features.logit import with_intercept
from credit_bench.models._base import BinaryClassifier, FitWarning, centre_and_spread, coefficient_table, row_weights
from credit_bench.models._likelihood import Problem, inverse, maximise
from credit_bench.models._links import Logit, Probit

RESCUE_RIDGE = 0.1


class LinearClassifier(BinaryClassifier):
    ridge: float

    def link(self) -> Logit:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, flags = self._training(X, y)
        weights = row_weights(sample_weight, flags)
        x, flags, weights = (
            (x, flags, weights) if weights.all() else (part[weights > 0] for part in (x, flags, weights))
        )
        centre, spread = centre_and_spread(x, weights)
        # A rare 0/1 column has a tiny spread. Scaled by it, its coefficient would escape the ridge.
        spread = np.where(((x == 0) | (x == 1)).all(axis=0), np.maximum(spread, 0.5), spread)
        beta, covariance = self._estimate(
            x, Problem(self.link(), with_intercept((x - centre) / spread), flags, weights)
        )
        back = np.diag(np.r_[1, 1 / spread])
        back[0, 1:] = -centre / spread
        self.intercept_, self.coef_ = (back @ beta)[:1], (back @ beta)[None, 1:]
        self.standard_errors_ = np.sqrt(np.maximum(np.diag(back @ covariance @ back.T), 0))
        return self

    def _estimate(self, x: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """The intercept and slopes of the standardised columns, and their covariance."""
        gram = problem.gram(np.ones(len(x)))
        varies = np.diag(gram) > 0
        penalty = np.r_[0, np.where(varies[1:], self.ridge, 1.0)]
        spectrum = np.linalg.eigvalsh(gram[np.ix_(varies, varies)])
        collinear = spectrum[0] < 1e-10 * spectrum[-1]
        beta, settled = (problem.start(), False) if collinear and not self.ridge else maximise(problem, penalty)
        if not settled and self.ridge < RESCUE_RIDGE:
            cause = "Some columns are collinear" if collinear else "Some columns separate the classes"
            warnings.warn(
                f"{cause}, so a small ridge was added. Their estimates mean little.", FitWarning, stacklevel=3
            )
            penalty[1:] = RESCUE_RIDGE
            beta, _ = maximise(problem, penalty)
        self.log_likelihood_ = problem.log_likelihood(beta)
        return beta, inverse(problem.gram(problem.link.information(problem.design @ beta, problem.y)), penalty)

    def _eta(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, -1e100, 1e100) @ self.coef_[0] + self.intercept_[0]

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return self.link().pd(self._eta(x))

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Each column's term in the linear predictor."""
        return x * self.coef_[0]

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Estimate, standard error, z and p-value per term. The errors assume independent rows."""
        terms = ["(intercept)", *self.column_names(names)]
        return coefficient_table(terms, np.r_[self.intercept_, self.coef_[0]], self.standard_errors_)


class LogitClassifier(LinearClassifier):
    """Logistic regression. `ridge` penalises the standardised slopes; 0 is maximum likelihood.

    >>> model = LogitClassifier().fit([[0], [0], [0], [1], [1], [1]], [0, 0, 1, 0, 1, 1])
    >>> model.summary().loc["x0", ["estimate", "standard_error"]].round(3).tolist()
    [1.386, 1.732]
    """

    def __init__(self, ridge: float = 0.0) -> None:
        self.ridge = ridge

    def link(self) -> Logit:
        return Logit()


class ProbitClassifier(LogitClassifier):
    """Probit regression, with the interface of `LogitClassifier`.

    >>> model = ProbitClassifier().fit([[0], [0], [0], [1], [1], [1]], [0, 0, 1, 0, 1, 1])
    >>> model.predict_proba([[1]]).round(3).tolist()
    [[0.333, 0.667]]
    """

    def link(self) -> Logit:
        return Probit()
