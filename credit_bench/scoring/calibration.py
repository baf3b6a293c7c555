"""Monotone maps from a raw score to a PD."""

from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from credit_bench.features.logit import fit_logit, with_intercept

_EDGE = 1e-6  # no PD is certain


class Calibration(BaseModel):
    kind: Literal["none", "platt", "isotonic"] = "none"
    intercept: float = 0.0
    slope: float = 1.0
    scores: list[float] = []  # Platt: the ends that scores are clipped to. Isotonic: the knots.
    pds: list[float] = []

    def __call__(self, score: np.ndarray) -> np.ndarray:
        if self.kind == "none":
            return score
        if self.kind == "isotonic":
            return np.interp(score, self.scores, self.pds)
        return np.clip(
            expit(self.intercept + self.slope * logit(np.clip(score, self.scores[0], self.scores[1]))), _EDGE, 1 - _EDGE
        )


def fit_calibration(kind: str, y: np.ndarray, score: np.ndarray) -> Calibration:
    return _isotonic(y, score) if kind == "isotonic" else _platt(y, score)


def _platt(y: np.ndarray, score: np.ndarray) -> Calibration:
    # A tree's 0 and 1 have infinite log-odds, so they are placed just past the other scores.
    low = score[score > 0].min(initial=0.02) / 2 if (score <= 0).any() else 0.0
    high = (1 + score[score < 1].max(initial=0.98)) / 2 if (score >= 1).any() else 1.0
    ends = [max(float(low), 1e-9), min(float(high), 1 - 1e-9)]
    log_odds, bads = logit(np.clip(score, ends[0], ends[1])), y.sum()
    target = np.where(y == 1, (bads + 1) / (bads + 2), 1 / (len(y) - bads + 2))  # Platt's guard against separation
    intercept, slope = fit_logit(with_intercept(log_odds - log_odds.mean()), target, 1e-6)
    if slope < 1e-3:  # a score no better than chance is flattened, never flipped
        intercept, slope = logit(target.mean()), 1e-3
    return Calibration(kind="platt", intercept=intercept - slope * log_odds.mean(), slope=slope, scores=ends)


def _isotonic(y: np.ndarray, score: np.ndarray) -> Calibration:
    levels, level, counts = np.unique(score, return_inverse=True, return_counts=True)
    fitted = isotonic_regression(np.bincount(level, y) / counts, weights=counts)
    knots = np.unique(np.r_[fitted.blocks[:-1], fitted.blocks[1:] - 1])
    # A block with no default yet is not riskless: it gets half of one, but stays under the next block.
    inner = fitted.x[(fitted.x > 0) & (fitted.x < 1)]
    floor = min(0.5 / max(counts[fitted.x == 0].sum(), 1), inner.min(initial=0.5))
    ceiling = max(1 - 0.5 / max(counts[fitted.x == 1].sum(), 1), inner.max(initial=0.5))
    return Calibration(
        kind="isotonic", scores=levels[knots].tolist(), pds=np.clip(fitted.x[knots], floor, ceiling).tolist()
    )
