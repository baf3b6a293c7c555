"""Turns any classifier into two hazards: of default, and of leaving without default.

It learns from one row per start and step, with the start's features and the step's number.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from credit_bench.features.preparation import Preparation
from credit_bench.learners.base import Watch
from credit_bench.learners.entries import Entry
from credit_bench.learners.fitting import Classification, Job, Prepared
from credit_bench.learners.member import Member, ScoreScale
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.survival import DEFAULTS, LEAVES, steps_and_state
from credit_bench.metrics.weighting import Weights, of_rows, or_ones

_MOST_EVENTS, _MOST_OTHERS = 20_000, 60_000  # stacked rows that one fit learns from
_FEWEST_EXITS = 10  # with fewer, all loans get the same chance of leaving
_MOST_CELLS = 5_000_000  # that are scored at once


class WithStep(Preparation):
    """Extends a fitted preparation, with columns for one step after its own."""

    def __init__(
        self, inner: Preparation, horizon: int, step: int = 1, is_free: bool = False
    ) -> None:
        vars(self).update(vars(inner))
        self.inner = inner
        self.horizon = horizon
        self.step = step
        self.is_free = is_free  # of monotone constraints, which are about defaults
        if inner.kind == "linear":  # its columns are no variables' alone, as a network's must be
            self.kind = "dense"

    @property
    def step_names(self) -> list[str]:
        """Names the step's columns. A linear model gets a curve; trees and bins find their own."""
        finds_its_curve = self.inner.kind == "trees" or self.inner.is_for_scorecard
        count = min(self.horizon - 1, 1 if finds_its_curve else 2)
        return ["(step)", "(log of the step)"][:count]

    @property
    def names(self) -> list[str]:
        return self.inner.names + self.step_names

    @property
    def directions(self) -> list[int]:
        own = [0 if self.is_free else way for way in self.inner.directions]
        return own + [0] * len(self.step_names)

    def by_variable(self, values: np.ndarray) -> np.ndarray:
        return self.inner.by_variable(values[..., : len(self.inner.names)])

    def transform(self, x: np.ndarray) -> Any:
        return self.stacked(self.inner.transform(x), np.arange(len(x)), np.full(len(x), self.step))

    def stacked(self, prepared: Any, starts: np.ndarray, steps: np.ndarray) -> Any:
        """Returns the prepared rows at `starts`, each with the columns of its step."""
        columns = dict(zip(self.step_names, [steps / self.horizon, np.log(steps)], strict=False))
        if isinstance(prepared, pd.DataFrame):
            return prepared.iloc[starts].reset_index(drop=True).assign(**columns)
        of_steps = [each.astype(prepared.dtype) for each in columns.values()]
        return np.column_stack([prepared[starts], *of_steps])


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
        return WithStep(self.preparation, self.horizon).names

    def at_step(self, step: int) -> Member:
        """Gives the classifier of one step's defaults."""
        columns = WithStep(self.preparation, self.horizon, step)
        return Member(columns, self.estimator, np.arange(2), 2, scale=self.scale)

    def _of_exits(self) -> Member:
        return replace(self.at_step(1), estimator=self.exits, scale=self.exit_scale)

    def cut(self, rounds: int | None) -> Self:
        member = super().cut(rounds)
        if isinstance(self.exits, float):
            return member
        return replace(member, exits=self._of_exits().cut(rounds).estimator)

    def from_prepared(self, prepared: Any) -> np.ndarray:
        columns = WithStep(self.preparation, self.horizon)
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
        cls, y: np.ndarray, event: int, weights: Weights, seed: int = 0, scale: int = 1
    ) -> "Stack":
        """Draws the sample, which `scale` enlarges. A loan cannot default and leave in one step."""
        rng = np.random.default_rng(seed)
        steps, state = steps_and_state(y)
        events = np.flatnonzero(state == event)
        quiet = steps - ((state == event) | (state == DEFAULTS))
        ends = quiet.cumsum()
        drawn = rng.choice(events, min(len(events), scale * _MOST_EVENTS), replace=False)
        cells = np.sort(rng.choice(ends[-1], min(ends[-1], scale * _MOST_OTHERS), replace=False))
        others = np.searchsorted(ends, cells, side="right")
        starts = np.r_[drawn, others]
        sizes = [len(drawn), len(others)]
        steps = np.r_[steps[drawn], cells - ends[others] + quiet[others] + 1]
        weights = of_rows(weights, starts)
        if sizes != [len(events), ends[-1]]:
            stands_for = np.repeat([len(events), ends[-1]] / np.maximum(sizes, 1), sizes)
            weights = or_ones(weights, len(starts)) * stands_for
        return cls(starts, steps, np.repeat([1, 0], sizes), weights)


@dataclass
class Hazards:
    """Learns both hazards from the labels of `metrics.survival`."""

    horizon: int

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        return (steps_and_state(y)[1] == DEFAULTS).astype(int)

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights / weights.mean()

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        """Fits both. The defaults decide when a booster stops, and the exits get as many rounds."""
        defaults, curve = self._fit(job, rows, DEFAULTS)
        member = HazardMember(rows.preparation, defaults.estimator, defaults.seen, 2, self.horizon)
        member.scale = defaults.scale
        stack = Stack.of(rows.y, LEAVES, rows.weights)
        if np.bincount(stack.is_event, minlength=2).min() < _FEWEST_EXITS:
            member.exits = float(np.average(stack.is_event, weights=stack.weights))
        else:
            rounds = job.rounds if curve is None else len(curve)
            exits, _ = self._fit(replace(job, stops_early=False, rounds=rounds), rows, LEAVES)
            member.exits = exits.estimator
            member.exit_scale = exits.scale
        return member, curve

    def _fit(self, job: Job, rows: Prepared, event: int) -> tuple[Member, np.ndarray | None]:
        columns = WithStep(rows.preparation, self.horizon, is_free=event == LEAVES)
        classification = Classification(2)
        stack = Stack.of(rows.y, event, rows.weights, job.seed)
        weights = stack.weights
        if weights is not None:
            weights = classification.weights_of(job.entry, stack.is_event, weights)
        watch = rows.tested
        if job.stops_early:
            tested = Stack.of(watch.y, event, watch.weights, job.seed)
            watched = columns.stacked(watch.x, tested.starts, tested.steps)
            watch = Watch(watched, tested.is_event, tested.weights)
        x = columns.stacked(rows.x, stack.starts, stack.steps)
        amount, firm = rows.amount[stack.starts], rows.firm[stack.starts]
        stacked = Prepared(columns, x, stack.is_event, amount, firm, weights, watch)
        return classification.fit(job, stacked)
