"""Reads the column of sample weights, or makes weights that give the population's default rate."""

import numpy as np
import pandas as pd

from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Places

_LARGEST_SHARE = 0.1  # of all the weight on one row; with more, the figures hinge on that row
_FEWEST_ROWS = 100  # for that to be a surprise


def read_weights(
    column: pd.Series, used: np.ndarray, places: Places, findings: Findings
) -> np.ndarray:
    """Rows that are set aside anyway may hold anything."""
    name = column.name
    weights = numbers_of(column, "weight", places)
    wrong = used & ~(weights >= 0)
    if wrong.any():
        raise InputError(
            f"The weight '{name}' must be a number of 0 or more on every row, but it has "
            f"{places.cell(column[wrong])}. Correct that cell. A weight of 0 sets a row aside."
        )
    if used.any() and not weights[used].any():
        raise InputError(
            f"The weight '{name}' is 0 on every row, from {places.of(int(used.argmax()))} on, so "
            "no row would be used. Name the column that says how many borrowers a row stands for."
        )
    weightless = int((used & (weights == 0)).sum())
    if weightless:
        findings.note("weight", f"Set aside {plural(weightless, 'row')} of weight 0.")
    if used.sum() >= _FEWEST_ROWS:
        counted = np.where(used, weights, 0)
        share = counted.max() / counted.sum()
        if share > _LARGEST_SHARE:
            findings.warn(
                "weight",
                f"The row on {places.of(int(counted.argmax()))} has {share:.0%} of all the weight, "
                f"so every figure depends mostly on it. Check that '{name}' counts borrowers, not "
                "money.",
                [str(name)],
            )
    return weights


def class_weights(y: np.ndarray, sample_rate: float, population_rate: float) -> np.ndarray:
    """One weight per class. The class that was kept in full has the weight 1."""
    per_class = np.array([(1 - population_rate) / (1 - sample_rate), population_rate / sample_rate])
    return (per_class / per_class.min())[y]
