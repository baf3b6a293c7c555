"""Holds what the estimators share: input checks, and the table of coefficients.

An estimator with parameters is a dataclass, which writes the constructor that scikit-learn asks
for. It keeps scikit-learn's own `repr`, and stays hashable.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data
from typing_extensions import override

from credit_bench.metrics.binary import checked_weights
from credit_bench.metrics.weighting import Weights, or_ones

_SIGNED = ("tau", "base_points")
LARGEST = 1e100  # that a column is taken to hold, so that a product with it stays finite


class FitWarning(UserWarning):
    """Warns that the model was fitted, but not quite as asked."""


class Estimator(BaseEstimator):
    """Checks the rows that it scores against those that it was fitted on."""

    def _scoring(self, X: ArrayLike, **checks: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False, **checks)

    def column_names(self, names: list[str] | None = None) -> list[str]:
        """Give these names, or else those that it was fitted with."""
        numbered = [f"x{j}" for j in range(self.n_features_in_)]
        return list(names or getattr(self, "feature_names_in_", numbered))


class Regressor(RegressorMixin, Estimator):
    """Checks loss rates and their weights as scikit-learn does."""

    def _training(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, rates = validate_data(self, X, y, dtype=float, y_numeric=True)
        weights = checked_weights(sample_weight, rates, two_classes=False)
        return x, rates.astype(float), or_ones(weights, len(rates))


class Classifier(ClassifierMixin, Estimator):
    """Checks input as scikit-learn does, and numbers the classes from 0."""

    def _training(self, X: ArrayLike, y: ArrayLike, **checks: Any) -> tuple[np.ndarray, np.ndarray]:
        # A negative ridge would fit all the same, and give wrong standard errors.
        for name, value in self.get_params(deep=False).items():
            if isinstance(value, int | float) and value < 0 and name not in _SIGNED:
                raise ValueError(f"{name} cannot be negative, but it is {value}.")
        x, labels = validate_data(self, X, y, dtype=float, **checks)
        check_classification_targets(labels)
        self.classes_, positions = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has one class only. A classifier needs rows of at least two.")
        if len(self.classes_) > 2 and not self.__sklearn_tags__().classifier_tags.multi_class:
            raise ValueError(
                "Only binary classification is supported. Recode y as defaults and non-defaults."
            )
        return x, positions

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.
        y : array-like of shape (rows,)
            Their labels.
        sample_weight : array-like of shape (rows,), optional
            How many borrowers each row stands for.

        Returns
        -------
        self
            The fitted model.
        """
        raise NotImplementedError

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Give the probability of each class.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.

        Returns
        -------
        ndarray of shape (rows, classes)
            In the order of `classes_`.
        """
        raise NotImplementedError

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give the likeliest class.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.

        Returns
        -------
        ndarray of shape (rows,)
            Labels from `classes_`.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


class BinaryClassifier(Classifier):
    """Tells two classes apart. The second in sorted order is the default."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _pd(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @override
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        return both_classes(self._pd(self._scoring(X)))


def both_classes(pds: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - pds, pds])


def row_weights(weights: ArrayLike | None, y: np.ndarray) -> np.ndarray:
    """Returns checked weights as a new array, or ones where there are none."""
    checked = np.ones(len(y)) if weights is None else np.array(weights, dtype=float)
    if checked.shape != y.shape or not np.isfinite(checked).all() or (checked < 0).any():
        raise ValueError("sample_weight needs one finite value of 0 or more per row.")
    if not checked.any():
        raise ValueError("Every sample weight is zero. Give some rows a weight.")
    if not np.bincount(y, checked).all():
        raise ValueError("One class has no weight at all. Give weight to rows of every class.")
    return checked


def weighted_rows(sample_weight: ArrayLike | None, y: np.ndarray) -> tuple[Any, Weights]:
    """Gives what picks the rows that have a weight, and their weights."""
    if sample_weight is None:
        return slice(None), None
    weights = row_weights(sample_weight, y)
    return weights > 0, weights[weights > 0]


def generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(check_random_state(random_state).randint(2**31))


def centre_and_spread(
    x: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each column's mean and spread. A constant's is infinite, which scales it to zero."""
    centre = np.empty(x.shape[1])
    spread = np.empty(x.shape[1])
    for j, column in enumerate(x.T):  # all at once would take three copies of the table
        centre[j] = np.average(column, weights=weights)
        spread[j] = np.sqrt(np.average((column - centre[j]) ** 2, weights=weights))
    return centre, np.where(spread > 1e-10 * np.abs(centre), spread, np.inf)


def coefficient_table(terms: list[str], estimates: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimates}, pd.Index(terms, name="term"))
