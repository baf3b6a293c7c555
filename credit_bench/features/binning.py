"""Cuts a variable into bins, and gives each its weight of evidence.

That weight is ln(share of non-defaults / share of defaults), so higher is safer.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credit_bench.metrics.weighting import Weights, distinct_counts, in_rare_rows, of_rows, or_ones

RARE = 10  # rows; a value or a level with fewer gets no bin or column of its own
DECILES = 10
# Less than this at one end is taken for the ordinary tail of rounded numbers.
_LEAST_END_SHARE = 0.002
_PLAY = 0.4  # an edge may move past this share of a fine bin's rows
_FINE_BINS = 20  # that the encoder `woe` starts from
_SHORT = 3  # digits


def weight_of_evidence(rows: np.ndarray, defaults: np.ndarray) -> np.ndarray:
    """Returns each bin's weight of evidence.

    A bin gains half a default's worth of average rows, so none is infinite and an empty one is 0.
    """
    rate = defaults.sum() / rows.sum()
    added = 0.5 / min(rate, 1 - rate)
    shrunk = (defaults + added * rate) / (rows + added)
    return np.log((1 - shrunk) / shrunk * rate / (1 - rate))


def information_value(rows: np.ndarray, defaults: np.ndarray) -> float:
    goods = rows - defaults
    gaps = goods / goods.sum() - defaults / defaults.sum()
    return float(gaps @ weight_of_evidence(rows, defaults))


def quantile_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """Gives upper edges of about equally filled bins; the last bin is open."""
    if not len(known):
        return known
    shares = np.arange(1, bins) / bins
    edges = np.unique(np.quantile(known, shares, method="inverted_cdf", weights=weights))
    return edges[edges < known.max()]


def bin_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """Gives quantile edges, with a bin of its own for a common value, or a repeated one at an end.

    Quantiles alone put a rare low value into one bin with the common value above it, and so cannot
    see it.
    """
    values, counts = distinct_counts(known, weights)
    if len(values) < 2:
        return values[:0]
    alone = counts >= counts.sum() / bins
    for end in (0, -1):
        is_repeated = np.count_nonzero(known == values[end]) >= RARE
        alone[end] |= is_repeated and counts[end] >= _LEAST_END_SHARE * counts.sum()
    beside = alone[:-1] | alone[1:]
    return np.union1d(quantile_edges(known, bins, weights), values[:-1][beside])


def bin_numbers(values: np.ndarray, edges: np.ndarray, special: Sequence[float] = ()) -> np.ndarray:
    """Returns each value's bin. Bins are closed on the right.

    After them comes one per special code, and last one for blanks.
    """
    numbers = np.searchsorted(edges, values)
    for place, code in enumerate(special, len(edges) + 1):
        numbers[values == code] = place
    numbers[np.isnan(values)] = len(edges) + len(special) + 1
    return numbers


@dataclass
class Bins:
    """Holds one number's bins, with their counts. The last bin holds the blanks."""

    edges: np.ndarray
    rows: np.ndarray
    defaults: np.ndarray
    woe: np.ndarray
    special: tuple[float, ...] = ()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.woe[bin_numbers(values, self.edges, self.special)]


def count_bins(
    values: np.ndarray,
    y: np.ndarray,
    edges: np.ndarray,
    weights: Weights = None,
    special: Sequence[float] = (),
) -> Bins:
    numbers = bin_numbers(values, edges, special)
    weights = in_rare_rows(weights, y)
    size = len(edges) + len(special) + 2
    rows = np.bincount(numbers, weights, size)
    defaults = np.bincount(numbers, y * or_ones(weights, len(y)), size)
    return Bins(edges, rows, defaults, weight_of_evidence(rows, defaults), tuple(special))


def monotone_bins(
    values: np.ndarray, y: np.ndarray, direction: int = 0, weights: Weights = None
) -> Bins:
    """Pools quantile bins until risk runs one way: the given one, or the more informative."""
    known = ~np.isnan(values)
    edges = bin_edges(values[known], _FINE_BINS, of_rows(weights, known))
    fine = count_bins(values, y, edges, weights)
    if not len(edges):
        return fine
    candidates = []
    for rising in [direction > 0] if direction else [True, False]:
        steps = np.diff(np.round(_pooled_woe(fine, rising), 9)) != 0
        found = count_bins(values, y, edges[steps], weights)
        # Shrinking small bins can undo the order by a hair.
        found.woe[: len(found.edges) + 1] = _pooled_woe(found, rising)
        candidates.append(found)
    return max(candidates, key=lambda found: information_value(found.rows, found.defaults))


def _pooled_woe(bins: Bins, risk_rises: bool) -> np.ndarray:
    """Returns the nearest weights of evidence that run one way, for the bins of amounts."""
    from scipy.optimize import isotonic_regression  # slow to import

    ranged = slice(len(bins.edges) + 1)
    risk = -bins.woe[ranged]
    return -isotonic_regression(risk, weights=bins.rows[ranged], increasing=risk_rises).x


def round_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """Gives edges of few digits. None moves past a common value, and no bin is empty."""
    values, counts = distinct_counts(known, weights)
    shares = counts.cumsum() / counts.sum()
    play = _PLAY / bins
    is_common = counts >= play * counts.sum()
    by_place = {}
    for place in np.searchsorted(values, bin_edges(known, bins, weights)):
        first = last = place
        is_at_an_end = place in (0, len(values) - 2)
        if not (is_at_an_end or is_common[place] or is_common[place + 1]):
            first = np.searchsorted(shares, shares[place] - play)
            last = min(np.searchsorted(shares, shares[place] + play, "right") - 1, len(values) - 2)
        edge = values[place]
        if first < last or edge != float(f"{edge:.{_SHORT}g}"):
            edge = shortest_between(values[first], values[last + 1], near=edge)
        by_place[np.searchsorted(values, edge, "right")] = edge
    return np.sort(list(by_place.values()))


def shortest_between(low: float, high: float, near: float) -> float:
    """Gives the number with the fewest digits from `low` up to, but not including, `high`."""
    if low <= 0 < high:
        return 0.0
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    for digits in range(-largest, sys.float_info.dig - largest):
        rounded = round(float(near), digits)
        step = 10.0**-digits
        options = (round(rounded + move, digits) for move in (0, step, -step))
        for option in options:
            if low <= option < high:
                return option
    return float(near)
