"""Chooses among prepared columns, on training rows."""

import numpy as np
from scipy.special import expit

from credit_bench.features.encoders import rank_gauss
from credit_bench.features.logit import deviance, fit_logit, with_intercept
from credit_bench.metrics.weighting import Weights, in_rare_rows, of_rows, or_ones


def normal_scores(x: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Every column on one scale, with missing values at its middle."""
    scores = np.zeros(x.shape)
    for position, column in enumerate(x.T):
        known = ~np.isnan(column)
        if known.any():
            scores[known, position] = rank_gauss(column[known], of_rows(weights, known))(
                column[known]
            )
    return scores


def drop_correlated(
    scores: np.ndarray, y: np.ndarray, limit: float, weights: Weights = None
) -> list[int]:
    """Of a pair that correlates above `limit`, keeps the one closer to the target."""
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
