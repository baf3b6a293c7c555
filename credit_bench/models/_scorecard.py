"""The classic scorecard: bins, weights of evidence, a logit and points."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from credit_bench.features.binning import Bins, count_bins, information_value, monotone_bins, weight_of_evidence
from credit_bench.features.categories import RARE
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.models._base import BinaryClassifier, both_classes

_MOST_LEVELS = 20  # a category with more is pooled into five bands of risk


class ScorecardClassifier(BinaryClassifier):
    """Monotone bins per number and a bin per category, with `base_points` at `base_odds` to 1.

    Takes missing values, and a DataFrame's text columns. `double_points` more halve the odds of default.
    A variable is left out if its information value is under `min_information` or its slope has the wrong sign.

    >>> x = np.arange(200.0)[:, None]
    >>> card = ScorecardClassifier().fit(x, np.arange(200) % 10 < x[:, 0] // 50)
    >>> bool(card.points([[10]]) > card.points([[190]]))
    True
    """

    def __init__(
        self,
        bins: int = 20,
        min_information: float = 0.02,
        ridge: float = 1.0,
        base_points: float = 600,
        base_odds: float = 50,
        double_points: float = 20,
        monotone: Sequence[int] | None = None,
    ) -> None:
        self.bins = bins
        self.min_information = min_information
        self.ridge = ridge
        self.base_points = base_points
        self.base_odds = base_odds
        self.double_points = double_points
        self.monotone = monotone

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self.levels_ = _ranked_levels(X, np.unique(np.asarray(y), return_inverse=True)[1]) if hasattr(X, "iloc") else {}
        x, flags = self._training(self._numbered(X), y, ensure_all_finite="allow-nan")
        self.bins_ = [self._bin(j, column, flags) for j, column in enumerate(x.T)]
        woe = self._woe(x)
        values = np.array([information_value(bins.rows, bins.defaults) for bins in self.bins_])
        kept = list(np.flatnonzero(values >= min(self.min_information, values.max())))
        while (beta := fit_logit(with_intercept(woe[:, kept]), flags, max(self.ridge, 1e-3)))[1:].max(initial=-1) > 0:
            kept.pop(int(beta[1:].argmax()))
        self.intercept_, self.coef_ = beta[:1], np.zeros((1, x.shape[1]))
        self.coef_[0, kept] = beta[1:]
        return self

    def _bin(self, j: int, column: np.ndarray, y: np.ndarray) -> Bins:
        if j not in self.levels_:
            return monotone_bins(column, y, self.bins, self.monotone[j] if self.monotone else 0)
        count = len(self.levels_[j])
        return (
            count_bins(column, y, np.arange(count - 1.0)) if count <= _MOST_LEVELS else monotone_bins(column, y, 5, 1)
        )

    def _numbered(self, X: Any) -> Any:
        """Text becomes its level's rank; rare and unseen levels count as missing."""
        if not getattr(self, "levels_", None) or not hasattr(X, "iloc") or max(self.levels_) >= X.shape[1]:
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
        return both_classes(expit(self.terms(X).sum(axis=1) + self.intercept_[0]))

    def _points(self, log_odds: np.ndarray) -> np.ndarray:
        return self.base_points - self.double_points * (log_odds + np.log(self.base_odds)) / np.log(2)

    def points(self, X: ArrayLike) -> np.ndarray:
        """Each row's total. More points are safer."""
        return self._points(self.terms(X).sum(axis=1) + self.intercept_[0])

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """The points per bin. A row's total is the base plus one line per variable."""
        lines = [{"term": "(base)", "bin": "every borrower", "points": float(self._points(self.intercept_)[0])}]
        for j in np.flatnonzero(self.coef_[0]).tolist():
            bins, factor = self.bins_[j], -self.coef_[0, j] * self.double_points / np.log(2)
            lines += [
                {
                    "term": self.column_names(names)[j],
                    "bin": label,
                    "rows": rows,
                    "defaults": bads,
                    "woe": woe,
                    "points": factor * woe,
                }
                for label, rows, bads, woe in zip(self._labels(j), bins.rows, bins.defaults, bins.woe, strict=True)
            ]
        return pd.DataFrame(lines).set_index("term")

    def _labels(self, j: int) -> list[str]:
        edges = self.bins_[j].edges
        if j in self.levels_:
            ends = [0, *(int(edge) + 1 for edge in edges), len(self.levels_[j])]
            return [", ".join(self.levels_[j][start:end]) for start, end in pairwise(ends)] + ["missing or other"]
        if not len(edges):
            return ["any value", "missing"]
        between = [f"above {low:.6g} to {high:.6g}" for low, high in pairwise(edges)]
        return [f"up to {edges[0]:.6g}", *between, f"above {edges[-1]:.6g}", "missing"]


def _ranked_levels(frame: Any, y: np.ndarray) -> dict[int, list[str]]:
    """For each text column, its common levels from the safest to the riskiest."""
    ranked = {}
    for j, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            counts = pd.Series(y.ravel()).groupby(frame.iloc[:, j].astype("str").to_numpy()).agg(["size", "sum"])
            with np.errstate(all="ignore"):
                counts["woe"] = weight_of_evidence(counts["size"].to_numpy(), counts["sum"].to_numpy())
            ranked[j] = list(counts[counts["size"] >= RARE].sort_values("woe", ascending=False, kind="stable").index)
    return ranked
