"""Links between a linear predictor η and a PD, with the derivatives that fitting needs."""

from typing import NamedTuple

import numpy as np
from scipy import special

_NO_SHAPE = 1e-9  # a τ this small gives the log-log link
_LARGEST_LOG = 50


class Slopes(NamedTuple):
    """The log-likelihood's derivatives per row, with respect to η."""

    score: np.ndarray
    observed: np.ndarray  # minus the log-likelihood's second derivative


class Logit:
    """The logistic link. The others override its methods."""

    def pd(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def eta(self, pd: float) -> float:
        return float(special.logit(pd))

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return special.log_expit((2 * y - 1) * eta)

    def slopes(self, eta: np.ndarray, y: np.ndarray) -> Slopes:
        p = special.expit(eta)
        return Slopes(y - p, p * (1 - p))

    def information(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The weights behind standard errors."""
        return self.slopes(eta, y).observed


class Probit(Logit):
    """The normal link."""

    def pd(self, eta: np.ndarray) -> np.ndarray:
        return special.ndtr(eta)

    def eta(self, pd: float) -> float:
        return float(special.ndtri(pd))

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return special.log_ndtr((2 * y - 1) * eta)

    def slopes(self, eta: np.ndarray, y: np.ndarray) -> Slopes:
        score = (2 * y - 1) * _mills((2 * y - 1) * eta)
        return Slopes(score, score * (score + eta))

    def information(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _mills(eta) * _mills(-eta)  # expected, as in R's glm


def _mills(z: np.ndarray) -> np.ndarray:
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


class ExtremeValue(Logit):
    """p = exp(−t) with t = (1 + τη)^(−1/τ). Where 1 + τη ≤ 0, p is at its limit of 0 or 1."""

    def __init__(self, tau: float) -> None:
        self.tau = tau

    def _t(self, eta: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            if abs(self.tau) > _NO_SHAPE:
                log_t = -np.log1p(np.maximum(self.tau * eta, -1)) / self.tau
            else:
                log_t = -eta
        return np.exp(np.minimum(log_t, _LARGEST_LOG))

    def pd(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(-self._t(eta))

    def eta(self, pd: float) -> float:
        log_t = np.log(-np.log(pd))
        return float(
            np.expm1(-self.tau * log_t) / self.tau if abs(self.tau) > _NO_SHAPE else -log_t
        )

    def log_likelihood(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        t = self._t(eta)
        with np.errstate(divide="ignore"):
            return np.where(y == 1, -t, np.log(-np.expm1(-t)))

    def slopes(self, eta: np.ndarray, y: np.ndarray) -> Slopes:
        support = 1 + self.tau * eta
        t = np.clip(self._t(eta), 1e-100, 600)
        inverse = np.where(support > 1e-10, 1 / np.maximum(support, 1e-10), 0)
        slope = t * inverse
        bend = t * (1 + self.tau) * inverse**2
        odds = 1 / np.expm1(t)
        score = np.where(y == 1, slope, -odds * slope)
        observed = np.where(y == 1, bend, odds * ((1 + odds) * slope**2 - bend))
        return Slopes(score, observed)
