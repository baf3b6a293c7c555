"""Finds the part of a fold's defaults that a lifetime model must leave to the economy.

A feature such as an interest rate nearly gives the period away. A model would learn from it what
the economy was, and what came next, and a scenario would then count too little or twice.
"""

from dataclasses import dataclass

import numpy as np

from credit_bench.data.economy import Economy
from credit_bench.metrics.weighting import Weights

_HARDLY_PENALISED = 10  # a factor on the columns, which makes their coefficients small


@dataclass
class PeriodEffects:
    """Holds the log-odds of default that each period adds, by its place in the economy."""

    of_start: np.ndarray
    of_step: np.ndarray

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        start: np.ndarray,
        step: np.ndarray,
        y: np.ndarray,
        weights: Weights,
        economy: Economy,
    ) -> "PeriodEffects":
        """Fits a logit on the steps' columns and the economy, with a further term for each period.

        `start` and `step` are places of periods. The further term of the start is left to
        the model, since its features may know more of today than the economy's variables do.
        """
        from scipy import sparse  # these are slow to import
        from sklearn.linear_model import LogisticRegression

        seen = economy.series[np.unique(step)]
        levels = (economy.series - seen.mean(axis=0)) / np.where(
            np.ptp(seen, 0), seen.std(0), np.inf
        )
        rows, (count, width) = len(y), levels.shape
        terms = sparse.csr_array((np.ones(rows), (np.arange(rows), step)), (rows, count))
        columns = _HARDLY_PENALISED * np.column_stack([levels[start], levels[step], x])
        logit = LogisticRegression(solver="newton-cholesky")
        logit.fit(sparse.hstack([terms, columns], "csr"), y, weights)
        further, at_start, at_step, _ = np.split(logit.coef_[0], np.cumsum([count, width, width]))
        levels *= _HARDLY_PENALISED
        return cls(levels @ at_start - further, levels @ at_step + further)

    def at(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        return np.asarray(self.of_start[start] + self.of_step[step])
