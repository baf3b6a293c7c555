"""The back-test of a model of loss rates: which rows count, and what is shown in money."""

import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import plural
from credit_bench.judging.backtest import number_figures, run_backtest
from credit_bench.judging.backtest_records import Backtest, NumberPeriod
from credit_bench.judging.later_files import set_aside_seen_rows
from credit_bench.judging.lights import Tested
from credit_bench.judging.measures import P_VALUE
from credit_bench.judging.reference import Reference
from credit_bench.outcomes.loss_rate.measures import IN_MONEY, LossYardstick, figures_of
from credit_bench.report.backtest import number_charts, number_table, variable_blocks
from credit_bench.report.blocks import Column, Section, Table, words
from credit_bench.report.plots import PERCENT
from credit_bench.scoring.scorer import Description


class LossPeriod(NumberPeriod):
    """One period of a back-test of loss rates."""

    rmse: float | None = None
    loss_shortfall: float | None = None
    money_p: float | None = None  # as `level_p`, with each loan weighted by its amount


def of_model(
    book: Book, description: Description, settings: BacktestSettings, findings: Findings
) -> Backtest[LossPeriod]:
    settings.refuse_what_needs_pds("loss rates")
    set_aside_seen_rows(book, description.columns.history is not None, findings)
    if blank := int((~book.rows["is_known"]).sum()):
        findings.note(
            "open",
            f"The loss of {plural(blank, 'row')} is not known, so only their stability is tested.",
        )
    yardstick = LossYardstick(book.data, book.calendar)
    reference = Reference.of_model(description, findings)
    return run_backtest(description.name, book, yardstick, _record, reference, settings, findings)


def _record(tested: Tested, rows: pd.DataFrame) -> LossPeriod:
    figures = number_figures(tested, rows)
    if rows["is_known"].any():
        measured = figures_of(rows[rows["is_known"]])
        figures["rmse"] = measured["rmse"]
        if tested.level:  # of a few loans that lost almost nothing, it would be any number
            figures["loss_shortfall"] = measured["loss_shortfall"]
    if in_money := tested.tails_of_parts.get(IN_MONEY):
        figures["money_p"] = in_money.too_low
    return LossPeriod.model_validate(figures)


def short_table(backtest: Backtest[LossPeriod]) -> Table:
    in_money = [
        Column("Shortfall", ".1%", "loss_shortfall"),
        Column("Money\np", P_VALUE, "money_p"),
    ]
    return number_table(backtest, "loss rates", ".1%", in_money)


def sections(backtest: Backtest[LossPeriod]) -> list[Section]:
    return [
        Section("", number_charts(backtest, words("loss_backtest"), PERCENT)),
        Section("Tests", [short_table(backtest)]),
        Section("Stability", variable_blocks(backtest)),
    ]
