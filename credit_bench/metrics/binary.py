"""Measures one score against a default flag."""

import numpy as np
from numpy.typing import ArrayLike

from credit_bench.errors import InputError
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import Weights, mean, or_ones


def finite(values: ArrayLike, name: str, length: int | None = None, ndim: int = 1) -> np.ndarray:
    """Returns the values as an array of finite numbers, or raises an error that names them."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers. Convert it first.") from None
    if array.ndim != ndim or not len(array) or length not in (None, len(array)):
        expected = "at least one row" if length is None else f"{length} rows, as y has"
        raise InputError(
            f"{name} must have {ndim} dimension(s) and {expected}, but its shape is {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values. Remove those rows first.")
    return array


def checked_weights(
    sample_weight: ArrayLike | None, y: np.ndarray, two_classes: bool = True
) -> Weights:
    """Returns the weights as an array, or raises an error that says what is wrong with them."""
    if sample_weight is None:
        return None
    weights = finite(sample_weight, "sample_weight", len(y))
    if (weights < 0).any() or not weights.any():
        raise InputError(
            "sample_weight must be 0 or more on every row, and above 0 on some. Correct it first."
        )
    if two_classes and np.ptp(y[weights > 0]) == 0:
        raise InputError("Only one class of y has any weight. Give weight to rows of another.")
    return weights


def _checked(
    y: ArrayLike, score: ArrayLike, both_classes: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    flags = finite(y, "y")
    if not np.isin(flags, (0, 1)).all():
        raise InputError("y must be 1 for a default and 0 otherwise. Recode it first.")
    if both_classes and flags.min() == flags.max():
        raise InputError("y has one class only. This metric needs both defaults and non-defaults.")
    return flags, finite(score, "score", len(flags))


def _amounts(amount: ArrayLike | None, rows: int) -> np.ndarray:
    amounts = np.ones(rows) if amount is None else finite(amount, "amount", rows)
    if (amounts < 0).any():
        raise InputError("amount has negative values. Set them to 0, or remove those rows.")
    return amounts


def _ranking(
    y: ArrayLike, score: ArrayLike, sample_weight: ArrayLike | None, amount: ArrayLike | None = None
) -> Ranking:
    flags, scores = _checked(y, score)
    weights = checked_weights(sample_weight, flags)
    return Ranking(flags, scores, _amounts(amount, len(flags)), weights=weights)


def auc(y: ArrayLike, score: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Measure the area under the ROC curve. Ties count half.

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        The chance that a default scores higher than a non-default.

    Examples
    --------
    >>> auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    0.75
    """
    return _ranking(y, score, sample_weight).point()["auc"]


def ks(y: ArrayLike, score: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Measure the Kolmogorov-Smirnov statistic.

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        The largest gap between the score distributions of defaults and non-defaults.

    Examples
    --------
    >>> ks([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    0.5
    """
    return _ranking(y, score, sample_weight).point()["ks"]


def brier(y: ArrayLike, score: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Measure the Brier score.

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Probabilities of default.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        Their mean squared error. Lower is better.

    Examples
    --------
    >>> brier([0, 1], [0.5, 1.0])
    0.125
    """
    flags, pds = _checked(y, score, both_classes=False)
    if pds.min() < 0 or pds.max() > 1:
        raise InputError(
            "The Brier score needs probabilities between 0 and 1. Calibrate the score first."
        )
    return mean((pds - flags) ** 2, checked_weights(sample_weight, flags, two_classes=False))


def h_measure(
    y: ArrayLike,
    score: ArrayLike,
    severity_ratio: float | None = None,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Measure Hand's (2009) H.

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    severity_ratio : float, optional
        Sets the prior of the costs to Beta(2, 1 + 1 / ratio). By default it is the number of
        defaults per non-default.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        0 for a score that says nothing, and 1 for a perfect one.

    Examples
    --------
    >>> round(h_measure([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]), 3)
    0.5
    """
    if severity_ratio is not None and not severity_ratio > 0:
        raise InputError(f"severity_ratio must be above 0, but it is {severity_ratio}.")
    return _ranking(y, score, sample_weight).point(severity=severity_ratio or 0.0)["h_measure"]


def emp(y: ArrayLike, score: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Measure the expected maximum profit for credit scoring (Verbraken et al. 2014).

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        The profit of using the score, as a share of the amount lent.

    Examples
    --------
    >>> round(emp([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]), 3)
    0.111
    """
    return _ranking(y, score, sample_weight).point()["emp"]


def lgd(
    y: ArrayLike,
    score: ArrayLike,
    amount: ArrayLike | None,
    specificity: float = 0.9,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Measure the amount lent to accepted defaulters (Kanmaz 2023). It is not the Basel loss rate.

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    amount : array-like of shape (rows,) or None
        What each borrower is lent. With None, each is lent 1.
    specificity : float, default=0.9
        The share of non-defaults that is accepted.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        The amount, in the units of `amount`.

    Examples
    --------
    >>> lgd([0, 1, 0, 1], [0.2, 0.1, 0.6, 0.9], [10, 20, 30, 40], specificity=0.5)
    20.0
    """
    if not 0 <= specificity <= 1:
        raise InputError(f"specificity must be between 0 and 1, but it is {specificity}.")
    return _ranking(y, score, sample_weight, amount).point(specificity)["lgd"]


def lending_costs(
    y: np.ndarray, declined: np.ndarray, amount: np.ndarray, loss_rate: float, margin: float
) -> np.ndarray:
    """Gives each row's cost of the decision, of accepting everyone and of refusing everyone."""
    accepting = y * amount * loss_rate
    refusing = (1 - y) * amount * margin
    return np.column_stack([np.where(declined, refusing, accepting), accepting, refusing])


def share_saved(cost: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Gives 1 − cost / reference, or NaN where the reference costs nothing."""
    return 1 - cost / np.where(reference > 0, reference, np.nan)


def cost_savings(
    y: ArrayLike,
    score: ArrayLike,
    amount: ArrayLike | None,
    cutoff: float,
    loss_rate: float = 0.45,
    margin: float = 0.05,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Measure the share of cost that a cut-off saves (Bahnsen et al. 2014).

    Parameters
    ----------
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    score : array-like of shape (rows,)
        Higher means riskier.
    amount : array-like of shape (rows,) or None
        What each borrower is lent. With None, each is lent 1.
    cutoff : float
        Scores above it are refused.
    loss_rate : float, default=0.45
        The share of the amount that an accepted default costs.
    margin : float, default=0.05
        The share of the amount that a refused non-default costs.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        The saving against the cheaper of accepting and refusing everyone.

    Examples
    --------
    >>> cost_savings([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8], None, cutoff=0.3)
    0.5
    """
    flags, scores = _checked(y, score)
    weights = or_ones(checked_weights(sample_weight, flags), len(flags))
    amounts = _amounts(amount, len(flags))
    cost, *blanket = weights @ lending_costs(flags, scores > cutoff, amounts, loss_rate, margin)
    return float(share_saved(cost, min(blanket)))
