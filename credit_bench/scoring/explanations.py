"""Explains a model in four ways: Shapley values, local effects, permutations and robustness.

The effects are the ALE of Apley and Zhu (2020), and robustness is the RGR of Babaei et al. (2025).
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from credit_bench.data.history import RatioRebuilder
from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges, bin_numbers
from credit_bench.metrics.grades import rga
from credit_bench.metrics.weighting import Weights, distinct_counts, mean, of_rows, or_ones
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values

Predict = Callable[[np.ndarray], np.ndarray]
Step = TypeVar("Step")
_DRAWS = 200  # for a band that is only drawn
_MOST_LEVELS = 12  # of a category, that get an effect
_FEWEST_ROWS = 200  # per level
_BINS = 20  # of an ALE curve
_BANDS = 5  # of a number, for the direction of its Shapley values
_MOST_BANDS = 8  # of a category
_FEWEST_IN_A_BAND = 5  # a smaller band would come close to showing one borrower
_SHARES = [0.05, 0.1, 0.2, 0.3, 0.5]  # of the rows that the RGR perturbs
_CURVES = 12  # variables that get one
_SHUFFLES = 3  # at most, for permutation importance
_MOST_ROWS = 8000  # for ALE, permutation importance and the RGA
_MOST_COSTLY_ROWS = 1000  # for Shapley values and robustness
_QUICK_BYTES = 300_000  # a larger model is slower, and gets fewer rows
_LEAST_SHARE = 1 / 8  # of the most rows
# Of Shapley values, after each of which a budget may end them. A smaller one would fill no band.
_BLOCKS = 4


def _with_column(x: np.ndarray, j: int, values: Any) -> np.ndarray:
    changed = x.copy("K")
    changed[:, j] = values
    return changed


def ale(
    predict: Predict, x: np.ndarray, j: int, weights: Weights = None
) -> dict[str, np.ndarray] | None:
    """Gives the centred curve at the bin edges, with a 5–95% band from a bootstrap of the rows.

    The model stays fixed.
    """
    known = ~np.isnan(x[:, j])
    borrowers = or_ones(weights, len(x))[known]
    x = x[known]
    if not len(x) or np.ptp(x[:, j]) == 0:
        return None
    order = np.argsort(x[:, j])
    totals = borrowers[order].cumsum()
    last_rows = np.searchsorted(totals, totals[-1] * np.arange(1, _BINS) / _BINS)
    edges = np.unique(x[order[np.r_[0, last_rows, -1]], j])
    upper = np.searchsorted(edges, x[:, j]).clip(1)
    change = predict(_with_column(x, j, edges[upper])) - predict(
        _with_column(x, j, edges[upper - 1])
    )

    def curve(counted: np.ndarray) -> np.ndarray:
        counts = np.bincount(upper, counted, len(edges))
        steps = np.bincount(upper, counted * change, len(edges)) / np.maximum(counts, 1e-12)
        sums = np.cumsum(steps)
        return sums - np.average((sums[1:] + sums[:-1]) / 2, weights=counts[1:])

    return {"x": edges} | _with_band(curve, borrowers)


def _level_effects(
    predict: Predict, x: np.ndarray, j: int, weights: Weights = None
) -> dict[str, np.ndarray] | None:
    """Gives the mean prediction at each common level, centred. Levels have no order for ALE."""
    borrowers = or_ones(weights, len(x))
    seen = x[:, j] >= 0
    levels, counts = distinct_counts(x[seen, j], borrowers[seen])
    common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
    if len(common) < 2:
        return None
    # The work of one curve, shared among the levels.
    x = x[: max(2 * len(x) // len(common), _FEWEST_ROWS)]
    predicted = np.array([predict(_with_column(x, j, level)) for level in levels[common]])
    centred = predicted - np.average(predicted, axis=0, weights=counts[common])
    effects = _with_band(lambda counted: centred @ counted / counted.sum(), borrowers[: len(x)])
    return {"x": levels[common]} | effects


def _with_band(
    curve: Callable[[np.ndarray], np.ndarray], borrowers: np.ndarray
) -> dict[str, np.ndarray]:
    # Rubin's form of the bootstrap, which empties no bin.
    draws = np.random.default_rng(0).exponential(size=(_DRAWS, len(borrowers)))
    low, high = np.quantile([curve(draw * borrowers) for draw in draws], [0.05, 0.95], axis=0)
    return {"effect": curve(borrowers), "low": low, "high": high}


def _perturbed(
    x: np.ndarray, variables: list[int], share: float, is_code: np.ndarray | None = None
) -> np.ndarray:
    """Swaps the smallest `share` of each variable's values with the largest. Special codes stay."""
    changed = x.copy()
    measured = x if is_code is None else np.where(is_code, np.nan, x)
    for j in variables:
        known = np.count_nonzero(~np.isnan(measured[:, j]))
        order = np.argsort(measured[:, j], kind="stable")[:known]
        count = int(share * len(order) + 1e-9)
        ends = np.r_[order[:count], order[len(order) - count :]]
        changed[ends, j] = x[ends[::-1], j]
    return changed


def rgr(
    predict: Predict,
    x: np.ndarray,
    original: np.ndarray,
    variables: list[int],
    share: float,
    weights: Weights = None,
    is_code: np.ndarray | None = None,
) -> float:
    """Returns 1 where the ranking survives the perturbation, and 0.5 where it becomes random."""
    changed = _perturbed(x, variables, share, is_code)
    moved = ((changed != x) & ~np.isnan(x)).any(axis=1)
    predicted = original.copy()
    if moved.any():
        predicted[moved] = predict(changed[moved])
    return rga(original, predicted, sample_weight=weights) if np.ptp(original) else np.nan


@dataclass
class Band:
    """Holds some values of one variable, and what they add to the model's output on average."""

    label: str
    rows: int
    effect: float
    # From 0 for the lowest values to 1 for the highest; None for a level or a blank.
    place: float | None


def _bands_of(
    variable: Variable, values: np.ndarray, shapley: np.ndarray, weights: Weights = None
) -> list[Band]:
    is_blank = np.isnan(variable.measured(values))
    groups: list[tuple[str, np.ndarray, float | None]] = []
    if variable.levels is None:
        edges = bin_edges(values[~is_blank], _BANDS, of_rows(weights, ~is_blank))
        band = bin_numbers(values, edges, variable.special)
        for number in range(len(edges) + 1):
            place = number / max(len(edges), 1)
            groups.append((_range(variable, edges, number), band == number, place))
    else:
        levels, counts = np.unique(values[~is_blank], return_counts=True)
        for level in levels[np.argsort(-counts, kind="stable")[:_MOST_BANDS]]:
            groups.append((variable.show(level), values == level, None))
    groups += [(variable.show(code), values == code, None) for code in variable.special]
    groups.append(("missing", np.isnan(values), None))
    return [
        Band(label, int(rows.sum()), mean(shapley[rows], of_rows(weights, rows)), place)
        for label, rows, place in groups
        if rows.sum() >= _FEWEST_IN_A_BAND
    ]


def _range(variable: Variable, edges: np.ndarray, number: int) -> str:
    if not len(edges):
        return "any value"
    if number == 0:
        return f"up to {variable.show(edges[0])}"
    if number == len(edges):
        return f"above {variable.show(edges[-1])}"
    return f"{variable.show(edges[number - 1])} to {variable.show(edges[number])}"


@dataclass
class Subject:
    """Holds the model to explain, and the rows to explain it on."""

    scorer: Scorer
    x: np.ndarray  # in random order
    y: np.ndarray
    variables: list[int]  # the strongest first
    groups: dict[str, list[int]]
    stored_bytes: int
    ratio_inputs: dict[str, np.ndarray]  # of the same rows: the columns that only feed a ratio
    weights: Weights = None
    deadline: float | None = None  # of a budget, on the monotonic clock

    def risk(self, divided: np.ndarray) -> np.ndarray:
        """Scores rows as the model sees them, so that one ratio can change without the others."""
        return self.scorer.risk(self.scorer.recipe.restored(divided))

    def first_weights(self, rows: int) -> Weights:
        return of_rows(self.weights, slice(rows))

    def in_time(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Yields the first step, and as many more as a budget has time for."""
        for step in steps:
            yield step
            if self.deadline and time.monotonic() > self.deadline:
                return

    def rows(self, most: int) -> int:
        """Returns how many rows to use. The model's size decides, so all machines agree."""
        share = _QUICK_BYTES / self.stored_bytes if self.deadline is None else 0
        return int(most * np.clip(share, _LEAST_SHARE, 1) / np.sqrt(self.scorer.policy.work))


def _shapley(subject: Subject) -> dict[str, Any]:
    scorer = subject.scorer
    x = subject.x[: subject.rows(_MOST_COSTLY_ROWS)]
    parts = np.array_split(x, 1 if subject.deadline is None else min(_BLOCKS, len(x)))
    blocks = [shapley_values(scorer, part) for part in subject.in_time(parts)]
    values = np.vstack([block.values for block in blocks])
    x = x[: len(values)]
    weights = subject.first_weights(len(x))
    strength = np.average(np.abs(values), axis=0, weights=weights)
    seen = scorer.recipe.divided(x)
    directions = []
    for j in np.argsort(-strength, kind="stable")[:_CURVES].tolist():
        is_scaled = j in scorer.recipe.scaled
        variable = scorer.schema.variables[j].model_copy(update={"unit": ""} if is_scaled else {})
        bands = _bands_of(variable, seen[:, j], values[:, j], weights)
        directions.append({"variable": j, "scaled": is_scaled, "bands": list(map(asdict, bands))})
    exact = blocks[0].exact
    return {"rows": len(x), "exact": exact, "mean_absolute": strength, "directions": directions}


def _ale(subject: Subject) -> dict[str, Any]:
    chosen = subject.variables[:_CURVES]
    curves = []
    rows = subject.rows(_MOST_ROWS)
    x = np.column_stack([subject.x, *subject.ratio_inputs.values()])[:rows]
    weights = subject.first_weights(rows)
    rebuilder = RatioRebuilder(subject.scorer.schema, list(subject.ratio_inputs))

    def risk(changed: int, rows: np.ndarray) -> np.ndarray:
        return subject.scorer.risk(rebuilder.following(rows, changed))

    for j in subject.in_time(chosen):
        variable = subject.scorer.schema.variables[j]
        is_category = variable.levels is not None
        effects_of = _level_effects if is_category else ale
        amounts = ~variable.is_code(x[:, j])
        curve = effects_of(partial(risk, j), x[amounts], j, of_rows(weights, amounts))
        if curve:
            ticks = [variable.show(value) for value in curve["x"]]
            curves.append(curve | {"variable": j, "ticks": ticks, "levels": is_category})
    return {"rows": len(x), "curves": curves}


def _permutation(subject: Subject) -> dict[str, Any]:
    """Measures how far the ranking falls when each variable is shuffled.

    A ranking measure ignores the class mix, so the rows go to the rare classes first.
    """
    rows = subject.rows(_MOST_ROWS)
    classes = np.unique(subject.y)
    at = np.concatenate([np.flatnonzero(subject.y == k)[: rows // len(classes)] for k in classes])
    everyone = subject.scorer.recipe.divided(subject.x)
    rng = np.random.default_rng(0)
    x = everyone[at]
    y = subject.y[at]
    shuffles = int(np.clip(rows // len(x), 1, _SHUFFLES))  # where the rows are few
    weights = of_rows(subject.weights, at)
    chances = None if subject.weights is None else subject.weights / subject.weights.sum()
    whole = rga(y, subject.risk(x), sample_weight=weights)
    drops = []
    for j in subject.in_time(subject.variables):
        drawn = rng.choice(everyone[:, j], shuffles * len(x), p=chances)
        shuffled = subject.risk(_with_column(np.tile(x, (shuffles, 1)), j, drawn))
        left = [rga(y, risk, sample_weight=weights) for risk in shuffled.reshape(shuffles, -1)]
        drops.append(whole - np.mean(left))
    return {"rows": len(x), "variables": subject.variables[: len(drops)], "drop": drops}


def _robustness(subject: Subject) -> dict[str, Any]:
    chosen = subject.variables[:_CURVES]
    schema = subject.scorer.schema
    sets = {schema.variables[j].label: [j] for j in chosen if schema.variables[j].levels is None}
    groups = subject.groups | {"All variables": list(range(len(schema.variables)))}
    rows = subject.rows(_MOST_COSTLY_ROWS)
    x = subject.scorer.recipe.divided(subject.x[:rows])
    is_code = subject.scorer.recipe.is_code(x)
    weights = subject.first_weights(rows)
    robustness = partial(rgr, subject.risk, x, subject.risk(x), weights=weights, is_code=is_code)
    lines = []
    for is_group, among in ((False, subject.in_time(sets.items())), (True, groups.items())):
        for name, variables in among:
            figures = [robustness(variables, share) for share in _SHARES]
            lines.append({"name": name, "group": is_group, "rgr": figures})
    everyone = slice(subject.rows(_MOST_ROWS))
    known = subject.y[everyone]
    accuracy = None
    if np.ptp(known):
        risk = subject.scorer.risk(subject.x[everyone])
        accuracy = rga(known, risk, sample_weight=of_rows(subject.weights, everyone))
    return {
        "rows": len(x),
        "shares": _SHARES,
        "lines": lines,
        "rga": accuracy,
        "rga_rows": len(known),
    }


EXPLANATIONS = {
    "shapley": _shapley,
    "ale": _ale,
    "permutation": _permutation,
    "robustness": _robustness,
}
