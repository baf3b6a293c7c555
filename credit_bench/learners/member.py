"""Joins a fitted preparation and an estimator into a member, as a stored model holds them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_softmax, logit, softmax

from credit_bench.errors import RunError
from credit_bench.features.preparation import Preparation
from credit_bench.learners.base import Learner, SqlForm
from credit_bench.learners.families import learner_of
from credit_bench.metrics.probabilities import CERTAIN, log_odds
from credit_bench.metrics.weighting import Weights, mean


@dataclass
class ScoreScale:
    """Maps one estimator's decision scores to log-odds, and keeps their order."""

    centre: float
    unit: float
    level: float = 0.0  # the log-odds at the centre
    reach: float = np.inf  # in units; past it the map is logarithmic, so no outlier saturates

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return self.log_odds((scores - self.centre) / self.unit)

    def log_odds(self, units: np.ndarray) -> np.ndarray:
        """Gives the log-odds of scores that lie this many units from the centre."""
        near = np.clip(units, -self.reach, self.reach)
        return self.level + near + np.arcsinh(units - near)


@dataclass
class Member:
    """Holds a fitted classifier. A final model is one member, or the mean of its folds' members."""

    preparation: Preparation
    estimator: Any
    seen: np.ndarray  # the classes in its training rows
    classes: int
    # Of an estimator that gives only decision scores. Without one, they are read as log-odds.
    scale: ScoreScale | None = field(default=None, kw_only=True)
    # Of a model of hazards, the prepared columns whose effect changes with the step.
    fading: tuple[int, ...] = field(default=(), kw_only=True)

    @property
    def learner(self) -> Learner:
        return learner_of(self.estimator)

    @property
    def sql_form(self) -> SqlForm | None:
        """Gives its form in SQL. A pair of columns has none, nor has a library's own category."""
        form = self.learner.sql_form if self.learner.is_plain else None
        if self.preparation.pairs or (self.preparation.kind == "frame" and form != "points"):
            return None
        return form

    @property
    def column_names(self) -> list[str]:
        """Names the columns that its estimator reads."""
        return self.preparation.names

    def margin(self, prepared: Any) -> np.ndarray:
        """Gives its output on the scale where a booster's trees add up."""
        return logit(self.from_prepared(prepared)[:, 1])

    def cut(self, rounds: int | None) -> Self:
        """Returns it with only the first rounds of its booster, or with all for None."""
        return replace(self, estimator=self.learner.cut(rounds)) if rounds else self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.from_prepared(self.preparation.transform(x))

    def from_prepared(self, prepared: Any) -> np.ndarray:
        """Gives one probability per class."""
        if hasattr(self.estimator, "predict_proba"):
            found = self.estimator.predict_proba(prepared)
        else:
            margin = self.estimator.decision_function(prepared)
            if self.scale:
                margin = self.scale(np.asarray(margin, float))
            found = softmax(_per_class(margin), axis=1)
        if not ((found > -CERTAIN) & (found < 1 + CERTAIN)).all():
            raise RunError("The model gave probabilities that are missing, or outside 0 to 1.")
        probabilities = np.zeros((len(prepared), self.classes))
        probabilities[:, self.seen] = found.clip(0, 1)
        return probabilities

    @staticmethod
    def mean_of(outputs: np.ndarray) -> np.ndarray:
        """Averages members' outputs: two classes in log-odds, where Shapley values add up."""
        if outputs.shape[2] != 2:
            return outputs.mean(axis=0)
        pds = expit(log_odds(outputs[:, :, 1]).mean(axis=0))
        return np.column_stack([1 - pds, pds])


def mean_output(members: list[Member], x: np.ndarray) -> np.ndarray:
    outputs = np.array([member.predict(x) for member in members])
    return outputs[0] if len(members) == 1 else members[0].mean_of(outputs)


def fit_scale(
    estimator: Any, x: Any, y: np.ndarray, weights: Weights, classes: int
) -> ScoreScale | None:
    """Gives the scale of a fitted estimator, or None if it gives probabilities itself."""
    if hasattr(estimator, "predict_proba"):
        return None
    scores = np.asarray(estimator.decision_function(x), float)
    if not np.isfinite(scores).all():
        raise RunError(
            "The model gave decision scores that are missing or infinite. Correct its "
            "decision_function."
        )
    if classes > 2:
        return _of_grades(_per_class(scores), y, weights)
    # A calibration follows and finds the slope. It learns from the scores of all folds, so their
    # units must agree. Quantiles do, where one outlier would change a standard deviation.
    low, centre, high = np.quantile(scores, [0.05, 0.5, 0.95])
    unit = (high - low) or np.ptp(scores) or 1
    return ScoreScale(float(centre), float(unit), float(logit(mean(y, weights))), reach=3.0)


def _per_class(log_odds: np.ndarray) -> np.ndarray:
    """Gives one column for each class, where an estimator of two classes gives one score."""
    if log_odds.ndim == 1:
        return np.column_stack([np.zeros_like(log_odds), log_odds])
    return log_odds


def _of_grades(scores: np.ndarray, y: np.ndarray, weights: Weights) -> ScoreScale:
    """Finds the unit under which the grades are likeliest, since no calibration follows."""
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
