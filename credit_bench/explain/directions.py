"""Which values of a variable raise the risk: its mean Shapley value in bands of many borrowers."""

from dataclasses import dataclass

import numpy as np

from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges, bin_numbers
from credit_bench.metrics.weighting import Weights, mean, of_rows

_BANDS = 5
_MOST_LEVELS = 8
_FEWEST_ROWS = 5  # a smaller band would come close to showing one borrower


@dataclass
class Band:
    """Some values of one variable, and what they add to the model's output on average."""

    label: str
    rows: int
    effect: float
    # From 0 for the lowest values to 1 for the highest; None for a level or a blank.
    place: float | None


def bands_of(
    variable: Variable, values: np.ndarray, shapley: np.ndarray, weights: Weights = None
) -> list[Band]:
    is_blank = np.isnan(variable.measured(values))
    groups: list[tuple[str, np.ndarray, float | None]] = []
    if variable.levels is None:
        edges = bin_edges(values[~is_blank], _BANDS, of_rows(weights, ~is_blank))
        band = bin_numbers(values, edges, variable.special)
        for number in range(len(edges) + 1):
            groups.append(
                (_range(variable, edges, number), band == number, number / max(len(edges), 1))
            )
    else:
        levels, counts = np.unique(values[~is_blank], return_counts=True)
        for level in levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]:
            groups.append((variable.show(level), values == level, None))
    groups += [(variable.show(code), values == code, None) for code in variable.special]
    groups.append(("missing", np.isnan(values), None))
    return [
        Band(label, int(rows.sum()), mean(shapley[rows], of_rows(weights, rows)), place)
        for label, rows, place in groups
        if rows.sum() >= _FEWEST_ROWS
    ]


def _range(variable: Variable, edges: np.ndarray, number: int) -> str:
    if not len(edges):
        return "any value"
    if number == 0:
        return f"up to {variable.show(edges[0])}"
    if number == len(edges):
        return f"above {variable.show(edges[-1])}"
    return f"{variable.show(edges[number - 1])} to {variable.show(edges[number])}"
