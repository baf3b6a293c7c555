"""Edges of fine bins that people can read: the shortest numbers near the quantiles."""

import math

import numpy as np

from credit_bench.features.binning import bin_edges
from credit_bench.metrics.weighting import Weights, distinct_counts

_PLAY = 0.4  # an edge may move past this share of a fine bin's rows
_SHORT = 3  # digits
_MOST_DIGITS = 15


def round_edges(known: np.ndarray, bins: int, weights: Weights = None) -> np.ndarray:
    """No edge moves past a value that many rows share, and no bin is empty."""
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
    """The number with the fewest digits from `low` up to, but not including, `high`."""
    if low <= 0 < high:
        return 0.0
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    for digits in range(-largest, _MOST_DIGITS - largest):
        rounded = round(float(near), digits)
        step = 10.0**-digits
        options = (round(rounded + move, digits) for move in (0, step, -step))
        for option in options:
            if low <= option < high:
                return option
    return float(near)
