"""A model's four explanations. Each takes as many rows as its time allows, and says how many."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from credit_bench.data.ratios import RatioRebuilder
from credit_bench.explain.directions import bands_of
from credit_bench.explain.effects import ale, level_effects, rgr, with_column
from credit_bench.explain.shapley import shapley_values
from credit_bench.metrics.grades import rga
from credit_bench.metrics.weighting import Weights, of_rows
from credit_bench.scoring.scorer import Scorer

_SHARES = [0.05, 0.1, 0.2, 0.3, 0.5]
_CURVES = 12  # variables that get one
_SHUFFLES = 3
# Rows that are timed, and the fewest and most that an explanation takes.
_PROBED_ROWS = 10
_TIMED_ROWS = (50, 500)
_FEWEST_COSTLY_ROWS = 62
_FEWEST_ROWS = 125
_FEWEST_HURRIED_ROWS = 30  # before a deadline; fewer would not fill the five bands of a variable
_LONG_ENOUGH = 0.05  # seconds, to tell the time per row from
_MOST_COSTLY_ROWS = 2000
_MOST_ROWS = 8000


@dataclass
class Subject:
    """The model to explain, the rows to explain it on, and the time for that."""

    scorer: Scorer
    x: np.ndarray  # in random order
    y: np.ndarray
    variables: list[int]  # the strongest first
    groups: dict[str, list[int]]
    seconds: float
    ratio_inputs: dict[str, np.ndarray]  # of the same rows: the columns that only feed a ratio
    weights: Weights = None
    deadline: float = math.inf  # on time.monotonic's clock

    def risk(self, divided: np.ndarray) -> np.ndarray:
        """Of rows as the model sees them, so that changing one ratio leaves the others alone."""
        return self.scorer.risk(self.scorer.recipe.restored(divided))

    def first_weights(self, rows: int) -> Weights:
        return of_rows(self.weights, slice(rows))

    def affordable(self, passes: float, most: int, least: int = _FEWEST_ROWS) -> int:
        """The rows that can be predicted `passes` times over."""
        return _rounded(self.seconds / self._seconds_per_row / passes, least, most)

    @cached_property
    def _seconds_per_row(self) -> float:
        self.scorer.risk(self.x[:2])  # loads the libraries
        for rows in _TIMED_ROWS:
            seconds = _seconds(partial(self.scorer.risk, self.x[:rows]))
            if seconds > _LONG_ENOUGH:
                break
        return seconds / min(rows, len(self.x))


def _rounded(rows: float, least: int, most: int) -> int:
    """To a doubling of `least`, so that the size seldom varies from run to run."""
    doublings = max(np.floor(np.log2(rows / least)), 0)
    return int(min(least * 2**doublings, most))


def _shapley(subject: Subject) -> dict[str, Any]:
    scorer = subject.scorer
    x = subject.x
    shapley_values(scorer, x[:1])  # loads the libraries
    # Two sizes tell the time per row from the time to set up.
    setting_up, probing = (
        _seconds(partial(shapley_values, scorer, x[:rows])) for rows in (1, _PROBED_ROWS)
    )
    per_row = max(probing - setting_up, probing / 10) / _PROBED_ROWS
    wanted = _rounded(subject.seconds / 2 / per_row, _FEWEST_COSTLY_ROWS, _MOST_COSTLY_ROWS)
    in_time = (subject.deadline - time.monotonic() - setting_up) / per_row
    x = x[: int(np.clip(in_time, _FEWEST_HURRIED_ROWS, wanted))]
    found = shapley_values(scorer, x)
    weights = subject.first_weights(len(x))
    strength = np.average(np.abs(found.values), axis=0, weights=weights)
    seen = scorer.recipe.divided(x)
    directions = []
    for j in np.argsort(-strength, kind="stable")[:_CURVES].tolist():
        is_scaled = j in scorer.recipe.scaled
        variable = scorer.schema.variables[j].model_copy(update={"unit": ""} if is_scaled else {})
        bands = bands_of(variable, seen[:, j], found.values[:, j], weights)
        directions.append({"variable": j, "scaled": is_scaled, "bands": list(map(asdict, bands))})
    return {
        "rows": len(x),
        "exact": found.exact,
        "mean_absolute": strength,
        "directions": directions,
    }


def _seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def _ale(subject: Subject) -> dict[str, Any]:
    chosen = subject.variables[:_CURVES]
    curves = []
    rows = subject.affordable(2 * len(chosen), _MOST_ROWS)
    x = np.column_stack([subject.x, *subject.ratio_inputs.values()])[:rows]
    rebuilder = RatioRebuilder(subject.scorer.schema, list(subject.ratio_inputs))

    def risk(changed: int, rows: np.ndarray) -> np.ndarray:
        return subject.scorer.risk(rebuilder.following(rows, changed))

    for j in chosen:
        variable = subject.scorer.schema.variables[j]
        is_category = variable.levels is not None
        effects_of = level_effects if is_category else ale
        amounts = ~variable.is_code(x[:, j])
        curve = effects_of(
            partial(risk, j), x[amounts], j, of_rows(subject.first_weights(rows), amounts)
        )
        if curve:
            ticks = [variable.show(value) for value in curve["x"]]
            curves.append(curve | {"variable": j, "ticks": ticks, "levels": is_category})
    return {"rows": len(x), "curves": curves}


def _permutation(subject: Subject) -> dict[str, Any]:
    """A ranking measure ignores the class mix, so the rows go to the rare classes first."""
    rows = subject.affordable(len(subject.variables), _MOST_ROWS)
    classes = np.unique(subject.y)
    at = np.concatenate([np.flatnonzero(subject.y == k)[: rows // len(classes)] for k in classes])
    everyone = subject.scorer.recipe.divided(subject.x)
    rng = np.random.default_rng(0)
    x = everyone[at]
    y = subject.y[at]
    shuffles = int(np.clip(rows // len(x), 1, _SHUFFLES))  # time that the rows did not use
    weights = of_rows(subject.weights, at)
    chances = None if subject.weights is None else subject.weights / subject.weights.sum()
    whole = rga(y, subject.risk(x), sample_weight=weights)
    drops = []
    for j in subject.variables:
        drawn = rng.choice(everyone[:, j], shuffles * len(x), p=chances)
        shuffled = subject.risk(with_column(np.tile(x, (shuffles, 1)), j, drawn))
        drops.append(
            whole
            - np.mean(
                [rga(y, risk, sample_weight=weights) for risk in shuffled.reshape(shuffles, -1)]
            )
        )
    return {"rows": len(x), "variables": subject.variables, "drop": drops}


def _robustness(subject: Subject) -> dict[str, Any]:
    chosen = subject.variables[:_CURVES]
    schema = subject.scorer.schema
    sets = {schema.variables[j].label: [j] for j in chosen if schema.variables[j].levels is None}
    groups = subject.groups | {"All variables": list(range(len(schema.variables)))}
    passes = 2 * sum(_SHARES) * (len(sets) + len(groups))
    rows = subject.affordable(passes, _MOST_COSTLY_ROWS, _FEWEST_COSTLY_ROWS)
    x = subject.scorer.recipe.divided(subject.x[:rows])
    original = subject.risk(x)
    is_code = subject.scorer.recipe.is_code(x)
    weights = subject.first_weights(rows)
    lines = []
    for is_group, among in ((False, sets), (True, groups)):
        for name, variables in among.items():
            figures = [
                rgr(subject.risk, x, original, variables, share, weights, is_code)
                for share in _SHARES
            ]
            lines.append({"name": name, "group": is_group, "rgr": figures})
    everyone = slice(subject.affordable(4, len(subject.x), 2 * _FEWEST_ROWS))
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
