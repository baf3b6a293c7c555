"""Weight of evidence: ln(share of non-defaults / share of defaults), so higher is safer."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from credit_bench.metrics.weighting import Weights, distinct_counts, in_rare_rows, of_rows, or_ones

# Less than this at one end is taken for the ordinary tail of rounded numbers.
_LEAST_END_ROWS = 10
_LEAST_END_SHARE = 0.002


def weight_of_evidence(rows: np.ndarray, defaults: np.ndarray) -> np.ndarray:
    """Each bin gains half a default's worth of average rows, so that none is infinite and an empty
    one is 0.
    """
    rate = defaults.sum() / rows.sum()
    added = 0.5 / min(rate, 1 - rate)
    shrunk = (defaults + added * rate) / (rows + added)
    return np.log((1 - shrunk) / shrunk * rate / (1 - rate))


def information_value(rows: np.ndarray, defaults: np.ndarray) -> float:
    goods = rows - defaults
    return float(
        (goods / goods.sum() - defaults / defaults.sum()) @ weight_of_evidence(rows, defaults)
    )


def quantile_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """Upper edges of about equally filled bins; the last bin is open."""
    if not len(known):
        return known
    edges = np.unique(
        np.quantile(known, np.arange(1, bins) / bins, method="inverted_cdf", weights=weights)
    )
    return edges[edges < known.max()]


def bin_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """Quantile edges that also give a bin of its own to a common value, and to a repeated one at
    either end.

    Quantiles alone put a rare low value into one bin with the common value above it, and so cannot
    see it.
    """
    values, counts = distinct_counts(known, weights)
    if len(values) < 2:
        return values[:0]
    alone = counts >= counts.sum() / bins
    for end in (0, -1):
        is_repeated = np.count_nonzero(known == values[end]) >= _LEAST_END_ROWS
        alone[end] |= is_repeated and counts[end] >= _LEAST_END_SHARE * counts.sum()
    beside = alone[:-1] | alone[1:]
    return np.union1d(quantile_edges(known, bins, weights), values[:-1][beside])


def bin_numbers(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Bins are closed on the right. Missing values take one more bin, after the last."""
    return np.where(np.isnan(values), len(edges) + 1, np.searchsorted(edges, values))


@dataclass
class Bins:
    """One number's bins, with their counts. The last bin holds the blanks."""

    edges: np.ndarray
    rows: np.ndarray
    defaults: np.ndarray
    woe: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.woe[bin_numbers(values, self.edges)]


def count_bins(
    values: np.ndarray, y: np.ndarray, edges: np.ndarray, weights: Weights = None
) -> Bins:
    numbers = bin_numbers(values, edges)
    weights = in_rare_rows(weights, y)
    rows = np.bincount(numbers, weights, len(edges) + 2)
    defaults = np.bincount(numbers, y * or_ones(weights, len(y)), len(edges) + 2)
    return Bins(edges, rows, defaults, weight_of_evidence(rows, defaults))


def monotone_bins(
    values: np.ndarray, y: np.ndarray, bins: int = 20, direction: int = 0, weights: Weights = None
) -> Bins:
    """Quantile bins, pooled until risk runs one way: the given direction, or the
    more informative.
    """
    known = ~np.isnan(values)
    fine = count_bins(values, y, bin_edges(values[known], bins, of_rows(weights, known)), weights)
    if not len(fine.edges):
        return fine
    candidates = []
    ways = [direction > 0] if direction else [True, False]
    for rising in ways:
        pooled = np.round(
            isotonic_regression(-fine.woe[:-1], weights=fine.rows[:-1], increasing=rising).x, 9
        )
        found = count_bins(values, y, fine.edges[np.diff(pooled) != 0], weights)
        # Shrinking small bins can undo the order by a hair.
        found.woe[:-1] = -isotonic_regression(
            -found.woe[:-1], weights=found.rows[:-1], increasing=rising
        ).x
        candidates.append(found)
    return max(candidates, key=lambda found: information_value(found.rows, found.defaults))
