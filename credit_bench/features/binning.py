"""Weight of evidence: ln(share of non-defaults / share of defaults), so higher is safer."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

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


def quantile_edges(known: np.ndarray, bins: int) -> np.ndarray:
    """Upper edges of about equally filled bins; the last bin is open."""
    if not len(known):
        return known
    edges = np.unique(np.quantile(known, np.arange(1, bins) / bins, method="inverted_cdf"))
    return edges[edges < known.max()]


def bin_edges(known: np.ndarray, bins: int) -> np.ndarray:
    """Quantile edges that also give a bin of its own to a common value, and to a repeated one at
    either end.

    Quantiles alone put a rare low value into one bin with the common value above it, and so cannot
    see it.
    """
    values, counts = np.unique(known, return_counts=True)
    if len(values) < 2:
        return values[:0]
    alone = counts >= len(known) / bins
    alone[[0, -1]] |= counts[[0, -1]] >= max(_LEAST_END_ROWS, _LEAST_END_SHARE * len(known))
    beside = alone[:-1] | alone[1:]
    return np.union1d(quantile_edges(known, bins), values[:-1][beside])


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


def count_bins(values: np.ndarray, y: np.ndarray, edges: np.ndarray) -> Bins:
    numbers = bin_numbers(values, edges)
    rows = np.bincount(numbers, minlength=len(edges) + 2)
    defaults = np.bincount(numbers, y, len(edges) + 2)
    return Bins(edges, rows, defaults, weight_of_evidence(rows, defaults))


def monotone_bins(values: np.ndarray, y: np.ndarray, bins: int = 20, direction: int = 0) -> Bins:
    """Quantile bins, pooled until risk runs one way: the given direction, or the
    more informative.
    """
    fine = count_bins(values, y, bin_edges(values[~np.isnan(values)], bins))
    if not len(fine.edges):
        return fine
    candidates = []
    ways = [direction > 0] if direction else [True, False]
    for rising in ways:
        pooled = np.round(
            isotonic_regression(-fine.woe[:-1], weights=fine.rows[:-1], increasing=rising).x, 9
        )
        found = count_bins(values, y, fine.edges[np.diff(pooled) != 0])
        # Shrinking small bins can undo the order by a hair.
        found.woe[:-1] = -isotonic_regression(
            -found.woe[:-1], weights=found.rows[:-1], increasing=rising
        ).x
        candidates.append(found)
    return max(candidates, key=lambda found: information_value(found.rows, found.defaults))
