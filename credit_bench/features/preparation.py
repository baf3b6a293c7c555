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
    special: tuple[tuple[float, ...], ...] = ()  # per variable; empty in models of version 0.1.0

    def divided(self, x: np.ndarray) -> np.ndarray:
        """Special codes stay as they are, and a size that is one divides nothing."""
        if self.size is None:
            return x
        is_code = self.is_code(x)
        ratios = np.array(x, order="F")
        size = np.where((x[:, self.size] > 0) & ~is_code[:, self.size], x[:, self.size], np.nan)
        with np.errstate(over="ignore"):
            ratios[:, self.scaled] /= size[:, None]
        np.clip(ratios, -_LARGEST, _LARGEST, out=ratios)
        by_chance = self.is_code(ratios) & ~is_code  # such as 196 / 2, where 98 is a code
        ratios[by_chance] = np.nextafter(ratios[by_chance], np.inf)
        ratios[is_code] = x[is_code]
        return ratios

    def restored(self, divided: np.ndarray) -> np.ndarray:
        """The raw rows that give these ratios, so that an explanation can change one of
        them alone.
        """
        if self.size is None:
            return divided
        x = np.array(divided, order="F")
        x[:, self.scaled] *= x[:, [self.size]]
        return np.where(self.is_code(divided), divided, x)

    def codes_of(self, j: int) -> tuple[float, ...]:
        return self.special[j] if self.special else ()

    def is_code(self, x: np.ndarray) -> np.ndarray:
        """Which cells hold a special code."""
        found = np.zeros(x.shape, bool, order="F")
        for j, codes in enumerate(self.special):
            if codes:
                found[:, j] = np.isin(x[:, j], codes)
        return found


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
    recipe.special = tuple(tuple(variable.special) for variable in schema.variables)
    for name, direction in features.monotone.items():
        recipe.directions[number(name, "monotone")] = 1 if direction == "increasing" else -1
    if features.scale and not features.scale_by:
        raise InputError(
            "features.scale lists the columns to divide. Name the size column in features.scale_by."
        )
    if features.scale_by:
        recipe.size = number(features.scale_by, "scale_by")
        plain = [j for j, variable in enumerate(schema.variables) if variable.is_own_number]
        asked = [number(name, "scale") for name in features.scale]
        recipe.scaled = [j for j in asked or plain if j != recipe.size]
    return recipe


@dataclass
class Number:
    """Encodes one number and fills its blanks.

    Further columns may mark its codes and its blanks.
    """

    code: Code
    names: list[str]  # the column's, one per marked code, and that of any indicator for blanks
    fill: float = np.nan
    special: tuple[float, ...] = ()
    marked: tuple[float, ...] = ()  # the codes that have an indicator here
    unseen: tuple[float, ...] = ()  # the codes that training lacked, which count as blanks

    def __call__(self, values: np.ndarray) -> np.ndarray:
        coded = self.code(values)
        has_no_amount = np.isnan(coded)
        if self.special:
            has_no_amount |= np.isin(values, self.special)
        columns = [np.where(has_no_amount, self.fill, coded)]
        columns += [values == code for code in self.marked]
        if len(self.names) > len(columns):
            columns.append(np.isnan(values) | np.isin(values, self.unseen))
        return np.column_stack(columns)


class Training(NamedTuple):
    """Prepared training rows."""

    x: Any
    source: np.ndarray  # for each row, the training row that it is or was made from


@dataclass
class _Labelled:
    """What is known of the training rows beside their variables."""

    y: np.ndarray
    weights: Weights
    patterns: set[bytes] = field(default_factory=set)  # of the indicators so far

    def is_new_pattern(self, marked: np.ndarray) -> bool:
        """Columns that are blank or coded on the very same rows share one indicator."""
        is_new = marked.tobytes() not in self.patterns
        self.patterns.add(marked.tobytes())
        return is_new


class Preparation:
    """One model's fitted steps, one per variable.

    The kind `linear` encodes and fills blanks, `dense` only fills, `trees` leaves blanks, and
    `frame` gives a DataFrame.
    """

    is_for_scorecard = False  # which bins special codes and rare levels itself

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
            x, source = self._resampled(x, y, sampling, seed)
        return Training(self._columns(x, {j: risk[source] for j, risk in own.items()}), source)

    def transform(self, x: np.ndarray) -> Any:
        return self._columns(self.recipe.divided(x), {})

    def of_divided(self, divided: np.ndarray) -> Any:
        """As `transform`, for rows whose amounts are ratios to the size already."""
        return self._columns(divided, {})

    def _resampled(
        self, x: np.ndarray, y: np.ndarray, sampling: Sampling, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """No sampler makes a value between a code and an amount."""
        is_category = np.array([levels is not None for levels in self.recipe.levels])
        is_code = self.recipe.is_code(x)
        drawn, source = resample(sampling, np.where(is_code, np.nan, x), y, is_category, seed)
        return np.where(is_code[source], x[source], drawn), source

    def _fit_step(self, j: int, values: np.ndarray, rows: _Labelled) -> Number | Lookup:
        name = self.recipe.names[j]
        levels = self.recipe.levels[j]
        if levels is None:
            return self._fit_number(j, values, rows)
        if self.kind != "frame":
            return fit_category(name, levels, values, rows.y, self.encoder == "woe", rows.weights)
        # As pandas codes them: -1 for a blank. 0 is for rare and unseen levels.
        fewest_rows = 0 if self.is_for_scorecard else RARE
        is_common = np.bincount(slots(values), minlength=len(levels) + 2) >= fewest_rows
        codes = np.where(is_common, np.arange(len(is_common)) - 1, 0)
        codes[0] = -1
        return Lookup(codes[:, None], [name])

    def _fit_number(self, j: int, values: np.ndarray, rows: _Labelled) -> Number:
        name = self.recipe.names[j]
        codes = self.recipe.codes_of(j)
        blank = np.isnan(values)
        is_code = np.isin(values, codes)
        others = ~is_code if codes else slice(None)
        direction = self.recipe.directions[j]
        code = fit_encoder(
            self.encoder, values[others], rows.y[others], direction, of_rows(rows.weights, others)
        )
        step = Number(code, [name])
        if codes and not self.is_for_scorecard:
            self._mark_codes(step, codes, values, rows)
        if self.encoder == "woe":
            step.fill = 0.0  # for the codes; blanks have a bin
        elif self.kind in ("linear", "dense"):
            known = ~blank & ~is_code
            step.fill = 0.0
            if known.any():
                step.fill = float(
                    code(quantiles(values[known], [0.5], of_rows(rows.weights, known)))[0]
                )
            if _FEWEST_BLANKS <= blank.sum() < len(blank) and rows.is_new_pattern(blank):
                step.names.append(f"{name} is missing")
        return step

    def _mark_codes(
        self, step: Number, codes: tuple[float, ...], values: np.ndarray, rows: _Labelled
    ) -> None:
        step.special = codes
        for code in codes:
            coded = values == code
            if not coded.any():
                step.unseen += (code,)
            elif self.kind != "linear" or rows.is_new_pattern(coded):
                step.marked += (code,)
                step.names.append(f"{step.names[0]} is {code:.15g}")

    def _select(self, x: np.ndarray, rows: _Labelled, own: dict[int, np.ndarray]) -> None:
        """Keeps or drops whole variables, so that every kind of model gets the same ones."""
        columns = []
        for j in self.steps:
            if self.recipe.levels[j] is None:
                columns.append(np.where(np.isin(x[:, j], self.recipe.codes_of(j)), np.nan, x[:, j]))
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
            return self._frame(x)
        precision = np.float64 if self.kind == "linear" else np.float32
        prepared = np.empty((len(x), len(self.names)), precision, order="F")
        start = 0
        for j, step in self.steps.items():
            end = start + len(step.names)
            prepared[:, start:end] = own[j][:, None] if j in own else step(x[:, j])
            start = end
        return prepared

    def _frame(self, x: np.ndarray) -> pd.DataFrame:
        columns = {}
        for j, step in self.steps.items():
            for name, values in zip(step.names, step(x[:, j]).T, strict=True):
                columns[name] = self._series(j, values)
        return pd.DataFrame(columns)

    def _series(self, j: int, values: np.ndarray) -> Any:
        levels = self.recipe.levels[j]
        if levels is None:
            return values
        return pd.Categorical.from_codes(values, ["(rare or unseen)", *levels])
