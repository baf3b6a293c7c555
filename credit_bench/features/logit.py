"""Fits a bare logit, for those that need thousands: selection, calibration and RCS's stage one."""

import numpy as np
from scipy.special import expit

from credit_bench.metrics.weighting import Weights, or_ones

LEAST_RIDGE = 1e-3  # which keeps slopes finite where the classes separate
_MOST_STEPS = 50
_MOST_HALVINGS = 30
_SETTLED = 1e-7  # the deviance that one more step would gain
_INTERCEPT_RIDGE = 1e-9  # only keeps the equations solvable


def with_intercept(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])


def deviance(eta: np.ndarray, y: np.ndarray, weights: Weights = None) -> float:
    per_row = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta
    return float(2 * (per_row.sum() if weights is None else weights @ per_row))


def fit_logit(
    design: np.ndarray, y: np.ndarray, ridge: float = LEAST_RIDGE, weights: Weights = None
) -> np.ndarray:
    """Returns the coefficients, by Newton's method with step halving.

    The first column is the intercept, which the ridge spares.
    """
    penalty = np.full(design.shape[1], float(ridge))
    penalty[0] = _INTERCEPT_RIDGE
    beta = np.zeros(design.shape[1])
    counts = or_ones(weights, len(y))
    defaults = (counts * y).sum()
    beta[0] = np.log((defaults + 0.5) / (counts.sum() - defaults + 0.5))
    eta = design @ beta
    loss = deviance(eta, y, weights)
    for _ in range(_MOST_STEPS):
        p = expit(eta)
        gradient = design.T @ (counts * (y - p)) - penalty * beta
        information = (design.T * (counts * p * (1 - p))) @ design + np.diag(penalty)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < _SETTLED:
            return beta + step
        for _ in range(_MOST_HALVINGS):
            eta = design @ (beta + step)
            tried = deviance(eta, y, weights) + penalty @ (beta + step) ** 2
            if tried <= loss:
                break
            step /= 2
        beta = beta + step
        loss = tried
    return beta
