"""Turns any classifier into two hazards: of default, and of leaving without default.

It learns from one row per start and step, with the start's features and the step's number. A
feature such as arrears says much of the next step and little of later ones. Each column whose
effect is seen to fade gets further columns, which let the classifier weigh it by the step.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from credit_bench.data.economy import Economy
from credit_bench.features.preparation import Preparation
from credit_bench.learners.base import Watch
from credit_bench.learners.entries import Entry
from credit_bench.learners.fitting import Classification, Job, Prepared
from credit_bench.learners.member import Member, ScoreScale
from credit_bench.learners.period_effects import PeriodEffects
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.survival import DEFAULTS, LEAVES, steps_and_state
from credit_bench.metrics.weighting import Weights, of_rows, or_ones

_MOST_EVENTS, _MOST_OTHERS = (
    35_000,
    105_000,
)  # stacked rows of a whole table, of which a fit has a part
_FEWEST_EXITS = 10  # with fewer, all loans get the same chance of leaving
_MOST_CELLS = 5_000_000  # that are scored at once
_FADES = 3  # standard errors by which a column's effect must change with the step
_MOST_FADING = 12  # columns
_EARLY_STEPS = (1, 3)  # up to each, trees and bins get a copy of a fading column
_SMALLER_SAMPLE = 0.3  # is enough for the periods' effects


class WithStep(Preparation):
    """Extends a fitted preparation, with columns for one step after its own."""

    def __init__(
        self,
        inner: Preparation,
        horizon: int,
        fading: tuple[int, ...] = (),
        step: int = 1,
        is_free: bool = False,
    ) -> None:
        vars(self).update(vars(inner))
        self.inner = inner
        self.horizon = horizon
        self.fading = fading  # positions among the inner columns
        self.step = step
        self.is_free = is_free  # of monotone constraints, which are about defaults
        if inner.kind == "linear":  # its columns are no variables' alone, as a network's must be
            self.kind = "dense"

    @property
    def finds_its_curve(self) -> bool:
        """Tells whether it is for trees or bins. A linear model must be given its curves."""
        return self.inner.kind in ("trees", "frame")

    @property
    def step_names(self) -> list[str]:
        is_one_enough = self.inner.kind == "trees" or self.inner.is_for_scorecard
        count = min(self.horizon - 1, 1 if is_one_enough else 2)
        return ["(step)", "(log of the step)"][:count]

    @property
    def _forms(self) -> list[str]:
        """Names the further columns of each fading one. A short horizon has room for fewer."""
        if self.finds_its_curve:
            return [f"{{}} (up to step {last})" for last in _EARLY_STEPS if last < self.horizon]
        return ["{} / step", "{} * log of the step"][: self.horizon - 1]

    @property
    def _faded(self) -> list[int]:
        """Gives the inner column that each of those further columns comes from."""
        return [position for position in self.fading for _ in self._forms]

    @property
    def names(self) -> list[str]:
        own = self.inner.names
        faded = [form.format(own[position]) for position in self.fading for form in self._forms]
        return own + faded + self.step_names

    @property
    def origins(self) -> list[int]:
        own = self.inner.origins
        return own if self.pairs else own + [own[position] for position in self._faded]

    @property
    def directions(self) -> list[int]:
        own = [0 if self.is_free else way for way in self.inner.directions]
        return own + [own[position] for position in self._faded] + [0] * len(self.step_names)

    def by_variable(self, values: np.ndarray) -> np.ndarray:
        width = len(self.inner.names)
        own = values[..., :width].copy()
        for column, position in enumerate(self._faded, width):
            own[..., position] += values[..., column]
        return self.inner.by_variable(own)

    def transform(self, x: np.ndarray) -> Any:
        return self.stacked(self.inner.transform(x), np.arange(len(x)), np.full(len(x), self.step))

    def stacked(self, prepared: Any, starts: np.ndarray, steps: np.ndarray) -> Any:
        """Returns the prepared rows at `starts`, each with the columns of its step."""
        of_steps = [steps / self.horizon, np.log(steps)][: len(self.step_names)]
        if isinstance(prepared, pd.DataFrame):
            rows = prepared.iloc[starts].reset_index(drop=True)
            early = [steps <= last for last in _EARLY_STEPS[: len(self._forms)]]
            faded = [rows.iloc[:, j].where(each) for j in self.fading for each in early]
            names = self.names[rows.shape[1] :]
            return rows.assign(**dict(zip(names, [*faded, *of_steps], strict=True)))
        rows = prepared[starts]
        factors = [1 / steps, np.log(steps)]
        if self.finds_its_curve:
            factors = [np.where(steps <= last, 1, np.nan) for last in _EARLY_STEPS]
        faded = [rows[:, j] * each for j in self.fading for each in factors[: len(self._forms)]]
        return np.column_stack([rows, *(each.astype(rows.dtype) for each in [*faded, *of_steps])])


def fading_columns(prepared: Any, stack: "Stack") -> tuple[int, ...]:
    """Finds the columns in which early defaults differ more from other loans than late ones do.

    That is Schoenfeld's test of proportional hazards, on each column's ranks alone.
    """
    is_event = stack.is_event == 1
    steps = stack.steps[is_event]
    if len(np.unique(steps)) < 2:
        return ()
    weights = or_ones(stack.weights, len(is_event))
    at_risk = np.bincount(stack.steps, weights)
    earliness = steps**-0.5 - np.mean(steps**-0.5)
    evidence = []
    for ranks in _ranks_of_columns(prepared, stack):
        usual = np.bincount(stack.steps, weights * ranks)[steps] / at_risk[steps]
        residuals = ranks[is_event] - usual
        products = (residuals - residuals.mean()) * earliness
        spread = np.linalg.norm(products)
        evidence.append(abs(products.sum()) / spread if np.ptp(ranks) and spread else 0.0)
    strongest = np.argsort(evidence)[::-1][:_MOST_FADING]
    return tuple(sorted(int(position) for position in strongest if evidence[position] > _FADES))


def _ranks_of_columns(prepared: Any, stack: "Stack") -> Iterator[np.ndarray]:
    """Gives each column's ranks on the stacked rows, whatever it was prepared for."""
    for _, column in pd.DataFrame(prepared).items():
        if isinstance(column.dtype, pd.CategoricalDtype):  # levels are ranked by their risk
            levels = column.cat.codes.to_numpy()[stack.starts]
            yield pd.Series(stack.is_event).groupby(levels).transform("mean").rank().to_numpy()
        else:
            yield column.rank(na_option="top").to_numpy()[stack.starts]


@dataclass
class HazardMember(Member):
    """Predicts the hazard of default in each step, and then that of leaving in each."""

    horizon: int = 1
    exits: Any = 0.0  # an estimator, or one chance for all
    exit_scale: ScoreScale | None = None

    @property
    def sql_form(self) -> None:
        return None

    @property
    def column_names(self) -> list[str]:
        return WithStep(self.preparation, self.horizon, self.fading).names

    def at_step(self, step: int) -> Member:
        """Gives the classifier of one step's defaults."""
        columns = WithStep(self.preparation, self.horizon, self.fading, step)
        return Member(columns, self.estimator, np.arange(2), 2, scale=self.scale)

    def _of_exits(self) -> Member:
        return replace(self.at_step(1), estimator=self.exits, scale=self.exit_scale)

    def cut(self, rounds: int | None) -> Self:
        member = super().cut(rounds)
        if isinstance(self.exits, float):
            return member
        return replace(member, exits=self._of_exits().cut(rounds).estimator)

    def from_prepared(self, prepared: Any) -> np.ndarray:
        columns = WithStep(self.preparation, self.horizon, self.fading)
        hazards = np.empty((len(prepared), 2, self.horizon))
        size = max(_MOST_CELLS // (self.horizon * prepared.shape[1]), 1)
        for first in range(0, len(prepared), size):
            starts = np.arange(first, min(first + size, len(prepared)))
            steps = np.tile(np.arange(1, self.horizon + 1), len(starts))
            stacked = columns.stacked(prepared, starts.repeat(self.horizon), steps)
            for number, member in enumerate((self.at_step(1), self._of_exits())):
                if isinstance(member.estimator, float):
                    hazards[starts, number] = member.estimator
                else:
                    chances = member.from_prepared(stacked)[:, 1]
                    hazards[starts, number] = chances.reshape(len(starts), -1)
        return hazards.reshape(len(prepared), -1)

    @staticmethod
    def mean_of(outputs: np.ndarray) -> np.ndarray:
        return expit(log_odds(outputs).mean(axis=0))


@dataclass
class Stack:
    """Holds a weighted sample of the steps that loans are at risk in."""

    starts: np.ndarray
    steps: np.ndarray
    is_event: np.ndarray
    weights: Weights

    @classmethod
    def of(
        cls, y: np.ndarray, event: int, weights: Weights, seed: int = 0, scale: float = 1
    ) -> "Stack":
        """Draws the sample, which `scale` enlarges. A loan cannot default and leave in one step."""
        rng = np.random.default_rng(seed)
        steps, state = steps_and_state(y)
        events = np.flatnonzero(state == event)
        drawn = rng.choice(events, min(len(events), int(scale * _MOST_EVENTS)), replace=False)
        quiet = steps - ((state == event) | (state == DEFAULTS))
        longest_first = np.argsort(-quiet, kind="stable")
        at_risk = np.bincount(quiet)[:0:-1].cumsum()[::-1]  # in each step, with no event
        sizes = _sizes_of_steps(at_risk, scale * _MOST_OTHERS)
        others = [
            np.sort(rng.choice(longest_first[:count], size, replace=False))
            for count, size in zip(at_risk, sizes, strict=True)
        ]
        starts = np.concatenate([drawn, *others])
        steps = np.r_[steps[drawn], np.repeat(np.arange(len(sizes)) + 1, sizes)]
        weights = of_rows(weights, starts)
        counts, sizes = np.r_[len(events), at_risk], np.r_[len(drawn), sizes]
        if (sizes < counts).any():
            stands_for = np.repeat(counts / np.maximum(sizes, 1), sizes)
            weights = or_ones(weights, len(starts)) * stands_for
        return cls(starts, steps, (np.arange(len(starts)) < len(drawn)).astype(int), weights)


def _sizes_of_steps(at_risk: np.ndarray, most: float) -> np.ndarray:
    """Shares a sample out. Early steps get more, since every later PD rests on them."""
    if at_risk.sum() <= most:
        return at_risk
    shares = at_risk / np.sqrt(np.arange(len(at_risk)) + 1)
    return np.minimum(np.ceil(most * shares / shares.sum()), at_risk).astype(int)


@dataclass
class Hazards:
    """Learns both hazards from the labels of `metrics.survival`."""

    horizon: int
    starts: int = 0  # of the whole table
    economy: Economy | None = None

    def _stack(self, rows: Prepared, event: int, seed: int) -> Stack:
        """Samples every split at one rate, or a forest's stored model would differ in its level."""
        share = len(rows.y) / (self.starts or len(rows.y))
        return Stack.of(rows.y, event, rows.weights, seed, share)

    def _net_of_the_economy(self, rows: Prepared, stack: Stack, seed: int) -> np.ndarray:
        """Gives weights that take the economy's part out of the odds that a classifier learns."""
        assert rows.period is not None and self.economy is not None
        start = self.economy.places_of(rows.period)
        places = self.economy.places_of_steps(self.horizon)

        def periods_of(lines: Stack) -> tuple[np.ndarray, np.ndarray]:
            return start[lines.starts], places[start[lines.starts], lines.steps - 1]

        if "periods" not in rows.shared:
            sample = Stack.of(rows.y, DEFAULTS, rows.weights, seed, _SMALLER_SAMPLE)
            columns = [ndtri(each / (each.max() + 1)) for each in _ranks_of_columns(rows.x, sample)]
            columns += [sample.steps, np.log(sample.steps)]
            x, y = np.column_stack(columns), sample.is_event
            effects = PeriodEffects.of(x, *periods_of(sample), y, sample.weights, self.economy)
            rows.shared["periods"] = effects
        # If the good rows count twice, a classifier learns half the odds.
        factors = np.exp(rows.shared["periods"].at(*periods_of(stack)))
        weights = or_ones(stack.weights, len(factors))
        is_good = stack.is_event == 0
        factors /= np.average(factors[is_good], weights=weights[is_good])
        return np.where(is_good, weights * factors, weights)

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        return (steps_and_state(y)[1] == DEFAULTS).astype(int)

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights / weights.mean()

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        """Fits both. The defaults decide when a booster stops, and the exits get as many rounds."""
        if "fading" not in rows.shared:
            rows.shared["fading"] = fading_columns(rows.x, self._stack(rows, DEFAULTS, job.seed))
        fading = rows.shared["fading"]
        defaults, curve = self._fit(job, rows, DEFAULTS, fading)
        member = HazardMember(rows.preparation, defaults.estimator, defaults.seen, 2, self.horizon)
        member.scale, member.fading = defaults.scale, fading
        stack = Stack.of(rows.y, LEAVES, rows.weights)
        if np.bincount(stack.is_event, minlength=2).min() < _FEWEST_EXITS:
            member.exits = float(np.average(stack.is_event, weights=stack.weights))
        else:
            rounds = job.rounds if curve is None else len(curve)
            job = replace(job, stops_early=False, rounds=rounds)
            exits, _ = self._fit(job, rows, LEAVES, fading)
            member.exits = exits.estimator
            member.exit_scale = exits.scale
        return member, curve

    def _fit(
        self, job: Job, rows: Prepared, event: int, fading: tuple[int, ...]
    ) -> tuple[Member, np.ndarray | None]:
        columns = WithStep(rows.preparation, self.horizon, fading, is_free=event == LEAVES)
        classification = Classification(2)
        stack = self._stack(rows, event, job.seed)
        weights = stack.weights
        if self.economy and event == DEFAULTS:
            weights = self._net_of_the_economy(rows, stack, job.seed)
        if weights is not None:
            weights = classification.weights_of(job.entry, stack.is_event, weights)
        watch = rows.tested
        if job.stops_early:
            tested = Stack.of(watch.y, event, watch.weights, job.seed, scale=0.5)
            watched = columns.stacked(watch.x, tested.starts, tested.steps)
            watch = Watch(watched, tested.is_event, tested.weights)
        x = columns.stacked(rows.x, stack.starts, stack.steps)
        amount, firm = rows.amount[stack.starts], rows.firm[stack.starts]
        stacked = Prepared(columns, x, stack.is_event, amount, firm, weights, watch)
        return classification.fit(job, stacked)
