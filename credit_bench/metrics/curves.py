"""What each possible cut-off does."""

from typing import NamedTuple

import numpy as np


class Sweep(NamedTuple):
    """Totals refused when every score above `cutoff` is refused, from refusing none to refusing all."""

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
    levels, block = np.unique(-score, return_inverse=True)
    bad = y.astype(float)
    money = np.ones(len(y)) if amount is None else amount
    totals = (np.r_[0, np.bincount(block, part).cumsum()] for part in (1 - bad, bad, (1 - bad) * money, bad * money))
    return Sweep(np.r_[-levels, np.nextafter(-levels[-1], -np.inf)], *totals)
