"""Finds ratios and differences of two numbers that add to what the columns say alone.

A tree needs many splits to follow debt over assets, and one where that ratio is a column.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from credit_bench.features.encoders import LARGEST

_SETTINGS = {
    "objective": "binary",
    "max_bin": 63,
    "lambda_l2": 10.0,
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}
_MOST_DEFAULTS = 1500  # in the sample that the search looks at
_MOST_GOODS = 2500
_MOST_COLUMNS = 64  # whose pairs are tried
_FEWEST_VALUES = 10  # of a column that is a measurement, and no flag or code
_MOST_PAIRS_PER_COLUMN = 4
_BINS = 16
_BLOCK = 256  # candidates that are sorted at once
_PILOT_ROUNDS = 40
_PILOT_LEAVES = 6
_PILOT_RATE = 0.15


def fit_pilot(x: np.ndarray, y: np.ndarray, rounds: int, leaves: int, rate: float) -> Any:
    """Fits a small LightGBM, whose errors or risks guide the real fit."""
    import lightgbm

    settings = _SETTINGS | {"num_leaves": leaves, "learning_rate": rate}
    return lightgbm.train(settings, lightgbm.Dataset(x, y), rounds)


@dataclass
class Pair:
    """Divides one variable by another, or subtracts it. Both are positions among the variables."""

    first: int
    second: int
    sign: str

    def __call__(self, x: np.ndarray) -> np.ndarray:
        first = x[:, self.first]
        second = x[:, self.second]
        with np.errstate(all="ignore"):
            if self.sign == "/":
                values = np.where(second == 0, np.nan, first / second)
            else:
                values = first - second
        return np.clip(values, -LARGEST, LARGEST)

    def name(self, names: list[str]) -> str:
        return f"{names[self.first]} {self.sign} {names[self.second]}"


def find_pairs(x: np.ndarray, y: np.ndarray, among: list[int], most: int, seed: int) -> list[Pair]:
    """Finds the pairs that best explain a small booster's errors. Special codes must be blanks."""
    rng = np.random.default_rng(seed)
    bads = rng.permutation(np.flatnonzero(y))[:_MOST_DEFAULTS]
    goods = rng.permutation(np.flatnonzero(y == 0))[:_MOST_GOODS]
    # Shuffled, or rows of equal value would be sorted by their labels.
    rows = rng.permutation(np.r_[bads, goods])
    x = np.asfortranarray(x[rows])
    y = y[rows]
    among = [j for j in among if len(np.unique(x[:, j])) >= _FEWEST_VALUES]
    if len(among) < 2:
        return []
    columns = np.clip(x[:, among], -LARGEST, LARGEST)
    pilot = fit_pilot(columns, y, _PILOT_ROUNDS, _PILOT_LEAVES, _PILOT_RATE)
    pds = pilot.predict(columns, num_threads=1)
    importance = pilot.feature_importance("gain")
    strongest = np.sort(np.array(among)[np.argsort(-importance, kind="stable")[:_MOST_COLUMNS]])
    candidates = [
        Pair(first, second, sign)
        for first, second in combinations(strongest.tolist(), 2)
        for sign in "/-"
    ]
    gains = [
        _gains(candidates[start : start + _BLOCK], x, y - pds, pds * (1 - pds))
        for start in range(0, len(candidates), _BLOCK)
    ]
    order = np.argsort(-np.concatenate(gains), kind="stable")
    return _varied([candidates[place] for place in order], most)


def _gains(
    pairs: list[Pair], x: np.ndarray, errors: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Gives what one step of boosting would gain from each pair, cut into bins of equal size."""
    order = np.argsort(np.array([pair(x) for pair in pairs], np.float32), axis=1)
    starts = np.unique(np.arange(_BINS) * len(x) // _BINS)
    error = np.add.reduceat(errors[order], starts, axis=1)
    variance = np.add.reduceat(variances[order], starts, axis=1)
    return (error**2 / (variance + 1)).sum(axis=1)


def _varied(ranked: list[Pair], most: int) -> list[Pair]:
    """Takes the best pairs but limits each column's, or one strong column would be in them all."""
    chosen: list[Pair] = []
    uses: Counter[int] = Counter()
    for pair in ranked:
        if len(chosen) < most and max(uses[pair.first], uses[pair.second]) < _MOST_PAIRS_PER_COLUMN:
            chosen.append(pair)
            uses.update([pair.first, pair.second])
    return chosen
