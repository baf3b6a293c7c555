"""Turns decision scores, whose unit is the estimator's own, into probabilities.

Read as log-odds, large scores would all give 0 or 1, and tiny ones 0.5. So their unit is learnt
from the estimator's training rows, and stored with it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax, logit

from credit_bench.errors import RunError
from credit_bench.metrics.weighting import Weights, mean


@dataclass
class ScoreScale:
    """A rising map from one estimator's decision scores to log-odds."""

    centre: float
    unit: float
    level: float = 0.0  # the log-odds at the centre
    reach: float = np.inf  # in units; past it the map is logarithmic, so no outlier saturates

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return self.log_odds((scores - self.centre) / self.unit)

    def log_odds(self, units: np.ndarray) -> np.ndarray:
        """Of scores that lie this many units from the centre."""
        near = np.clip(units, -self.reach, self.reach)
        return self.level + near + np.arcsinh(units - near)


def fit_scale(
    estimator: Any, x: Any, y: np.ndarray, weights: Weights, classes: int
) -> ScoreScale | None:
    """The scale of a fitted estimator, or None if it gives probabilities itself."""
    if hasattr(estimator, "predict_proba"):
        return None
    scores = np.asarray(estimator.decision_function(x), float)
    if not np.isfinite(scores).all():
        raise RunError(
            "The model gave decision scores that are missing or infinite. Correct its "
            "decision_function."
        )
    if classes > 2:
        return _of_grades(per_class(scores), y, weights)
    # A calibration follows and finds the slope. It learns from the scores of all folds, so their
    # units must agree. Quantiles do, where one outlier would change a standard deviation.
    low, centre, high = np.quantile(scores, [0.05, 0.5, 0.95])
    unit = (high - low) or np.ptp(scores) or 1
    return ScoreScale(float(centre), float(unit), float(logit(mean(y, weights))), reach=3.0)


def per_class(log_odds: np.ndarray) -> np.ndarray:
    """One column for each class, where an estimator of two classes gives one score."""
    if log_odds.ndim == 1:
        return np.column_stack([np.zeros_like(log_odds), log_odds])
    return log_odds


def _of_grades(scores: np.ndarray, y: np.ndarray, weights: Weights) -> ScoreScale:
    """No calibration follows, so the unit is the one under which the grades are likeliest."""
    from scipy.optimize import minimize_scalar  # slow to import

    usual_gap = np.ptp(scores, axis=1).mean() or 1
    # As in Platt's method, a little doubt about the labels keeps the unit above 0 where the
    # training rows separate.
    counts = np.bincount(y)[y, None]
    grades = scores.shape[1]
    target = (counts * np.eye(grades)[y] + 1) / (counts + grades)

    def loss(log_unit: float) -> float:
        logs = log_softmax(scores / (usual_gap * np.exp(log_unit)), axis=1)
        return -mean((target * logs).sum(axis=1), weights)

    best = minimize_scalar(loss, bounds=(-6, 6), method="bounded")
    return ScoreScale(0.0, float(usual_gap * np.exp(best.x)))
