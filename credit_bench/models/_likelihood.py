"""Fits a linear predictor by penalised maximum likelihood, under a logit, probit or GEV link."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

_NO_SHAPE = 1e-9  # a τ this small gives the log-log link
_LARGEST_LOG = 50
_BLOCK = 4096  # rows that stay in the processor's cache
_MOST_STEPS = 100
_MOST_HALVINGS = 40
_SETTLED = 1e-7
_STILL_MOVING = 0.01  # in standardised slopes
# The first steps are too far off to judge smoothness, and the last must settle under fixed
# penalties.
_SMOOTHING_STEPS, _MOST_SMOOTH_STEPS = range(2, 40), 60
_UPDATES_PER_STEP = 3
_PENALTY_RANGE = (1e-2, 1e9)
_SMALL_GAIN, _SMALL_CHANGE = 0.01, 0.05  # in log-likelihood, and in degrees of freedom


class Slopes(NamedTuple):
    """Holds the log-likelihood's derivatives per row, with respect to η."""

    score: np.ndarray
    observed: np.ndarray  # minus the log-likelihood's second derivative


class Logit:
    """Links a linear predictor η to a PD by the logistic curve. The other links override it."""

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
        """Gives the weights behind standard errors."""
        return self.slopes(eta, y).observed


class Probit(Logit):
    """Links η to a PD by the normal distribution."""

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
    """Links η to p = exp(−t), t = (1 + τη)^(−1/τ). Where 1 + τη ≤ 0, p is at its limit, 0 or 1."""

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
        if abs(self.tau) > _NO_SHAPE:
            return float(np.expm1(-self.tau * log_t) / self.tau)
        return float(-log_t)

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


@dataclass
class Problem:
    """Holds a weighted likelihood.

    The first column of `design` is the intercept, and a `penalty` is a ridge per column.
    """

    link: Logit
    design: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    # Each row's firm, numbered from 0. With them, the covariance is the clustered sandwich.
    clusters: np.ndarray | None = None

    def start(self) -> np.ndarray:
        beta = np.zeros(self.design.shape[1])
        beta[0] = self.link.eta(float(np.average(self.y, weights=self.weights)))
        return beta

    def log_likelihood(self, beta: np.ndarray) -> float:
        return float(self.weights @ self.link.log_likelihood(self.design @ beta, self.y))

    def gram(self, row_weights: np.ndarray) -> np.ndarray:
        """Returns the design's cross products, under the rows' own weights times these."""
        roots = np.sqrt(self.weights * np.maximum(row_weights, 0))
        width = self.design.shape[1]
        total = np.zeros((width, width))
        for start in range(0, len(roots), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = self.design[rows] * roots[rows, None]
            total += block.T @ block
        return total

    def derivatives(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the gradient of the log-likelihood, and the observed information."""
        slopes = self.link.slopes(self.design @ beta, self.y)
        return self.design.T @ (self.weights * slopes.score), self.gram(slopes.observed)

    def climb(
        self, beta: np.ndarray, step: np.ndarray, penalty: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Halves the step until it gains, which also keeps every row inside the link's support."""
        before = self.log_likelihood(beta) - penalty @ beta**2 / 2
        for _ in range(_MOST_HALVINGS):
            gain = self.log_likelihood(beta + step) - penalty @ (beta + step) ** 2 / 2 - before
            if gain >= -1e-13 * abs(before):
                return beta + step, gain
            step = step / 2
        return beta, 0.0

    def covariance(self, beta: np.ndarray, penalty: np.ndarray, smooth: bool = False) -> np.ndarray:
        """Gives the covariance. A sandwich has the small-sample factor of Stata and statsmodels."""
        eta = self.design @ beta
        if self.clusters is None:
            return inverse(self.gram(self.link.information(eta, self.y)), penalty)
        slopes = self.link.slopes(eta, self.y)
        bread = inverse(self.gram(slopes.observed), penalty)
        rows, width = self.design.shape
        firms = self.clusters.max() + 1
        cells = self.clusters, np.arange(rows)
        scores = sparse.csr_array((self.weights * slopes.score, cells)) @ self.design
        factor = firms / max(firms - 1, 1) * (rows - 1) / max(rows - width, 1)
        meat = factor * scores.T @ scores
        if smooth:  # a spline's penalty stands for what smoothing may have flattened
            meat += np.diag(penalty)
        return bread @ meat @ bread


def inverse(information: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    matrix = information + np.diag(penalty)
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
    except linalg.LinAlgError:
        return linalg.pinvh(matrix)


def maximise(problem: Problem, penalty: np.ndarray) -> tuple[np.ndarray, bool]:
    """Gives the estimate, and whether it settled.

    Under separation the gain dies away while the steps do not.
    """
    beta = problem.start()
    for _ in range(_MOST_STEPS):
        gradient, information = problem.derivatives(beta)
        step = inverse(information, penalty) @ (gradient - penalty * beta)
        before = beta
        beta, gain = problem.climb(beta, step, penalty)
        moved = np.abs(beta - before).max()
        if moved < _SETTLED or gain < _SETTLED:
            return beta, bool(moved < _STILL_MOVING)
    return beta, False


def maximise_smooth(problem: Problem, penalty: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """Returns the estimate, and sets each block's `penalty` as Wood and Fasiolo (2017) do."""
    beta = problem.start()
    freedom = np.zeros(len(blocks))
    for iteration in range(_MOST_SMOOTH_STEPS):
        gradient, information = problem.derivatives(beta)
        target = gradient + information @ beta
        before = freedom
        if iteration in _SMOOTHING_STEPS:
            for _ in range(_UPDATES_PER_STEP):
                freedom = _update_penalty(penalty, information, target, blocks)
        beta, gain = problem.climb(beta, inverse(information, penalty) @ target - beta, penalty)
        is_settled = gain < _SMALL_GAIN and np.abs(freedom - before).max() < _SMALL_CHANGE
        if iteration > _SMOOTHING_STEPS.start and is_settled:
            break
    return beta


def _update_penalty(
    penalty: np.ndarray, information: np.ndarray, target: np.ndarray, blocks: list[slice]
) -> np.ndarray:
    """Changes `penalty`, and gives each block's degrees of freedom before that."""
    covariance = inverse(information, penalty)
    proposal = covariance @ target
    shrinkage = np.diag(covariance) * penalty
    freedom = np.array([(1 - shrinkage[block]).sum() for block in blocks])
    for block, degrees in zip(blocks, freedom, strict=True):
        roughness = proposal[block] @ proposal[block] + 1e-20
        penalty[block] = np.clip(degrees / roughness, *_PENALTY_RANGE)
    return freedom
