"""From a schema's variables to the columns that one model is fitted on."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.settings import Features, Sampling
from credit_bench.data.schema import Schema
from credit_bench.errors import InputError
from credit_bench.features.categories import RARE, Lookup, cross_fitted_risk, fit_category, slots
from credit_bench.features.encoders import Code, fit_encoder
from credit_bench.features.resampling import resample
from credit_bench.features.selection import drop_correlated, normal_scores, stepwise_aic
from credit_bench.files.layout import resolve
from credit_bench.metrics.weighting import Weights, of_rows, quantiles

_FEWEST_BLANKS = 5  # an indicator for fewer would only name those rows
_MOST_SELECTING_ROWS = 100_000
_LARGEST = 1e300  # a ratio to a tiny size must stay finite


@dataclass
class Recipe:
    """The `features` settings, with columns as positions. Nothing in it is learnt from data."""

    names: list[str]
    levels: list[list[str] | None]
    directions: list[int]
    size: int | None = None
    scaled: list[int] = field(default_factory=list)
    max_correlation: float | None = None
    stepwise: bool = False

    def divided(self, x: np.ndarray) -> np.ndarray:
        if self.size is None:
            return x
        x = np.array(x, order="F")
        size = x[:, [self.size]]
        with np.errstate(over="ignore"):
            x[:, self.scaled] /= np.where(size > 0, size, np.nan)
        return np.clip(x, -_LARGEST, _LARGEST, out=x)

    def restored(self, divided: np.ndarray) -> np.ndarray:
        """The raw rows that give these ratios, so that an explanation can change one ratio and no
        other.
        """
        if self.size is None:
            return divided
        x = np.array(divided, order="F")
        x[:, self.scaled] *= x[:, [self.size]]
        return x


def make_recipe(schema: Schema, features: Features) -> Recipe:
    def number(name: str, role: str) -> int:
        position = schema.names.index(resolve(name, schema.names, f"{role} among the features"))
        if schema.variables[position].levels is not None:
            raise InputError(
                f"'{name}' is a category, and features.{role} needs a number. Name another column."
            )
        return position

    recipe = Recipe(
        schema.names, [variable.levels for variable in schema.variables], [0] * len(schema.names)
    )
    recipe.max_correlation = features.max_correlation
    recipe.stepwise = features.stepwise
    for name, direction in features.monotone.items():
        recipe.directions[number(name, "monotone")] = 1 if direction == "increasing" else -1
    if features.scale and not features.scale_by:
        raise InputError(
            "features.scale lists the columns to divide. Name the size column in features.scale_by."
        )
    if features.scale_by:
        recipe.size = number(features.scale_by, "scale_by")
        plain = [
            j
            for j, variable in enumerate(schema.variables)
            if variable.levels is None and not variable.formula
        ]
        asked = [number(name, "scale") for name in features.scale]
        recipe.scaled = [j for j in asked or plain if j != recipe.size]
    return recipe


@dataclass
class Number:
    """Encodes one number, fills its blanks, and may add a column that marks them."""

    code: Code
    names: list[str]  # the column's, then its blank indicator's where it has one
    fill: float = np.nan

    def __call__(self, values: np.ndarray) -> np.ndarray:
        coded = self.code(values)
        coded = np.where(np.isnan(coded), self.fill, coded)
        return np.column_stack([coded, np.isnan(values)]) if len(self.names) > 1 else coded[:, None]


class Training(NamedTuple):
    """Prepared training rows."""

    x: Any
    source: np.ndarray  # for each row, the training row that it is or was made from


@dataclass
class _Labelled:
    """What is known of the training rows beside their variables."""

    y: np.ndarray
    weights: Weights
    # Of the indicators so far. Columns that are blank on the same rows share one.
    patterns: set[bytes] = field(default_factory=set)


class Preparation:
    """One model's fitted steps, one per variable.

    The kind `linear` encodes and fills blanks, `dense` only fills, `trees` leaves blanks, and
    `frame` gives a DataFrame.
    """

    def __init__(self, recipe: Recipe, kind: str, encoder: str | None = None) -> None:
        self.recipe = recipe
        self.kind = kind
        self.encoder = encoder or {"linear": "rank_gauss", "trees": "flags"}.get(kind, "none")
        self.steps: dict[int, Number | Lookup] = {}

    @property
    def names(self) -> list[str]:
        return [name for step in self.steps.values() for name in step.names]

    @property
    def origins(self) -> list[int]:
        """For each prepared column, the variable that it comes from."""
        return [position for position, step in self.steps.items() for _ in step.names]

    @property
    def directions(self) -> list[int]:
        """For each prepared column, which way risk must run.

        A weight of evidence always rises with it.
        """
        directions = []
        for j, step in self.steps.items():
            way = self.recipe.directions[j]
            directions.append(abs(way) if self.encoder == "woe" else way)
            directions += [0 for _ in step.names[1:]]  # indicators are free
        return directions

    def fit(
        self,
        x: np.ndarray,
        y: np.ndarray,
        firm: np.ndarray,
        sampling: Sampling | None = None,
        seed: int = 0,
        weights: Weights = None,
    ) -> Training:
        """Codes are learnt from the real rows, before any resampling."""
        x = self.recipe.divided(x)
        rows = _Labelled(y, weights)
        self.steps = {
            j: self._fit_step(j, np.ascontiguousarray(x[:, j]), rows) for j in range(x.shape[1])
        }
        by_risk = [
            j for j, step in self.steps.items() if isinstance(step, Lookup) and step.uses_labels
        ]
        own = {j: cross_fitted_risk(x[:, j], y, firm, weights) for j in by_risk}
        if self.recipe.max_correlation or self.recipe.stepwise:
            self._select(x, rows, own)
        if not self.names:
            raise InputError("No feature varies enough on the training rows. Add data or columns.")
        source = np.arange(len(x))
        if sampling:
            is_category = np.array([levels is not None for levels in self.recipe.levels])
            x, source = resample(sampling, x, y, is_category, seed)
        return Training(self._columns(x, {j: risk[source] for j, risk in own.items()}), source)

    def transform(self, x: np.ndarray) -> Any:
        return self._columns(self.recipe.divided(x), {})

    def _fit_step(self, j: int, values: np.ndarray, rows: _Labelled) -> Number | Lookup:
        name = self.recipe.names[j]
        levels = self.recipe.levels[j]
        if levels is None:
            return self._fit_number(j, values, rows)
        if self.kind != "frame":
            return fit_category(name, levels, values, rows.y, self.encoder == "woe", rows.weights)
        # As pandas codes them: -1 for a blank. 0 is for rare and unseen levels.
        is_common = np.bincount(slots(values), minlength=len(levels) + 2) >= RARE
        codes = np.where(is_common, np.arange(len(is_common)) - 1, 0)
        codes[0] = -1
        return Lookup(codes[:, None], [name])

    def _fit_number(self, j: int, values: np.ndarray, rows: _Labelled) -> Number:
        name = self.recipe.names[j]
        step = Number(
            fit_encoder(self.encoder, values, rows.y, self.recipe.directions[j], rows.weights),
            [name],
        )
        if self.kind not in ("linear", "dense") or self.encoder == "woe":
            return step
        blank = np.isnan(values)
        if blank.all():
            step.fill = 0.0
            return step
        median = quantiles(values[~blank], [0.5], of_rows(rows.weights, ~blank))
        step.fill = float(step.code(median)[0])
        if blank.sum() >= _FEWEST_BLANKS and blank.tobytes() not in rows.patterns:
            rows.patterns.add(blank.tobytes())
            step.names.append(f"{name} is missing")
        return step

    def _select(self, x: np.ndarray, rows: _Labelled, own: dict[int, np.ndarray]) -> None:
        """Keeps or drops whole variables, so that every kind of model gets the same ones."""
        columns = []
        for j in self.steps:
            if self.recipe.levels[j] is None:
                columns.append(x[:, j])
            elif j in own:
                columns.append(own[j])
            else:
                columns.append(cross_fitted_risk(x[:, j], rows.y, np.arange(len(x)), rows.weights))
        sample = slice(None, None, math.ceil(len(x) / _MOST_SELECTING_ROWS))
        y = rows.y[sample]
        weights = of_rows(rows.weights, sample)
        scores = normal_scores(np.column_stack(columns)[sample], weights)
        kept = list(self.steps)
        if self.recipe.max_correlation:
            kept = drop_correlated(scores, y, self.recipe.max_correlation, weights)
        if self.recipe.stepwise:
            kept = [kept[position] for position in stepwise_aic(scores[:, kept], y, weights)]
        self.steps = {j: self.steps[j] for j in kept}

    def _columns(self, x: np.ndarray, own: dict[int, np.ndarray]) -> Any:
        if self.kind == "frame":
            return pd.DataFrame(
                {
                    step.names[0]: self._series(j, step(x[:, j])[:, 0])
                    for j, step in self.steps.items()
                }
            )
        precision = np.float64 if self.kind == "linear" else np.float32
        prepared = np.empty((len(x), len(self.names)), precision, order="F")
        start = 0
        for j, step in self.steps.items():
            if j in own:
                prepared[:, start : start + len(step.names)] = own[j][:, None]
            else:
                prepared[:, start : start + len(step.names)] = step(x[:, j])
            start += len(step.names)
        return prepared

    def _series(self, j: int, values: np.ndarray) -> Any:
        levels = self.recipe.levels[j]
        if levels is None:
            return values
        return pd.Categorical.from_codes(values, ["(rare or unseen)", *levels])
