"""Shows lifetime PDs: the report's sections, each model's picture, and a back-test's page."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.metrics.weighting import effective_rows, mean, rank_shares, weights_in
from credit_bench.outcomes.lifetime.measures import (
    followed_longest,
    known_at,
    observed,
    pds_at,
    predicted_curve,
    rankings_at,
)
from credit_bench.outcomes.pds.pages import pd_sections, short_table
from credit_bench.report import plots
from credit_bench.report.blocks import (
    Block,
    Chart,
    Column,
    Section,
    Table,
    Text,
    columns_of_words,
    count_form,
    words,
)
from credit_bench.report.notes import economy_sentences, odds_added, usual_move
from credit_bench.report.overview import notes_on_the_level
from credit_bench.report.page import Pages
from credit_bench.report.plots import GREY, INK, PALETTE, PERCENT, Spec, colours_of

_BANDS = ["Safest fifth", "Second", "Third", "Fourth", "Riskiest fifth"]
_MOST_PERIODS = 6  # of curves in one chart
_SHARE_COLUMNS = [
    Column("Mean PD", ".2%", "mean_pd"),
    Column("Observed", ".2%", "default_rate"),
    Column("From", ".2%", "low"),
    Column("To", ".2%", "high"),
]
_SHARES = PERCENT | plots.FROM_ZERO


def curves(benchmark: Benchmark) -> list[Block]:
    """Sets the PDs against what happened at each step, for the book and for each fifth of it."""
    tables, note = plots.judged(benchmark)
    horizon = _horizon(benchmark)
    steps = np.arange(1, horizon + 1)
    rows = followed_longest(tables[benchmark.subject], horizon)
    curve = observed(rows, horizon)
    is_seen = ~np.isnan(curve[0])
    book = _observed_traces(steps[is_seen], *curve[:, is_seen])
    ranking = []
    for name, colour in colours_of(benchmark).items():
        book.append(plots.line(name, steps, predicted_curve(tables[name], horizon), colour))
        ranking.append(plots.joined_dots(name, steps, _aucs(tables[name], horizon), colour))
    fifth = (len(_BANDS) * rank_shares(rows["pd"].to_numpy(), weights_in(rows))).astype(int)
    bands = {_BANDS[number]: each for number, each in rows.groupby(fifth)}
    across = plots.whole_numbers(horizon)
    return [
        Text(
            f"{note.text} The curves are of the {len(rows):,} rows that are followed furthest.",
            "note",
        ),
        plots.chart(words("lifetime_book"), book, across, _SHARES),
        _by_group("lifetime_bands", bands, benchmark),
        plots.chart(words("lifetime_auc"), ranking, across, {}),
        _by_step(rows, benchmark),
        _first_step(tables[benchmark.subject], benchmark),
    ]


def _observed_traces(steps: Any, rates: Any, low: Any, high: Any) -> list[Spec]:
    return [
        plots.band("Observed", steps, low, high, INK),
        plots.dots("Observed", steps, rates, INK),
    ]


def _horizon(benchmark: Benchmark) -> int:
    return benchmark.experiment.data.horizon or 1


def _aucs(rows: pd.DataFrame, horizon: int) -> list[float]:
    """Gives the AUC at each step."""
    rows = followed_longest(rows, horizon)
    alike = np.zeros(len(rows), int)
    rankings = (
        rankings_at(rows, pds_at(rows, step), step, alike, rows["fold"].to_numpy())
        for step in range(1, horizon + 1)
    )
    return [each.draws(np.ones((1, 1)))["auc"][0] for each in rankings]


def _by_group(key: str, groups: dict[str, pd.DataFrame], benchmark: Benchmark) -> Chart:
    horizon = _horizon(benchmark)
    steps = range(1, horizon + 1)
    traces = []
    for (label, rows), colour in zip(groups.items(), PALETTE, strict=False):
        traces.append(plots.line(label, steps, predicted_curve(rows, horizon), colour))
        rates, _, _ = observed(rows, horizon)
        traces.append(plots.dots(label, steps, rates, colour, showlegend=False))
    said = words(key, model=benchmark.subject)
    return plots.chart(said, traces, plots.whole_numbers(horizon), _SHARES)


def _by_step(rows: pd.DataFrame, benchmark: Benchmark) -> Table:
    horizon = _horizon(benchmark)
    columns = [Column("Step"), *_SHARE_COLUMNS, Column("AUC", ".3f")]
    figures = [predicted_curve(rows, horizon), *observed(rows, horizon), _aucs(rows, horizon)]
    steps = map(list, zip(range(1, horizon + 1), *figures, strict=True))
    said = words("lifetime_steps", model=benchmark.subject)
    return Table(said, columns, steps, folded=horizon > 12, width="half")


def _first_step(rows: pd.DataFrame, benchmark: Benchmark) -> Table:
    """Checks the first step by decile, since a wrong shape can hide behind a right last step."""
    rows = followed_longest(rows, 1)
    decile = (10 * rank_shares(rows["pd_1"].to_numpy(), weights_in(rows))).astype(int) + 1
    lines = []
    for number, own in rows.groupby(decile):
        flags, stands_for = known_at(own, 1)
        rate = mean(flags, stands_for)
        starts = effective_rows(stands_for)
        ends = betaincinv(rate * starts + 0.5, (1 - rate) * starts + 0.5, [0.025, 0.975])
        ends = np.where([rate == 0, rate == 1], rate, ends)
        counts = stands_for.sum(), stands_for @ flags
        lines.append([number, *counts, predicted_curve(own, 1)[0], rate, *ends])
    form = count_form("weight" in rows)
    columns = [
        Column("Decile"),
        Column("Starts", form),
        Column("Defaults", form),
        *_SHARE_COLUMNS,
    ]
    return Table(words("lifetime_first", model=benchmark.subject), columns, lines, width="half")


def by_start(benchmark: Benchmark) -> list[Block]:
    """Sets the subject's PDs against what happened, by the period in which the loans start."""
    rows = benchmark.table(benchmark.subject).drop_duplicates("row")
    if "time" not in rows:  # it has durations alone
        return []
    rows = rows.sort_values("time")
    horizon = _horizon(benchmark)
    periods = dict(iter(rows.groupby("chart_period", sort=False)))
    names = list(periods)
    spans = {
        " to ".join(dict.fromkeys([span[0], span[-1]])): rows[rows["chart_period"].isin(span)]
        for span in np.array_split(names, min(_MOST_PERIODS, len(names)))
    }
    at = range(len(names))
    rates = [observed(each, horizon)[0, -1] for each in periods.values()]
    pds = [predicted_curve(each, horizon)[-1] for each in periods.values()]
    traces = [plots.dots("Observed", at, rates, INK), plots.line("Mean PD", at, pds, PALETTE[0])]
    said = words("lifetime_starts", model=benchmark.subject)
    at_horizon = plots.chart(said, traces, plots.some_ticks(names), _SHARES)
    return [_by_group("lifetime_periods", spans, benchmark), at_horizon]


def economy(benchmark: Benchmark) -> list[Block]:
    """Says what each variable does, and sets each period's hazard against the subject's."""
    model = benchmark.subject
    details = benchmark.results[model].details
    if not details.economy:
        return []
    periods = details.period_hazards
    at = range(len(periods))
    traces = [
        plots.dots("Observed", at, [each.observed for each in periods], INK),
        plots.line("Without the economy", at, [each.without_economy for each in periods], GREY),
        plots.line("With the economy", at, [each.with_economy for each in periods], PALETTE[0]),
    ]
    across = plots.some_ticks([each.period for each in periods])
    columns = [
        Column("Period", key="period"),
        Column("Observed", ".2%", "observed"),
        Column("Without the economy", ".2%", "without_economy"),
        Column("With the economy", ".2%", "with_economy"),
    ]
    return [
        *notes_on_the_level(benchmark),
        Text(economy_sentences(model, details.economy)),
        plots.chart(words("economy_periods", model=model), traces, across, _SHARES, "full"),
        _effects(benchmark),
        Table(words("economy_hazards", model=model), columns, periods, folded=True),
    ]


def _effects(benchmark: Benchmark) -> Table:
    rows = [
        [
            *(line.model, each.variable, each.finding.replace("_", " ")),
            *(usual_move(each), *odds_added(each), each.lowest, each.highest),
        ]
        for line in benchmark.ranked
        for each in benchmark.results[line.model].details.economy
        if each.is_learnt
    ]
    columns = [
        *columns_of_words("Model", "Variable", "Finding"),
        Column("Change", "g"),
        *(Column(head, ".1%") for head in ("Rise of the odds", "Interval from", "To")),
        *(Column(head, ".4g") for head in ("Lowest value", "Highest value")),
    ]
    return Table(words("economy_effects"), columns, rows)


def exits(benchmark: Benchmark) -> list[Block]:
    """Says how much higher the PDs would be if no loan left early."""
    rows, part = benchmark.judged(benchmark.subject)
    with_exits, without = (
        mean(rows[key].to_numpy(), weights_in(rows)) for key in ("pd", "pd_without_exits")
    )
    text = (
        f"If {benchmark.subject} ignored prepayment and other exits, its mean PD within "
        f"{benchmark.yardstick.span} would be {without / with_exits - 1:.0%} higher, over all the "
        f"{part} rows. A loan that has left cannot default."
    )
    return [Text(text)]


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    horizon = _horizon(benchmark)
    steps = range(1, horizon + 1)
    left.plot(steps, observed(rows, horizon)[0], "o", color=GREY, label="Observed")
    left.plot(steps, predicted_curve(rows, horizon), color=PALETTE[0], label="Mean PD")
    left.legend()
    said = words("lifetime_book")
    left.set(title=said.title, xlabel=said.x, ylabel=said.y)
    right.plot(steps, _aucs(rows, horizon), "o-", color=PALETTE[0])
    right.set(title="The AUC at each step", xlabel=said.x)


def backtest_sections(backtest: Backtest) -> list[Section]:
    """Adds the book's curve to the sections of a back-test of PDs."""
    charts, *others = pd_sections(backtest)
    if backtest.curve:
        points = [dict(point).values() for point in backtest.curve]
        steps, pds, rates, low, high, plain = zip(*points, strict=True)
        traces = _observed_traces(steps, rates, low, high)
        traces.append(plots.line("Mean PD", steps, pds, PALETTE[0]))
        if None not in plain:
            traces.append(plots.line("Without the economy", steps, plain, GREY))
        across = plots.whole_numbers(len(steps))
        columns = [Column("Step", key="step"), *_SHARE_COLUMNS]
        charts.blocks += [
            plots.chart(words("lifetime_book"), traces, across, _SHARES),
            Table(
                words("lifetime_steps", model=backtest.name), columns, backtest.curve, folded=True
            ),
        ]
    return [charts, *others]


_SECTIONS = [
    ("Curves", curves),
    ("By starting period", by_start),
    ("The economy", economy),
    ("Exits", exits),
]
PAGES = Pages(_SECTIONS, draw, short_table, backtest_sections)
