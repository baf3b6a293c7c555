"""Puts each borrower's main reasons into words: points lost, or the largest Shapley values."""

from decimal import Decimal
from itertools import pairwise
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
_NO_REASON = -1  # in place of a variable's position
_SHOWN_DIGITS = 4
_DIGITS_OF_A_DOUBLE = 17
_USUAL = [0.4, 0.6]  # between these quantiles, a value is called neither low nor high


def reasons_for(scorer: Scorer, x: np.ndarray, count: int) -> pd.DataFrame:
    """Returns one column per reason, the strongest first. A borrower with fewer has blanks."""
    effects = _effects_on(scorer, x)
    strongest = _strongest(effects, count)
    words = np.full(strongest.shape, None, object)
    divided = scorer.recipe.divided(x)
    for j in np.unique(strongest[strongest != _NO_REASON]):
        rows, places = np.nonzero(strongest == j)
        raw, seen = x[rows, j], divided[rows, j]
        if scorer.scorecard:
            sentences = _in_bins(scorer, j, raw, seen, _edges(scorer.scorecard, j))
            costs = zip(sentences, effects[rows, j].astype(int).tolist(), strict=True)
            sentences = [f"{sentence}: {plural(lost, 'point')} lost" for sentence, lost in costs]
        else:
            sentences = _in_words(scorer, j, raw, seen, _usual_or_safest(scorer, j))
        words[rows, places] = sentences
    return _as_reasons(words)


def reason_codes(scorer: Scorer, x: np.ndarray, count: int, codes: list[str]) -> pd.DataFrame:
    """Returns the same reasons as `reasons_for`, each as the code of its variable."""
    strongest = _strongest(_effects_on(scorer, x), count)
    cells = np.array(codes, object)[strongest]
    cells[strongest == _NO_REASON] = None
    return _as_reasons(cells)


def _as_reasons(cells: np.ndarray) -> pd.DataFrame:
    names = [f"reason_{rank + 1}" for rank in range(cells.shape[1])]
    return pd.DataFrame(cells, columns=names, dtype="str")


def _effects_on(scorer: Scorer, x: np.ndarray) -> np.ndarray:
    if not len(x):
        return x
    if scorer.scorecard:
        return _points_lost(scorer.scorecard, x)
    return shapley_values(scorer, x).values


def _strongest(effects: np.ndarray, count: int) -> np.ndarray:
    """Gives the variables that raise each row's risk most. Of two equal ones, the earlier leads."""
    ranked = np.argsort(-effects, axis=1, kind="stable")[:, :count]
    raises_risk = np.take_along_axis(effects, ranked, axis=1) > _NO_EFFECT
    strongest = np.full((len(effects), count), _NO_REASON)
    strongest[:, : ranked.shape[1]] = np.where(raises_risk, ranked, _NO_REASON)
    return strongest


def _points_lost(member: Member, x: np.ndarray) -> np.ndarray:
    """Gives the points that each row loses per variable, against the variable's best bin."""
    numbers = member.estimator.bin_numbers(member.preparation.transform(x))
    origins = member.preparation.origins
    lost = np.zeros(x.shape)
    for variable in member.estimator.card().used:
        points = variable.points[numbers[:, variable.column]]
        lost[:, origins[variable.column]] += variable.most_points - points
    return lost


def _edges(member: Member, j: int) -> list[float]:
    """Gives the edges of a number's bins, or none where they are not in the variable's units."""
    preparation = member.preparation
    if preparation.encoder != "none" or preparation.recipe.levels[j] is not None:
        return []
    column = preparation.origins.index(j)
    return member.estimator.card().variables[column].edges


def _in_bins(
    scorer: Scorer, j: int, raw: np.ndarray, seen: np.ndarray, edges: list[float]
) -> list[str]:
    """Describes one variable's values, each amount with the bounds of its bin.

    It calls none high or low, since the best bin can lie anywhere among the borrowers.
    """
    sentences = _in_words(scorer, j, raw, seen, _ANY)
    if not edges:
        return sentences
    variable = scorer.schema.variables[j]
    size = _size_label(scorer, j)
    unit = "%" if variable.unit == "%" and not size else ""
    bounds = [_exact(edge, unit) for edge in (-np.inf, *edges, np.inf)]
    bins = [_bin_in_words(low, high, unit) for low, high in pairwise(bounds)]
    places = np.searchsorted(edges, seen)
    for row in np.flatnonzero(~np.isnan(variable.measured(seen))):
        place = places[row]
        value = _rounded_within(_exact(seen[row], unit), bounds[place], bounds[place + 1])
        subject = variable.label
        if size:
            subject += f" ({variable.show(raw[row])}) relative to {size}"
        sentences[row] = f"{subject} is {_written(value, unit)}, in the bin {bins[place]}"
    return sentences


def _exact(number: float, unit: str) -> Decimal:
    """Gives a number as a decimal, so that 0.07 is 7% and not 7.000000000000001%."""
    exact = Decimal(repr(float(number)))
    return exact.scaleb(2) if unit == "%" else exact


def _rounded_within(value: Decimal, low: Decimal, high: Decimal) -> Decimal:
    """Rounds a value, but keeps the digits that show it to be above `low` and up to `high`."""
    whole_digits = value.adjusted() + 1
    for digits in range(max(_SHOWN_DIGITS, whole_digits), _DIGITS_OF_A_DOUBLE):
        rounded = round(value, digits - whole_digits)
        if low < rounded <= high:
            return rounded
    return value


def _written(number: Decimal, unit: str) -> str:
    if not number:
        return f"0{unit}"  # never -0
    form = ",f" if abs(number.adjusted()) < _DIGITS_OF_A_DOUBLE else ".4g"
    return f"{number.normalize():{form}}{unit}"


def _bin_in_words(low: Decimal, high: Decimal, unit: str) -> str:
    ends = {"above": low, "up to": high}
    words = [f"{side} {_written(end, unit)}" for side, end in ends.items() if end.is_finite()]
    return " ".join(words)


def _usual_or_safest(scorer: Scorer, j: int) -> Span:
    """Gives the span from the usual values to the safest, where none is too low or too high."""
    background = np.array(scorer.description.background, float)
    usual = scorer.schema.variables[j].measured(background[:, j])
    known = np.sort(usual[~np.isnan(usual)])
    if len(known) < 2:
        return _ANY
    # A column of mostly blanks has few quantiles here. Only past these two is it certain on which
    # side of the median a value lies.
    middle = [known[len(known) // 2 - 1], known[(len(known) + 1) // 2]]
    effects = np.where(np.isnan(usual), np.inf, _background_effects(scorer)[:, j])
    neutral = [*np.quantile(known, _USUAL), *middle, usual[effects.argmin()]]
    return min(neutral), max(neutral)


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
    if variable.change_of:
        label = scorer.schema.named(variable.change_of).label
        return [f"{label} {_movement(variable, change)}" for change in raw]
    if variable.levels is not None:
        return [f"{variable.label} is {variable.show(value)}" for value in raw]
    low, high = neutral
    size = _size_label(scorer, j)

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


def _size_label(scorer: Scorer, j: int) -> str | None:
    """Names the column that a variable is divided by, if there is one."""
    recipe = scorer.recipe
    if recipe.size is None or j not in recipe.scaled:
        return None
    return scorer.schema.variables[recipe.size].label


def _movement(variable: Variable, change: float) -> str:
    if np.isnan(change):
        return "has no previous value to compare with"
    if change == 0:
        return "did not change"
    direction = "rose" if change > 0 else "fell"
    return f"{direction} by {variable.show(abs(change))}"
