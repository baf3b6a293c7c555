"""Finds the bins of a scorecard, the variables that it keeps, and the logit on their evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import expit

from credit_bench.features.binning import (
    Bins,
    bin_edges,
    count_bins,
    round_edges,
    weight_of_evidence,
)
from credit_bench.features.encoders import RARE
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.features.optimal_bins import FineBins, Limits, best_merging
from credit_bench.metrics.weighting import Weights, in_rare_rows, of_rows, or_ones

OTHER = -1.0  # the rank of a level that the card does not list
_MOST_FINE_LEVELS = 50
_SHAPE_OF = {1: "increasing", -1: "decreasing"}
Choice = Mapping[str, Any]  # edges, groups, shape and use, as in features.bins
_LEAST_RIDGE = 1e-3
_CLEARLY_REVERSED = 3  # standard errors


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
        """A `direction` other than 0 holds, whatever the choice says."""
        known = ~np.isnan(values) & ~np.isin(values, special)
        shape = _SHAPE_OF.get(direction) or choice.get("shape")
        if choice.get("edges") is not None:
            edges = np.array(choice["edges"], float)
        else:
            fine = round_edges(values[known], self.fine_bins, of_rows(self.weights, known))
            edges = self._merged(values, known, fine, shape)
        bins = count_bins(values, self.y, edges, self.weights, special)
        if shape in _SHAPE_OF.values():
            _put_in_order(bins, risk_rises=shape == "increasing")
        return bins

    def of_category(self, rank: np.ndarray, levels: int, choice: Choice) -> Bins:
        """`rank` is each row's place among the card's levels."""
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
    """The modeller's edges, or the shrinking of a small bin, can break the order."""
    ranged = slice(len(bins.edges) + 1)
    sizes = np.maximum(bins.rows[ranged], 1e-9)
    bins.woe[ranged] = isotonic_regression(
        bins.woe[ranged], weights=sizes, increasing=not risk_rises
    ).x


def ranked_levels(column: pd.Series, y: np.ndarray, weights: Weights, choice: Choice) -> list[str]:
    """The levels that the card lists: the modeller's, or the common ones from safe to risky."""
    if choice.get("groups") is not None:
        return [str(level) for group in choice["groups"] for level in group]
    level, words = pd.factorize(column.astype("str"), sort=True)
    known = level >= 0
    counts = or_ones(in_rare_rows(weights, y), len(y))[known]
    with np.errstate(all="ignore"):
        woe = weight_of_evidence(
            np.bincount(level[known], counts), np.bincount(level[known], counts * y[known])
        )
    is_common = np.bincount(level[known]) >= RARE
    return [words[place] for place in np.argsort(-woe, kind="stable") if is_common[place]]


@dataclass
class Slopes:
    """The logit, with a slope of 0 and a reason for each variable that is left out."""

    intercept: float
    slopes: np.ndarray
    left_out: dict[int, str]


def fit_slopes(
    woe: np.ndarray,
    y: np.ndarray,
    weights: Weights,
    information: list[float],
    use: list[bool | None],
    is_bound: list[bool],
    least_information: float,
    ridge: float,
    keep_reversed: bool,
) -> Slopes:
    """A higher weight of evidence is safer, so a slope should be negative.

    A positive one may stay if it is forced in or clear, but never under a monotone constraint.
    """
    left_out = {}
    candidates = [
        value for value, wanted in zip(information, use, strict=True) if wanted is not False
    ]
    least = min(least_information, max(candidates, default=0))  # the best one always stays
    for j, wanted in enumerate(use):
        if wanted is False:
            left_out[j] = "The modeller has left it out."
        elif not np.ptp(woe[:, j]):
            left_out[j] = "All its rows fall into one bin."
        elif information[j] < least and not wanted:
            left_out[j] = (
                f"Its information value is {information[j]:.3f}, and {least_information:g} is "
                "needed."
            )
    kept = [j for j in range(len(use)) if j not in left_out]
    while True:
        design = with_intercept(woe[:, kept])
        beta = fit_logit(design, y, max(ridge, _LEAST_RIDGE), weights)
        wrong = []
        for j, z in zip(kept, _z_values(design, beta, y, weights, ridge)[1:], strict=True):
            may_stay = use[j] or (keep_reversed and z > _CLEARLY_REVERSED)
            if z > 0 and (is_bound[j] or not may_stay):
                wrong.append((z, j))
        if not wrong:
            break
        _, worst = min(wrong)  # the least clear, since another may become clear without it
        kept.remove(worst)
        left_out[worst] = (
            "Beside the other variables, its points would run against its default rates."
        )
    slopes = np.zeros(len(use))
    slopes[kept] = beta[1:]
    return Slopes(float(beta[0]), slopes, left_out)


def _z_values(
    design: np.ndarray, beta: np.ndarray, y: np.ndarray, weights: Weights, ridge: float
) -> np.ndarray:
    pds = expit(design @ beta)
    counts = or_ones(in_rare_rows(weights, y), len(y))
    information = (design.T * (counts * pds * (1 - pds))) @ design
    information += max(ridge, _LEAST_RIDGE) * np.eye(len(beta))
    return beta / np.sqrt(np.diag(np.linalg.inv(information)))
