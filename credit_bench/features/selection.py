"""Chooses among columns, on training rows: by their link to the target, correlation or AIC."""

import math

import numpy as np
from scipy.special import chdtrc, expit

from credit_bench.features.encoders import rank_gauss, slots
from credit_bench.features.logit import deviance, fit_logit, with_intercept
from credit_bench.metrics.weighting import Weights, in_rare_rows, of_rows, or_ones

WIDE = 200  # a table with more features is screened, unless the user says otherwise
_FEWEST_KEPT = 30
# The share of useless columns among those kept. It is lenient, since a model can bear a few.
_FALSE_DISCOVERIES = 0.3
_BINS = 8
_MOST_ROWS = 50_000


def linked_columns(x: np.ndarray, y: np.ndarray, is_category: list[bool]) -> list[int]:
    """Keeps the columns that pass Benjamini and Hochberg's rule, and at least the few strongest.

    Weights are left out: a sample that was drawn by label shows the same links.
    """
    from scipy.stats import false_discovery_control  # slow to import, and scoring needs none of it

    rows = _sample(y)
    target = (y[rows] - y[rows].mean()) / (y[rows].std() or 1)
    p_values = np.array(
        [_p_of_no_link(x[:, j][rows], target, is_category[j]) for j in range(x.shape[1])]
    )
    is_kept = false_discovery_control(p_values) <= _FALSE_DISCOVERIES
    is_kept[np.argsort(p_values, kind="stable")[:_FEWEST_KEPT]] = True
    return np.flatnonzero(is_kept).tolist()


def _sample(y: np.ndarray) -> np.ndarray:
    """Picks a sample of a common class, and all rows of a rare one."""
    classes = [np.flatnonzero(y == label) for label in np.unique(y)]
    kept = [rows[:: math.ceil(len(rows) * len(classes) / _MOST_ROWS)] for rows in classes]
    return np.sort(np.concatenate(kept))


def _p_of_no_link(values: np.ndarray, target: np.ndarray, is_category: bool) -> float:
    """Joins two tests of a link: one finds any shape, and the other is keener on a steady trend."""
    if is_category:
        return _p_of_equal_bins(slots(values), target)
    is_known = ~np.isnan(values)
    ordered = np.sort(values[is_known])
    if not len(ordered):
        return 1.0
    edges = np.unique(ordered[np.arange(1, _BINS) * len(ordered) // _BINS])
    # A value at an edge counts once, and one above it twice, so a common value is set apart.
    is_past = np.vstack([values >= edges[:, None], values > edges[:, None]])
    place = is_past.sum(axis=0, dtype=np.int8)
    steps = np.where(is_known, place - place[is_known].mean(), 0)
    trend = chdtrc(1, (steps @ target) ** 2 / (steps @ steps or 1))
    any_shape = _p_of_equal_bins(np.where(is_known, place + 1, 0), target)
    return min(2 * min(trend, any_shape), 1.0)


def _p_of_equal_bins(bins: np.ndarray, target: np.ndarray) -> float:
    rows = np.bincount(bins)
    sums = np.bincount(bins, target)[rows > 0]
    if len(sums) < 2:
        return 1.0
    return float(chdtrc(len(sums) - 1, (sums**2 / rows[rows > 0]).sum()))


def normal_scores(x: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Puts every column on one scale, with missing values at its middle."""
    scores = np.zeros(x.shape)
    for position, column in enumerate(x.T):
        known = ~np.isnan(column)
        if known.any():
            curve = rank_gauss(column[known], of_rows(weights, known))
            scores[known, position] = curve(column[known])
    return scores


def drop_correlated(
    scores: np.ndarray, y: np.ndarray, limit: float, weights: Weights = None
) -> list[int]:
    """Keeps, of two columns that correlate above `limit`, the one closer to the target."""
    covariance = np.cov(np.column_stack([scores, y]), rowvar=False, aweights=weights)
    spread = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.abs(np.nan_to_num(covariance / np.outer(spread, spread)))
    kept: list[int] = []
    for column in np.argsort(-correlation[-1, :-1], kind="stable"):
        if (correlation[column, kept] <= limit).all():
            kept.append(int(column))
    return sorted(kept)


def stepwise_aic(scores: np.ndarray, y: np.ndarray, weights: Weights = None) -> list[int]:
    """Adds and removes columns while a logit's AIC falls.

    Score and Wald tests choose which move to try.
    """
    counts = or_ones(in_rare_rows(weights, y), len(y))  # the evidence lies in the defaults

    def aic(columns: list[int]) -> float:
        design = with_intercept(scores[:, columns])
        beta = fit_logit(design, y, weights=counts)
        return deviance(design @ beta, y, counts) + 2 * len(columns)

    chosen: list[int] = []
    best = np.inf
    while moves := _promising_moves(scores, y, counts, chosen):
        lowest, move = min((aic(move), move) for move in moves)
        if lowest >= best:
            break
        best = lowest
        chosen = move
    return sorted(chosen)


def _promising_moves(
    scores: np.ndarray, y: np.ndarray, counts: np.ndarray, chosen: list[int]
) -> list[list[int]]:
    design = with_intercept(scores[:, chosen])
    beta = fit_logit(design, y, weights=counts)
    p = expit(design @ beta)
    weighted = design.T * (counts * p * (1 - p))
    covariance = np.linalg.pinv(weighted @ design)
    cross = weighted @ scores
    variance = (counts * p * (1 - p)) @ scores**2 - (cross * (covariance @ cross)).sum(axis=0)
    gain = (scores.T @ (counts * (y - p))) ** 2 / np.maximum(variance, 1e-6)
    moves = [[*chosen, int(column)] for column in np.argsort(-gain) if column not in chosen][:2]
    if len(chosen) > 1:
        weakest = chosen[int(np.argmin(beta[1:] ** 2 / np.diag(covariance)[1:]))]
        moves.append([column for column in chosen if column != weakest])
    return moves
