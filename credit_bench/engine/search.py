"""One entry's search for its settings, on one set of folds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from credit_bench.engine.fitter import Fitter, rounds_of
from credit_bench.engine.pool import OutOfTime, TaskFailed
from credit_bench.engine.study import Study
from credit_bench.engine.tasks import Fitted
from credit_bench.validation.predictions import objective
from credit_bench.validation.tuning import Trial, best_trial, propose, simplest_trial

_PROBED_FOLDS = 2


@dataclass
class Evaluation:
    """What a finished trial leaves behind, in case it is the one chosen."""

    trial: Trial
    score: np.ndarray
    members: dict[str, bytes]
    curve: np.ndarray | None
    warnings: list[str]


class Search:
    def __init__(self, study: Study, fitter: Fitter, splits: list[str]) -> None:
        self.trials: list[Trial] = []
        self._study, self._fitter, self._entry, self._splits = study, fitter, fitter.entry, splits
        self._sign = study.outcome.metrics[study.outcome.tuned].sign
        self._evaluations: list[Evaluation] = []
        self._prunes = study.experiment.tuning.prune and not self._entry.one_se and len(splits) > _PROBED_FOLDS + 1

    @property
    def chosen(self) -> Evaluation:
        trial = simplest_trial(self._entry.search, self.trials) if self._entry.one_se else best_trial(self.trials)
        return next(each for each in self._evaluations if each.trial is trial)

    def extend(self, wanted: int, on_trial: Callable[[], None] = lambda: None) -> None:
        """Runs trials until there are `wanted`, the space is used up, or the next would pass the deadline."""
        space = self._entry.search
        if not self.trials:  # the card's defaults; if those fail, so does the model
            self._try({name: self._entry.params[name] for name in space if name in self._entry.params})
            on_trial()
        while space and len(self.trials) < wanted and self._has_time():
            params = propose(space, self.trials, self._entry.method, wanted, self._study.experiment.seed)
            if params is None:
                break
            try:
                self._try(params)
            except TaskFailed as failure:
                self.trials.append(Trial(params, status="failed", reason=str(failure)))
            except OutOfTime:
                break
            on_trial()

    def _has_time(self) -> bool:
        deadline = self._fitter.deadline
        return deadline is None or time.monotonic() + self.chosen.trial.seconds < deadline

    def _try(self, params: dict[str, Any]) -> None:
        fitter, watch = self._fitter, self._entry.early_stopping
        started, fitter.warnings = fitter.seconds, []
        first = self._splits[:_PROBED_FOLDS] if self._prunes and self.trials else self._splits
        fits = fitter.fit(params, first, watch)
        if first != self._splits and (shortfall := self._shortfall(params, first, fits)):
            self.trials.append(
                Trial(params, self.chosen.trial.gain - shortfall, status="pruned", seconds=fitter.seconds - started)
            )
            return
        fits += fitter.fit(params, self._splits[len(first) :], watch)
        probabilities, curve = fitter.at_one_round_count(params, self._splits, fits)
        score = self._study.outcome.score_of(np.concatenate(probabilities))
        value, folds = objective(self._study.outcome, self._study.slots(self._splits), score)
        gains = [self._sign * each for each in folds]
        trial = Trial(params, self._sign * value, gains, rounds_of(curve), seconds=fitter.seconds - started)
        members = {split: fit.member for split, fit in zip(self._splits, fits, strict=True)}
        self.trials.append(trial)
        self._evaluations.append(Evaluation(trial, score, members, curve, fitter.warnings))
        if not self._entry.one_se:
            self._evaluations = [self.chosen]

    def _shortfall(self, params: dict[str, Any], first: list[str], fits: list[Fitted]) -> float:
        """How far a trial trails the best, if it does so on each of the first folds."""
        outcome, slots = self._study.outcome, self._study.slots(first)
        probabilities, _ = self._fitter.at_one_round_count(params, first, fits)
        scores = self.chosen.score[: len(slots)], outcome.score_of(np.concatenate(probabilities))
        best, ours = (np.array(objective(outcome, slots, score)[1]) for score in scores)
        gaps = self._sign * (best - ours)
        return float(gaps.mean()) if (gaps > 0).all() else 0.0
