"""Turns a category's level numbers into columns. Rare and unseen levels share one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from credit_bench.metrics.weighting import Weights, in_rare_rows, mean, of_rows, or_ones

RARE = 10  # rows
_MOST_DUMMIES = 30
_PRIOR_DEFAULTS = 5  # a level's rate is shrunk as if it had this many average defaults more
_PARTS = 5  # of the firms, for the cross-fitted code
_CERTAIN = 1e-6


def slots(values: np.ndarray) -> np.ndarray:
    """Missing is slot 0, unseen is slot 1, and the levels follow."""
    return np.where(np.isnan(values), -2, values).astype(np.intp) + 2


@dataclass
class Lookup:
    """One row of `table` per slot, and one column per name."""

    table: np.ndarray
    names: list[str]
    uses_labels: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.table[slots(values)]


def fit_category(
    name: str,
    levels: list[str],
    values: np.ndarray,
    y: np.ndarray,
    by_rate: bool,
    weights: Weights = None,
) -> Lookup:
    """One 0/1 column per common level, or for many levels one column of their risk."""
    slot = slots(values)
    words = ["(missing)", "(unseen)", *levels]
    counts = np.bincount(slot, minlength=len(words))
    fewest_rows = min(RARE, max(len(y) // 20, 2))  # a very small table has a lower bar
    common = np.flatnonzero(counts >= fewest_rows)
    all_are_rare = len(common) < 2 and np.count_nonzero(counts) > _MOST_DUMMIES
    if by_rate or len(common) > _MOST_DUMMIES or all_are_rare:
        return Lookup(_risk(slot, y, len(words), weights)[:, None], [name], uses_labels=True)
    reference = counts.argmax()
    common = common[common != reference]
    table = np.arange(len(words))[:, None] == common
    names = [f"{name} = {words[position]}" for position in common]
    other = ~table.any(axis=1)
    other[reference] = False
    if counts[other].sum() >= RARE:
        table = np.column_stack([table, other])
        names.append(f"{name} = (other)")
    return Lookup(table.astype(np.float32), names)


def _risk(slot: np.ndarray, y: np.ndarray, size: int, weights: Weights) -> np.ndarray:
    """Each level's shrunken log-odds of default, or of a worse grade, against the average."""
    share = y / max(y.max(), 1)
    weights = or_ones(in_rare_rows(weights, y), len(y))
    rate = float(np.clip(mean(share, weights), _CERTAIN, 1 - _CERTAIN))
    added = _PRIOR_DEFAULTS / min(rate, 1 - rate)
    defaults = np.bincount(slot, share * weights, size) + added * rate
    rows = np.bincount(slot, weights, size) + added
    return logit(defaults / rows) - logit(rate)


def cross_fitted_risk(
    values: np.ndarray, y: np.ndarray, firm: np.ndarray, weights: Weights = None
) -> np.ndarray:
    """The code for training rows, from other firms' labels only.

    With its own label in it, a model would overfit.
    """
    slot = slots(values)
    risk = np.zeros(len(y))
    part = np.unique(firm, return_inverse=True)[1] % _PARTS
    for number in range(_PARTS):
        own = part == number
        if not own.all():
            per_level = _risk(slot[~own], y[~own], slot.max() + 1, of_rows(weights, ~own))
            risk[own] = per_level[slot[own]]
    return risk
