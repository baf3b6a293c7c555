"""Holds predicted grades against the true ones: their metrics and their yardstick.

Grades count in steps from the best.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from credit_bench.judging.measures import Metric
from credit_bench.judging.yardstick import NumberYardstick
from credit_bench.metrics.folds import rows_by_fold, weighted_mean
from credit_bench.metrics.grades import GradeAgreement, GradeAucs
from credit_bench.metrics.levels import Level, MeanValue
from credit_bench.metrics.weighting import Weights, or_ones, weights_in

GRADE_METRICS = {
    "macro_auc": Metric("Macro AUC", interval=True, negligible_gap=0.01, chance=0.5),
    "gini_auc": Metric("Gini AUC", interval=True, negligible_gap=0.01),
    "hand_till": Metric("Hand-Till", interval=True, negligible_gap=0.01),
    "accuracy": Metric("Accuracy", interval=True),
    "within_one_notch": Metric("Within one", interval=True, short_label="Within 1"),
    "kappa": Metric("Kappa", interval=True),
    "micro_auc": Metric("Micro AUC", interval=True, negligible_gap=0.01),
    "gini_auc_whitened": Metric("Whitened Gini AUC", interval=True, negligible_gap=0.01),
    "gini_accuracy": Metric("Gini accuracy", interval=True),
    "gini_precision": Metric("Gini precision", interval=True),
    "gini_recall": Metric("Gini recall", interval=True),
    "gini_f1": Metric("Gini F1", interval=True),
    "log_loss": Metric("Log loss", sign=-1, interval=True),
}
LEAST_CHANCE = 1e-6  # keeps the log loss finite where a model rules the true grade out


class RatingMeasures:
    """Every grade metric of one set of rows.

    AUCs are taken per fold, and weighted by the fold's rows.
    """

    def __init__(
        self,
        y: np.ndarray,
        probabilities: np.ndarray,
        whitened: np.ndarray,
        firm: np.ndarray,
        fold: np.ndarray,
        weights: Weights = None,
    ) -> None:
        weights = or_ones(weights, len(y))
        self._folds = [
            GradeAucs(y[at], probabilities[at], whitened[at], firm[at], weights[at])
            for at in rows_by_fold(fold)
        ]
        self._agreement = GradeAgreement(y, probabilities, whitened, firm, weights)

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        per_fold = [fold.draws(counts) for fold in self._folds]
        rows = np.array([fold.pop("rows") for fold in per_fold])
        aucs = {
            key: weighted_mean(np.array([fold[key] for fold in per_fold]), rows)
            for key in per_fold[0]
        }
        return aucs | self._agreement.draws(counts)


class GradeYardstick(NumberYardstick):
    """The level is that of the expected grade, and a tolerance is a share of one grade."""

    column = "score"
    risk_name = "grade"
    predictions = "predicted risks"
    events = "ratings"
    outcome_name = "true mean grade"
    form = ".2f"
    loss_name = "log_loss"
    real_ratio = 1.5

    def level(self, rows: pd.DataFrame) -> MeanValue | None:
        level = super().level(rows)
        return level and replace(level, fixed_unit=1.0)

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        weights = or_ones(weights_in(rows), len(rows))
        chances = probabilities_in(rows)[np.arange(len(rows)), rows["y"]]
        return -np.log(chances + LEAST_CHANCE) * weights / weights.sum()

    def contrast(self, level: Level) -> str:
        return f"{super().contrast(level)}, where the best grade is 0"

    def describe_fault(self, ratio: float) -> str:
        return f"true grades that are worse by {ratio - 1:.2g} of a grade"

    def describe_spread(self, spread: float) -> str:
        return f"by about {spread:.2g} of a grade"


def probabilities_in(rows: pd.DataFrame) -> np.ndarray:
    """One column for each grade, the best first."""
    return rows.filter(regex="^p_").to_numpy()
