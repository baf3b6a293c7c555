"""Turns a regressor's raw prediction into a loss rate."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.weighting import mean
from credit_bench.scoring.policy import Calibration, LevelledPolicy, isotonic_steps

HIGHEST_USUAL = 2.0  # costs seldom more than double a loss

# A prediction no better than chance is flattened, never flipped. A steep line would blow up the
# small gaps between the folds' models and the stored one.
_SLOPES = (1e-3, 2.0)


class LossPolicy(LevelledPolicy):
    """Maps a prediction to a loss rate, and keeps the order of the loans."""

    kind: Literal["loss_rate"] = "loss_rate"
    column = "loss_rate"
    risk_name = explained_name = "loss rate"
    is_additive = learns_map = True

    def fit_map(self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment) -> Calibration:
        """Fits a map that rises, gives the mean loss rate, and stays within the rates' range."""
        from scipy.optimize import brentq  # slow to import

        y = rows["y"].to_numpy()
        weights = borrowers_in(rows)
        level, ends = mean(y, weights), np.array([y.min(), y.max()])
        if experiment.validation.calibration == "isotonic" or ends[0] == ends[1]:
            scores, rates, _ = isotonic_steps(y, score, weights)
            return Calibration(kind="isotonic", scores=scores.tolist(), pds=rates.tolist())
        centred = score - mean(score, weights)
        slope = np.clip(mean(centred * y, weights) / (mean(centred**2, weights) or 1), *_SLOPES)
        line = slope * score

        def excess(intercept: float) -> float:
            return mean(np.clip(intercept + line, *ends), weights) - level

        intercept = brentq(excess, ends[0] - line.max(), ends[1] - line.min())
        knots = (ends - intercept) / slope
        return Calibration(kind="isotonic", scores=knots.tolist(), pds=ends.tolist())

    def risk(self, score: np.ndarray) -> np.ndarray:
        if not (self.level_shift or self.floor):
            return self.calibration(score)
        return self.levels(score, np.ones(len(score), int))(self.level_shift, self.floor)

    @property
    def lowest(self) -> float:
        """Gives the least that a new level may predict, or one gain could outweigh all losses."""
        return min([0.0, *self.calibration.pds])

    @property
    def highest(self) -> float:
        """Gives the most that a new level may predict: a whole loss, or development's highest."""
        return max([1.0, *self.calibration.pds])

    def levels(self, score: np.ndarray, steps: np.ndarray) -> Callable[[float, float], np.ndarray]:
        fitted = self.calibration(score)

        def at_level(shift: float, floor: float) -> np.ndarray:
            return np.clip(fitted * np.exp(shift), floor or self.lowest, self.highest)

        return at_level

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        return risk * np.exp(shift)


POLICY = LossPolicy
