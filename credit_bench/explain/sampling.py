"""Shapley values by sampling, for a model that cannot be solved exactly.

Each walk goes from a background row to the row itself, one variable at a time. Every background row
is used, since only all of them together have the centre of the development data.
"""

import copy
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

Output = Callable[[np.ndarray], np.ndarray]
_CELLS = 2_000_000  # of sampled rows that are predicted at once


def _orders(variables: int, count: int) -> Iterator[np.ndarray]:
    """In opposite pairs, whose errors tend to cancel."""
    rng = np.random.default_rng(0)
    order = np.arange(variables)
    for number in range(count):
        order = order[::-1] if number % 2 else rng.permutation(variables)
        yield order


def _blocks(rows: int, cells_per_row: int) -> Iterator[slice]:
    step = max(_CELLS // cells_per_row, 1)
    return (slice(*ends) for ends in pairwise([*range(0, rows, step), rows]))


def sampled_values(
    output: Output, x: np.ndarray, background: np.ndarray, used: list[int]
) -> np.ndarray:
    """One value per row and variable. Only the variables in `used` can move the output."""
    values = np.zeros(x.shape)
    starts = output(background)
    for number, order in enumerate(_orders(len(used), len(background))):
        switched = np.tri(len(used), dtype=bool)[:, np.argsort(order)]
        for block in _blocks(len(x), len(used) * x.shape[1]):
            walk = np.where(switched, x[block, None, used], background[number, used])
            path = np.zeros((len(walk) * len(used), x.shape[1]), order="F")
            path[:, used] = walk.reshape(-1, len(used))
            outputs = output(path).reshape(-1, len(used))
            values[block, np.take(used, order)] += np.diff(outputs, prepend=starts[number])
    return values / len(background)


def network_values(
    network: Any, x: np.ndarray, background: np.ndarray, origins: list[int], curve: Output
) -> np.ndarray:
    """The same walks through scikit-learn's network, on prepared columns and many times faster.

    Its first layer is linear, so each step only adds one variable's part to that layer's sums.
    There is one value per distinct origin. `curve` turns the network's PDs into the output.
    """
    slopes = network.coefs_[0]
    width = slopes.shape[1]
    rest = copy.copy(network)
    rest.coefs_ = [np.eye(width), *network.coefs_[1:]]
    rest.n_features_in_ = width
    _, first_columns = np.unique(origins, return_index=True)
    variables = len(first_columns)
    starts = curve(network.predict_proba(background)[:, 1])
    usual = np.add.reduceat(background[:, :, None] * slopes, first_columns, axis=1)
    values = np.zeros((len(x), variables))
    for block in _blocks(len(x), slopes.size):
        own = np.add.reduceat(x[block, :, None] * slopes, first_columns, axis=1)
        for number, order in enumerate(_orders(variables, len(background))):
            sums = usual[number].sum(axis=0) + (own - usual[number])[:, order].cumsum(axis=1)
            pds = rest.predict_proba(sums.reshape(-1, width))[:, 1]
            outputs = curve(pds).reshape(-1, variables)
            values[block, order] += np.diff(outputs, prepend=starts[number])
    return values / len(background)
