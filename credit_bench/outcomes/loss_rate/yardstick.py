"""How predicted loss rates are held against the realised ones."""

import numpy as np
import pandas as pd

from credit_bench.metrics.levels import Level
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.validation.yardstick import NumberYardstick

IN_MONEY = "money"


class LossYardstick(NumberYardstick):
    """The level is tested by loans and in money, since the largest loans may lose more."""

    column = "loss_rate"
    risk_name = "loss rate"
    predictions = "predicted loss rates"
    events = "losses"
    outcome_name = "realised loss rate"
    form = ".1%"
    loss_name = "squared_error"
    real_ratio = 1.3
    counts_periods = False  # most defaults come in bad years, and those lose the most

    def parts(self, rows: pd.DataFrame) -> dict[str, Level]:
        if rows["amount"].nunique() < 2:
            return {}
        money = rows["amount"].to_numpy() * or_ones(weights_in(rows), len(rows))
        level = self.weighted_level(rows, money)
        return {IN_MONEY: level} if level else {}

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        weights = or_ones(weights_in(rows), len(rows))
        return (rows["y"] - rows["loss_rate"]).to_numpy() ** 2 * weights / weights.sum()
