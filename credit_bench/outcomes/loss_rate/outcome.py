"""Defines the loss rate as an outcome: how it is read, audited, fitted and described."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.book import Book
from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import Findings
from credit_bench.data.leaks import ask_about_leaks, flag_suspects, ordered_suspects, with_signs_of
from credit_bench.data.roles import numbers_of
from credit_bench.data.special import codes_of
from credit_bench.data.targets import Learnt, Target
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.table import Table
from credit_bench.judging.measures import Measures
from credit_bench.judging.outcome import Outcome, money_settings
from credit_bench.learners.fitting import Objective, Regression
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.loss_rate.measures import LOSS_METRICS, LossMeasures, LossYardstick
from credit_bench.outcomes.loss_rate.policy import HIGHEST_USUAL, LossPolicy
from credit_bench.records import Facts, Figures, Standings
from credit_bench.scoring.policy import Policy

_FAR_OUT = 5.0  # a loss rate that is probably a mistake
_LARGE_LOSS = 0.8  # the quantile that shows the unit; cured loans often have a tiny loss, and not 0
BAND_EDGES = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 1)  # fixed, so that the holdout shapes no fold


class LossRate(Outcome):
    """Has models that give one number, which is calibrated into a loss rate."""

    kind = card_key = "loss_rate"
    plural_name = "loss rates"
    has_sql = True
    unit = "loan"
    yardstick = LossYardstick
    metrics = LOSS_METRICS
    in_use = {key: LOSS_METRICS[key] for key in ("mean_predicted", "mean_realised")}

    def read_target(
        self, column: pd.Series, data: Data, meaning: Meaning, places: Places
    ) -> Target:
        target = self.read_later_target(column, data, Learnt(), meaning, places)
        if len(np.unique(target.y[target.is_known])) < 2:
            raise InputError(
                f"Column '{column.name}' needs loss rates that differ. Check --target."
            )
        return target

    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        name = str(column.name)
        rates = np.full(len(column), np.nan)
        if column.notna().any():
            rates = numbers_of(column, "loss rate", places)
        rates = np.where(np.isin(rates, codes_of(name, data)), np.nan, rates)
        target = Target(rates, np.isfinite(rates), ~np.isfinite(rates), [])
        if meaning.unit != "%" and _are_percentages(name, rates[rates > 0], learnt):
            target.y = rates / 100
            target.in_percent = True
            note = f"The loss rates in '{name}' are read as percentages, so 45 is 0.45."
            target.notes.append(note)
        return target

    def unsuited_settings(self) -> list[str]:
        unsuited = [name for name in super().unsuited_settings() if name != "--end"]
        return unsuited + money_settings(self.experiment)

    def audit(self, dataset: Dataset, table: Table) -> None:
        _audit_rates(dataset, table)
        by_order = ordered_suspects(dataset, "loss rate", limit=0.85)
        has_loss = dataset.y > dataset.y.min()
        # An honest column can have an end that is all of the commoner kind.
        if has_loss.mean() < 0.5:
            any_loss = flag_suspects(dataset, has_loss, "losses")
        else:
            any_loss = flag_suspects(dataset, ~has_loss, "loans with no loss")
        ask_about_leaks(dataset, self.experiment.data, with_signs_of(by_order, any_loss))

    def keep_to_its_kind(self, book: Book, findings: Findings) -> None:
        """Sets blanks aside in a panel of all loans, where they are sound loans and not open."""
        known = book.rows[book.rows["is_known"]]
        if len(known):
            _refuse_far_rates(known, book.column("target"), book.table.places)
        has_loss = book.rows["y"].notna()
        if 0 < has_loss.mean() < 0.5:
            findings.note(
                "label",
                f"Most rows have no loss rate, so those {int((~has_loss).sum()):,} are taken for "
                "loans that have not defaulted, and are set aside.",
            )
            book.rows = book.rows[has_loss]

    def describe(self, y: np.ndarray) -> str:
        return f"a mean loss rate of {y.mean():.1%}" if len(y) else "no rows"

    def describe_rows(self, rows: pd.DataFrame) -> str:
        y, weights = rows["y"].to_numpy(), weights_in(rows)
        if weights is None or not len(y):
            return self.describe(y)
        return f"a weighted mean loss rate of {mean(y, weights):.1%}"

    def bands(self, y: np.ndarray) -> np.ndarray:
        return np.searchsorted(BAND_EDGES, y)

    @property
    def band_names(self) -> list[str]:
        return [*(f"loss rate up to {edge:.0%}" for edge in BAND_EDGES), "loss rate over 100%"]

    def informative_firms(self, rows: pd.DataFrame) -> int:
        return int(rows["firm"].nunique()) if rows["y"].nunique() > 1 else 0

    def objective(self) -> Objective:
        return Regression()

    def policy(self) -> Policy:
        return LossPolicy()

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        return LossMeasures(table, firm, firms, self.folds_of(table))

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        predicted, realised = (figures.get(f"holdout_{key}") for key in self.in_use)
        if predicted is None or realised is None:
            return ""
        return (
            f"As it is stored, {model} predicts a mean loss rate of {predicted:.1%} on the "
            f"holdout, where {realised:.1%} was lost. These means do not weigh loans by their size."
        )

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        amount = facts.roles.get("amount")
        unit = "1, since no amount is named" if amount is None else f"'{amount}'"
        return (
            f"Two figures are in money, with an exposure of {unit}. Loss shortfall is the share of "
            "the total loss that was not predicted, and is negative if too much was. Money error "
            "adds up each loan's error, whatever its sign."
        )


OUTCOME = LossRate


def _are_percentages(name: str, losses: np.ndarray, learnt: Learnt) -> bool:
    """Tells whether losses are written in percent.

    A model keeps its unit, since a later file with small losses looks like one of shares.
    """
    if not len(losses):
        return learnt.in_percent
    usual = np.quantile(losses, _LARGE_LOSS, method="lower")
    if usual > 100 * HIGHEST_USUAL:
        raise InputError(
            f"Column '{name}' holds amounts such as {usual:,.0f}, and a loss rate is a share of "
            "the exposure. Divide each loss by its exposure."
        )
    if learnt.in_percent and losses.max() <= HIGHEST_USUAL:
        raise InputError(
            f"The model's loss rates were percentages, such as 45, and the largest in '{name}' is "
            f"{losses.max():g}. If these are shares, multiply them by 100. If they are "
            "percentages, write them with a percent sign."
        )
    return bool(learnt.in_percent or usual > HIGHEST_USUAL)


def _audit_rates(dataset: Dataset, table: Table) -> None:
    """Says which rates a benchmark uses, and warns of those that look wrong."""
    name = dataset.roles["target"]
    rates = dataset.y
    findings = dataset.findings
    remark = f"The loss rates in '{name}' run from {rates.min():.3g} to {rates.max():.3g}."
    negative, over = int((rates < 0).sum()), int((rates > 1).sum())
    if negative or over:
        remark += (
            f" The column has {plural(negative, 'negative rate')} and {plural(over, 'rate')} over "
            "1. All are used as they are."
        )
    findings.remark("label", remark)
    if set(rates) == {0, 1}:
        message = (
            f"Column '{name}' holds only 0 and 1. If it is a default flag, leave out --outcome."
        )
        findings.warn("label", message, [name])
    _refuse_far_rates(dataset.rows, table.frame[name], table.places)


def _refuse_far_rates(rows: pd.DataFrame, column: pd.Series, places: Places) -> None:
    """Refuses a code, or a percentage among shares, since one of them can decide every figure."""
    far = column.iloc[rows["row"][rows["y"].abs() > _FAR_OUT]]
    if len(far):
        raise InputError(
            f"'{column.name}' has {plural(len(far), 'loss rate')} beyond {_FAR_OUT:.0%}, such as "
            f"{places.cell(far)}. Correct such a cell. If it is a code for a blank, list it in "
            "--missing. To leave such rows out, add a rule to features.rules."
        )


def example(risk: pd.Series) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives columns whose target follows this risk, and their settings, for testing a card."""
    return {"target": (1.2 * risk.rank(pct=True) - 0.2).clip(lower=0)}, {}
