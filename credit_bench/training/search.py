"""Searches for one entry's settings: it fits each trial on the folds, through the pool."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from credit_bench.errors import recorded
from credit_bench.judging.predictions import tuning_figures
from credit_bench.judging.scores import ENOUGH_TO_CHOOSE
from credit_bench.judging.splits import FINAL
from credit_bench.learners.entries import Entry
from credit_bench.learners.fitting import build
from credit_bench.training.pool import OutOfTime, Pool, TaskFailed
from credit_bench.training.proposals import propose
from credit_bench.training.setup import Setup
from credit_bench.training.tasks import Cut, FirstStage, Fit, Fitted
from credit_bench.training.trials import Chooser, Trial, mean_curve, rounds_of

_PROBED_FOLDS = 2  # a trial that trails on both is pruned, and not fitted on the others


@dataclass
class FirstStages:
    """The first stages that all entries share. The first to need one fits it, and others wait."""

    results: dict[tuple[str, str], Any] = field(default_factory=dict)
    locks: defaultdict[str, threading.Lock] = field(
        default_factory=lambda: defaultdict(threading.Lock)
    )


@dataclass
class Spent:
    """The time that workers have spent on one entry."""

    seconds: float = 0.0
    fit_seconds: float = 0.0  # inside the learner's own fits


@dataclass(frozen=True)
class Fitter:
    """Turns one entry's settings into tasks, and waits for their answers."""

    entry: Entry
    pool: Pool
    first_stages: FirstStages
    priority: float = 0
    deadline: float | None = None
    spent: Spent = field(default_factory=Spent)

    def limited(self, deadline: float | None, priority: float = 0) -> "Fitter":
        """Returns a fitter with these limits, which adds to the same count of time."""
        return replace(self, deadline=deadline, priority=priority)

    def at_once(self) -> "Fitter":
        """Returns a fitter for short tasks that a whole model waits for.

        They go first, also after the deadline.
        """
        return self.limited(None, -math.inf)

    def run(self, tasks: list[Any]) -> list[Any]:
        replies = self.pool.run(tasks, self.priority, self.deadline)
        ignored = self.entry.ignore_warnings
        for reply in replies:
            self.spent.seconds += reply.seconds
            if isinstance(reply.value, Fitted):
                self.spent.fit_seconds += reply.value.seconds
                reply.value.warnings = [
                    text for kind, text in reply.warnings if kind not in ignored
                ]
        return [reply.value for reply in replies]

    def fit(
        self,
        params: dict[str, Any],
        splits: list[str],
        watch: bool = False,
        rounds: int | None = None,
        keep: bool = False,
    ) -> list[Fitted]:
        stages = self._first_stages(params, splits)
        tasks = [
            Fit(self.entry, params, split, watch, rounds, keep, stage)
            for split, stage in zip(splits, stages, strict=True)
        ]
        return self.run(tasks)

    def at_rounds(
        self,
        params: dict[str, Any],
        fits: dict[str, Fitted],
        rounds: dict[str, int | None],
        least_share: float,
    ) -> list[np.ndarray]:
        """Returns each split's output, and a booster's at the given round count.

        A booster that stopped before that count gives that of its last round. One that got less
        than `least_share` of the way is fitted again.
        """
        tasks: dict[str, Cut | Fit] = {}
        for split, fit in fits.items():
            wanted = rounds[split]
            if wanted and fit.curve is not None and len(fit.curve) < least_share * wanted:
                (stage,) = self._first_stages(params, [split])
                tasks[split] = Fit(self.entry, params, split, rounds=wanted, first_stage=stage)
            elif wanted or fit.curve is not None:
                tasks[split] = Cut(Fit(self.entry, params, split), wanted, fit.member)
        found = {split: fit.output for split, fit in fits.items()}
        could_be_late = self.deadline and any(isinstance(task, Fit) for task in tasks.values())
        fitter = self if could_be_late else self.at_once()
        answers = fitter.run(list(tasks.values()))
        for split, answer in zip(tasks, answers, strict=True):
            found[split] = answer.output
        return list(found.values())

    def _first_stages(self, params: dict[str, Any], splits: list[str]) -> list[Any]:
        if not self.entry.two_stage:
            return [None] * len(splits)
        try:
            source = build(self.entry, params, 0).first_stage_key()
        except Exception as error:
            raise TaskFailed(recorded(error)) from None
        entry = self.entry
        shared = repr((source, entry.prepare, entry.encoder, entry.sampling, entry.left_out))
        known = self.first_stages.results
        with self.first_stages.locks[shared]:
            missing = [split for split in splits if (shared, split) not in known]
            found = self.run([FirstStage(self.entry, params, shared, split) for split in missing])
            for split, stage in zip(missing, found, strict=True):
                known[shared, split] = stage
        return [known[shared, split] for split in splits]


class Search:
    """Holds the trials, and the scores and fits of those that may still be chosen."""

    def __init__(self, setup: Setup, entry: Entry, folds: list[str]) -> None:
        plan = setup.plan
        self.trials: list[Trial] = []
        self.is_used_up = not entry.search  # whether no setting is left to try
        self.folds = folds
        self.splits = [*plan.initial, *folds]
        # By the trial's number: each split's test rows at the rounds that the others chose.
        self.scores: dict[int, np.ndarray] = {}
        self.fits: dict[int, dict[str, Fitted]] = {}
        self._setup = setup
        self._entry = entry
        self._prunes = (
            setup.experiment.tuning.prune
            and not entry.one_se
            and plan.may_prune(folds)
            and len(folds) > _PROBED_FOLDS + 1
        )

    @cached_property
    def _chooser(self) -> Chooser:
        setup = self._setup
        steps = setup.steps_of(self.splits)[:-1]
        may_learn_from = [
            [not (other.judged & ~step.learnt_from).any() for other in steps] for step in steps
        ]
        development = setup.dataset.y[setup.plan.splits[FINAL].train]
        is_small = setup.outcome.informative_rows(development) < ENOUGH_TO_CHOOSE
        needs_clear_gain = is_small and not (setup.plan.walks_forward or self._entry.one_se)
        return Chooser(
            self._entry.search,
            self.folds,
            np.array(may_learn_from),
            self._entry.one_se,
            needs_clear_gain,
        )

    @property
    def chosen(self) -> int:
        """Gives the number of the final model's trial."""
        return self._chooser.of_final_model(self.trials)

    @property
    def fold_choices(self) -> list[int]:
        """Gives the number of the trial that each fold is judged with."""
        folds = range(len(self._chooser.may_learn_from))
        return [self._chooser.of_fold(self.trials, fold) for fold in folds]

    def extend(
        self, fitter: Fitter, wanted: int, on_trial: Callable[[], None] = lambda: None
    ) -> None:
        """Runs trials until there are `wanted`, the space is used up, or the time is."""
        entry = self._entry
        if not self.trials:  # the card's defaults; if those fail, so does the model
            self._try(
                fitter, {name: entry.params[name] for name in entry.search if name in entry.params}
            )
            on_trial()
        method = self._setup.plan.search_method(entry.method)
        while not self.is_used_up and len(self.trials) < wanted:
            seconds = self.trials[self.chosen].seconds
            if fitter.deadline and time.monotonic() + seconds > fitter.deadline:
                break
            params = propose(entry.search, self.trials, method, wanted, self._setup.experiment.seed)
            if params is None:
                self.is_used_up = True
                break
            try:
                self._try(fitter, params)
            except TaskFailed as failure:
                self.trials.append(Trial(params, status="failed", reason=str(failure)))
            except OutOfTime:
                break
            on_trial()

    def scores_at(
        self,
        fitter: Fitter,
        params: dict[str, Any],
        fits: dict[str, Fitted],
        rounds: dict[str, int | None],
        least_share: float = 0,
    ) -> np.ndarray:
        outputs = fitter.at_rounds(params, fits, rounds, least_share)
        return self._setup.outcome.policy().score_of(np.concatenate(outputs))

    def _try(self, fitter: Fitter, params: dict[str, Any]) -> None:
        """Adds one trial. It is pruned if it trails on both probed folds."""
        started = fitter.spent.seconds
        fits: dict[str, Fitted] = {}
        shortfalls = np.zeros(_PROBED_FOLDS)
        if self.trials and self._prunes:
            fits = self._fit(fitter, params, self.splits[:_PROBED_FOLDS])
            shortfalls = self._shortfalls(fitter, params, fits)
        if (shortfalls > 0).all():
            estimate = self.trials[self.chosen].gain - shortfalls.mean()
            trial = Trial(params, estimate, status="pruned")
        else:
            fits |= self._fit(fitter, params, self.splits[len(fits) :])
            trial, self.scores[len(self.trials)] = self._measured(fitter, params, fits)
            self.fits[len(self.trials)] = fits
            # It trails on one probed fold, and so the other has saved it.
            trial.spared_by = [1 - probe for probe in np.flatnonzero(shortfalls > 0).tolist()]
        trial.seconds = fitter.spent.seconds - started
        self.trials.append(trial)
        # Fold models are large. An overtaken trial is never chosen again, but under the 1-SE rule.
        if not self._entry.one_se:
            self.fits = {self.chosen: self.fits[self.chosen]}
            self.scores = {k: self.scores[k] for k in [*self.fold_choices, self.chosen]}

    def _fit(self, fitter: Fitter, params: dict[str, Any], splits: list[str]) -> dict[str, Fitted]:
        entry = self._entry
        fits = fitter.fit(params, splits, entry.early_stopping, keep=entry.final == "mean")
        return dict(zip(splits, fits, strict=True))

    def _measured(
        self, fitter: Fitter, params: dict[str, Any], fits: dict[str, Fitted]
    ) -> tuple[Trial, np.ndarray]:
        """Returns a finished trial and its scores. Each fold takes the rounds that others chose."""
        plan = self._setup.plan
        sources = plan.sources_of_rounds(self.folds)
        rounds = {key: rounds_of(curve_of(fits, sources[key])) for key in self.splits}
        # Out of time, a fold's own labels may not even decide how far its booster gets.
        least_share = 1 if plan.walks_forward else 0
        score = self.scores_at(fitter, params, fits, rounds, least_share)
        steps = self._setup.steps_of(self.splits)
        subsets = [step.judged for step in steps[:-1]] + [step.learnt_from for step in steps]
        gains = self._gains(self.splits, score, subsets).tolist()
        folds = len(steps) - 1
        trial = Trial(params, gains[-1], gains[:folds], rounds_of(curve_of(fits, self.folds)))
        trial.gains_without = gains[folds:-1]
        trial.rounds_of_split = rounds
        return trial, score

    def _shortfalls(
        self, fitter: Fitter, params: dict[str, Any], fits: dict[str, Fitted]
    ) -> np.ndarray:
        """Returns how far the trial trails, on each probed fold, the choice of the other fold."""
        probed = list(fits)
        own_rows = [step.judged for step in self._setup.steps_of(probed)[:-1]]
        rounds: dict[str, int | None] = dict.fromkeys(probed, rounds_of(curve_of(fits, probed)))
        ours = self.scores_at(fitter, params, fits, rounds)
        rivals = []
        for probe in range(_PROBED_FOLDS):
            score = self.scores[self._chooser.of_fold(self.trials, 1 - probe)]
            rivals.append(self._gains(probed, score[: len(ours)], own_rows)[probe])
        return np.array(rivals) - self._gains(probed, ours, own_rows)

    def _gains(self, splits: list[str], score: np.ndarray, subsets: list[np.ndarray]) -> np.ndarray:
        outcome = self._setup.outcome
        figures = tuning_figures(outcome, self._setup.tested_by(splits), score, np.array(subsets))
        return outcome.metrics[outcome.tuned].sign * figures


def curve_of(fits: dict[str, Fitted], splits: list[str]) -> np.ndarray | None:
    """Returns a booster's mean validation curve. A fold with one class only has none."""
    curves = [curve for key in splits if (curve := fits[key].curve) is not None]
    return mean_curve(curves) if curves else None
