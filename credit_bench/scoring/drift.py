"""Whether a file to be scored still looks like the development data."""

import numpy as np
from pydantic import BaseModel

from credit_bench.data.schema import UNSEEN, Variable
from credit_bench.features.binning import bin_edges, bin_numbers
from credit_bench.metrics.significance import psi
from credit_bench.metrics.weighting import Weights, effective_rows, of_rows

SHIFTED = 0.25  # the customary PSI above which a population has changed
_FEWEST_ROWS = 50
_MOST_LEVELS = 30  # that always have a bin each
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 100, 10, 50  # chance alone raises the PSI with each bin
_MOST_ROWS = 100_000  # that the bins are counted on
_DECILES = 10


def _level_edges(values: np.ndarray, levels: int, weights: Weights) -> np.ndarray:
    """One bin for unseen levels, and one per level.

    Many levels share bins with their neighbours in the alphabet.
    """
    bins = int(np.clip(len(values) // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    if levels <= max(_MOST_LEVELS, bins):
        return np.arange(UNSEEN, levels - 1)
    seen = values > UNSEEN
    return np.r_[UNSEEN, bin_edges(values[seen], bins, of_rows(weights, seen))]


class Histogram(BaseModel):
    """How some values were spread in development. The last bin counts the blanks."""

    edges: list[float]
    counts: list[int | float] = []
    special: list[float] = []

    @classmethod
    def of(
        cls, values: np.ndarray, variable: Variable | None = None, weights: Weights = None
    ) -> "Histogram":
        sample = slice(None, None, max(len(values) // _MOST_ROWS, 1))
        values = values[sample]
        weights = of_rows(weights, sample)
        special = variable.special if variable else []
        if variable and variable.levels is not None:
            edges = _level_edges(values, len(variable.levels), weights)
        else:
            known = ~np.isnan(values) & ~np.isin(values, special)
            edges = bin_edges(values[known], _DECILES, of_rows(weights, known))
        histogram = cls(edges=edges.tolist(), special=special)
        histogram.counts = histogram.count(values, weights).tolist()
        return histogram

    def count(self, values: np.ndarray, weights: Weights = None) -> np.ndarray:
        """Weighted counts add up to the effective rows, which is what chance depends on."""
        if weights is not None and len(weights):
            weights = weights * effective_rows(weights) / weights.sum()
        numbers = bin_numbers(values, np.array(self.edges), self.special)
        return np.bincount(numbers, weights, len(self.edges) + len(self.special) + 2)

    def psi(self, counts: np.ndarray) -> float:
        return psi(np.array(self.counts), counts) if counts.any() else float("nan")


class Tally:
    """The counts of a file in a development histogram's bins, gathered chunk by chunk."""

    def __init__(self, development: Histogram) -> None:
        self._development = development
        self._counts = np.zeros(len(development.counts), int)

    def add(self, values: np.ndarray) -> None:
        self._counts += self._development.count(values)

    @property
    def psi(self) -> float:
        return self._development.psi(self._counts)

    @property
    def has_drifted(self) -> bool:
        """A small file has a large PSI by chance alone, and twice that much is allowed for."""
        rows = self._counts.sum()
        if rows < _FEWEST_ROWS:
            return False
        by_chance = len(self._counts) * (1 / rows + 1 / sum(self._development.counts))
        return bool(self.psi > SHIFTED + 2 * by_chance)

    @property
    def has_gone_blank(self) -> bool:
        """Whether every row is blank, where most development rows were not.

        Blanks are the last bin.
        """
        development = self._development.counts
        return bool(
            0 < self._counts.sum() == self._counts[-1] and development[-1] < sum(development) / 2
        )
