"""Whether a file to be scored still looks like the development data."""

import numpy as np
from pydantic import BaseModel

from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_numbers, quantile_edges
from credit_bench.metrics._significance import psi

SHIFTED = 0.25  # the customary PSI above which a population has changed
_FEWEST_ROWS, _MOST_LEVELS = 50, 30


class Histogram(BaseModel):
    edges: list[float]
    counts: list[int] = []

    @classmethod
    def of(cls, values: np.ndarray, variable: Variable | None = None) -> "Histogram":
        values = values[:: max(len(values) // 100_000, 1)]
        if variable and variable.levels is not None:
            edges = np.arange(-1.0, len(variable.levels) - 1 if len(variable.levels) <= _MOST_LEVELS else 0)
        else:
            edges = quantile_edges(values[~np.isnan(values)], 10)
        empty = cls(edges=edges.tolist())
        return cls(edges=empty.edges, counts=empty.count(values).tolist())

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(bin_numbers(values, np.array(self.edges)), minlength=len(self.edges) + 2)

    def psi(self, counts: np.ndarray) -> float:
        return psi(np.array(self.counts), counts) if counts.any() else float("nan")

    def has_drifted(self, counts: np.ndarray) -> bool:
        """A small file has a large PSI by chance alone, which is allowed for."""
        rows = counts.sum()
        return bool(
            rows >= _FEWEST_ROWS and self.psi(counts) > SHIFTED + 2 * len(counts) * (1 / rows + 1 / sum(self.counts))
        )
