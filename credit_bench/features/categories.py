"""Turns a category's level numbers into columns. Rare and unseen levels share one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

RARE = 10  # rows
_MOST_DUMMIES = 30
_PRIOR_DEFAULTS = 5  # a level's rate is shrunk as if it had this many average defaults more


def slots(values: np.ndarray) -> np.ndarray:
    """Missing is slot 0, unseen is slot 1, and the levels follow."""
    return np.nan_to_num(values, nan=-2).astype(np.intp) + 2


@dataclass
class Lookup:
    """One row of `table` per slot, and one column per name."""

    table: np.ndarray
    names: list[str]
    uses_labels: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.table[slots(values)]


def fit_category(name: str, levels: list[str], values: np.ndarray, y: np.ndarray, by_rate: bool) -> Lookup:
    slot, words = slots(values), ["(missing)", "(unseen)", *levels]
    counts = np.bincount(slot, minlength=len(words))
    common = np.flatnonzero(counts >= min(RARE, max(len(y) // 20, 2)))
    if by_rate or len(common) > _MOST_DUMMIES or (len(common) < 2 and (counts > 0).sum() > _MOST_DUMMIES):
        return Lookup(_risk(slot, y, len(words))[:, None], [name], uses_labels=True)
    common = common[common != counts.argmax()]  # the largest level is the reference
    table = np.arange(len(words))[:, None] == common
    names = [f"{name} = {words[position]}" for position in common]
    other = ~table.any(axis=1) & (np.arange(len(words)) != counts.argmax())
    if counts[other].sum() >= RARE:
        table, names = np.column_stack([table, other]), [*names, f"{name} = (other)"]
    return Lookup(table.astype(np.float32), names)


def _risk(slot: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    """Each level's shrunken log-odds of default, or of a worse grade, against the average."""
    share = y / max(y.max(), 1)
    rate = float(np.clip(share.mean(), 1e-6, 1 - 1e-6))
    added = _PRIOR_DEFAULTS / min(rate, 1 - rate)
    return logit((np.bincount(slot, share, size) + added * rate) / (np.bincount(slot, minlength=size) + added)) - logit(
        rate
    )


def cross_fitted_risk(values: np.ndarray, y: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """The code for training rows, from other firms' labels only. With its own label in it, a model would overfit."""
    slot, risk = slots(values), np.zeros(len(y))
    part = np.unique(firm, return_inverse=True)[1] % 5
    for number in range(5):
        if (part != number).any():
            risk[part == number] = _risk(slot[part != number], y[part != number], slot.max() + 1)[slot[part == number]]
    return risk
