"""Merges adjacent fine bins into those with the most information, by dynamic programming.

Risk may rise or fall across the merged bins, or turn once.
"""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from credit_bench.features.binning import RARE

# The direction that each shape starts in, and whether it turns.
SHAPES = {
    "increasing": (1, False),
    "decreasing": (-1, False),
    "peak": (1, True),
    "valley": (-1, True),
}

SHAPE_OF = {1: "increasing", -1: "decreasing"}  # a monotone constraint's direction
CLEAR = 3  # standard errors, at which a scorecard takes a difference for real
# The chi-square that a turn must gain. Where risk is flat or monotone, chance seldom gives as much.
_CLEAR_TURN = 10


@dataclass
class FineBins:
    """Counts adjacent bins, of a number in order or of a category's levels by default rate."""

    goods: np.ndarray  # weighted, on the scale on which the defaults count their real rows
    bads: np.ndarray
    rows: np.ndarray  # not weighted
    is_single: np.ndarray  # whether the bin holds one value only
    has_neighbours: bool = True  # a category's levels have none


@dataclass
class Limits:
    """Says what a merged bin must hold, and how many there may be."""

    least_share: float = 0.05
    least_defaults: float = 5
    most_bins: int = 10
    most_share: float = 1.0


@dataclass
class Merging:
    """Says which fine bins start a merged bin, and the information value of the result."""

    starts: list[int]
    information: float


_INFORMATION = attrgetter("information")


def best_merging(fine: FineBins, limits: Limits, shape: str | None = None) -> Merging:
    """Finds the best merging. With no shape given, it turns only where that gains clearly."""
    information, rate = _block_values(fine, limits)
    found = {}
    for direction in (1, -1):
        best = _best_paths(information, direction * rate, limits.most_bins)
        straight, turned = (_traced(best, direction * rate, turns) for turns in (0, 1))
        found[direction, False] = straight
        found[direction, True] = max(straight, turned, key=_INFORMATION)
    if shape:
        return found[SHAPES[shape]]
    straight = max(found[1, False], found[-1, False], key=_INFORMATION)
    turned = max(found[1, True], found[-1, True], key=_INFORMATION)
    goods = fine.goods.sum()
    bads = fine.bads.sum()
    # An information value times this size is about a chi-square.
    size = goods * bads / (goods + bads)
    return turned if size * (turned.information - straight.information) > _CLEAR_TURN else straight


def rising_merging(fine: FineBins, limits: Limits) -> Merging | None:
    """Merges into exactly `limits.most_bins` bins whose rates rise, if the limits allow that."""
    information, rate = _block_values(fine, limits)
    best = _best_paths(information, rate, limits.most_bins)
    best[:-1, :, :, -1] = -np.inf  # no path may end with fewer bins
    return _traced(best, rate, turned=0) if np.isfinite(best[-1, 0, :, -1]).any() else None


def _block_values(fine: FineBins, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Gives the information value (-inf if forbidden) and the rate of fine bins i to j as one."""
    goods = _block_sums(fine.goods)
    bads = _block_sums(fine.bads)
    all_goods = fine.goods.sum()
    all_bads = fine.bads.sum()
    everyone = all_goods + all_bads
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = bads / (goods + bads)
        # Half a row keeps a block of one class finite.
        good_share = np.maximum(goods, 0.5) / all_goods
        bad_share = np.maximum(bads, 0.5) / all_bads
        information = (good_share - bad_share) * np.log(good_share / bad_share)
    allowed = (goods + bads >= limits.least_share * everyone) & (bads >= limits.least_defaults)
    allowed &= goods + bads <= limits.most_share * everyone * (1 + 1e-9)
    allowed[np.diag_indices_from(allowed)] |= _stands_out(fine, limits.least_share)
    allowed[0, -1] = True  # one bin is always possible
    return np.where(np.triu(allowed), information, -np.inf), rate


def _block_sums(counts: np.ndarray) -> np.ndarray:
    totals = np.r_[0, counts.cumsum()]
    return totals[None, 1:] - totals[:-1, None]


def _stands_out(fine: FineBins, least_share: float) -> np.ndarray:
    """Marks the single values that differ clearly from their neighbours, or a level from the rest.

    The neighbours are the nearest rows on each side that would fill a bin.
    """
    sizes = fine.goods + fine.bads
    ends = np.r_[0, sizes.cumsum()]
    reach = ends[-1] * (least_share if fine.has_neighbours else 1)
    first = np.maximum(np.searchsorted(ends, ends[:-1] - reach, side="right") - 1, 0)
    last = np.minimum(np.searchsorted(ends, ends[1:] + reach), len(sizes))
    bads = np.r_[0, fine.bads.cumsum()]
    around = ends[last] - ends[first]  # with the value itself
    with np.errstate(invalid="ignore", divide="ignore"):
        rate = (bads[last] - bads[first]) / around
        # The larger of the expected and the observed defaults, so that one or two are no evidence.
        variance = np.maximum(sizes * rate, fine.bads) * (1 - rate) * (1 - sizes / around)
        is_clear = np.abs(fine.bads - sizes * rate) > CLEAR * np.sqrt(variance)
    return fine.is_single & (fine.rows >= RARE) & is_clear


def _best_paths(information: np.ndarray, rate: np.ndarray, most_bins: int) -> np.ndarray:
    """Gives the table of mergings whose rates rise, and of those whose rates rise and then fall.

    best[k, turned, i, j] is the most information in k + 1 bins, of which the last runs from i to j.
    """
    size = len(rate)
    best = np.full((most_bins, 2, size, size), -np.inf)
    best[0, 0, 0] = information[0]
    for start in range(1, size):
        earlier = best[:-1, :, :start, start - 1, None]
        before = rate[:start, start - 1, None]
        after = rate[start, start:]
        rising = np.where(before < after, earlier[:, 0], -np.inf).max(axis=1)
        falling = np.where(before > after, earlier.max(axis=1), -np.inf).max(axis=1)
        best[1:, 0, start, start:] = rising + information[start, start:]
        best[1:, 1, start, start:] = falling + information[start, start:]
    return best


def _traced(best: np.ndarray, rate: np.ndarray, turned: int) -> Merging:
    """Walks back from the last bin."""
    end = len(rate) - 1
    finals = best[:, turned, :, end]
    bins_before, start = map(int, np.unravel_index(finals.argmax(), finals.shape))
    merging = Merging([start], float(finals.max()))
    while bins_before:
        bins_before -= 1
        options = best[bins_before, : turned + 1, :start, start - 1]
        before = rate[:start, start - 1]
        fits = before > rate[start, end] if turned else before < rate[start, end]
        options = np.where(fits, options, -np.inf)
        end = start - 1
        turned, start = map(int, np.unravel_index(options.argmax(), options.shape))
        merging.starts.insert(0, start)
    return merging
