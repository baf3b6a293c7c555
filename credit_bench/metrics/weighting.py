"""Handles weights, which say how many borrowers each row stands for. None means one each."""

from typing import Any

import numpy as np
import pandas as pd

Weights = np.ndarray | None
ENOUGH_ROWS = 100_000  # for a histogram, a threshold or a choice of variables; more are sampled


def weights_in(rows: pd.DataFrame) -> Weights:
    return rows["weight"].to_numpy() if "weight" in rows else None


def or_ones(weights: Weights, rows: int) -> np.ndarray:
    return np.ones(rows) if weights is None else weights


def of_rows(weights: Weights, rows: Any) -> Weights:
    """Gives the weights of the rows that a mask, a slice or some positions pick."""
    return None if weights is None else weights[rows]


def mean(values: np.ndarray, weights: Weights) -> float:
    return float(np.average(values, weights=weights))


def quantiles(values: np.ndarray, shares: Any, weights: Weights) -> np.ndarray:
    if weights is None:
        return np.quantile(values, shares)
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")


def distinct_counts(values: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """Gives the distinct values in order, and the weight of each."""
    if weights is None:
        return np.unique(values, return_counts=True)
    distinct, position = np.unique(values, return_inverse=True)
    return distinct, np.bincount(position, weights, len(distinct))


def middle_shares(counts: np.ndarray) -> np.ndarray:
    """Returns the share of the total that lies under the middle of each of these ordered counts."""
    return (counts.cumsum() - counts / 2) / counts.sum()


def rank_shares(values: np.ndarray, weights: Weights) -> np.ndarray:
    """Gives for each row the share of the weight that lies under it. Ties count half."""
    _, position = np.unique(values, return_inverse=True)
    return middle_shares(np.bincount(position, weights))[position]


def effective_rows(weights: np.ndarray) -> float:
    """Counts the rows of equal weight that would say as much as these (Kish's sample size)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def plain_sample(values: np.ndarray, weights: Weights) -> np.ndarray:
    """Gives values of equal weight that are spread as the weighted ones are, and say as much.

    It is for tests that take no weights.
    """
    if weights is None:
        return values
    size = max(round(effective_rows(weights)), 1)
    return quantiles(values, (np.arange(size) + 0.5) / size, weights)


def within_classes(weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Scales weights to a mean of 1 per class, for rows whose class mix was chosen on purpose."""
    return weights * np.bincount(y)[y] / np.bincount(y, weights)[y]


def in_rare_rows(weights: Weights, y: np.ndarray) -> Weights:
    """Scales weights so that the lightest class, usually the defaults, counts its real rows.

    A prior of a few defaults then weighs as much against the data as it does without weights.
    """
    if weights is None:
        return None
    rows = np.bincount(y)
    totals = np.where(rows > 0, np.bincount(y, weights), np.inf)
    rare = totals.argmin()
    return weights * rows[rare] / totals[rare]


def independent_rows(weights: Weights, firm: np.ndarray | None, rows: int) -> float:
    """Gives the `effective_rows`, as if the rows of one firm were all alike."""
    if firm is not None:
        weights = np.bincount(pd.factorize(firm)[0], weights).astype(float)
    return rows if weights is None else effective_rows(weights)
