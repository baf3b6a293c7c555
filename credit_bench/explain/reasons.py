"""Each borrower's main reasons: the largest risk-raising Shapley values, in words."""

import numpy as np
import pandas as pd

from credit_bench.explain.shapley import shapley_values
from credit_bench.scoring.scorer import Scorer


def reasons_for(scorer: Scorer, x: np.ndarray, count: int) -> pd.DataFrame:
    """A borrower with fewer reasons has blanks."""
    values = shapley_values(scorer, x, in_bulk=True).values if len(x) else x
    strongest = np.argsort(-values, axis=1, kind="stable")[:, :count]
    words = np.full((len(x), count), None, object)
    divided, background = scorer.recipe.divided(x), np.array(scorer.description.background, float)
    for j in np.unique(strongest):
        rows, places = np.nonzero((strongest == j) & (values[:, [j]] > 1e-9))
        words[rows, places] = _in_words(scorer, j, x[rows, j], divided[rows, j], background[:, j])
    return pd.DataFrame(words, columns=[f"reason_{k + 1}" for k in range(count)], dtype="str")


def _in_words(scorer: Scorer, j: int, raw: np.ndarray, seen: np.ndarray, usual: np.ndarray) -> list[str]:
    """`seen` is what the model compares with `usual`: the value, or its ratio to the size column."""
    variable, recipe = scorer.schema.variables[j], scorer.recipe
    if variable.levels is not None or np.isnan(usual).all():
        return [f"{variable.label} is {variable.show(value)}" for value in raw]
    low, high = np.nanquantile(usual, [0.4, 0.6])
    size = scorer.schema.variables[recipe.size].label if recipe.size is not None and j in recipe.scaled else None

    def sentence(value: float, compared: float) -> str:
        if np.isnan(value) or low <= compared <= high:
            return f"{variable.label} is {variable.show(value)}"
        if np.isnan(compared):
            return f"{variable.label} ({variable.show(value)}) has no {size} to compare with"
        return (
            f"{variable.label} is {'low' if compared < low else 'high'}{f' relative to {size}' if size else ''}"
            f" ({variable.show(value)})"
        )

    return list(map(sentence, raw, seen))
