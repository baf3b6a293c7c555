"""How lifetime PDs are held against what happened: as a default flag at one step."""

import copy
from typing import Self

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.outcomes.default_flag.yardstick import PdYardstick
from credit_bench.outcomes.lifetime.measures import (
    is_followed,
    known_at,
    longest_step,
    squared_errors,
)


class LifetimeYardstick(PdYardstick):
    """Its horizon is the step that is tested."""

    loss_name = "mean_brier"

    def as_far_as(self, rows: pd.DataFrame) -> Self:
        shorter = copy.copy(self)
        shorter.horizon = longest_step(rows[rows["y"] > 0], self.horizon) or self.horizon
        return shorter

    def observed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of a period's loans that stay in view stand in for those that are lost to it."""
        is_seen = (rows["y"] > 0).to_numpy()
        if "is_known" in rows:
            is_seen = is_seen & rows["is_known"].to_numpy()
        flags, stands_for = np.full(len(rows), -1), np.zeros(len(rows))
        labels = rows.filter(["y", "weight", "period_number"])[is_seen]
        flags[is_seen], stands_for[is_seen] = known_at(labels, self.horizon)
        is_known = stands_for > 0
        is_closed = is_followed(rows, stands_for)
        steps = rows.filter(regex=r"^pd_\d+$").columns
        flagged = rows.drop(columns=steps).assign(
            y=np.where(is_known, flags, -1),
            is_known=is_known,
            is_closed=is_closed,
            pd=rows[f"pd_{self.horizon}"],
        )
        if not np.isin(stands_for, (0, 1)).all():
            flagged["weight"] = np.where(is_known, stands_for, or_ones(weights_in(rows), len(rows)))
        return flagged[is_known | ~is_closed]

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        errors, counted = squared_errors(rows, self.horizon)
        return errors / (counted.sum() or 1)
