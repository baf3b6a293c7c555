"""Turns a schema's variables into the columns that one model is fitted on."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.fields import Sampling
from credit_bench.errors import InputError
from credit_bench.features.binning import RARE
from credit_bench.features.encoders import (
    LARGEST,
    Code,
    Lookup,
    cross_fitted_risk,
    fit_category,
    fit_encoder,
    slots,
)
from credit_bench.features.pairs import Pair, find_pairs
from credit_bench.features.recipe import Recipe
from credit_bench.features.resampling import resample
from credit_bench.features.selection import drop_correlated, normal_scores, stepwise_aic
from credit_bench.metrics.weighting import ENOUGH_ROWS, Weights, of_rows, quantiles

_FEWEST_BLANKS = 5  # an indicator for fewer would only name those rows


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
        return np.array(columns, float).T


class Training(NamedTuple):
    """Holds prepared training rows."""

    x: Any
    source: np.ndarray  # for each row, the training row that it is or was made from


@dataclass
class _Labelled:
    """Holds what is known of the training rows beside their variables."""

    y: np.ndarray
    weights: Weights
    patterns: set[bytes] = field(default_factory=set)  # of the indicators so far

    def is_new_pattern(self, marked: np.ndarray) -> bool:
        """Tells whether no indicator marks these very rows yet, since columns can share one."""
        is_new = marked.tobytes() not in self.patterns
        self.patterns.add(marked.tobytes())
        return is_new


class Preparation:
    """Holds one model's fitted steps, one per variable.

    The kind `linear` encodes and fills blanks, `dense` only fills, `trees` leaves blanks, and
    `frame` gives a DataFrame.
    """

    is_for_scorecard = False  # which bins special codes and rare levels itself
    most_pairs = 0
    pairs: tuple[Pair, ...] = ()  # their columns follow those of the steps

    def __init__(self, recipe: Recipe, kind: str, encoder: str | None = None) -> None:
        self.recipe = recipe
        self.kind = kind
        self.encoder = encoder or {"linear": "rank_gauss", "trees": "flags"}.get(kind, "none")
        self.steps: dict[int, Number | Lookup] = {}

    @property
    def names(self) -> list[str]:
        names = [name for step in self.steps.values() for name in step.names]
        return names + [pair.name(self.recipe.names) for pair in self.pairs]

    def by_variable(self, values: np.ndarray) -> np.ndarray:
        """Sums a figure per prepared column back to the variables. A pair's is shared evenly."""
        origins = self.origins
        shares = np.zeros((len(origins) + len(self.pairs), len(self.recipe.names)))
        shares[np.arange(len(origins)), origins] = 1
        for column, pair in enumerate(self.pairs, len(origins)):
            shares[column, [pair.first, pair.second]] = 0.5
        return values @ shares

    @property
    def origins(self) -> list[int]:
        """Gives the variable that each prepared column comes from, but for the pairs."""
        return [position for position, step in self.steps.items() for _ in step.names]

    @property
    def directions(self) -> list[int]:
        """Says for each prepared column which way risk must run.

        A weight of evidence always rises with it.
        """
        directions = []
        for j, step in self.steps.items():
            way = self.recipe.directions[j]
            directions.append(abs(way) if self.encoder == "woe" else way)
            directions += [0 for _ in step.names[1:]]  # indicators are free
        return directions + [0 for _ in self.pairs]

    def fit(
        self,
        x: np.ndarray,
        y: np.ndarray,
        firm: np.ndarray,
        sampling: Sampling | None = None,
        seed: int = 0,
        weights: Weights = None,
        variables: list[int] | None = None,
    ) -> Training:
        """Learns the steps from the real rows, before any resampling, and prepares the rows.

        With `variables`, the others are left out.
        """
        x = self.recipe.divided(x)
        rows = _Labelled(y, weights)
        kept = range(x.shape[1]) if variables is None else variables
        self.steps = {j: self._fit_step(j, np.ascontiguousarray(x[:, j]), rows) for j in kept}
        own = {
            j: cross_fitted_risk(x[:, j], y, firm, weights)
            for j, step in self.steps.items()
            if isinstance(step, Lookup) and step.uses_labels
        }
        if self.recipe.max_correlation or self.recipe.stepwise:
            self._select(x, rows, own)
        if not self.names:
            raise InputError("No feature varies enough on the training rows. Add data or columns.")
        if self.most_pairs:
            among = [j for j in self.steps if self.recipe.may_pair(j)]
            self.pairs = tuple(find_pairs(self.recipe.measured(x), y, among, self.most_pairs, seed))
        source = np.arange(len(x))
        if sampling:
            x, source = self._resampled(x, y, sampling, seed)
        return Training(self._columns(x, {j: risk[source] for j, risk in own.items()}), source)

    def transform(self, x: np.ndarray) -> Any:
        return self.of_divided(self.recipe.divided(x))

    def of_divided(self, divided: np.ndarray) -> Any:
        """Prepares rows as `transform` does, where amounts are ratios to the size already."""
        return self._columns(divided, {})

    def _resampled(
        self, x: np.ndarray, y: np.ndarray, sampling: Sampling, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Resamples the rows, so that no sampler makes a value between a code and an amount."""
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
        weights = of_rows(rows.weights, others)
        code = fit_encoder(self.encoder, values[others], rows.y[others], direction, weights)
        step = Number(code, [name])
        if codes and not self.is_for_scorecard:
            self._mark_codes(step, codes, values, rows)
        if self.encoder == "woe":
            step.fill = 0.0  # for the codes; blanks have a bin
        elif self.kind in ("linear", "dense"):
            known = ~blank & ~is_code
            step.fill = 0.0
            if known.any():
                median = quantiles(values[known], [0.5], of_rows(rows.weights, known))
                step.fill = float(code(median)[0])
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
        sample = slice(None, None, math.ceil(len(x) / ENOUGH_ROWS))
        y = rows.y[sample]
        weights = of_rows(rows.weights, sample)
        scores = normal_scores(np.column_stack(columns)[sample], weights)
        kept = list(range(len(self.steps)))
        if self.recipe.max_correlation:
            kept = drop_correlated(scores, y, self.recipe.max_correlation, weights)
        if self.recipe.stepwise:
            kept = [kept[position] for position in stepwise_aic(scores[:, kept], y, weights)]
        steps = list(self.steps.items())
        self.steps = dict(steps[position] for position in kept)

    def _columns(self, x: np.ndarray, own: dict[int, np.ndarray]) -> Any:
        if self.kind == "frame":
            return self._frame(x)
        precision = np.float64 if self.kind == "linear" else np.float32
        prepared = np.empty((len(x), len(self.names)), precision, order="F")
        start = 0
        with np.errstate(over="ignore"):  # what is too large for the precision is clipped below
            for j, step in self.steps.items():
                end = start + len(step.names)
                prepared[:, start:end] = own[j][:, None] if j in own else step(x[:, j])
                start = end
        if self.kind == "trees":
            stepped = prepared[:, :start]
            stepped.clip(-LARGEST, LARGEST, out=stepped)
        if self.pairs:
            measured = self.recipe.measured(x)
            for column, pair in enumerate(self.pairs, start):
                prepared[:, column] = pair(measured)
        return prepared

    def _frame(self, x: np.ndarray) -> pd.DataFrame:
        columns = {}
        for j, step in self.steps.items():
            levels = self.recipe.levels[j]
            for name, values in zip(step.names, step(x[:, j]).T, strict=True):
                if levels is not None:
                    values = pd.Categorical.from_codes(values, ["(rare or unseen)", *levels])
                columns[name] = values
        return pd.DataFrame(columns)
