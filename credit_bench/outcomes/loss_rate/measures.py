"""Measures predicted loss rates against the realised ones, in a benchmark and a back-test."""

import numpy as np
import pandas as pd

from credit_bench.data.findings import Findings
from credit_bench.errors import plural
from credit_bench.judging.lights import Tested
from credit_bench.judging.measures import MONEY, Draws, FirmSums, Metric
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.levels import Level
from credit_bench.outcomes.numbers import (
    NumberPeriod,
    NumberYardstick,
    centred_ranks,
    number_figures,
)

LOSS_METRICS = {
    "rmse": Metric("RMSE", sign=-1, form=".4f", negligible_gap=0.002, headline=True),
    "mae": Metric("MAE", sign=-1, form=".4f", negligible_gap=0.002, headline=True),
    "r2": Metric("R²", negligible_gap=0.01, chance=0, too_good=0.9, headline=True),
    "spearman": Metric("Spearman", negligible_gap=0.01, headline=True, guards_ranking=True),
    "loss_shortfall": Metric("Loss shortfall", sign=0, form=".1%", headline=True),
    "money_error": Metric("Money error", sign=-1, form=MONEY, headline=True),
    "mean_predicted": Metric("Mean predicted", sign=0, form=".1%"),
    "mean_realised": Metric("Mean realised", sign=0, form=".1%"),
}
IN_MONEY = "money"


class LossMeasures:
    """Gives every metric of one set of rows, from sums per firm.

    Ranks are taken within each fold, and a bootstrap draw keeps the sample's ranks.
    """

    def __init__(self, table: pd.DataFrame, firm: np.ndarray, firms: int, fold: np.ndarray) -> None:
        y, predicted, amount = (table[name].to_numpy() for name in ("y", "loss_rate", "amount"))
        weights = borrowers_in(table)
        ours = centred_ranks(predicted, weights, fold)
        theirs = centred_ranks(y, weights, fold)
        error = predicted - y
        per_row = {
            "rows": np.ones(len(y)),
            "y": y,
            "y²": y**2,
            "predicted": predicted,
            "error²": error**2,
            "absolute": np.abs(error),
            "lost": y * amount,
            "expected": predicted * amount,
            "money": np.abs(error) * amount,
            "ours²": ours**2,
            "theirs²": theirs**2,
            "both": ours * theirs,
        }
        self._sums = FirmSums({key: weights * each for key, each in per_row.items()}, firm, firms)

    def draws(self, counts: np.ndarray) -> Draws:
        total = self._sums.totals(counts)
        rows = total["rows"]
        with np.errstate(invalid="ignore", divide="ignore"):
            figures = {
                "rmse": np.sqrt(total["error²"] / rows),
                "mae": total["absolute"] / rows,
                "r2": 1 - total["error²"] / (total["y²"] - total["y"] ** 2 / rows),
                "spearman": total["both"] / np.sqrt(total["ours²"] * total["theirs²"]),
                # Where recoveries outweigh the losses, the share would have the wrong sign.
                "loss_shortfall": 1 - total["expected"] / total["lost"].clip(min=0),
                "money_error": total["money"],
                "mean_predicted": total["predicted"] / rows,
                "mean_realised": total["y"] / rows,
            }
        return {key: np.where(np.isfinite(each), each, np.nan) for key, each in figures.items()}


def figures_of(rows: pd.DataFrame) -> dict[str, float]:
    """Gives every metric of rows that one model has scored, which need no folds or firms."""
    alike = np.zeros(len(rows), int)
    found = LossMeasures(rows, alike, 1, alike).draws(np.ones((1, 1)))
    return {key: float(values[0]) for key, values in found.items()}


def money_of(rows: pd.DataFrame) -> dict[str, float]:
    """Adds up the predicted and the realised loss in money."""
    exposure = rows["amount"].to_numpy() * borrowers_in(rows)
    predicted, realised = exposure @ rows[["loss_rate", "y"]].to_numpy()
    return {"predicted_loss": predicted, "realised_loss": realised}


class LossPeriod(NumberPeriod):
    """Holds one period of a back-test of loss rates."""

    rmse: float | None = None
    loss_shortfall: float | None = None
    money_p: float | None = None  # as `level_p`, with each loan weighted by its amount
    predicted_loss: float | None = None  # in money, where the loans have amounts
    realised_loss: float | None = None


class LossYardstick(NumberYardstick):
    """Tests the level by loans and also in money, since the largest loans may lose more."""

    column = "loss_rate"
    risk_name = "loss rate"
    predictions = "predicted loss rates"
    events = "losses"
    outcome_name = "realised loss rate"
    form = ".1%"

    counts_periods = False  # most defaults come in bad years, and those lose the most

    def parts(self, rows: pd.DataFrame) -> dict[str, Level]:
        if rows["amount"].nunique() < 2:
            return {}
        money = rows["amount"].to_numpy() * borrowers_in(rows)
        level = self.weighted_level(rows, money)
        return {IN_MONEY: level} if level else {}

    def note_blanks(self, rows: pd.DataFrame, findings: Findings) -> None:
        if blank := int((~rows["is_known"]).sum()):
            findings.note(
                "open",
                f"The loss of {plural(blank, 'row')} is not known, so only their stability is "
                "tested.",
            )

    def record(self, tested: Tested, rows: pd.DataFrame) -> LossPeriod:
        figures = number_figures(tested, rows)
        if rows["is_known"].any():
            known = rows[rows["is_known"]]
            measured = figures_of(known)
            figures["rmse"] = measured["rmse"]
            if (known["amount"] != 1).any():
                figures |= money_of(known)
            if tested.level:  # of a few loans that lost almost nothing, it would be any number
                figures["loss_shortfall"] = measured["loss_shortfall"]
        if in_money := tested.tails_of_parts.get(IN_MONEY):
            figures["money_p"] = in_money.too_low
        return LossPeriod.model_validate(figures)
