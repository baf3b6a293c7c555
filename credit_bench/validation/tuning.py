"""Which settings to try next, and which to keep. Both are functions of the trials so far, so a search can replay."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from credit_bench.config.settings import Dimension

Space = dict[str, Dimension]


@dataclass
class Trial:
    params: dict[str, Any]
    gain: float = math.nan  # the metric, signed so that higher is better; an estimate where pruned
    folds: list[float] = field(default_factory=list)
    rounds: int | None = None
    status: str = "finished"
    seconds: float = 0.0
    reason: str | None = None


def is_whole(dimension: Dimension) -> bool:
    return isinstance(dimension.low, int) and isinstance(dimension.high, int)


def position(dimension: Dimension, value: Any) -> float:
    """Where a value lies in its range, from 0 to 1; NaN if it is not in it."""
    if dimension.choices:
        return (
            dimension.choices.index(value) / max(len(dimension.choices) - 1, 1)
            if value in dimension.choices
            else math.nan
        )
    ends = np.array([dimension.low, dimension.high], float)
    if isinstance(value, bool) or not isinstance(value, int | float) or not ends[0] <= value <= ends[1]:
        return math.nan
    low, high, at = np.log([*ends, value]) if dimension.log else [*ends, value]
    return float((at - low) / (high - low))


def value_at(dimension: Dimension, share: float) -> Any:
    if dimension.choices:
        return dimension.choices[min(int(share * len(dimension.choices)), len(dimension.choices) - 1)]
    low, high = np.array([dimension.low, dimension.high], float)
    value = low * (high / low) ** share if dimension.log else low + share * (high - low)
    return round(value) if is_whole(dimension) else float(np.clip(float(f"{value:.4g}"), low, high))


def propose(space: Space, trials: list[Trial], method: str, wanted: int, seed: int) -> dict[str, Any] | None:
    """Settings not yet tried, or None when there seem to be none."""
    tried = [trial.params for trial in trials]
    if method == "grid":
        return next((params for params in _grid(space, wanted - 1, seed) if params not in tried), None)
    from credit_bench.validation.samplers import ask

    for attempt in range(30):
        params = ask(space, trials, method if attempt < 2 else "random", hash((seed, len(trials), attempt)) % 2**32)
        if params not in tried:
            return params
    return None


def _grid(space: Space, points: int, seed: int) -> list[dict[str, Any]]:
    """The coarsest even grid with enough points, shuffled in case not all of them are reached."""
    sizes = {name: len(dimension.choices) or 2 for name, dimension in space.items()}
    ranges = [name for name, dimension in space.items() if not dimension.choices]
    while ranges and math.prod(sizes.values()) < min(points, 1000):
        sizes[min(ranges, key=sizes.__getitem__)] += 1
    axes = [dict.fromkeys(value_at(space[name], (k + 0.5) / size) for k in range(size)) for name, size in sizes.items()]
    grid = [dict(zip(space, values, strict=True)) for values in product(*axes)]
    return [grid[k] for k in np.random.default_rng(seed).permutation(len(grid))]


def best_trial(trials: list[Trial]) -> Trial:
    return max(
        (trial for trial in trials if trial.status == "finished"),
        key=lambda trial: np.nan_to_num(trial.gain, nan=-np.inf),
    )


def simplest_trial(space: Space, trials: list[Trial]) -> Trial:
    """The 1-SE rule: the simplest trial within one standard error of the best."""
    best = best_trial(trials)
    folds = np.array(best.folds)[np.isfinite(best.folds)]
    # A loss in money is a sum, so its folds are on a smaller scale than the pooled figure.
    scale = abs(best.gain / folds.mean()) if len(folds) > 1 and folds.mean() else 1.0
    error = scale * folds.std(ddof=1) / np.sqrt(len(folds)) if len(folds) > 1 else 0.0

    def complexity(trial: Trial) -> tuple[float, int, float]:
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
