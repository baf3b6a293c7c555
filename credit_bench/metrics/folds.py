"""Measures how well out-of-fold scores rank the borrowers.

Each fold's model has its own level, so a score from one fold is never compared with one from
another.
"""

import numpy as np

from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import Weights, of_rows

_WEIGHTED_BY_DEFAULTS = ("auc", "ks", "pr_auc", "h_measure", "emp", "emp_fraction")
_DERIVED = ("gini", "lgd", "declined_amount", "misclassification_cost")
RANKING_METRICS = (*_WEIGHTED_BY_DEFAULTS, *_DERIVED)


def rows_by_fold(fold: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(fold == number) for number in np.unique(fold)]


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gives the mean along the first axis, over the values that are available."""
    used = np.where(np.isnan(values), 0.0, np.nan_to_num(weights))
    total = used.sum(axis=0)
    return (np.nan_to_num(values) * used).sum(axis=0) / np.where(total > 0, total, np.nan)


class FoldRankings:
    """Holds one ranking per fold.

    Their figures are averaged, weighted by defaults, and losses are added.
    """

    def __init__(
        self,
        y: np.ndarray,
        score: np.ndarray,
        amount: np.ndarray,
        firm: np.ndarray,
        fold: np.ndarray,
        weights: Weights = None,
    ) -> None:
        self._rankings = [
            Ranking(y[at], score[at], amount[at], firm[at], of_rows(weights, at))
            for at in rows_by_fold(fold)
        ]

    def draws(self, counts: np.ndarray, specificity: float = 0.9) -> dict[str, np.ndarray]:
        """Gives each metric for each row of `counts`, which says how often each firm counts."""
        per_fold = [ranking.draws(counts, specificity) for ranking in self._rankings]
        stacked = {key: np.array([fold[key] for fold in per_fold]) for key in per_fold[0]}
        defaults = stacked["defaults"]
        found = {key: weighted_mean(stacked[key], defaults) for key in _WEIGHTED_BY_DEFAULTS}
        no_fold_has_a_loss = np.isnan(stacked["lgd"]).all(axis=0)
        found["lgd"] = np.where(no_fold_has_a_loss, np.nan, np.nansum(stacked["lgd"], axis=0))
        found["declined_amount"] = weighted_mean(stacked["declined_amount"], stacked["good_amount"])
        rows = stacked["rows"].sum(axis=0)
        missed_share = np.nansum(stacked["missed"], axis=0) / np.where(rows > 0, rows, 1)
        found["misclassification_cost"] = found["lgd"] * missed_share
        found["gini"] = 2 * found["auc"] - 1
        return found
