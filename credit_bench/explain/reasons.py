"""Each borrower's main reasons in words: the points lost, or the largest Shapley values."""

import numpy as np
import pandas as pd

from credit_bench.catalog.fitting import Member
from credit_bench.data.schema import Variable
from credit_bench.errors import plural
from credit_bench.explain.shapley import shapley_values
from credit_bench.scoring.scorer import Scorer

_NO_EFFECT = 1e-9
_USUAL = [0.4, 0.6]  # between these quantiles, a value is called neither low nor high


def reasons_for(scorer: Scorer, x: np.ndarray, count: int) -> pd.DataFrame:
    """A borrower with fewer reasons has blanks."""
    card = scorer.scorecard
    if not len(x):
        values = x
    elif card:
        values = _points_lost(card, x)
    else:
        values = shapley_values(scorer, x, in_bulk=True).values
    strongest = np.argsort(-values, axis=1, kind="stable")[:, :count]
    words = np.full((len(x), count), None, object)
    divided = scorer.recipe.divided(x)
    background = np.array(scorer.description.background, float)
    for j in np.unique(strongest):
        rows, places = np.nonzero((strongest == j) & (values[:, [j]] > _NO_EFFECT))
        sentences = _in_words(scorer, j, x[rows, j], divided[rows, j], background[:, j])
        if card:
            costs = zip(sentences, values[rows, j].astype(int).tolist(), strict=True)
            sentences = [f"{sentence}: {plural(lost, 'point')} lost" for sentence, lost in costs]
        words[rows, places] = sentences
    return pd.DataFrame(words, columns=[f"reason_{k + 1}" for k in range(count)], dtype="str")


def _points_lost(member: Member, x: np.ndarray) -> np.ndarray:
    """Per row and variable, against the variable's best bin."""
    numbers = member.estimator.bin_numbers(member.preparation.transform(x))
    origins = member.preparation.origins
    lost = np.zeros(x.shape)
    for variable in member.estimator.card().used:
        points = variable.points[numbers[:, variable.column]]
        lost[:, origins[variable.column]] += variable.most_points - points
    return lost


def _in_words(
    scorer: Scorer, j: int, raw: np.ndarray, seen: np.ndarray, usual: np.ndarray
) -> list[str]:
    """`seen` is what the model compares with `usual`: the value, or its ratio to the
    size column.
    """
    variable = scorer.schema.variables[j]
    recipe = scorer.recipe
    if variable.change_of:
        label = scorer.schema.named(variable.change_of).label
        return [f"{label} {_movement(variable, change)}" for change in raw]
    usual = variable.measured(usual)
    if variable.levels is not None or np.isnan(usual).all():
        return [f"{variable.label} is {variable.show(value)}" for value in raw]
    low, high = np.nanquantile(usual, _USUAL)
    size = None
    if recipe.size is not None and j in recipe.scaled:
        size = scorer.schema.variables[recipe.size].label

    def sentence(value: float, compared: float) -> str:
        if np.isnan(value) or value in variable.special or low <= compared <= high:
            return f"{variable.label} is {variable.show(value)}"
        if np.isnan(compared):
            return f"{variable.label} ({variable.show(value)}) has no {size} to compare with"
        level = "low" if compared < low else "high"
        if size:
            level += f" relative to {size}"
        return f"{variable.label} is {level} ({variable.show(value)})"

    return list(map(sentence, raw, seen))


def _movement(variable: Variable, change: float) -> str:
    if np.isnan(change):
        return "has no previous value to compare with"
    if change == 0:
        return "did not change"
    direction = "rose" if change > 0 else "fell"
    return f"{direction} by {variable.show(abs(change))}"
