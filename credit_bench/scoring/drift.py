"""Tells whether a file to be scored still looks like the development data."""

import numpy as np
from pydantic import BaseModel

from credit_bench.data.schema import UNSEEN, Variable
from credit_bench.features.binning import DECILES, bin_edges, bin_numbers
from credit_bench.metrics.significance import psi
from credit_bench.metrics.weighting import ENOUGH_ROWS, Weights, independent_rows, of_rows

SHIFTED = 0.25  # the customary PSI above which a population has changed
_FEWEST_ROWS = 50
_MOST_LEVELS = 30  # that always have a bin each
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 100, 10, 50  # chance alone raises the PSI with each bin


def _level_edges(values: np.ndarray, levels: int, weights: Weights) -> np.ndarray:
    """Gives the edges of one bin for unseen levels, and of one per level.

    Many levels share bins with their neighbours in the alphabet.
    """
    bins = int(np.clip(len(values) // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    if levels <= max(_MOST_LEVELS, bins):
        return np.arange(UNSEEN, levels - 1)
    seen = values > UNSEEN
    return np.r_[UNSEEN, bin_edges(values[seen], bins, of_rows(weights, seen))]


def _number_edges(known: np.ndarray, weights: Weights) -> np.ndarray:
    """Gives deciles that end midway between two values, with one more bin beyond each end.

    So a value that is nudged stays in its bin, and one that jumps past the others leaves it.
    """
    values = np.unique(known)
    if len(values) < 2:
        margin = np.abs(values) / 4 + np.finfo(float).tiny
        return np.r_[values - margin, values + margin]
    is_positive = values[0] > 0  # as PDs and amounts are, whose changes are relative
    scaled = np.log(values) if is_positive else values
    padded = np.r_[2 * scaled[0] - scaled[1], scaled, 2 * scaled[-1] - scaled[-2]]
    after = np.searchsorted(values, bin_edges(known, DECILES, weights)) + 1
    at = np.r_[0, after, len(values)]
    midway = padded[at] / 2 + padded[at + 1] / 2
    return np.nan_to_num(np.exp(midway) if is_positive else midway)


class Histogram(BaseModel):
    """Records how some values were spread in development. The last bin counts the blanks."""

    edges: list[float]
    counts: list[int | float] = []
    special: list[float] = []

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        variable: Variable | None = None,
        weights: Weights = None,
        firm: np.ndarray | None = None,
    ) -> "Histogram":
        """Returns the histogram of a variable's values, or of a model's output."""
        sample = slice(None, None, max(len(values) // ENOUGH_ROWS, 1))
        values = values[sample]
        weights = of_rows(weights, sample)
        borrowers = independent_rows(weights, of_rows(firm, sample), len(values))
        special = variable.special if variable else []
        if variable and variable.levels is not None:
            edges = _level_edges(values, len(variable.levels), weights)
        else:
            known = ~np.isnan(values) & ~np.isin(values, special)
            edges = _number_edges(values[known], of_rows(weights, known))
        histogram = cls(edges=edges.tolist(), special=special)
        histogram.counts = histogram.count(values, weights, borrowers).tolist()
        return histogram

    def count(
        self, values: np.ndarray, weights: Weights = None, borrowers: float | None = None
    ) -> np.ndarray:
        """Counts values per bin, scaled to the independent `borrowers`, on which chance depends."""
        numbers = bin_numbers(values, np.array(self.edges), self.special)
        counts = np.bincount(numbers, weights, len(self.edges) + len(self.special) + 2)
        borrowers = borrowers or independent_rows(weights, None, len(values))
        return counts * borrowers / counts.sum() if borrowers != counts.sum() else counts

    def at_level(self, edges: np.ndarray, floor: float) -> "Histogram":
        """Returns it with the edges of a new level. The bins under a floor become one."""
        under = int((edges < floor).sum()) if floor else 0
        counts = [sum(self.counts[: under + 1]), *self.counts[under + 1 :]]
        return Histogram(edges=edges[under:].tolist(), counts=counts)

    def up_to(self, highest: float) -> "Histogram":
        """Returns it without the values above `highest`, whose bin keeps a part of its count."""
        last = int(np.searchsorted(self.edges, highest))
        counts = np.array(self.counts, float)
        counts[last + 1 : len(self.edges) + 1] = 0
        if 0 < last < len(self.edges):
            low, high = self.edges[last - 1 : last + 1]
            counts[last] *= (highest - low) / (high - low)
        return self.model_copy(update={"counts": counts.tolist()})

    def psi(self, counts: np.ndarray) -> float:
        return psi(np.array(self.counts), counts) if counts.any() else float("nan")


class Tally:
    """Counts a file's values in a development histogram's bins, chunk by chunk."""

    def __init__(self, development: Histogram) -> None:
        self._development = development
        self._counts = np.zeros(len(development.counts), int)

    def add(self, values: np.ndarray) -> None:
        self._counts += self._development.count(values)

    @property
    def psi(self) -> float:
        return self._development.psi(self._counts)

    def has_drifted(self, borrowers: float) -> bool:
        """Tells whether the PSI is high, after allowing twice what chance gives few borrowers."""
        rows = self._counts.sum()
        if rows < _FEWEST_ROWS:
            return False
        by_chance = len(self._counts) * (1 / borrowers + 1 / sum(self._development.counts))
        return self._development.psi(self._counts * borrowers / rows) > SHIFTED + 2 * by_chance

    @property
    def has_gone_blank(self) -> bool:
        """Tells whether every row is blank, where most development rows were not.

        Blanks are the last bin.
        """
        development = self._development.counts
        return bool(
            0 < self._counts.sum() == self._counts[-1] and development[-1] < sum(development) / 2
        )


class FirmCount:
    """Counts the independent borrowers that the rows of a file amount to, chunk by chunk."""

    def __init__(self) -> None:
        self._firms: list[np.ndarray] = []
        self._counted = 0

    def add(self, hashes: np.ndarray) -> None:
        """Takes the hashes of one chunk's firm ids. A hash of 0 is a row with no id."""
        if self._counted < ENOUGH_ROWS:  # the first rows show how many rows a firm has
            self._firms.append(hashes)
            self._counted += len(hashes)

    def among(self, rows: int) -> float:
        """Returns how many independent borrowers a file of so many rows has."""
        if not self._counted:
            return rows
        hashes = np.concatenate(self._firms)
        sizes = np.unique(hashes[hashes != 0], return_counts=True)[1]
        return float(rows * self._counted / (sizes @ sizes + np.count_nonzero(hashes == 0)))
