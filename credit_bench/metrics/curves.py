"""What each possible cut-off does."""

from typing import NamedTuple

import numpy as np


class Sweep(NamedTuple):
    """Totals refused when every score above `cutoff` is refused, from refusing none to refusing
    all.
    """

    cutoff: np.ndarray
    goods: np.ndarray
    bads: np.ndarray
    good_amount: np.ndarray
    bad_amount: np.ndarray

    @property
    def sensitivity(self) -> np.ndarray:
        return self.bads / max(self.bads[-1], 1)

    @property
    def specificity(self) -> np.ndarray:
        return 1 - self.goods / max(self.goods[-1], 1)

    @property
    def g_mean(self) -> np.ndarray:
        return np.sqrt(self.sensitivity * self.specificity)


def sweep(y: np.ndarray, score: np.ndarray, amount: np.ndarray | None = None) -> Sweep:
    negated, block = np.unique(-score, return_inverse=True)
    scores = -negated
    bad = y.astype(float)
    good = 1 - bad
    if amount is None:
        amount = np.ones(len(y))

    def refused(per_row: np.ndarray) -> np.ndarray:
        return np.r_[0, np.bincount(block, per_row).cumsum()]

    cutoff = np.r_[scores, np.nextafter(scores[-1], -np.inf)]
    return Sweep(cutoff, refused(good), refused(bad), refused(good * amount), refused(bad * amount))
