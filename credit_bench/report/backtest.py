"""Builds the page of a back-test, and the blocks that the outcomes' own sections share."""

from typing import Any

import numpy as np

from credit_bench.errors import listing
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.measures import LEVEL, shown
from credit_bench.records import Migration
from credit_bench.report import plots
from credit_bench.report.blocks import (
    LIGHT,
    Block,
    Column,
    Section,
    Table,
    Text,
    Words,
    as_warnings,
    columns_of_words,
    titled,
    without_tips,
    words,
)
from credit_bench.report.page import page, pages_of
from credit_bench.report.plots import GREY, INK, PALETTE, Spec

PERIOD = Column("Period", key="period")
_MOST_NAMED = 3  # periods in one cell
_LIGHT_COLOURS = {"none": GREY, "green": PALETTE[2], "amber": PALETTE[1], "red": PALETTE[5]}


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
    """Puts the outcome's sections between the verdict and the record of what was tested."""
    charts, *others = pages_of(backtest.outcome).backtest_sections(backtest)
    verdict = [Text(advice_line(backtest), "lead"), Text(backtest.summary)]
    verdict.append(Text(basis_of(backtest), "note"))
    opening = [*verdict, *as_warnings(backtest.warnings), *charts.blocks, _lights(backtest)]
    return [Section("Verdict", opening), *others, Section("What was tested", _record(backtest))]


def has_open_rows(backtest: Backtest[Any]) -> bool:
    """Tells whether some rows with no outcome stand beside those that the figures are of."""
    counts = [(period.with_outcomes, period.rows) for period in _listed_periods(backtest)]
    return any(known for known, _ in counts) and any(known != rows for known, rows in counts)


def basis_of(backtest: Backtest[Any]) -> str:
    """Says which rows a back-test's figures are of, over which horizon and with which weights."""
    sentences = [f"The figures are those of {backtest.name}."]
    if has_open_rows(backtest):
        sentences.append("Means and rates are of the rows with an outcome, where a line has any.")
    if any(each.is_holdout for each in backtest.periods) and not backtest.overall.is_holdout:
        sentences.append("The holdout's periods are left out of all periods together.")
    if backtest.horizon:
        sentences.append(f"PDs and default rates are for a default within {backtest.horizon}.")
    if backtest.is_weighted:
        sentences.append(
            "They are weighted, by the rows' own weights or to make up for outcomes that cannot be "
            "seen. Rows is a plain count, which leaves out any loans that are lost to view."
        )
    else:
        sentences.append("No row has a weight.")
    return " ".join(sentences)


def _lights(backtest: Backtest) -> Table:
    said = words("backtest_lights", thresholds=backtest.thresholds)
    columns = [PERIOD, Column("Light", LIGHT, "light"), Column("Cause", key="cause")]
    listed = _listed_periods(backtest)
    rows = [dict(period) for period in listed if not period.is_holdout]
    if held := [period for period in listed if period.is_holdout]:  # they all have one cause
        names = listing((period.period for period in held), _MOST_NAMED)
        rows.insert(0, {"period": names, "light": "holdout", "cause": held[0].cause})
    return Table(said, columns, rows)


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
        "Horizon": backtest.horizon,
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


def _listed_periods(backtest: Backtest[Any]) -> list[Any]:
    """Gives each period, and then all of them together."""
    return [*backtest.periods, backtest.overall] if len(backtest.periods) > 1 else backtest.periods


def period_table(
    said: Words, backtest: Backtest[Any], columns: list[Column], test: str | None = None
) -> Table:
    """Lists the periods with the light of one test, or else with their own."""
    rows = []
    for period in _listed_periods(backtest):
        light = period.lights[test] if test else period.light
        if period.is_holdout and not test:
            light = "holdout"
        rows.append(dict(period) | {"light": light})
    return Table(said, [PERIOD, *columns, Column("Light", LIGHT, "light")], rows)


def period_axis(backtest: Backtest[Any]) -> Spec:
    return plots.some_ticks([period.period for period in backtest.periods])


def series(name: str, backtest: Backtest[Any], key: str, test: str | None = None) -> Spec:
    """Draws one figure of each period. With `test`, each dot has the colour of its light."""
    at = range(len(backtest.periods))
    values = [getattr(period, key) for period in backtest.periods]
    if test is None:
        return plots.joined_dots(name, at, values, PALETTE[0])
    colours = [_LIGHT_COLOURS[period.lights[test]] for period in backtest.periods]
    return plots.joined_dots(name, at, values, INK, marker={"color": colours, "size": 9})


def level_line(backtest: Backtest[Any], level: float | None) -> list[Spec]:
    """Draws a dotted line across all periods, if its level is known."""
    return [] if level is None else [plots.guide([-0.5, len(backtest.periods) - 0.5], [level] * 2)]


def variable_blocks(backtest: Backtest[Any]) -> list[Block]:
    """Shows how far each variable has moved from the reference."""
    periods = [period for period in backtest.periods if period.variables]
    if not periods:
        return []
    psi = np.array([[shift.psi for shift in period.variables] for period in periods]).T
    moved_most = np.argsort(-psi.max(axis=1), kind="stable")[: plots.MOST_VARIABLES]
    names = [periods[0].variables[at].name for at in moved_most]
    across = plots.some_ticks([period.period for period in periods])
    scale = {"zmin": 0, "zmax": 2 * max(backtest.thresholds.psi_red, 0.01)}
    said = words("backtest_variables")
    grid = plots.heatmap(said, psi[moved_most].round(3), names, ".2f", across, "full", **scale)
    columns = [
        Column("Variable", key="name"),
        Column("PSI", ".3f", "psi"),
        Column("Critical value", ".3f", "critical"),
    ]
    shifts = sorted(backtest.overall.variables, key=lambda shift: -shift.psi)
    return [grid, Table(titled("Every variable, over all periods"), columns, shifts, folded=True)]


def migration_blocks(migration: Migration, grades: list[str], model: str, of: str) -> list[Block]:
    """Shows where the borrowers of each grade stood one period later. `of` names the rows."""
    counts = np.array(migration.counts, float)
    with np.errstate(invalid="ignore"):
        percents = 100 * counts / counts.sum(axis=1, keepdims=True)
    said = words("migration", model=model, rows=of)
    across = plots.ticks([*grades, "Default", "Exit"])
    matrix = plots.heatmap(said, percents.round(1), grades, ".1f", across, "full")
    finding = "No move is clearly commoner than the next shorter one."
    if odd := odd_moves(migration, grades):
        finding = f"These moves are clearly commoner than the next shorter one: {odd}."
    sentences = (
        f"The bandwidth of the moves is {shown(migration.upper_bandwidth, '.2f')} towards riskier "
        f"grades and {shown(migration.lower_bandwidth, '.2f')} towards safer ones, where 1 means "
        f"that everyone who moves goes as far as possible. {finding}"
    )
    return [matrix, Text(sentences)]


def odd_moves(migration: Migration, grades: list[str]) -> str:
    """Lists the moves that are clearly commoner than a shorter one, given how many are tested."""
    p_values = np.array(migration.p_values, float)
    tests = max(np.isfinite(p_values).sum(), 1)
    odd = np.argwhere(p_values < LEVEL / tests)
    return ", ".join(f"{grades[start]} to {grades[end]}" for start, end in odd)
