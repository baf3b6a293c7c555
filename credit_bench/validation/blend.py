"""A greedy weighted average of models' calibrated predictions (Caruana et al. 2004)."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.scoring.calibration import Calibration
from credit_bench.validation.outcomes import Outcome
from credit_bench.validation.scores import ModelScores, cross_fitting

_PICKS = 16  # so weights are sixteenths
_MOST_ROWS = 100_000
_ENOUGH_TO_CHOOSE = 300  # defaults; with half as many, the best two models start the blend


class Share(NamedTuple):
    """One model's place in a blend."""

    weight: float
    calibration: Calibration


def blend(
    outcome: Outcome, slots: pd.DataFrame, models: dict[str, ModelScores]
) -> tuple[ModelScores, dict[str, Share]]:
    """The blend's scores and final shares. No fold's maps and weights have seen that fold."""
    versions = []
    for number, step in enumerate(cross_fitting(slots, outcome.experiment)):
        scores = {name: model.at(number) for name, model in models.items()}
        teaching = np.flatnonzero(step.teaching)
        sample = teaching[:: math.ceil(len(teaching) / _MOST_ROWS)]
        shares = _choose(
            outcome, slots.iloc[sample], {name: score[sample] for name, score in scores.items()}
        )
        versions.append(_mixed(shares, scores))
    in_sample = _mixed(shares, {name: model.in_sample for name, model in models.items()})
    return ModelScores(versions, list(range(len(versions))), in_sample), shares


def _mixed(shares: dict[str, Share], scores: dict[str, np.ndarray]) -> np.ndarray:
    return np.sum(
        [share.weight * share.calibration(scores[name]) for name, share in shares.items()], axis=0
    )


def _choose(
    outcome: Outcome, rows: pd.DataFrame, scores: dict[str, np.ndarray]
) -> dict[str, Share]:
    """Adds, again and again, the model that lowers the log loss most.

    With few defaults that choice follows chance, so it starts from several of the best models.
    """
    y = rows["y"].to_numpy()
    weights = weights_in(rows)
    maps = {name: outcome.fit_policy(rows, score).calibration for name, score in scores.items()}
    calibrated = {name: maps[name](score) for name, score in scores.items()}
    losses = {name: mean(outcome.log_losses(y, pds), weights) for name, pds in calibrated.items()}
    rare_rows = max(len(y) - np.bincount(y).max(), 1)
    starters = min(_ENOUGH_TO_CHOOSE // rare_rows, _PICKS // 2)
    picks = sorted(losses, key=losses.__getitem__)[:starters]
    total = sum((calibrated[name] for name in picks), np.zeros_like(next(iter(scores.values()))))
    for count in range(len(picks) + 1, _PICKS + 1):
        _, best = min(
            (mean(outcome.log_losses(y, (total + pds) / count), weights), name)
            for name, pds in calibrated.items()
        )
        picks.append(best)
        total += calibrated[best]
    return {name: Share(count / _PICKS, maps[name]) for name, count in Counter(picks).most_common()}
