"""Gini-weighted curves of a rating model (Rosciano 2025), with bands from a bootstrap of firms."""

import numpy as np
import pandas as pd

from credit_bench.metrics.grades import gini_weights, pooled_ranks, whiten

GRID = np.linspace(0, 1, 101)
_DRAWS, _MOST_ROWS = 200, 20_000


class GradeCurves:
    """One-against-the-rest curves on GRID, averaged vertically, so that the ROC's area is the Gini AUC."""

    def __init__(self, rows: pd.DataFrame, probabilities: np.ndarray, reference: np.ndarray) -> None:
        at = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS])
        self.y, self._firm = rows["y"].to_numpy()[at], pd.factorize(rows["firm"].iloc[at])[0]
        self.whitened = whiten(probabilities[at], reference)
        self.weights, self.ranked_weights = (gini_weights(probabilities, reference, ranked) for ranked in (False, True))
        self._blocks = [np.unique(-column, return_inverse=True)[1] for column in probabilities[at].T]

    def per_grade(self, counts: np.ndarray | None = None) -> np.ndarray:
        """Grades by (ROC, precision) by GRID; NaN for a grade that is absent."""
        counts = np.ones(len(self.y)) if counts is None else counts
        curves = np.full((len(self._blocks), 2, len(GRID)), np.nan)
        for k, block in enumerate(self._blocks):
            hits, misses = (np.r_[0, np.bincount(block, counts * side).cumsum()] for side in (self.y == k, self.y != k))
            if hits[-1] and misses[-1]:
                reached = np.searchsorted(hits, np.maximum(GRID * hits[-1], 1e-9))
                curves[k] = (
                    np.interp(GRID, misses / misses[-1], hits / hits[-1]),
                    hits[reached] / (hits + misses)[reached],
                )
        return curves

    def weighted(self, counts: np.ndarray | None = None) -> np.ndarray:
        curves = self.per_grade(counts)
        present = ~np.isnan(curves[:, 0, 0])
        return np.average(curves[present], axis=0, weights=self.weights[present]) if present.any() else curves[0]

    def band(self) -> np.ndarray:
        rng, firms = np.random.default_rng(0), self._firm.max() + 1
        draws = [
            self.weighted(np.bincount(rng.integers(firms, size=firms), minlength=firms)[self._firm])
            for _ in range(_DRAWS)
        ]
        return np.nanquantile(draws, [0.025, 0.975], axis=0)

    def at_thresholds(self) -> pd.DataFrame:
        """Weighted rates, where a row is flagged for each grade whose pooled rank passes the threshold."""
        present = np.unique(self.y)
        # Uncentred, each grade's ranks would fill a band of their own, and a threshold would pick grades, not rows.
        ranks = pooled_ranks(self.whitened - self.whitened.mean(axis=0))[:, present]
        truth, lines = self.y[:, None] == present, []
        for threshold in GRID:
            flagged = ranks > threshold
            hits, raised, actual = (flagged & truth).sum(axis=0), flagged.sum(axis=0), truth.sum(axis=0)
            rates = {
                "recall": hits / actual,
                "false_alarms": (raised - hits) / np.maximum(len(self.y) - actual, 1),
                "precision": hits / np.maximum(raised, 1),
                "f1": 2 * hits / (raised + actual),
                "accuracy": (flagged == truth).mean(axis=0),
            }
            lines.append(
                {"threshold": threshold}
                | {key: np.average(each, weights=self.weights[present]) for key, each in rates.items()}
            )
        return pd.DataFrame(lines)
