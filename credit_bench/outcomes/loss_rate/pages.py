"""Shows loss rates: the report's sections, each model's picture, and a back-test's page."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.measures import MONEY, P_VALUE
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.weighting import rank_shares, weights_in
from credit_bench.outcomes.loss_rate.measures import LossPeriod, figures_of, money_of
from credit_bench.outcomes.numbers import number_sections, number_table
from credit_bench.report import notes, plots
from credit_bench.report.backtest import period_table
from credit_bench.report.blocks import COUNT, Block, Column, Section, Table, titled, words
from credit_bench.report.page import Pages
from credit_bench.report.plots import GREY, PALETTE, PERCENT, colours_of, model_column

_BANDS = 10
_BARS = 24  # of the histogram
_MEANS = ["mean_predicted", "mean_realised"]
_RATES = [
    Column("Loans", COUNT, "rows"),
    Column("Mean predicted rate", ".1%", "mean_predicted"),
    Column("Mean realised rate", ".1%", "mean_realised"),
]
_IN_MONEY = [
    Column("Predicted loss", MONEY, "predicted_loss"),
    Column("Realised loss", MONEY, "realised_loss"),
]
_SHORTFALL = Column("Loss\nshortfall", ".1%", "loss_shortfall")


def losses(benchmark: Benchmark) -> list[Block]:
    """Shows how the losses are spread, and whether each tenth of the predictions came true."""
    tables, note = plots.judged(benchmark)
    colours = colours_of(benchmark)
    subject = benchmark.subject
    middles, realised, predicted = _histograms(tables[subject])
    spread = [
        plots.bars("Realised", realised, GREY, upright=True) | {"x": middles},
        plots.bars("Predicted", predicted, colours[subject], upright=True) | {"x": middles},
    ]
    tenths = {name: _by_tenth(rows) for name, rows in tables.items()}
    traces = [plots.diagonal(max(each[_MEANS].max().max() for each in tenths.values()))]
    for name, each in tenths.items():
        predicted, realised = each[_MEANS].to_numpy().T
        traces.append(plots.joined_dots(name, predicted, realised, colours[name]))
    return [
        note,
        plots.chart(words("loss_spread", model=subject), spread, PERCENT, PERCENT),
        plots.chart(words("loss_bands"), traces, PERCENT, PERCENT),
        _table(
            benchmark, f"By tenth of the predicted rate, for {subject}", "Tenth", tenths[subject]
        ),
    ]


def _by_tenth(rows: pd.DataFrame) -> pd.DataFrame:
    """Measures each tenth of the loans, in the order of their predicted rates."""
    shares = rank_shares(rows["loss_rate"].to_numpy(), weights_in(rows))
    return _summed(rows, (_BANDS * shares).astype(int) + 1)


def _summed(rows: pd.DataFrame, groups: Any) -> pd.DataFrame:
    lines = {
        name: figures_of(each) | money_of(each) | {"rows": len(each)}
        for name, each in rows.groupby(groups)
    }
    return pd.DataFrame.from_dict(lines, "index")


def _table(benchmark: Benchmark, title: str, head: str, groups: pd.DataFrame) -> Table:
    columns = [Column(head), *_RATES]
    caption = "The loans are those whose loss is known. A mean does not weigh them by their size."
    if "amount" in benchmark.facts.roles:
        columns += _IN_MONEY
        caption += " The losses in money do, so they may err on the other side."
    if "weight" in benchmark.rows:
        caption += " The means and sums have the rows' weights, and Loans is the plain count."
    rows = groups.reset_index(names=head).to_dict("records")
    return Table(titled(title, caption), columns, rows, folded=head == "Period")


def _histograms(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives each bar's middle, and its share of the realised and of the predicted rates.

    The outer bars hold all that lie beyond.
    """
    ends = np.quantile(rows["y"], [0.002, 0.998])
    edges = np.linspace(min(ends[0], 0), max(ends[1], 1), _BARS + 1)
    weights = borrowers_in(rows)
    realised, predicted = (
        np.histogram(rows[column].clip(edges[0], edges[-1]), edges, weights=weights)[0]
        for column in ("y", "loss_rate")
    )
    return (edges[:-1] + edges[1:]) / 2, realised / weights.sum(), predicted / weights.sum()


def periods(benchmark: Benchmark) -> list[Block]:
    """Shows the subject's predicted and realised mean in each period."""
    name = benchmark.subject
    rows = benchmark.table(name).drop_duplicates("row")
    if "period" not in rows:
        return []
    rows = rows.sort_values("time")
    table = _summed(rows, rows["chart_period"]).loc[rows["chart_period"].unique()]
    at = range(len(table))
    traces = [
        plots.joined_dots("Realised", at, table["mean_realised"], GREY),
        plots.joined_dots("Predicted", at, table["mean_predicted"], colours_of(benchmark)[name]),
    ]
    said = words("loss_periods", model=name)
    chart = plots.chart(said, traces, plots.some_ticks(table.index), PERCENT, "full")
    return [chart, _table(benchmark, said.title, "Period", table)]


def money(benchmark: Benchmark) -> list[Block]:
    """Sets each model's predicted loss against the realised one, in money."""
    rows = []
    for each in benchmark.ranked:
        table, part = benchmark.judged(each.model)
        rows.append({"model": each.model} | figures_of(table) | money_of(table))
    error = Column("Money error", MONEY, "money_error")
    said = titled(f"The error in money, on the {part} rows", notes.key_to_figures(benchmark))
    return [Table(said, [model_column(benchmark), *_IN_MONEY, _SHORTFALL, error], rows)]


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    middles, realised, predicted = _histograms(rows)
    left.step(middles, realised, where="mid", color=GREY, label="Realised")
    left.step(middles, predicted, where="mid", color=PALETTE[0], label="Predicted")
    left.legend()
    left.set(title="The spread of the losses", xlabel="Loss rate", ylabel="Share of the loans")
    bands = _by_tenth(rows)
    top = bands[_MEANS].max().max()
    right.plot([0, top], [0, top], ":", color=GREY)
    right.plot(bands["mean_predicted"], bands["mean_realised"], "o-", color=PALETTE[0])
    right.set(title="By tenth: the dotted line is right", xlabel="Predicted", ylabel="Realised")


def short_table(backtest: Backtest[LossPeriod]) -> Table:
    return number_table(backtest, "loss rates", ".1%", _money_test(backtest))


def _money_test(backtest: Backtest[LossPeriod]) -> list[Column]:
    has_amounts = backtest.overall.predicted_loss is not None
    return [Column("Money\np", P_VALUE, "money_p")] if has_amounts else []


def _money_table(backtest: Backtest[LossPeriod]) -> list[Table]:
    """Lists the periods in money, apart from the plain means, which may err on the other side."""
    if not _money_test(backtest):
        return []
    columns = [*_IN_MONEY, _SHORTFALL, *_money_test(backtest)]
    table = period_table(words("loss_in_money"), backtest, columns, "calibration")
    for row in table.rows:
        if (row["loss_shortfall"] or 0) < -1:  # where little was lost, it may have any size
            row["loss_shortfall"] = "< -100%"
    return [table]


def backtest_sections(backtest: Backtest[LossPeriod]) -> list[Section]:
    sections = number_sections(backtest, short_table(backtest), words("loss_backtest"), PERCENT)
    sections.insert(-1, Section("Money", [*_money_table(backtest)]))
    return sections


_SECTIONS = [("Losses", losses), ("Periods", periods), ("Money", money)]
PAGES = Pages(_SECTIONS, draw, short_table, backtest_sections)
