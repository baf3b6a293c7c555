"""Penalised maximum likelihood for any link."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from credit_bench.models._links import Logit


@dataclass
class Problem:
    """The first column of `design` is the intercept. `penalty` is a ridge per column."""

    link: Logit
    design: np.ndarray
    y: np.ndarray
    weights: np.ndarray

    def start(self) -> np.ndarray:
        return np.r_[self.link.eta(float(np.average(self.y, weights=self.weights))), np.zeros(self.design.shape[1] - 1)]

    def log_likelihood(self, beta: np.ndarray) -> float:
        return float(self.weights @ self.link.log_likelihood(self.design @ beta, self.y))

    def gram(self, row_weights: np.ndarray) -> np.ndarray:
        roots, total = np.sqrt(self.weights * np.maximum(row_weights, 0)), np.zeros((self.design.shape[1],) * 2)
        for start in range(0, len(roots), 4096):  # blocks stay in the processor's cache
            block = self.design[start : start + 4096] * roots[start : start + 4096, None]
            total += block.T @ block
        return total

    def derivatives(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = self.link.slopes(self.design @ beta, self.y)
        return self.design.T @ (self.weights * slopes.score), self.gram(slopes.observed)

    def climb(self, beta: np.ndarray, step: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, float]:
        """Halves the step until it gains, which also keeps every row inside the link's support."""
        before = self.log_likelihood(beta) - penalty @ beta**2 / 2
        for _ in range(40):
            gain = self.log_likelihood(beta + step) - penalty @ (beta + step) ** 2 / 2 - before
            if gain >= -1e-13 * abs(before):
                return beta + step, gain
            step = step / 2
        return beta, 0.0


def inverse(information: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    matrix = information + np.diag(penalty)
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
    except linalg.LinAlgError:
        return linalg.pinvh(matrix)


def maximise(problem: Problem, penalty: np.ndarray) -> tuple[np.ndarray, bool]:
    """The estimate, and whether it settled. Under separation the gain dies away while the steps do not."""
    beta = problem.start()
    for _ in range(100):
        gradient, information = problem.derivatives(beta)
        before = beta
        beta, gain = problem.climb(beta, inverse(information, penalty) @ (gradient - penalty * beta), penalty)
        moved = np.abs(beta - before).max()
        if moved < 1e-7 or gain < 1e-7:
            return beta, bool(moved < 0.01)
    return beta, False


def maximise_smooth(problem: Problem, penalty: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """Also sets each block's `penalty`, by Wood and Fasiolo's (2017) update toward the marginal likelihood."""
    beta, freedom = problem.start(), np.zeros(len(blocks))
    for iteration in range(60):
        gradient, information = problem.derivatives(beta)
        target, before = gradient + information @ beta, freedom.copy()
        for _ in range(3 if 2 <= iteration < 40 else 0):  # the first steps are too far off to judge smoothness
            covariance = inverse(information, penalty)
            proposal, shrinkage = covariance @ target, np.diag(covariance) * penalty
            for position, block in enumerate(blocks):
                freedom[position] = (1 - shrinkage[block]).sum()
                penalty[block] = np.clip(freedom[position] / (proposal[block] @ proposal[block] + 1e-20), 1e-2, 1e9)
        beta, gain = problem.climb(beta, inverse(information, penalty) @ target - beta, penalty)
        if iteration > 2 and gain < 0.01 and np.abs(freedom - before).max() < 0.05:
            break
    return beta
