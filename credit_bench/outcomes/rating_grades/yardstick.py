"""How predicted grades are held against the true ones. Grades count in steps from the best."""

from dataclasses import replace

import numpy as np
import pandas as pd

from credit_bench.metrics.levels import Level, MeanValue
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.validation.yardstick import NumberYardstick

LEAST_CHANCE = 1e-6  # keeps the log loss finite where a model rules the true grade out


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
