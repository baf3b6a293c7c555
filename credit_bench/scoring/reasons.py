"""Puts each borrower's main reasons into words: points lost, or the largest Shapley values."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from credit_bench.data.schema import Variable
from credit_bench.errors import plural
from credit_bench.learners.member import Member
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values

Span = tuple[float, float]
_ANY: Span = (-np.inf, np.inf)
_effects: WeakKeyDictionary[Scorer, np.ndarray] = WeakKeyDictionary()
_NO_EFFECT = 1e-9
_USUAL = [0.4, 0.6]  # between these quantiles, a value is called neither low nor high


def reasons_for(scorer: Scorer, x: np.ndarray, count: int) -> pd.DataFrame:
    """Returns one column per reason, the strongest first. A borrower with fewer has blanks."""
    scorecard = scorer.scorecard
    if not len(x):
        values = x
    elif scorecard:
        values = _points_lost(scorecard, x)
    else:
        values = shapley_values(scorer, x).values
    strongest = np.argsort(-values, axis=1, kind="stable")[:, :count]
    words = np.full((len(x), count), None, object)
    divided = scorer.recipe.divided(x)
    background = np.array(scorer.description.background, float)
    for j in np.unique(strongest):
        rows, places = np.nonzero((strongest == j) & (values[:, [j]] > _NO_EFFECT))
        neutral = (
            _best_bin(scorecard, j) if scorecard else _usual_or_safest(scorer, j, background[:, j])
        )
        sentences = _in_words(scorer, j, x[rows, j], divided[rows, j], neutral)
        if scorecard:
            costs = zip(sentences, values[rows, j].astype(int).tolist(), strict=True)
            sentences = [f"{sentence}: {plural(lost, 'point')} lost" for sentence, lost in costs]
        words[rows, places] = sentences
    return pd.DataFrame(words, columns=[f"reason_{k + 1}" for k in range(count)], dtype="str")


def _points_lost(member: Member, x: np.ndarray) -> np.ndarray:
    """Gives the points that each row loses per variable, against the variable's best bin."""
    numbers = member.estimator.bin_numbers(member.preparation.transform(x))
    origins = member.preparation.origins
    lost = np.zeros(x.shape)
    for variable in member.estimator.card().used:
        points = variable.points[numbers[:, variable.column]]
        lost[:, origins[variable.column]] += variable.most_points - points
    return lost


def _best_bin(member: Member, j: int) -> Span:
    """Gives the range of values that earns the most points."""
    preparation = member.preparation
    if preparation.encoder != "none":  # then its edges are not in the variable's units
        return _ANY
    for variable in member.estimator.card().used:
        if preparation.origins[variable.column] == j and variable.groups is None:
            edges = [-np.inf, *variable.edges, np.inf]
            best = int(variable.points[: len(edges) - 1].argmax())
            return np.nextafter(edges[best], np.inf), edges[best + 1]
    return _ANY


def _usual_or_safest(scorer: Scorer, j: int, background: np.ndarray) -> Span:
    """Gives the span from the usual values to the safest, where none is too low or too high."""
    usual = scorer.schema.variables[j].measured(background)
    if np.isnan(usual).all():
        return _ANY
    low, high = np.nanquantile(usual, _USUAL)
    effects = np.where(np.isnan(usual), np.inf, _background_effects(scorer)[:, j])
    safest = usual[effects.argmin()]
    return min(low, safest), max(high, safest)


def _background_effects(scorer: Scorer) -> np.ndarray:
    """Gives the Shapley values of the made-up rows, worked out once for each loaded model."""
    if scorer not in _effects:
        rows = scorer.recipe.restored(np.array(scorer.description.background, float))
        _effects[scorer] = shapley_values(scorer, rows).values
    return _effects[scorer]


def _in_words(
    scorer: Scorer, j: int, raw: np.ndarray, seen: np.ndarray, neutral: Span
) -> list[str]:
    """Describes one variable's values, as low or high where they lie outside `neutral`.

    `seen` is what the model compares: the value, or its ratio to the size column.
    """
    variable = scorer.schema.variables[j]
    recipe = scorer.recipe
    if variable.change_of:
        label = scorer.schema.named(variable.change_of).label
        return [f"{label} {_movement(variable, change)}" for change in raw]
    if variable.levels is not None:
        return [f"{variable.label} is {variable.show(value)}" for value in raw]
    low, high = neutral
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
