"""The metrics of a model of lifetime PDs, which allow for loans that are lost to view."""

import numpy as np
import pandas as pd

from credit_bench.metrics.folds import FoldRankings
from credit_bench.metrics.survival import outcome_at, steps_and_state
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.validation.measures import Draws, Metric

LIFETIME_METRICS = {
    "auc": Metric("AUC", interval=True, negligible_gap=0.01, chance=0.5),
    "first_auc": Metric("First AUC", interval=True, negligible_gap=0.01),
    "ks": Metric("KS", interval=True),
    "brier": Metric("Brier", sign=-1, interval=True, form=".4f"),
    "mean_brier": Metric("Mean Brier", sign=-1, interval=True, form=".4f"),
    "mean_pd": Metric("Mean PD", sign=0, form=".2%"),
    "default_rate": Metric("Default rate", sign=0, interval=True, form=".2%"),
}


def known_at(table: pd.DataFrame, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Each start's flag at this step, and how many starts of its period it stands for."""
    period = table["period_number"].to_numpy()
    return outcome_at(table["y"].to_numpy(), step, weights_in(table), period)


def longest_step(table: pd.DataFrame, horizon: int) -> int:
    """The last step up to which the starts of some period are followed, or else 0."""
    seen = min(horizon, steps_and_state(table["y"].to_numpy())[0].max(initial=0))
    return next((step for step in range(seen, 0, -1) if known_at(table, step)[1].any()), 0)


def is_followed(table: pd.DataFrame, stands_for: np.ndarray) -> np.ndarray:
    """Which starts are of the periods that count, also where they are lost to view themselves."""
    period = table["period_number"].to_numpy()
    return np.isin(period, period[stands_for > 0])


def squared_errors(table: pd.DataFrame, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Each start's weighted errors over the steps that can be seen, and the sum of the weights."""
    errors, counted = np.zeros((2, len(table)))
    for step in range(1, horizon + 1):
        flags, stands_for = known_at(table, step)
        errors += stands_for * (table[f"pd_{step}"].to_numpy() - flags) ** 2
        counted += stands_for
    return errors, counted


def rankings_at(
    table: pd.DataFrame, pds: np.ndarray, step: int, firm: np.ndarray, fold: np.ndarray
) -> FoldRankings:
    flags, stands_for = known_at(table, step)
    return FoldRankings(flags, pds, np.ones(len(pds)), firm, fold, stands_for)


class LifetimeMeasures:
    """All but the first AUC and the mean Brier score are those of the last step."""

    def __init__(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, fold: np.ndarray, horizon: int
    ) -> None:
        self._first, self._last = (
            rankings_at(table, table[f"pd_{step}"].to_numpy(), step, firm, fold)
            for step in (1, horizon)
        )
        flags, stands_for = known_at(table, horizon)
        pds = table["pd"].to_numpy()
        weights = or_ones(weights_in(table), len(table)) * is_followed(table, stands_for)
        ratios = {
            "brier": (stands_for * (pds - flags) ** 2, stands_for),
            "mean_brier": squared_errors(table, horizon),
            "default_rate": (stands_for * flags, stands_for),
            "mean_pd": (weights * pds, weights),
        }
        self._names = list(ratios)
        self._per_firm = np.column_stack(
            [np.bincount(firm, each, firms) for pair in ratios.values() for each in pair]
        )

    def draws(self, counts: np.ndarray) -> Draws:
        totals = counts @ self._per_firm
        with np.errstate(invalid="ignore", divide="ignore"):
            figures = dict(zip(self._names, (totals[:, ::2] / totals[:, 1::2]).T, strict=True))
        last = self._last.draws(counts)
        return figures | {
            "auc": last["auc"],
            "ks": last["ks"],
            "first_auc": self._first.draws(counts)["auc"],
        }
