"""Gini-weighted curves of a rating model (Rosciano 2025), with bands from a bootstrap of firms."""

import numpy as np
import pandas as pd

from credit_bench.metrics.grades import gini_weights, pooled_ranks, whiten

GRID = np.linspace(0, 1, 101)
_DRAWS = 200  # for a band that is only drawn
_MOST_ROWS = 20_000


class GradeCurves:
    """One-against-the-rest curves on GRID, averaged vertically, so that the ROC's area is the Gini
    AUC.
    """

    def __init__(
        self, rows: pd.DataFrame, probabilities: np.ndarray, reference: np.ndarray
    ) -> None:
        sample = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS])
        self.y = rows["y"].to_numpy()[sample]
        self.whitened = whiten(probabilities[sample], reference)
        self.weights = gini_weights(probabilities, reference)
        self.ranked_weights = gini_weights(probabilities, reference, ranked=True)
        self._firm = pd.factorize(rows["firm"].iloc[sample])[0]
        # Per grade, each row's place among the distinct probabilities, the highest first.
        self._blocks = [
            np.unique(-column, return_inverse=True)[1] for column in probabilities[sample].T
        ]

    def per_grade(self, counts: np.ndarray | None = None) -> np.ndarray:
        """Grades by (ROC, precision) by GRID; NaN for a grade that is absent."""
        if counts is None:
            counts = np.ones(len(self.y))
        curves = np.full((len(self._blocks), 2, len(GRID)), np.nan)
        for grade, block in enumerate(self._blocks):
            hits = np.r_[0, np.bincount(block, counts * (self.y == grade)).cumsum()]
            misses = np.r_[0, np.bincount(block, counts * (self.y != grade)).cumsum()]
            if not (hits[-1] and misses[-1]):
                continue
            roc = np.interp(GRID, misses / misses[-1], hits / hits[-1])
            reached = np.searchsorted(hits, np.maximum(GRID * hits[-1], 1e-9))
            precision = hits[reached] / (hits + misses)[reached]
            curves[grade] = roc, precision
        return curves

    def weighted(self, counts: np.ndarray | None = None) -> np.ndarray:
        curves = self.per_grade(counts)
        present = ~np.isnan(curves[:, 0, 0])
        if not present.any():
            return curves[0]
        return np.average(curves[present], axis=0, weights=self.weights[present])

    def band(self) -> np.ndarray:
        rng = np.random.default_rng(0)
        firms = self._firm.max() + 1
        draws = []
        for _ in range(_DRAWS):
            counts = np.bincount(rng.integers(firms, size=firms), minlength=firms)
            draws.append(self.weighted(counts[self._firm]))
        return np.nanquantile(draws, [0.025, 0.975], axis=0)

    def at_thresholds(self) -> pd.DataFrame:
        """Weighted rates, where a row is flagged for each grade whose pooled rank passes the
        threshold.
        """
        present = np.unique(self.y)
        # Uncentred, each grade's ranks would fill a band of their own, and a threshold would pick
        # grades, not rows.
        ranks = pooled_ranks(self.whitened - self.whitened.mean(axis=0))[:, present]
        truth = self.y[:, None] == present
        lines = []
        for threshold in GRID:
            flagged = ranks > threshold
            hits = (flagged & truth).sum(axis=0)
            raised = flagged.sum(axis=0)
            actual = truth.sum(axis=0)
            rates = {
                "recall": hits / actual,
                "false_alarms": (raised - hits) / np.maximum(len(self.y) - actual, 1),
                "precision": hits / np.maximum(raised, 1),
                "f1": 2 * hits / (raised + actual),
                "accuracy": (flagged == truth).mean(axis=0),
            }
            means = {
                key: np.average(rate, weights=self.weights[present]) for key, rate in rates.items()
            }
            lines.append({"threshold": threshold} | means)
        return pd.DataFrame(lines)
