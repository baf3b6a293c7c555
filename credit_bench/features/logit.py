"""A bare logit, for the places that fit thousands: selection, calibration and RCS's first stage."""

import numpy as np
from scipy.special import expit


def with_intercept(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])


def deviance(eta: np.ndarray, y: np.ndarray) -> float:
    return float(2 * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta).sum())


def fit_logit(design: np.ndarray, y: np.ndarray, ridge: float = 1e-3) -> np.ndarray:
    """Newton's method with step halving. The first column is the intercept, which the ridge spares."""
    penalty = np.r_[1e-9, np.full(design.shape[1] - 1, ridge)]
    beta = np.zeros(design.shape[1])
    beta[0] = np.log((y.sum() + 0.5) / (len(y) - y.sum() + 0.5))
    eta = design @ beta
    loss = deviance(eta, y)
    for _ in range(50):
        p = expit(eta)
        gradient = design.T @ (y - p) - penalty * beta
        step = np.linalg.solve((design.T * (p * (1 - p))) @ design + np.diag(penalty), gradient)
        if step @ gradient < 1e-7:
            return beta + step
        for _ in range(30):
            eta = design @ (beta + step)
            if (tried := deviance(eta, y) + penalty @ (beta + step) ** 2) <= loss:
                break
            step /= 2
        beta, loss = beta + step, tried
    return beta
