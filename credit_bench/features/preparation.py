"""From a schema's variables to the columns that one model is fitted on."""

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

_FEWEST_BLANKS = 5  # an indicator for fewer would only name those rows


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
        with np.errstate(over="ignore"):
            x[:, self.scaled] /= np.where(x[:, [self.size]] > 0, x[:, [self.size]], np.nan)
        return np.clip(x, -1e300, 1e300, out=x)

    def restored(self, divided: np.ndarray) -> np.ndarray:
        """The raw rows that give these ratios, so that an explanation can change one ratio and no other."""
        if self.size is None:
            return divided
        x = np.array(divided, order="F")
        x[:, self.scaled] *= x[:, [self.size]]
        return x


def make_recipe(schema: Schema, features: Features) -> Recipe:
    def number(name: str, role: str) -> int:
        position = schema.names.index(resolve(name, schema.names, f"{role} among the features"))
        if schema.variables[position].levels is not None:
            raise InputError(f"'{name}' is a category, and features.{role} needs a number. Name another column.")
        return position

    recipe = Recipe(schema.names, [variable.levels for variable in schema.variables], [0] * len(schema.names))
    recipe.max_correlation, recipe.stepwise = features.max_correlation, features.stepwise
    for name, direction in features.monotone.items():
        recipe.directions[number(name, "monotone")] = 1 if direction == "increasing" else -1
    if features.scale and not features.scale_by:
        raise InputError("features.scale lists the columns to divide. Name the size column in features.scale_by.")
    if features.scale_by:
        recipe.size = number(features.scale_by, "scale_by")
        plain = [j for j, variable in enumerate(schema.variables) if variable.levels is None and not variable.formula]
        recipe.scaled = [j for j in [number(name, "scale") for name in features.scale] or plain if j != recipe.size]
    return recipe


@dataclass
class Number:
    code: Code
    names: list[str]  # the column's, then its blank indicator's where it has one
    fill: float = np.nan

    def __call__(self, values: np.ndarray) -> np.ndarray:
        coded = self.code(values)
        coded = np.where(np.isnan(coded), self.fill, coded)
        return np.column_stack([coded, np.isnan(values)]) if len(self.names) > 1 else coded[:, None]


class Training(NamedTuple):
    x: Any
    source: np.ndarray  # for each row, the training row that it is or was made from


class Preparation:
    """`linear` encodes and fills blanks, `dense` only fills, `trees` leaves blanks, and `frame` gives a DataFrame."""

    def __init__(self, recipe: Recipe, kind: str, encoder: str | None = None) -> None:
        self.recipe, self.kind = recipe, kind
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
        """For each prepared column, which way risk must run. A weight of evidence always rises with it."""
        wanted = [abs(way) if self.encoder == "woe" else way for way in self.recipe.directions]
        return [wanted[j] * (k == 0) for j, step in self.steps.items() for k in range(len(step.names))]

    def fit(
        self, x: np.ndarray, y: np.ndarray, firm: np.ndarray, sampling: Sampling | None = None, seed: int = 0
    ) -> Training:
        """Codes are learnt from the real rows, before any resampling."""
        x = self.recipe.divided(x)
        patterns: set[bytes] = set()
        self.steps = {j: self._fit_step(j, np.ascontiguousarray(x[:, j]), y, patterns) for j in range(x.shape[1])}
        own = {
            j: cross_fitted_risk(x[:, j], y, firm) for j, step in self.steps.items() if getattr(step, "uses_labels", 0)
        }
        if self.recipe.max_correlation or self.recipe.stepwise:
            self._select(x, y, own)
        if not self.names:
            raise InputError("No feature varies enough on the training rows. Add data or columns.")
        source = np.arange(len(x))
        if sampling:
            x, source = resample(sampling, x, y, np.array([levels is not None for levels in self.recipe.levels]), seed)
        return Training(self._columns(x, {j: risk[source] for j, risk in own.items()}), source)

    def transform(self, x: np.ndarray) -> Any:
        return self._columns(self.recipe.divided(x), {})

    def _fit_step(self, j: int, values: np.ndarray, y: np.ndarray, patterns: set[bytes]) -> Number | Lookup:
        name, levels = self.recipe.names[j], self.recipe.levels[j]
        if levels is not None and self.kind == "frame":
            common = np.bincount(slots(values), minlength=len(levels) + 2) >= RARE
            return Lookup(np.r_[-1, np.where(common, np.arange(len(common)) - 1, 0)[1:]][:, None], [name])
        if levels is not None:
            return fit_category(name, levels, values, y, by_rate=self.encoder == "woe")
        step, blank = Number(fit_encoder(self.encoder, values, y, self.recipe.directions[j]), [name]), np.isnan(values)
        if self.kind in ("linear", "dense") and self.encoder != "woe":
            step.fill = 0.0 if blank.all() else float(step.code(np.median(values[~blank])[None])[0])
            if _FEWEST_BLANKS <= blank.sum() < len(blank) and blank.tobytes() not in patterns:
                patterns.add(blank.tobytes())
                step.names.append(f"{name} is missing")
        return step

    def _select(self, x: np.ndarray, y: np.ndarray, own: dict[int, np.ndarray]) -> None:
        """Keeps or drops whole variables, so that every kind of model gets the same ones."""
        rows = slice(None, None, -(-len(x) // 100_000))
        plain = [self.recipe.levels[j] is None for j in self.steps]
        risk = [
            x[:, j] if plain[j] else own.get(j, cross_fitted_risk(x[:, j], y, np.arange(len(y)))) for j in self.steps
        ]
        scores, kept = normal_scores(np.column_stack(risk)[rows]), list(self.steps)
        if self.recipe.max_correlation:
            kept = drop_correlated(scores, y[rows], self.recipe.max_correlation)
        if self.recipe.stepwise:
            kept = [kept[position] for position in stepwise_aic(scores[:, kept], y[rows])]
        self.steps = {j: self.steps[j] for j in kept}

    def _columns(self, x: np.ndarray, own: dict[int, np.ndarray]) -> Any:
        if self.kind == "frame":
            return pd.DataFrame({step.names[0]: self._series(j, step(x[:, j])[:, 0]) for j, step in self.steps.items()})
        prepared = np.empty((len(x), len(self.names)), np.float64 if self.kind == "linear" else np.float32, order="F")
        start = 0
        for j, step in self.steps.items():
            prepared[:, start : start + len(step.names)] = own[j][:, None] if j in own else step(x[:, j])
            start += len(step.names)
        return prepared

    def _series(self, j: int, values: np.ndarray) -> Any:
        levels = self.recipe.levels[j]
        return values if levels is None else pd.Categorical.from_codes(values, ["(rare or unseen)", *levels])
