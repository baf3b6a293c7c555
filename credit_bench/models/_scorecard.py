"""The classic scorecard: bins, weights of evidence, a logit and points."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from credit_bench.features.binning import (
    Bins,
    count_bins,
    information_value,
    monotone_bins,
    weight_of_evidence,
)
from credit_bench.features.categories import RARE
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.metrics.weighting import Weights
from credit_bench.models._base import BinaryClassifier, both_classes, weighted_rows

_MOST_LEVELS = 20  # a category with more is pooled into bands of risk
_BANDS = 5
_LEAST_RIDGE = 1e-3


class ScorecardClassifier(BinaryClassifier):
    """The classic scorecard: monotone bins, weights of evidence, a logit and points.

    It takes blanks, and a DataFrame's text columns. A variable whose slope has the wrong sign is
    left out.

    Parameters
    ----------
    bins : int, default=20
        The fine bins that a number starts from.
    min_information : float, default=0.02
        A variable with a lower information value is left out.
    ridge : float, default=1.0
        The penalty on the slopes.
    base_points : float, default=600
        The points at the odds `base_odds`.
    base_odds : float, default=50
        Non-defaults per default.
    double_points : float, default=20
        This many points more halve the odds of default.
    monotone : sequence of int, optional
        Per column, 1 if risk must rise with it, -1 if it must fall, and 0 if the data decides.
    special : sequence of sequences of float, optional
        Per column, the codes that each get a bin of their own.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    coef_ : ndarray of shape (1, features)
        The slopes.
    intercept_ : ndarray of shape (1,)
        The intercept.
    bins_ : list
        Each column's edges, counts and weights of evidence.

    Examples
    --------
    >>> x = np.arange(200.0)[:, None]
    >>> card = ScorecardClassifier().fit(x, np.arange(200) % 10 < x[:, 0] // 50)
    >>> bool(card.points([[10]]) > card.points([[190]]))
    True
    """

    special: Sequence[Sequence[float]] | None = None  # a stored card of version 0.1.0 lacks it

    def __init__(
        self,
        bins: int = 20,
        min_information: float = 0.02,
        ridge: float = 1.0,
        base_points: float = 600,
        base_odds: float = 50,
        double_points: float = 20,
        monotone: Sequence[int] | None = None,
        special: Sequence[Sequence[float]] | None = None,
    ) -> None:
        self.bins = bins
        self.min_information = min_information
        self.ridge = ridge
        self.base_points = base_points
        self.base_odds = base_odds
        self.double_points = double_points
        self.monotone = monotone
        self.special = special

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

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
        if hasattr(X, "iloc"):
            self.levels_ = _ranked_levels(X, np.unique(np.asarray(y), return_inverse=True)[1])
        else:
            self.levels_ = {}
        x, flags = self._training(self._numbered(X), y, ensure_all_finite="allow-nan")
        counted, weights = weighted_rows(sample_weight, flags)
        x = x[counted]
        flags = flags[counted]
        self.bins_ = [self._bin(j, column, flags, weights) for j, column in enumerate(x.T)]
        woe = self._woe(x)
        values = np.array([information_value(bins.rows, bins.defaults) for bins in self.bins_])
        kept = list(np.flatnonzero(values >= min(self.min_information, values.max())))
        while True:
            beta = fit_logit(
                with_intercept(woe[:, kept]), flags, max(self.ridge, _LEAST_RIDGE), weights
            )
            if not (beta[1:] > 0).any():  # a higher weight of evidence must be safer
                break
            kept.pop(int(beta[1:].argmax()))
        self.intercept_ = beta[:1]
        self.coef_ = np.zeros((1, x.shape[1]))
        self.coef_[0, kept] = beta[1:]
        return self

    def _bin(self, j: int, column: np.ndarray, y: np.ndarray, weights: Weights) -> Bins:
        if j not in self.levels_:
            direction = self.monotone[j] if self.monotone else 0
            special = self.special[j] if self.special else ()
            return monotone_bins(column, y, self.bins, direction, weights, special)
        count = len(self.levels_[j])
        if count > _MOST_LEVELS:
            return monotone_bins(column, y, _BANDS, direction=1, weights=weights)
        return count_bins(column, y, np.arange(count - 1.0), weights)

    def _numbered(self, X: Any) -> Any:
        """Text becomes its level's rank; rare and unseen levels count as missing."""
        if (
            not getattr(self, "levels_", None)
            or not hasattr(X, "iloc")
            or max(self.levels_) >= X.shape[1]
        ):
            return X
        numbered = X.copy()
        for j, levels in self.levels_.items():
            rank = pd.Index(levels, dtype="str").get_indexer(X.iloc[:, j].astype("str"))
            numbered.isetitem(j, np.where(rank < 0, np.nan, rank))
        return numbered

    def _woe(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([bins(column) for bins, column in zip(self.bins_, x.T, strict=True)])

    def terms(self, X: ArrayLike) -> np.ndarray:
        x = self._scoring(self._numbered(X), ensure_all_finite="allow-nan")
        return self._woe(x) * self.coef_[0]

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
        return both_classes(expit(self.terms(X).sum(axis=1) + self.intercept_[0]))

    def _points(self, log_odds: np.ndarray) -> np.ndarray:
        return self.base_points - self.double_points * (log_odds + np.log(self.base_odds)) / np.log(
            2
        )

    def points(self, X: ArrayLike) -> np.ndarray:
        """Give each borrower's total.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.

        Returns
        -------
        ndarray of shape (rows,)
            More points are safer.
        """
        return self._points(self.terms(X).sum(axis=1) + self.intercept_[0])

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table.

        Parameters
        ----------
        names : list of str, optional
            Of the columns. By default those that the model was fitted with.

        Returns
        -------
        DataFrame
            The points per bin. A borrower's total is the base plus one line per variable.
        """
        lines = [
            {
                "term": "(base)",
                "bin": "every borrower",
                "points": float(self._points(self.intercept_)[0]),
            }
        ]
        for j in np.flatnonzero(self.coef_[0]).tolist():
            bins = self.bins_[j]
            factor = -self.coef_[0, j] * self.double_points / np.log(2)
            lines += [
                {
                    "term": self.column_names(names)[j],
                    "bin": label,
                    "rows": rows,
                    "defaults": bads,
                    "woe": woe,
                    "points": factor * woe,
                }
                for label, rows, bads, woe in zip(
                    self._labels(j), bins.rows, bins.defaults, bins.woe, strict=True
                )
            ]
        return pd.DataFrame(lines).set_index("term")

    def _labels(self, j: int) -> list[str]:
        edges = self.bins_[j].edges
        if j in self.levels_:
            ends = [0, *(int(edge) + 1 for edge in edges), len(self.levels_[j])]
            return [", ".join(self.levels_[j][start:end]) for start, end in pairwise(ends)] + [
                "missing or other"
            ]
        others = [*(f"the code {code:.15g}" for code in self.bins_[j].special), "missing"]
        if not len(edges):
            return ["any value", *others]
        between = [f"above {low:.6g} to {high:.6g}" for low, high in pairwise(edges)]
        return [f"up to {edges[0]:.6g}", *between, f"above {edges[-1]:.6g}", *others]


def _ranked_levels(frame: Any, y: np.ndarray) -> dict[int, list[str]]:
    """For each text column, its common levels from the safest to the riskiest."""
    ranked = {}
    for j, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            counts = (
                pd.Series(y.ravel())
                .groupby(frame.iloc[:, j].astype("str").to_numpy())
                .agg(["size", "sum"])
            )
            with np.errstate(all="ignore"):
                counts["woe"] = weight_of_evidence(
                    counts["size"].to_numpy(), counts["sum"].to_numpy()
                )
            ranked[j] = list(
                counts[counts["size"] >= RARE]
                .sort_values("woe", ascending=False, kind="stable")
                .index
            )
    return ranked
