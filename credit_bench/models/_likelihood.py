"""Penalised maximum likelihood for any link."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from credit_bench.models._links import Logit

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


@dataclass
class Problem:
    """A weighted likelihood.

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
        roots = np.sqrt(self.weights * np.maximum(row_weights, 0))
        width = self.design.shape[1]
        total = np.zeros((width, width))
        for start in range(0, len(roots), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = self.design[rows] * roots[rows, None]
            total += block.T @ block
        return total

    def derivatives(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
        """Of the estimates. The sandwich has the small-sample factor of Stata and statsmodels."""
        eta = self.design @ beta
        if self.clusters is None:
            return inverse(self.gram(self.link.information(eta, self.y)), penalty)
        slopes = self.link.slopes(eta, self.y)
        bread = inverse(self.gram(slopes.observed), penalty)
        rows, width = self.design.shape
        firms = self.clusters.max() + 1
        membership = sparse.csr_array(
            (self.weights * slopes.score, (self.clusters, np.arange(rows)))
        )
        scores = membership @ self.design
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
    """The estimate, and whether it settled.

    Under separation the gain dies away while the steps do not.
    """
    beta = problem.start()
    for _ in range(_MOST_STEPS):
        gradient, information = problem.derivatives(beta)
        before = beta
        beta, gain = problem.climb(
            beta, inverse(information, penalty) @ (gradient - penalty * beta), penalty
        )
        moved = np.abs(beta - before).max()
        if moved < _SETTLED or gain < _SETTLED:
            return beta, bool(moved < _STILL_MOVING)
    return beta, False


def maximise_smooth(problem: Problem, penalty: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """Also sets each block's `penalty`, by the update of Wood and Fasiolo (2017)."""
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
