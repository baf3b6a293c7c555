"""A greedy weighted average of models' calibrated predictions (Caruana et al. 2004)."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.validation.calibration import Calibration
from credit_bench.validation.outcomes import Outcome
from credit_bench.validation.predictions import cross_fitting

_STEPS, _MOST_ROWS = 16, 100_000


class Share(NamedTuple):
    weight: float
    calibration: Calibration


def blend(outcome: Outcome, slots: pd.DataFrame, scores: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, Share]]:
    """The blend's scores and final shares. Each fold's maps and weights come from the other folds."""
    mixed = np.empty_like(next(iter(scores.values())))
    for learn, apply in cross_fitting(slots):
        at = np.flatnonzero(learn)[:: -(-int(learn.sum()) // _MOST_ROWS)]
        shares = _choose(outcome, slots.iloc[at], {name: score[at] for name, score in scores.items()})
        mixed[apply] = sum(share.weight * share.calibration(scores[name][apply]) for name, share in shares.items())
    return mixed, shares


def _choose(outcome: Outcome, rows: pd.DataFrame, scores: dict[str, np.ndarray]) -> dict[str, Share]:
    """Adds, again and again, the model that lowers the log loss most."""
    y = rows["y"].to_numpy()
    maps = {
        name: getattr(outcome.fit_policy(rows, score), "calibration", Calibration()) for name, score in scores.items()
    }
    calibrated = {name: maps[name](score) for name, score in scores.items()}
    total, picks = np.zeros_like(next(iter(scores.values()))), []
    for step in range(1, _STEPS + 1):
        picks.append(min((outcome.blend_loss(y, (total + pds) / step), name) for name, pds in calibrated.items())[1])
        total += calibrated[picks[-1]]
    return {name: Share(count / _STEPS, maps[name]) for name, count in Counter(picks).most_common()}
