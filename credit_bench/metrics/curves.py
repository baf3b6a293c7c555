"""Works out what each possible cut-off does."""

from typing import NamedTuple

import numpy as np

from credit_bench.metrics.weighting import Weights, or_ones


class Sweep(NamedTuple):
    """Holds what is refused above each `cutoff`, from refusing none to refusing all."""

    cutoff: np.ndarray
    goods: np.ndarray
    bads: np.ndarray
    good_amount: np.ndarray
    bad_amount: np.ndarray

    @property
    def sensitivity(self) -> np.ndarray:
        return self.bads / (self.bads[-1] or 1)

    @property
    def specificity(self) -> np.ndarray:
        return 1 - self.goods / (self.goods[-1] or 1)

    @property
    def g_mean(self) -> np.ndarray:
        return np.sqrt(self.sensitivity * self.specificity)


def sweep(
    y: np.ndarray, score: np.ndarray, amount: np.ndarray | None = None, weights: Weights = None
) -> Sweep:
    """Counts the borrowers and amounts that are refused above each distinct score."""
    negated, block = np.unique(-score, return_inverse=True)
    scores = -negated
    weights = or_ones(weights, len(y))
    bad = weights * y
    good = weights - bad
    if amount is None:
        amount = np.ones(len(y))

    def refused(per_row: np.ndarray) -> np.ndarray:
        return np.r_[0, np.bincount(block, per_row).cumsum()]

    cutoff = np.r_[scores, np.nextafter(scores[-1], -np.inf)]
    return Sweep(cutoff, refused(good), refused(bad), refused(good * amount), refused(bad * amount))
