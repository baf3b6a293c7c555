"""Fits the classical models of loss rates. Each is a function of one or two linear indexes."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr, ndtr

from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.metrics.weighting import mean
from credit_bench.models._base import FitWarning, Regressor, centre_and_spread, coefficient_table

_RIDGE = 1e-6  # keeps collinear columns solvable
_CERTAIN = 30.0  # in log-odds
_PILE = 0.02  # of the rows at exactly 1


class _IndexRegressor(Regressor):
    """Fits its indexes on standardised columns, and keeps their slopes in the columns' units."""

    form = "identity"
    index_names: tuple[str, ...] = ("",)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit it to the loss rates `y`, as they are."""
        x, rates, weights = self._training(X, y, sample_weight)
        centre, spread = centre_and_spread(x, weights)
        design = with_intercept((x - centre) / spread)
        fitted = np.atleast_2d(self._fit(design, rates, weights / weights.mean()))
        self.coef_ = fitted[:, 1:] / spread
        self.intercept_ = fitted[:, 0] - self.coef_ @ centre
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give each row's expected loss rate."""
        return self.rate(self._scoring(X) @ self.coef_.T + self.intercept_)

    def rate(self, indexes: np.ndarray) -> np.ndarray:
        """Give the loss rate for each row of indexes."""
        return indexes[:, 0]

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the `estimate` of each term."""
        columns = ["(intercept)", *self.column_names(names)]
        terms = [f"{index}{name}" for index in self.index_names for name in columns]
        return coefficient_table(terms, np.column_stack([self.intercept_, self.coef_]).ravel())

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        raise NotImplementedError


def _least_squares(design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + _RIDGE * np.eye(design.shape[1]), weighted @ y)


class MeanRegressor(_IndexRegressor):
    """Predicts the mean loss rate for everyone, as a baseline.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        The slopes and the intercept of its index.

    Examples
    --------
    >>> MeanRegressor().fit([[1], [2]], [0.2, 0.6]).predict([[9]]).round(3)
    array([0.4])
    """

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.r_[mean(y, weights), np.zeros(design.shape[1] - 1)]


class LeastSquaresRegressor(_IndexRegressor):
    """Fits least squares, with a table of its coefficients.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        The slopes and the intercept of its index.

    Examples
    --------
    >>> LeastSquaresRegressor().fit([[1], [2]], [0.2, 0.6]).predict([[3]]).round(3)
    array([1.])
    """

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _least_squares(design, y, weights)


class FractionalLogitRegressor(_IndexRegressor):
    """Fits a logit's quasi-likelihood on the rate. Its answers lie between 0 and 1.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        The slopes and the intercept of its index.

    Examples
    --------
    >>> FractionalLogitRegressor().fit([[1], [2]], [0.2, 0.5]).predict([[3]]).round(3)
    array([0.8])
    """

    form = "logistic"

    def rate(self, indexes: np.ndarray) -> np.ndarray:
        """Give the loss rate for each row of indexes."""
        return expit(indexes[:, 0])

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not 0 < mean(y, weights) < 1:
            raise ValueError("A fractional logit needs a mean loss rate between 0 and 1.")
        return fit_logit(design, y, _RIDGE, weights)


class TwoStageRegressor(_IndexRegressor):
    """Multiplies a logit's chance of any loss by the least-squares size of a loss.

    Attributes
    ----------
    otherwise_ : float
        The mean rate where nothing is lost, which is under 0 if some loans gave a gain.

    Examples
    --------
    >>> TwoStageRegressor().fit([[1]] * 4, [0, 0, 0.4, 0.8]).predict([[1]]).round(3)
    array([0.3])
    """

    form = "two_stage"
    index_names = ("Any loss: ", "Size: ")

    def rate(self, indexes: np.ndarray) -> np.ndarray:
        """Give the loss rate for each row of indexes."""
        chance = expit(indexes[:, 0])
        return chance * indexes[:, 1] + (1 - chance) * self.otherwise_

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        is_loss = y > 0
        self.otherwise_ = 0.0
        chance = np.r_[_CERTAIN, np.zeros(design.shape[1] - 1)]
        if weights[~is_loss].any():
            self.otherwise_ = mean(y[~is_loss], weights[~is_loss])
            chance = fit_logit(design, is_loss.astype(float), _RIDGE, weights)
        return np.array([chance, _least_squares(design[is_loss], y[is_loss], weights[is_loss])])


class TobitRegressor(_IndexRegressor):
    """Fits a normal regression that is censored at 0, and at 1 if the rates pile up there.

    It predicts the mean of the censored rate.

    Attributes
    ----------
    scale_ : float
        The standard deviation of the rate before it is censored.
    is_capped_ : bool
        Whether it is censored at 1.

    Examples
    --------
    >>> x = np.arange(40.0)[:, None]
    >>> TobitRegressor().fit(x, np.clip(x[:, 0] / 20 - 0.5 + np.sin(x[:, 0]), 0, 1)).is_capped_
    True
    """

    form = "tobit"

    def rate(self, indexes: np.ndarray) -> np.ndarray:
        """Give the loss rate for each row of indexes."""
        rates = self._mean_above(indexes[:, 0])
        return rates - self._mean_above(indexes[:, 0] - 1) if self.is_capped_ else rates

    def _mean_above(self, centre: np.ndarray) -> np.ndarray:
        """Gives the mean of a normal variable whose negative values count as 0."""
        z = centre / self.scale_
        return centre * ndtr(z) + self.scale_ * _density(z)

    def _fit(self, design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        from scipy.optimize import minimize  # slow to import

        self.is_capped_ = bool(mean(y == 1, weights) >= max(_PILE, mean(y > 1, weights)))
        censored = y.clip(0, 1 if self.is_capped_ else None)
        if (censored != y).any():
            message = "It takes the rates beyond its limits as censored at those limits."
            warnings.warn(message, FitWarning, stacklevel=3)
        side = np.select([y <= 0, self.is_capped_ & (y >= 1)], [1, -1], 0)
        start = _least_squares(design, censored, weights)
        scale = max(float(np.std(censored - design @ start)), _RIDGE)
        first = np.r_[start / scale, -np.log(scale)]
        given = design, censored, side, weights / weights.sum()
        options = {"ftol": 1e-14, "gtol": 1e-8}
        found = minimize(_tobit_loss, first, given, "L-BFGS-B", jac=True, options=options)
        self.scale_ = float(np.exp(-found.x[-1]))
        return found.x[:-1] * self.scale_


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(np.minimum(np.abs(z), 40) ** 2) / 2) / np.sqrt(2 * np.pi)


def _tobit_loss(
    values: np.ndarray, design: np.ndarray, y: np.ndarray, side: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Gives minus the log-likelihood, and its gradient.

    `values` are the slopes over the scale, and the log of 1 over the scale.
    """
    precision = np.exp(values[-1])
    z = precision * y - design @ values[:-1]
    is_exact = side == 0
    tail = log_ndtr(side * z)
    likelihood = np.where(is_exact, values[-1] - z**2 / 2, tail)
    per_z = np.where(is_exact, -z, side * np.exp(-(z**2) / 2 - tail) / np.sqrt(2 * np.pi))
    gradient = np.r_[-(weights * per_z) @ design, weights @ (per_z * precision * y + is_exact)]
    return -float(weights @ likelihood), -gradient
