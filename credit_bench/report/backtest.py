"""The page of a back-test, around the sections that its kind of outcome gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from credit_bench.errors import listing
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.measures import shown
from credit_bench.records import Migration
from credit_bench.report.blocks import (
    LIGHT,
    Block,
    Column,
    Section,
    Table,
    Text,
    Words,
    columns_of_words,
    titled,
    without_tips,
    words,
)
from credit_bench.report.page import page, pages_of
from credit_bench.report.plots import (
    GREY,
    INK,
    PALETTE,
    Spec,
    heatmap,
    line,
    ticks,
)

_LEVEL = 0.05
MOST_TICKS = 14
_MOST_VARIABLES = 20
_LIGHT_COLOURS = {"none": GREY, "green": PALETTE[2], "amber": PALETTE[1], "red": PALETTE[5]}


def migration_blocks(migration: Migration, grades: list[str], model: str) -> list[Block]:
    counts = np.array(migration.counts, float)
    with np.errstate(invalid="ignore"):
        percents = 100 * counts / counts.sum(axis=1, keepdims=True)
    matrix = heatmap(words("migration", winner=model), percents.round(1), grades, ".1f")
    matrix.layout["xaxis"] |= ticks([*grades, "Default", "Exit"])
    matrix.width = "full"
    sentences = (
        f"The bandwidth of the moves is {shown(migration.upper_bandwidth, '.2f')} towards riskier "
        f"grades and {shown(migration.lower_bandwidth, '.2f')} towards safer ones, where 1 means "
        f"that everyone who moves goes as far as possible. {_odd_cells(migration, grades)}"
    )
    return [matrix, Text(sentences)]


def odd_moves(migration: Migration, grades: list[str]) -> list[str]:
    """The moves that are clearly commoner than a shorter one, given how many are tested."""
    p_values = np.array(migration.p_values, float)
    tests = max(np.isfinite(p_values).sum(), 1)
    return [
        f"{grades[start]} to {grades[end]}" for start, end in np.argwhere(p_values < _LEVEL / tests)
    ]


def _odd_cells(migration: Migration, grades: list[str]) -> str:
    if odd := odd_moves(migration, grades):
        return f"These moves are clearly commoner than the next shorter one: {', '.join(odd)}."
    return "No move is clearly commoner than the next shorter one."


def backtest_page(backtest: Backtest) -> str:
    periods = backtest.periods
    span = " to ".join(dict.fromkeys([periods[0].period, periods[-1].period]))
    subtitle = (
        f"{_versions(backtest) or backtest.model or 'A column of PDs'}, on "
        f"{backtest.data or 'a table in memory'}. Periods: {span}. The reference is "
        f"{backtest.reference.name}."
    )
    return page(f"Back-test: {backtest.name}", subtitle, backtest_sections(backtest))


def backtest_sections(backtest: Backtest) -> list[Section]:
    charts, *others = pages_of(backtest.outcome).backtest_sections(backtest)
    sections = [
        Section("Verdict", [*_verdict(backtest), *charts.blocks, _lights(backtest)]),
        *others,
        Section("What was tested", _record(backtest)),
    ]
    return [section for section in sections if section.blocks]


def listed_periods(backtest: Backtest[Any]) -> list[Any]:
    """Each period, and all of them together."""
    return [*backtest.periods, backtest.overall] if len(backtest.periods) > 1 else backtest.periods


PERIOD = Column("Period", key="period")


def period_table(
    said: Words, backtest: Backtest[Any], columns: list[Column], test: str | None = None
) -> Table:
    """Lists the periods with the light of one test, or else with their own."""
    rows = []
    for period in listed_periods(backtest):
        light = period.lights[test] if test else period.light
        if period.is_holdout and not test:
            light = "holdout"
        rows.append(dict(period) | {"light": light})
    return Table(said, [PERIOD, *columns, Column("Light", LIGHT, "light")], rows)


def period_axis(periods: Sequence[Any], most: int = MOST_TICKS) -> Spec:
    names = [period.period for period in periods]
    return ticks(names, step=len(names) // most + 1)


def series(name: str, periods: Sequence[Any], key: str, test: str | None = None) -> Spec:
    """With `test`, each dot has the colour of that test's light."""
    values = [getattr(period, key) for period in periods]
    if test is None:
        return line(name, range(len(periods)), values, PALETTE[0])
    colours = [_LIGHT_COLOURS[period.lights[test]] for period in periods]
    marker = {"color": colours, "size": 9}
    return line(name, range(len(periods)), values, INK, mode="lines+markers", marker=marker)


def variable_blocks(backtest: Backtest[Any]) -> list[Block]:
    periods = [period for period in backtest.periods if period.variables]
    if not periods:
        return []
    psi = np.array([[shift.psi for shift in period.variables] for period in periods]).T
    moved_most = np.argsort(-psi.max(axis=1), kind="stable")[:_MOST_VARIABLES]
    names = [periods[0].variables[at].name for at in moved_most]
    form = ".2f" if len(periods) <= MOST_TICKS else ".1f"
    grid = heatmap(words("backtest_variables"), psi[moved_most].round(3), names, form)
    grid.layout["xaxis"] |= period_axis(periods)
    grid.layout["height"] = 90 + 24 * len(names)
    grid.traces[0] |= {"zmin": 0, "zmax": 2 * max(backtest.thresholds.psi_red, 0.01)}
    grid.width = "full"
    columns = [
        Column("Variable", key="name"),
        Column("PSI", ".3f", "psi"),
        Column("Critical value", ".3f", "critical"),
    ]
    shifts = sorted(backtest.overall.variables, key=lambda shift: -shift.psi)
    return [grid, Table(titled("Every variable, over all periods"), columns, shifts, folded=True)]


def _verdict(backtest: Backtest) -> list[Block]:
    warnings = [Text(without_tips(warning), "warning") for warning in backtest.warnings]
    return [Text(advice_line(backtest), "lead"), Text(backtest.summary), *warnings]


def _lights(backtest: Backtest) -> Table:
    thresholds = backtest.thresholds
    told = words(
        "backtest_lights",
        red=f"{thresholds.red:.1%}",
        amber=f"{thresholds.amber:.1%}",
        psi_red=thresholds.psi_red,
        psi_amber=thresholds.psi_amber,
    )
    columns = [PERIOD, Column("Light", LIGHT, "light"), Column("Cause", key="cause")]
    return Table(told, columns, listed_periods(backtest))


def _versions(backtest: Backtest) -> str:
    named = (each.rpartition("/") for each in backtest.model_versions)
    return listing(f"Version {version} of {name}" for name, _, version in named)


def _record(backtest: Backtest) -> list[Block]:
    facts = {
        "Registered as": _versions(backtest),
        "Model": backtest.model,
        "The model's run": backtest.model_run_id,
        "File": backtest.data,
        "SHA-256 of the data": backtest.data_sha256,
        "Reference": backtest.reference.source,
        "Tolerance": f"{backtest.tolerance:.0%}"
        + (", on both sides" if backtest.two_sided else ""),
        "Asset correlation": backtest.correlation and f"{backtest.correlation:g}",
    }
    rows = [[name, value] for name, value in facts.items() if value]
    return [
        Table(titled("The record"), columns_of_words("What", "Which"), rows),
        *(Text(without_tips(each), "note") for each in backtest.notes),
    ]
