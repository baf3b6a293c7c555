"""The outcome of a trial, and which trial and round count to keep."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from credit_bench.tuning.space import Space, position


@dataclass
class TrialOutcome:
    params: dict[str, Any]
    gain: float = math.nan  # the metric, signed so that higher is better; an estimate where pruned
    folds: list[float] = field(default_factory=list)
    rounds: int | None = None
    status: str = "finished"
    seconds: float = 0.0
    reason: str | None = None


def best_trial(trials: list[TrialOutcome]) -> TrialOutcome:
    return max(
        (trial for trial in trials if trial.status == "finished"),
        key=lambda trial: np.nan_to_num(trial.gain, nan=-np.inf),
    )


def simplest_trial(space: Space, trials: list[TrialOutcome]) -> TrialOutcome:
    """The 1-SE rule: the simplest trial within one standard error of the best."""
    best = best_trial(trials)
    folds = np.array(best.folds)[np.isfinite(best.folds)]
    # A loss in money is a sum, so its folds are on a smaller scale than the pooled figure.
    scale = abs(best.gain / folds.mean()) if len(folds) > 1 and folds.mean() else 1.0
    error = scale * folds.std(ddof=1) / np.sqrt(len(folds)) if len(folds) > 1 else 0.0

    def complexity(trial: TrialOutcome) -> tuple[float, int, float]:
        shares = {name: np.nan_to_num(position(space[name], trial.params.get(name)), nan=0.5) for name in space}
        total = sum({"low": shares[name], "high": 1 - shares[name], None: 0}[space[name].simpler] for name in space)
        return round(total, 9), trial.rounds or 0, -trial.gain

    near = [trial for trial in trials if trial.status == "finished" and trial.gain >= best.gain - error]
    return min(near or [best], key=complexity)


def mean_curve(curves: list[np.ndarray]) -> np.ndarray:
    """The folds' mean validation loss per round. A fold that stopped early stays at its last loss."""
    longest = max(map(len, curves))
    return np.mean([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves], axis=0)


def rounds_of(curve: np.ndarray | None) -> int | None:
    """The round count at which a validation curve is lowest."""
    return None if curve is None else int(curve.argmin()) + 1
