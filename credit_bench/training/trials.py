"""Defines the trials of a search: their space, their results, and which one each model takes."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from credit_bench.config.settings import Dimension

Space = dict[str, Dimension]
_CLEAR_GAIN = 4  # standard errors; it is high because there are few folds and many trials


def is_whole(dimension: Dimension) -> bool:
    return isinstance(dimension.low, int) and isinstance(dimension.high, int)


def position(dimension: Dimension, value: Any) -> float:
    """Returns where a value lies in its range, from 0 to 1, or NaN if it is not in it."""
    choices = dimension.choices
    if choices:
        if value not in choices:
            return math.nan
        return choices.index(value) / max(len(choices) - 1, 1)
    low, high = np.array([dimension.low, dimension.high], float)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:
        return math.nan
    if dimension.log:
        low, high, value = np.log([low, high, value])
    return float((value - low) / (high - low))


def value_at(dimension: Dimension, share: float) -> Any:
    """Returns the value that lies `share` of the way through its range."""
    choices = dimension.choices
    if choices:
        return choices[min(int(share * len(choices)), len(choices) - 1)]
    low, high = np.array([dimension.low, dimension.high], float)
    value = low * (high / low) ** share if dimension.log else low + share * (high - low)
    if is_whole(dimension):
        return round(value)
    short = float(f"{value:.4g}")  # people read these settings, and type them into cards
    return float(np.clip(short, low, high))


@dataclass
class Trial:
    """One setting of a model, and how it did on the folds."""

    params: dict[str, Any]
    gain: float = math.nan  # the metric, signed so that higher is better; an estimate where pruned
    folds: list[float] = field(default_factory=list)
    rounds: int | None = None
    status: Literal["finished", "pruned", "failed"] = "finished"
    seconds: float = 0.0
    reason: str | None = None
    # Per fold, the gain on the rows that the fold may learn from.
    gains_without: list[float] = field(default_factory=list)
    rounds_of_split: dict[str, int | None] = field(default_factory=dict)  # as the others chose them
    spared_by: list[int] = field(default_factory=list)  # the folds that saved it from pruning


def best_trial(trials: list[Trial]) -> Trial:
    finished = [trial for trial in trials if trial.status == "finished"]
    return max(finished, key=lambda trial: np.nan_to_num(trial.gain, nan=-np.inf))


def is_clearly_better(trial: Trial, other: Trial) -> bool:
    """Compares two trials fold by fold. One fold cannot show a clear gain, so it is believed."""
    gaps = np.subtract(trial.folds, other.folds)
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) < 2:
        return True
    return bool(gaps.mean() > _CLEAR_GAIN * gaps.std(ddof=1) / np.sqrt(len(gaps)))


def simplest_trial(space: Space, trials: list[Trial]) -> Trial:
    """Returns the simplest trial within one standard error of the best, which is the 1-SE rule."""
    best = best_trial(trials)
    least_gain = best.gain - _standard_error(best)
    near = [trial for trial in trials if trial.status == "finished" and trial.gain >= least_gain]
    return min(
        near or [best],
        key=lambda trial: (_complexity(space, trial), trial.rounds or 0, -trial.gain),
    )


def _standard_error(trial: Trial) -> float:
    folds = np.array(trial.folds)[np.isfinite(trial.folds)]
    if len(folds) < 2:
        return 0.0
    # A loss in money is a sum, so its folds are on a smaller scale than the whole figure.
    scale = abs(trial.gain / folds.mean()) if folds.mean() else 1.0
    return float(scale * folds.std(ddof=1) / np.sqrt(len(folds)))


def _complexity(space: Space, trial: Trial) -> float:
    """Adds up how far the settings lie from the simple ends of their ranges."""
    total = 0.0
    for name, dimension in space.items():
        place = np.nan_to_num(position(dimension, trial.params.get(name)), nan=0.5)
        if dimension.simpler == "low":
            total += place
        elif dimension.simpler == "high":
            total += 1 - place
    return round(total, 9)  # so that rounding breaks no tie


def mean_curve(curves: list[np.ndarray]) -> np.ndarray:
    """Returns the folds' mean validation loss per round. One that stopped keeps its last loss."""
    longest = max(map(len, curves))
    return np.mean([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves], axis=0)


def rounds_of(curve: np.ndarray | None) -> int | None:
    """Returns the round count at which a validation curve is lowest."""
    return None if curve is None else int(curve.argmin()) + 1


@dataclass
class Chooser:
    """Picks the trial of the final model, and for each fold a trial that it had no say in."""

    space: Space
    folds: list[str]
    may_learn_from: np.ndarray  # per fold, a mask of the folds
    one_se: bool
    # The other folds' models were trained on this fold's rows, so a chance pattern can still please
    # both. With few defaults that matters, and a fold leaves the defaults only for a clear gain.
    needs_clear_gain: bool

    def of_final_model(self, trials: list[Trial]) -> int:
        return self._best(dict(enumerate(trials)))

    def of_fold(self, trials: list[Trial], fold: int) -> int:
        known = {
            number: self._without(trial, fold)
            for number, trial in enumerate(trials)
            if trial.status == "finished" and fold not in trial.spared_by
        }
        if self.needs_clear_gain:
            known = {
                number: trial
                for number, trial in known.items()
                if number == 0 or is_clearly_better(trial, known[0])
            }
        return self._best(known)

    def _without(self, trial: Trial, fold: int) -> Trial:
        """Returns the trial with only the figures that this fold may know."""
        return replace(
            trial,
            gain=trial.gains_without[fold],
            folds=np.array(trial.folds)[self.may_learn_from[fold]].tolist(),
            rounds=trial.rounds_of_split[self.folds[fold]],
        )

    def _best(self, trials: dict[int, Trial]) -> int:
        listed = list(trials.values())
        best = simplest_trial(self.space, listed) if self.one_se else best_trial(listed)
        return next(number for number, trial in trials.items() if trial is best)
