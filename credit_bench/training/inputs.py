"""Defines what every task may read, and how a worker carries a task out."""

import threading
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from credit_bench.errors import describe
from credit_bench.features.preparation import Preparation
from credit_bench.features.recipe import Recipe
from credit_bench.judging.splits import FINAL, Split
from credit_bench.learners.base import Watch
from credit_bench.learners.entries import Entry
from credit_bench.learners.fitting import Objective, Prepared
from credit_bench.metrics.weighting import Weights, of_rows

# Prepared folds that one worker keeps.
_CACHE_BYTES = 300_000_000
_LARGE_BYTES = 40_000_000  # of one fold; a worker then keeps no other
_CACHE_FOLDS = 40
_BYTES_PER_CELL = 8
_FURTHER_CELLS = 8  # of a row: its label, amount, firm and weight, and what boosters make of it
_LONGEST_WARNING = 300
_WORTH_TELLING = ("FitWarning", "ConvergenceWarning")
_cache_lock = threading.Lock()
_current = threading.local()


@dataclass
class TaskInputs:
    """The data and its splits. It goes to each worker once. The holdout's labels are not in it."""

    x: np.ndarray
    y: np.ndarray
    firm: np.ndarray
    amount: np.ndarray
    splits: dict[str, Split]
    recipe: Recipe
    objective: Objective
    seed: int
    weights: Weights = None
    period: np.ndarray | None = None  # where labels follow a loan from it
    # Out of time, where labels are cut at the last period of their rows.
    seen_for: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    _folds: dict[tuple[Any, ...], Prepared] = field(default_factory=dict)
    _screened: dict[str, list[int]] = field(default_factory=dict)  # per split

    @property
    def is_large(self) -> bool:
        """Tells whether memory counts for more than the time to prepare a fold again."""
        return _bytes_of(self.x) > _LARGE_BYTES

    def prepared(self, entry: Entry, split: str, seed: int) -> Prepared:
        """Returns a split's rows, prepared once for all models and trials that want them alike."""
        key = (
            split,
            entry.prepare,
            entry.encoder,
            entry.scorecard,
            entry.pairs,
            repr(entry.sampling),
            tuple(entry.left_out),
        )
        with _cache_lock:
            rows = self._folds.pop(key, None)
            self._make_room(0 if rows else _bytes_of(self.x))
        rows = rows or self._prepare(entry, split, seed)
        with _cache_lock:
            self._folds[key] = rows
        if entry.estimator.startswith(("credit_bench.", "xgboost.", "lightgbm.", "catboost.")):
            return rows
        # A plugin may write into its input, which the next model would then inherit.
        tested = rows.tested._replace(x=rows.tested.x.copy())
        return replace(
            rows, x=rows.x.copy(), y=rows.y.copy(), amount=rows.amount.copy(), tested=tested
        )

    def forget_folds(self) -> None:
        with _cache_lock:
            self._folds.clear()

    def _prepare(self, entry: Entry, split: str, seed: int) -> Prepared:
        train = self.splits[split].train
        preparation = Preparation(self.recipe, entry.prepare, entry.encoder)
        preparation.is_for_scorecard = entry.scorecard
        preparation.most_pairs = entry.pairs
        weights = of_rows(self.weights, train)
        y = self._labels(train)
        risk = self.objective.risk_of(y)
        offered = self._offered(split, risk)
        variables = [position for position in offered if position not in entry.left_out]
        raw = self._rows(train, variables)
        x, source = preparation.fit(
            raw, risk, self.firm[train], entry.sampling, seed, weights, variables
        )
        del raw
        at = train[source]
        if weights is not None:
            weights = self.objective.weights_of(entry, y[source], weights[source])
        test = self.splits[split].test
        if split == FINAL:  # the holdout is scored by the finished model
            test = test[:0]
        prepared = preparation.transform(self._rows(test, variables))
        tested = Watch(prepared, self._labels(test), of_rows(self.weights, test))
        period = None if self.period is None else self.period[at]
        amount, firm = self.amount[at], self.firm[at]
        return Prepared(preparation, x, y[source], amount, firm, weights, tested, period)

    def _labels(self, at: np.ndarray) -> np.ndarray:
        if self.period is None or self.seen_for is None or not len(at):
            return self.y[at]
        return self.seen_for(self.y[at], self.period[at].max() - self.period[at] + 1)

    def _offered(self, split: str, risk: np.ndarray) -> list[int]:
        """Returns the variables that models may use. On a wide table, each split screens them."""
        everything = list(range(self.x.shape[1]))
        if not self.recipe.screens:
            return everything
        if split not in self._screened:
            rows = self._rows(self.splits[split].train, everything)
            self._screened[split] = self.recipe.screened(rows, risk)
        return self._screened[split]

    def _rows(self, at: np.ndarray, variables: list[int]) -> np.ndarray:
        """Returns these rows, with 0 in the columns of all other variables.

        So those cost no time, and no sampler finds neighbours by them.
        """
        columns = np.asarray(self.x).T
        rows = np.zeros((len(at), len(columns)), order="F")  # as preparation reads them
        sizes = [] if self.recipe.size is None else [self.recipe.size]
        for position in [*variables, *sizes]:
            rows[:, position] = columns[position].take(at)
        return rows

    def _make_room(self, needed: int) -> None:
        def held() -> int:
            folds = self._folds.values()
            return sum(_bytes_of(rows.x) + _bytes_of(rows.tested.x) for rows in folds)

        room = 0 if self.is_large else _CACHE_BYTES
        while self._folds and (len(self._folds) >= _CACHE_FOLDS or held() + needed > room):
            del self._folds[next(iter(self._folds))]


def _bytes_of(rows: Any) -> int:
    return _BYTES_PER_CELL * (rows.size + _FURTHER_CELLS * rows.shape[0])


class Task:
    """Work for a worker. Its `repr` names its result, and omits fields that follow from others."""

    def run(self, inputs: TaskInputs) -> Any:
        raise NotImplementedError


@dataclass
class Reply:
    """A task's value or its error, with its time and the warnings that it raised."""

    value: Any = None
    error: str | None = None
    trace: str = ""  # of the error; it travels, since a worker may be on another machine
    seconds: float = 0.0
    warnings: list[tuple[str, str]] = field(default_factory=list)  # each one's class name and text


def _keep_warning(message: Warning | str, category: type[Warning], *_: Any) -> None:
    text = " ".join(str(message).split())
    if category.__name__ in _WORTH_TELLING:
        getattr(_current, "warnings", []).append((category.__name__, text[:_LONGEST_WARNING]))


def execute(task: Task, inputs: TaskInputs) -> Reply:
    """Runs a task, and returns its value or its error. It never raises.

    Warnings are kept per thread, since a Dask worker runs several tasks at once.
    """
    warnings.showwarning = _keep_warning  # type: ignore[assignment]
    warnings.simplefilter("always", UserWarning)
    reply = Reply()
    started = time.perf_counter()
    _current.warnings = reply.warnings
    try:
        reply.value = task.run(inputs)
    except (Exception, SystemExit) as error:
        reply.error = describe(error)
        reply.trace = traceback.format_exc()
    reply.seconds = time.perf_counter() - started
    return reply
