"""From a regressor's raw prediction to a loss rate."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import mean, or_ones, weights_in
from credit_bench.scoring.policy import Calibration, LevelledPolicy

# A prediction no better than chance is flattened, never flipped. A steep line would blow up the
# small gaps between the folds' models and the stored one.
_SLOPES = (1e-3, 2.0)


class LossPolicy(LevelledPolicy):
    """Maps a prediction to a loss rate, and keeps the order of the loans."""

    kind: Literal["loss_rate"] = "loss_rate"
    is_additive = True

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output[:, 0]

    def risk(self, score: np.ndarray) -> np.ndarray:
        if not (self.level_shift or self.floor):
            return self.calibration(score)
        return self.levels(score, 1)(self.level_shift, self.floor)

    @property
    def highest(self) -> float:
        """A new level takes no loan past a whole loss, unless development's did pass it."""
        return max([1.0, *self.calibration.pds])

    def levels(self, score: np.ndarray, step: int) -> Callable[[float, float], np.ndarray]:
        fitted = self.calibration(score)
        return lambda shift, floor: np.clip(fitted * np.exp(shift), floor or None, self.highest)

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        return risk * np.exp(shift)

    def explained(self, score: np.ndarray) -> np.ndarray:
        return score

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"score": score, "loss_rate": self.risk(score)})

    @property
    def answer_types(self) -> dict[str, type]:
        return {"loss_rate": float}

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        return {"loss_rate": self.risk(score)}


POLICY = LossPolicy


def fit_map(kind: str, rows: pd.DataFrame, score: np.ndarray) -> Calibration:
    """It rises, gives the rows' mean loss rate, and stays within the range of their rates."""
    from scipy.optimize import brentq, isotonic_regression  # slow to import

    y = rows["y"].to_numpy()
    weights = or_ones(weights_in(rows), len(y))
    level, ends = mean(y, weights), np.array([y.min(), y.max()])
    if kind == "isotonic" or ends[0] == ends[1]:
        scores, position = np.unique(score, return_inverse=True)
        counts = np.bincount(position, weights)
        fitted = isotonic_regression(np.bincount(position, weights * y) / counts, weights=counts)
        knots = np.unique(np.r_[fitted.blocks[:-1], fitted.blocks[1:] - 1])
        return Calibration(
            kind="isotonic", scores=scores[knots].tolist(), pds=fitted.x[knots].tolist()
        )
    centred = score - mean(score, weights)
    slope = np.clip(mean(centred * y, weights) / (mean(centred**2, weights) or 1), *_SLOPES)
    line = slope * score

    def excess(intercept: float) -> float:
        return mean(np.clip(intercept + line, *ends), weights) - level

    intercept = brentq(excess, ends[0] - line.max(), ends[1] - line.min())
    knots = (ends - intercept) / slope
    return Calibration(kind="isotonic", scores=knots.tolist(), pds=ends.tolist())
