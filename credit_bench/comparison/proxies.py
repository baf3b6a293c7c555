"""The features that stand in for a protected group, so that a model can see it after all."""

import numpy as np
import pandas as pd

from credit_bench.data.protected import Groups
from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges, bin_numbers
from credit_bench.metrics.weighting import Weights, or_ones
from credit_bench.records import Proxy

_STANDS_IN = 0.65  # the AUC with which a feature alone must tell a group from the others
_BY_CHANCE = 4  # standard errors above 0.5, since every feature is tried on every group
_MOST_ROWS = 40_000
_MOST_NAMED = 5  # per protected column
_BINS = 10


def find_proxies(
    variables: list[Variable], x: np.ndarray, groups: Groups, firm: np.ndarray, weights: Weights
) -> list[Proxy]:
    """Half of the firms order each feature's bins by a group's share, and the others test that."""
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(len(x))[:_MOST_ROWS])
    half = rng.integers(2, size=firm.max() + 1)[firm[rows]]
    weights = or_ones(weights, len(x))[rows]
    bins = [_bins(variable, values[rows]) for variable, values in zip(variables, x.T, strict=True)]
    proxies = []
    for column, members in groups.items():
        group = members.codes[rows]
        least = _least_auc(group, firm[rows], len(members.categories))
        found = []
        for variable, numbers in zip(variables, bins, strict=True):
            counts = np.zeros((2, len(least), numbers.max() + 1))
            np.add.at(counts, (half, group, numbers), weights)
            aucs = (_aucs(counts[0], counts[1]) + _aucs(counts[1], counts[0])) / 2
            clear = np.where(aucs >= least, aucs, 0)
            if clear.any():
                name = members.categories[clear.argmax()]
                found.append(
                    Proxy(column=column, group=name, feature=variable.name, auc=clear.max())
                )
        proxies += sorted(found, key=lambda proxy: -proxy.auc)[:_MOST_NAMED]
    return proxies


def _bins(variable: Variable, values: np.ndarray) -> np.ndarray:
    if variable.levels is not None:
        return pd.factorize(values, use_na_sentinel=False)[0]
    measured = variable.measured(values)
    return bin_numbers(values, bin_edges(measured[~np.isnan(measured)], _BINS), variable.special)


def _least_auc(group: np.ndarray, firm: np.ndarray, groups: int) -> np.ndarray:
    """A small group needs a higher AUC before it is more than chance."""
    inside = np.bincount(np.unique(np.c_[group, firm], axis=0)[:, 0], minlength=groups)
    outside = inside.sum() - inside
    with np.errstate(divide="ignore"):
        error = np.sqrt((1 / inside + 1 / outside) / 12)
    return np.maximum(_STANDS_IN, 0.5 + _BY_CHANCE * error)


def _aucs(learnt: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Per group, against all others. Both tables count each group (row) in each bin (column)."""
    with np.errstate(invalid="ignore"):
        usual = learnt.sum(axis=1, keepdims=True) / learnt.sum()
        order = np.argsort((learnt + usual) / (learnt.sum(axis=0) + 1), axis=1)
        inside = np.take_along_axis(tested, order, axis=1)
        outside = np.take_along_axis(tested.sum(axis=0) - tested, order, axis=1)
        below = outside.cumsum(axis=1) - outside / 2
        return (inside * below).sum(axis=1) / (inside.sum(axis=1) * outside.sum(axis=1))
