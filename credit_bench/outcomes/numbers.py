"""Tests a model whose outcome is a number: a loss rate, or a grade counted from the best.

It holds the record of a period, the yardstick that fills it, and the back-test's tables and charts.
"""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.backtest import run_backtest, shared_figures
from credit_bench.judging.backtest_records import Backtest, Light, Shift
from credit_bench.judging.later_files import set_aside_seen_rows
from credit_bench.judging.lights import Tested
from credit_bench.judging.measures import P_VALUE, shown
from credit_bench.judging.outcome import outcome_class
from credit_bench.judging.reference import Reference
from credit_bench.judging.splits import borrowers_in
from credit_bench.judging.yardstick import FEWEST_FIRMS, Yardstick, periods_of
from credit_bench.metrics.levels import MeanValue
from credit_bench.metrics.weighting import independent_rows, mean, rank_shares, weights_in
from credit_bench.records import Record
from credit_bench.report import plots
from credit_bench.report.backtest import (
    basis_of,
    has_open_rows,
    level_line,
    period_axis,
    period_table,
    series,
    variable_blocks,
)
from credit_bench.report.blocks import COUNT, Block, Column, Section, Table, Words, titled, words
from credit_bench.report.plots import Spec
from credit_bench.scoring.development import Ranking
from credit_bench.scoring.scorer import Description


class NumberPeriod(Record):
    """Holds the tests of one period. A small p-value says that the predictions were too low."""

    leading: ClassVar = ["period", "rows", "psi", "light"]  # in a DataFrame
    logged: ClassVar = ["psi", "predicted", "realised", "spearman"]  # as metrics in MLflow

    period: str
    rows: int
    predicted: float
    realised: float | None = None
    t_p: float | None = None
    # The two tests that set the light, which allow for the tolerance and the cycle.
    level_p: float | None = None
    level_high_p: float | None = None
    level_error: float | None = None
    spearman: float | None = None
    spearman_fall: float | None = None
    ranking_p: float | None = None
    psi: float | None = None
    psi_p: float | None = None
    light: Light = "none"
    lights: dict[str, Light] = {}
    cause: str = ""
    is_holdout: bool = False
    psi_critical: float | None = None
    variables: list[Shift] = []
    findable_ratio: float | None = None
    findable_fall: float | None = None
    with_outcomes: int = 0  # the rows that the means are of


def number_figures(tested: Tested, rows: pd.DataFrame) -> dict[str, Any]:
    """Gives the fields of a `NumberPeriod`."""
    figures = shared_figures(tested) | {"spearman": tested.ranking.value}
    known = rows[rows["is_known"]]
    counted = known if len(known) else rows
    figures["predicted"] = mean(counted["risk"].to_numpy(), weights_in(counted))
    if len(known):
        figures["with_outcomes"] = len(known)
        figures["realised"] = mean(known["y"].to_numpy(), weights_in(known))
    if isinstance(level := tested.level, MeanValue):
        figures |= {"level_error": level.error, "t_p": level.tails(level.predicted).too_low}
    if fall := tested.fall:
        figures |= {"spearman_fall": fall.size, "ranking_p": fall.p_value}
    return figures


def centred_ranks(values: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Ranks the values within each group, on a scale from -0.5 to 0.5."""
    ranks = np.zeros(len(values))
    for at in pd.Series(group).groupby(group).indices.values():
        ranks[at] = rank_shares(values[at], weights[at]) - 0.5
    return ranks


class NumberYardstick(Yardstick):
    """Tests a number's level by a t-test, and its ranking by Spearman's correlation."""

    risk_name = "prediction"
    predictions = "predictions"
    events = "outcomes"
    outcome_name = "realised mean"
    form = ".3f"
    loss_name = "squared_error"
    real_ratio = 1.3
    ranking_name = "Spearman's correlation"
    ranking_key = "spearman"
    real_fall = 0.16  # a correlation has twice the range of an AUC

    def level(self, rows: pd.DataFrame) -> MeanValue | None:
        return self.weighted_level(rows, borrowers_in(rows))

    def weighted_level(self, rows: pd.DataFrame, weights: np.ndarray) -> MeanValue | None:
        y, predicted, firm = (rows[name].to_numpy() for name in ("y", self.column, "firm"))
        if len(pd.unique(firm[weights > 0])) < FEWEST_FIRMS:
            return None
        return MeanValue.of(y, predicted, weights, firm)

    def ranking(self, rows: pd.DataFrame) -> Ranking:
        """Gives the correlation, whose error is at most about 1 over the root of its firms."""
        y, predicted, firm = (rows[name].to_numpy() for name in ("y", self.column, "firm"))
        weights = borrowers_in(rows)
        ours = centred_ranks(predicted, weights, periods_of(rows))
        theirs = centred_ranks(y, weights, periods_of(rows))
        is_ranked = ~np.isclose(ours, 0) | ~np.isclose(theirs, 0)
        spread = np.sqrt((weights @ ours**2) * (weights @ theirs**2))
        if len(pd.unique(firm[is_ranked])) < FEWEST_FIRMS:
            return Ranking()
        firms = independent_rows(weights[is_ranked], firm[is_ranked], is_ranked.sum())
        value = weights @ (ours * theirs) / spread if spread else 0.0
        return Ranking(value=value, error=firms**-0.5, firms=round(firms))

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        weights = borrowers_in(rows)
        return (rows["y"] - rows[self.column]).to_numpy() ** 2 * weights / weights.sum()

    def backtest(
        self, book: Book, description: Description, settings: BacktestSettings, findings: Findings
    ) -> Backtest[Any]:
        settings.refuse_what_needs_pds(outcome_class(description.policy.kind).plural_name)
        set_aside_seen_rows(book, description.columns.history is not None, findings)
        self.note_blanks(book.rows, findings)
        reference = Reference.of_model(description, findings)
        return run_backtest(
            description.name, book, self, self.record, reference, settings, findings
        )

    def note_blanks(self, rows: pd.DataFrame, findings: Findings) -> None:
        """Tells the user what it means that some outcomes are blank, if that needs saying."""

    def record(self, tested: Tested, rows: pd.DataFrame) -> NumberPeriod:
        return NumberPeriod.model_validate(number_figures(tested, rows))


def number_table(backtest: Backtest[Any], what: str, form: str, own: list[Column]) -> Table:
    """Lists the periods of a back-test, with the outcome's `own` columns among the others."""
    columns = [Column("Rows", COUNT, "rows")]
    if has_open_rows(backtest):
        columns.append(Column("With\noutcome", COUNT, "with_outcomes"))
    columns += [
        Column("Mean\npredicted", form, "predicted"),
        Column("Mean\nrealised", form, "realised"),
        Column("Level\np", P_VALUE, "level_p"),
        *own,
        Column("Spearman", ".3f", "spearman"),
        Column("Ranking\np", P_VALUE, "ranking_p"),
        Column("PSI", ".3f", "psi"),
    ]
    said = titled(
        f"Back-test of the {what} of {backtest.name}",
        f"{basis_of(backtest)} A small p says that the predictions were too low, or that the "
        "ranking has fallen. The lights allow for the number of tests. Spearman's correlation is "
        "taken within each period, so a leaderboard's can differ. That of the reference is "
        f"{shown(backtest.reference.spearman)}.",
    )
    return period_table(said, backtest, columns)


def number_sections(backtest: Backtest[Any], table: Table, said: Words, up: Spec) -> list[Section]:
    """Gives a back-test's charts, tests and stability. `said` and `up` are the level chart's."""
    across = period_axis(backtest)
    predicted = series("Predicted", backtest, "predicted")
    realised = series("Realised", backtest, "realised", "calibration")
    ranking = [series("Spearman", backtest, "spearman", "ranking")]
    ranking += level_line(backtest, backtest.reference.spearman)
    charts: list[Block] = [
        plots.chart(said, [predicted, realised], across, up),
        plots.chart(words("backtest_spearman"), ranking, across, {}),
    ]
    return _with_tests(charts, table, backtest)


def plain_table(backtest: Backtest[Any]) -> Table:
    return number_table(backtest, "predictions", ".3f", [])


def plain_sections(backtest: Backtest[Any]) -> list[Section]:
    """Gives a back-test's sections for a number that has no figures of its own."""
    return _with_tests([], plain_table(backtest), backtest)


def _with_tests(charts: list[Block], table: Table, backtest: Backtest[Any]) -> list[Section]:
    stability = Section("Stability", variable_blocks(backtest))
    return [Section("", charts), Section("Tests", [table]), stability]
