"""The report's sections for lifetime PDs, and each model's picture."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.metrics.weighting import mean, rank_shares, weights_in
from credit_bench.outcomes.lifetime.measures import (
    followed_longest,
    observed,
    predicted_curve,
    rankings_at,
)
from credit_bench.outcomes.pds.pages import pd_sections, short_table
from credit_bench.report.blocks import Block, Chart, Column, Section, Table, Text, words
from credit_bench.report.page import Pages
from credit_bench.report.plots import (
    GREY,
    INK,
    PALETTE,
    PERCENT,
    Spec,
    band,
    chart,
    colours_of,
    judged,
    line,
    ticks,
)

_BANDS = ["Safest fifth", "Second", "Third", "Fourth", "Riskiest fifth"]
_MOST_PERIODS = 6  # of curves in one chart
_FROM_ZERO = PERCENT | {"rangemode": "tozero"}


def observed_traces(name: str, rows: pd.DataFrame, horizon: int, colour: str) -> list[Spec]:
    curve = observed(rows, horizon)
    steps = np.flatnonzero(~np.isnan(curve[0]))
    rates, low, high = curve[:, steps]
    return [
        band(list(steps + 1), list(low), list(high), colour),
        line(name, steps + 1, rates, colour, mode="markers"),
    ]


def _horizon(benchmark: Benchmark) -> int:
    return benchmark.experiment.data.horizon or 1


def _steps_axis(horizon: int) -> dict[str, Any]:
    return {"dtick": horizon // 13 + 1}


def aucs_by_step(rows: pd.DataFrame, horizon: int) -> list[float]:
    rows = followed_longest(rows, horizon)
    alike = np.zeros(len(rows), int)
    rankings = (
        rankings_at(rows, rows[f"pd_{step}"].to_numpy(), step, alike, rows["fold"].to_numpy())
        for step in range(1, horizon + 1)
    )
    return [each.draws(np.ones((1, 1)))["auc"][0] for each in rankings]


def curves(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    horizon, name = _horizon(benchmark), benchmark.subject
    steps = range(1, horizon + 1)
    rows = followed_longest(tables[name], horizon)
    book = observed_traces("Observed", rows, horizon, INK)
    ranking = []
    for model, colour in colours_of(benchmark).items():
        book.append(line(model, steps, predicted_curve(tables[model], horizon), colour))
        ranking.append(
            line(model, steps, aucs_by_step(tables[model], horizon), colour, mode="lines+markers")
        )
    fifth = (len(_BANDS) * rank_shares(rows["pd"].to_numpy(), weights_in(rows))).astype(int)
    bands = {_BANDS[number]: each for number, each in rows.groupby(fifth)}
    return [
        note,
        chart(words("lifetime_book"), book, _steps_axis(horizon), _FROM_ZERO),
        _by_group("lifetime_bands", bands, benchmark),
        chart(words("lifetime_auc"), ranking, _steps_axis(horizon), {}),
        _by_step(rows, benchmark),
    ]


def _by_group(key: str, groups: dict[str, pd.DataFrame], benchmark: Benchmark) -> Chart:
    horizon = _horizon(benchmark)
    steps = range(1, horizon + 1)
    traces = []
    for (label, rows), colour in zip(groups.items(), PALETTE, strict=False):
        traces.append(line(label, steps, predicted_curve(rows, horizon), colour))
        rates, _, _ = observed(rows, horizon)
        traces.append(line(label, steps, rates, colour, mode="markers", showlegend=False))
    return chart(words(key, model=benchmark.subject), traces, _steps_axis(horizon), _FROM_ZERO)


def _by_step(rows: pd.DataFrame, benchmark: Benchmark) -> Table:
    horizon = _horizon(benchmark)
    shares = [Column(head, ".2%") for head in ("Mean PD", "Observed", "From", "To")]
    columns = [Column("Step"), *shares, Column("AUC", ".3f")]
    figures = [
        predicted_curve(rows, horizon),
        *observed(rows, horizon),
        aucs_by_step(rows, horizon),
    ]
    steps = map(list, zip(range(1, horizon + 1), *figures, strict=True))
    said = words("lifetime_steps", model=benchmark.subject)
    return Table(said, columns, steps, folded=horizon > 12, width="half")


def by_start(benchmark: Benchmark) -> list[Block]:
    rows = benchmark.table(benchmark.subject).drop_duplicates("row").sort_values("time")
    horizon = _horizon(benchmark)
    periods = dict(iter(rows.groupby("chart_period", sort=False)))
    names = list(periods)
    spans = {
        " to ".join(dict.fromkeys([span[0], span[-1]])): rows[rows["chart_period"].isin(span)]
        for span in np.array_split(names, min(_MOST_PERIODS, len(names)))
    }
    at = range(len(names))
    traces = [
        line(
            "Observed",
            at,
            [observed(each, horizon)[0, -1] for each in periods.values()],
            INK,
            mode="markers",
        ),
        line(
            "Mean PD",
            at,
            [predicted_curve(each, horizon)[-1] for each in periods.values()],
            PALETTE[0],
        ),
    ]
    said = words("lifetime_starts", model=benchmark.subject)
    return [
        _by_group("lifetime_periods", spans, benchmark),
        chart(said, traces, ticks(names, step=len(names) // 8 + 1), _FROM_ZERO),
    ]


def exits(benchmark: Benchmark) -> list[Block]:
    rows, part = benchmark.judged(benchmark.subject)
    with_exits, without = (
        mean(rows[key].to_numpy(), weights_in(rows)) for key in ("pd", "pd_without_exits")
    )
    return [
        Text(
            f"On the {part} rows, {benchmark.subject} gives a mean PD of {with_exits:.2%}. If it "
            f"ignored prepayment and other exits, it would give {without:.2%}, which is "
            f"{without / with_exits - 1:.0%} more. A loan that has left cannot default."
        )
    ]


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    horizon = _horizon(benchmark)
    steps = range(1, horizon + 1)
    left.plot(steps, observed(rows, horizon)[0], "o", color=GREY, label="Observed")
    left.plot(steps, predicted_curve(rows, horizon), color=PALETTE[0], label="Mean PD")
    left.legend()
    left.set(
        title="The book's curve", xlabel="Periods from the start", ylabel="Share that has defaulted"
    )
    right.plot(steps, aucs_by_step(rows, horizon), "o-", color=PALETTE[0])
    right.set(title="The AUC at each step", xlabel="Periods from the start")


def backtest_sections(backtest: Backtest) -> list[Section]:
    charts, *others = pd_sections(backtest)
    if backtest.curve:
        steps, pds, rates, low, high = zip(
            *(dict(point).values() for point in backtest.curve), strict=True
        )
        traces = [
            band(steps, low, high, INK),
            line("Observed", steps, rates, INK, mode="markers"),
            line("Mean PD", steps, pds, PALETTE[0]),
        ]
        across = _steps_axis(len(steps))
        charts.blocks.append(chart(words("lifetime_book"), traces, across, PERCENT))
    return [charts, *others]


PAGES = Pages(
    [("Curves", curves), ("By starting period", by_start), ("Exits", exits)],
    draw,
    short_table,
    backtest_sections,
)
