"""Fits logit and probit by maximum likelihood, with standard errors."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from credit_bench.errors import listing
from credit_bench.features.logit import with_intercept
from credit_bench.models._base import (
    LARGEST,
    BinaryClassifier,
    FitWarning,
    centre_and_spread,
    coefficient_table,
    row_weights,
)
from credit_bench.models._likelihood import Logit, Probit, Problem, maximise

RESCUE_RIDGE = 0.1
_COLLINEAR = 1e-10  # the smallest eigenvalue, against the largest
_SHARE_OF_BLAME = 0.2  # of the worst column's, for another to be named with it
_FLAG_SPREAD = 0.5  # of a 0/1 column with as many of each


class LinearClassifier(BinaryClassifier):
    """Fits a linear predictor by maximum likelihood, under the link of a subclass."""

    ridge: float
    clusters_argument = "groups"

    def link(self) -> Logit:
        raise NotImplementedError

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        names: list[str] | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.
        y : array-like of shape (rows,)
            Their labels.
        sample_weight : array-like of shape (rows,), optional
            How many borrowers each row stands for.
        groups : array-like of shape (rows,), optional
            Each row's firm. The standard errors are then clustered by firm. With weights alone,
            each row is a firm.
        names : list of str, optional
            Of the columns, for a warning. By default those of `X`.

        Returns
        -------
        self
            The fitted model.
        """
        x, flags = self._training(X, y)
        weights = row_weights(sample_weight, flags)
        clusters = _clusters(groups, weights)
        if not weights.all():
            x, flags, weights = (part[weights > 0] for part in (x, flags, weights))
        centre, spread = centre_and_spread(x, weights)
        # A rare 0/1 column has a tiny spread. Scaled by it, its coefficient would escape the ridge.
        is_flag = ((x == 0) | (x == 1)).all(axis=0)
        spread = np.where(is_flag, np.maximum(spread, _FLAG_SPREAD), spread)
        design = with_intercept(x)
        design[:, 1:] -= centre
        design[:, 1:] /= spread
        problem = Problem(self.link(), design, flags, weights, clusters)
        beta, covariance = self._estimate(x, problem, self.column_names(names))
        # From the standardised columns back to the given ones.
        back = np.diag(np.r_[1, 1 / spread])
        back[0, 1:] = -centre / spread
        estimates = back @ beta
        self.intercept_ = estimates[:1]
        self.coef_ = estimates[None, 1:]
        self.standard_errors_ = np.sqrt(np.maximum(np.diag(back @ covariance @ back.T), 0))
        return self

    def _estimate(
        self, x: np.ndarray, problem: Problem, names: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gives the intercept and slopes of the standardised columns, and their covariance."""
        gram = problem.gram(np.ones(len(x)))
        varies = np.diag(gram) > 0
        penalty = np.r_[0, np.where(varies[1:], self.ridge, 1.0)]
        spectrum, directions = np.linalg.eigh(gram[np.ix_(varies, varies)])
        is_null = spectrum < _COLLINEAR * spectrum[-1]
        settled = False
        if self.ridge or not is_null.any():
            beta, settled = maximise(problem, penalty)
        if not settled and self.ridge < RESCUE_RIDGE:
            penalty[1:] = RESCUE_RIDGE
            rescued, _ = maximise(problem, penalty)
            if is_null.any():
                cause = "are collinear"
                blame = np.zeros(len(penalty))
                blame[varies] = np.linalg.norm(directions[:, is_null], axis=1)
            else:
                cause = "separate the classes"
                blame = np.abs(beta - rescued)  # without the ridge, their slopes run away
            warnings.warn(
                f"Some columns {cause}, so a small ridge was added. Their estimates mean little: "
                f"{listing(_most_to_blame(names, blame[1:]), most=5)}.",
                FitWarning,
                stacklevel=3,
            )
            beta = rescued
        self.log_likelihood_ = problem.log_likelihood(beta)
        return beta, problem.covariance(beta, penalty)

    def _eta(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, -LARGEST, LARGEST) @ self.coef_[0] + self.intercept_[0]

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return self.link().pd(self._eta(x))

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Gives each column's term in the linear predictor."""
        return x * self.coef_[0]

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        It has `estimate`, `standard_error`, `z` and `p_value` per term.
        """
        terms = ["(intercept)", *self.column_names(names)]
        table = coefficient_table(terms, np.r_[self.intercept_, self.coef_[0]])
        errors = np.where(self.standard_errors_ > 0, self.standard_errors_, np.nan)
        z = table["estimate"] / errors
        return table.assign(standard_error=errors, z=z, p_value=2 * ndtr(-np.abs(z)))


def _most_to_blame(names: list[str], blame: np.ndarray) -> list[str]:
    order = np.argsort(-blame, kind="stable")
    return [names[j] for j in order if blame[j] >= _SHARE_OF_BLAME * blame.max()]


def _clusters(groups: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
    """Gives the firm of each row that has a weight, or None for independent rows of weight 1."""
    if groups is None:
        return None if (weights == 1).all() else np.arange(np.count_nonzero(weights))
    firms = np.asarray(groups)
    if firms.shape != weights.shape or pd.isna(firms).any():
        raise ValueError("groups needs one firm for each row, and no blank.")
    return pd.factorize(firms[weights > 0])[0]


@dataclass(eq=False, repr=False)
class LogitClassifier(LinearClassifier):
    """Fits a logistic regression, with standard errors.

    Collinear columns, and columns that separate the classes, get a small ridge and a `FitWarning`.

    Parameters
    ----------
    ridge : float, default=0.0
        The penalty on the standardised slopes. 0 gives maximum likelihood.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    coef_ : ndarray of shape (1, features)
        The slopes.
    intercept_ : ndarray of shape (1,)
        The intercept.
    standard_errors_ : ndarray of shape (1 + features,)
        Of the intercept and the slopes.
    log_likelihood_ : float
        Without the penalty.

    Examples
    --------
    >>> model = LogitClassifier().fit([[0], [0], [0], [1], [1], [1]], [0, 0, 1, 0, 1, 1])
    >>> model.summary().loc["x0", ["estimate", "standard_error"]].round(3).tolist()
    [1.386, 1.732]
    """

    is_logit = True  # whether its linear predictor is the log-odds

    ridge: float = 0.0

    def link(self) -> Logit:
        return Logit()


class ProbitClassifier(LogitClassifier):
    """Fits a probit regression, with standard errors.

    Parameters
    ----------
    ridge : float, default=0.0
        The penalty on the standardised slopes. 0 gives maximum likelihood.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    coef_ : ndarray of shape (1, features)
        The slopes.
    intercept_ : ndarray of shape (1,)
        The intercept.
    standard_errors_ : ndarray of shape (1 + features,)
        Of the intercept and the slopes.
    log_likelihood_ : float
        Without the penalty.

    Examples
    --------
    >>> model = ProbitClassifier().fit([[0], [0], [0], [1], [1], [1]], [0, 0, 1, 0, 1, 1])
    >>> model.predict_proba([[1]]).round(3).tolist()
    [[0.333, 0.667]]
    """

    is_logit = False

    def link(self) -> Logit:
        return Probit()
