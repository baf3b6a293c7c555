"""Finds the bins of a scorecard's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from credit_bench.features.binning import (
    RARE,
    Bins,
    bin_edges,
    count_bins,
    round_edges,
    weight_of_evidence,
)
from credit_bench.features.optimal_bins import SHAPE_OF, FineBins, Limits, best_merging
from credit_bench.metrics.weighting import Weights, in_rare_rows, of_rows, or_ones

OTHER = -1.0  # the rank of a level that the scorecard does not list
_MOST_FINE_LEVELS = 50

Choice = Mapping[str, Any]  # edges, groups, shape and use, as in features.bins


@dataclass
class Binner:
    """Bins the variables of one set of training rows."""

    y: np.ndarray
    weights: Weights
    fine_bins: int
    limits: Limits

    def of_number(
        self, values: np.ndarray, choice: Choice, direction: int, special: Sequence[float]
    ) -> Bins:
        """Bins a number. A `direction` other than 0 holds, whatever the choice says."""
        known = ~np.isnan(values) & ~np.isin(values, special)
        shape = SHAPE_OF.get(direction) or choice.get("shape")
        if choice.get("edges") is not None:
            edges = np.array(choice["edges"], float)
        else:
            fine = round_edges(values[known], self.fine_bins, of_rows(self.weights, known))
            edges = self._merged(values, known, fine, shape)
        bins = count_bins(values, self.y, edges, self.weights, special)
        if shape in SHAPE_OF.values():
            _put_in_order(bins, risk_rises=shape == "increasing")
        return bins

    def of_category(self, rank: np.ndarray, levels: int, choice: Choice) -> Bins:
        """Bins a category. `rank` is each row's place among the scorecard's levels."""
        if choice.get("groups") is not None:
            edges = np.cumsum([len(group) for group in choice["groups"]])[:-1] - 1.0
        else:
            known = rank >= 0
            fine = np.arange(levels - 1.0)
            if levels > _MOST_FINE_LEVELS:
                fine = bin_edges(rank[known], _MOST_FINE_LEVELS, of_rows(self.weights, known))
            edges = self._merged(rank, known, fine, "increasing", has_neighbours=False)
        return count_bins(rank, self.y, edges, self.weights, [OTHER])

    def _merged(
        self,
        values: np.ndarray,
        known: np.ndarray,
        edges: np.ndarray,
        shape: str | None,
        has_neighbours: bool = True,
    ) -> np.ndarray:
        y = self.y[known]
        if not len(edges) or y.min() == y.max():
            return edges[:0]
        everyone = or_ones(in_rare_rows(self.weights, self.y), len(values))
        counts = everyone[known]
        place = np.searchsorted(edges, values[known])
        size = len(edges) + 1
        distinct = np.bincount(np.searchsorted(edges, np.unique(values[known])), minlength=size)
        fine = FineBins(
            goods=np.bincount(place, counts * (1 - y), size),
            bads=np.bincount(place, counts * y, size),
            rows=np.bincount(place, minlength=size),
            is_single=distinct == 1,
            has_neighbours=has_neighbours,
        )
        # The least share is one of all rows, the blank ones included.
        share = self.limits.least_share * everyone.sum() / counts.sum()
        merging = best_merging(fine, replace(self.limits, least_share=share), shape)
        return edges[np.array(merging.starts[1:], int) - 1]


def _put_in_order(bins: Bins, risk_rises: bool) -> None:
    """Restores the order, which the modeller's edges or the shrinking of a small bin can break."""
    ranged = slice(len(bins.edges) + 1)
    sizes = np.maximum(bins.rows[ranged], 1e-9)
    ordered = isotonic_regression(bins.woe[ranged], weights=sizes, increasing=not risk_rises)
    bins.woe[ranged] = ordered.x


def ranked_levels(column: pd.Series, y: np.ndarray, weights: Weights, choice: Choice) -> list[str]:
    """Lists a scorecard's levels: the modeller's, or the common ones from safe to risky."""
    if choice.get("groups") is not None:
        return [str(level) for group in choice["groups"] for level in group]
    level, words = pd.factorize(column.astype("str"), sort=True)
    known = level >= 0
    counts = or_ones(in_rare_rows(weights, y), len(y))[known]
    level = level[known]
    with np.errstate(all="ignore"):
        woe = weight_of_evidence(np.bincount(level, counts), np.bincount(level, counts * y[known]))
    is_common = np.bincount(level) >= RARE
    return [words[place] for place in np.argsort(-woe, kind="stable") if is_common[place]]
