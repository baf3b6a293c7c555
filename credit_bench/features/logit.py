"""A bare logit, for the places that fit thousands: selection, calibration and RCS's first stage."""

import numpy as np
from scipy.special import expit

_MOST_STEPS = 50
_MOST_HALVINGS = 30
_SETTLED = 1e-7  # the deviance that one more step would gain
_INTERCEPT_RIDGE = 1e-9  # only keeps the equations solvable


def with_intercept(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])


def deviance(eta: np.ndarray, y: np.ndarray) -> float:
    return float(2 * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta).sum())


def fit_logit(design: np.ndarray, y: np.ndarray, ridge: float = 1e-3) -> np.ndarray:
    """Newton's method with step halving.

    The first column is the intercept, which the ridge spares.
    """
    penalty = np.full(design.shape[1], float(ridge))
    penalty[0] = _INTERCEPT_RIDGE
    beta = np.zeros(design.shape[1])
    beta[0] = np.log((y.sum() + 0.5) / (len(y) - y.sum() + 0.5))
    eta = design @ beta
    loss = deviance(eta, y)
    for _ in range(_MOST_STEPS):
        p = expit(eta)
        gradient = design.T @ (y - p) - penalty * beta
        information = (design.T * (p * (1 - p))) @ design + np.diag(penalty)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < _SETTLED:
            return beta + step
        for _ in range(_MOST_HALVINGS):
            eta = design @ (beta + step)
            tried = deviance(eta, y) + penalty @ (beta + step) ** 2
            if tried <= loss:
                break
            step /= 2
        beta = beta + step
        loss = tried
    return beta
