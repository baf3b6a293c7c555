"""The report's sections for loss rates, and each model's picture."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.measures import MONEY, P_VALUE
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.weighting import rank_shares, weights_in
from credit_bench.outcomes.loss_rate.measures import LossPeriod, figures_of
from credit_bench.outcomes.numbers import number_charts, number_table
from credit_bench.report.backtest import variable_blocks
from credit_bench.report.blocks import COUNT, Block, Column, Section, Table, Words, titled, words
from credit_bench.report.page import Pages
from credit_bench.report.plots import (
    GREY,
    PALETTE,
    PERCENT,
    bars,
    chart,
    colours_of,
    judged,
    line,
    model_column,
    reference,
    ticks,
)

_BANDS = 10
_BARS = 24
_COLUMNS = [
    Column("Loans", COUNT, "rows"),
    Column("Predicted", ".1%", "mean_predicted"),
    Column("Realised", ".1%", "mean_realised"),
    Column("Loss shortfall", ".1%", "loss_shortfall"),
]


def by_band(rows: pd.DataFrame) -> pd.DataFrame:
    """In tenths of the predicted rate."""
    shares = rank_shares(rows["loss_rate"].to_numpy(), weights_in(rows))
    return _summed(rows, (_BANDS * shares).astype(int) + 1)


def _summed(rows: pd.DataFrame, groups: Any) -> pd.DataFrame:
    lines = {name: figures_of(each) | {"rows": len(each)} for name, each in rows.groupby(groups)}
    return pd.DataFrame.from_dict(lines, "index")


def _table(said: Words, head: str, groups: pd.DataFrame, folded: bool = False) -> Table:
    rows = groups.reset_index(names=head).to_dict("records")
    return Table(said, [Column(head), *_COLUMNS], rows, folded)


def _histograms(rows: pd.DataFrame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each bar's middle, and the shares of the loans. The outer bars hold all that lie beyond."""
    ends = np.quantile(rows["y"], [0.002, 0.998])
    edges = np.linspace(min(ends[0], 0), max(ends[1], 1), _BARS + 1)
    weights = borrowers_in(rows)
    shares = {
        name: np.histogram(rows[column].clip(edges[0], edges[-1]), edges, weights=weights)[0]
        / weights.sum()
        for name, column in (("Realised", "y"), ("Predicted", "loss_rate"))
    }
    return (edges[:-1] + edges[1:]) / 2, shares


def losses(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    name = benchmark.subject
    middles, shares = _histograms(tables[name])
    spread = [
        bars(label, each, colour, True) | {"x": middles}
        for (label, each), colour in zip(
            shares.items(), (GREY, colours_of(benchmark)[name]), strict=True
        )
    ]
    bands = {model: by_band(rows) for model, rows in tables.items()}
    top = max(each[["mean_predicted", "mean_realised"]].max().max() for each in bands.values())
    traces = [
        line(
            model,
            bands[model]["mean_predicted"],
            bands[model]["mean_realised"],
            colour,
            mode="lines+markers",
        )
        for model, colour in colours_of(benchmark).items()
    ]
    return [
        note,
        chart(words("loss_spread", model=name), spread, PERCENT, PERCENT),
        chart(words("loss_bands"), [reference([0, top], [0, top]), *traces], PERCENT, PERCENT),
        _table(words("loss_band_table", model=name), "Tenth", bands[name]),
    ]


def periods(benchmark: Benchmark) -> list[Block]:
    name = benchmark.subject
    rows = benchmark.table(name).drop_duplicates("row")
    if "period" not in rows:
        return []
    rows = rows.sort_values("time")
    table = _summed(rows, rows["chart_period"]).loc[rows["chart_period"].unique()]
    at = range(len(table))
    traces = [
        line("Realised", at, table["mean_realised"], GREY, mode="lines+markers"),
        line(
            "Predicted",
            at,
            table["mean_predicted"],
            colours_of(benchmark)[name],
            mode="lines+markers",
        ),
    ]
    across = ticks(list(table.index), step=len(table) // 15 + 1)
    said = words("loss_periods", model=name)
    return [
        chart(said, traces, across, PERCENT, 340, "full"),
        _table(titled(said.title), "Period", table, folded=True),
    ]


def money(benchmark: Benchmark) -> list[Block]:
    rows = []
    for each in benchmark.ranked:
        table, part = benchmark.judged(each.model)
        exposure = table["amount"] * borrowers_in(table)
        expected, lost = exposure @ table["loss_rate"], exposure @ table["y"]
        figures = [expected, lost, expected - lost, figures_of(table)["money_error"]]
        rows.append([each.model, *figures])
    heads = ["Predicted loss", "Realised loss", "Predicted less realised", "Money error"]
    columns = [model_column(benchmark), *(Column(head, MONEY) for head in heads)]
    key = benchmark.outcome.key_to_figures(benchmark.facts, benchmark.standings)
    return [Table(titled(f"The error in money, on the {part} rows", key), columns, rows)]


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    middles, shares = _histograms(rows)
    for (label, each), colour in zip(shares.items(), (GREY, PALETTE[0]), strict=True):
        left.plot(middles, each, color=colour, label=label, drawstyle="steps-mid")
    left.legend()
    left.set(title="The spread of the losses", xlabel="Loss rate", ylabel="Share of the loans")
    bands = by_band(rows)
    top = bands[["mean_predicted", "mean_realised"]].max().max()
    right.plot([0, top], [0, top], ":", color=GREY)
    right.plot(bands["mean_predicted"], bands["mean_realised"], "o-", color=PALETTE[0])
    right.set(title="By tenth: the dotted line is right", xlabel="Predicted", ylabel="Realised")


def short_table(backtest: Backtest[LossPeriod]) -> Table:
    in_money = [
        Column("Shortfall", ".1%", "loss_shortfall"),
        Column("Money\np", P_VALUE, "money_p"),
    ]
    return number_table(backtest, "loss rates", ".1%", in_money)


def backtest_sections(backtest: Backtest[LossPeriod]) -> list[Section]:
    return [
        Section("", number_charts(backtest, words("loss_backtest"), PERCENT)),
        Section("Tests", [short_table(backtest)]),
        Section("Stability", variable_blocks(backtest)),
    ]


PAGES = Pages(
    [("Losses", losses), ("Periods", periods), ("Money", money)],
    draw,
    short_table,
    backtest_sections,
)
