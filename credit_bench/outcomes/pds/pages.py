"""The charts and tables of a back-test of PDs."""

from typing import Any

import numpy as np

from credit_bench.judging.backtest_records import Backtest, Calibration
from credit_bench.report.backtest import (
    MOST_TICKS,
    listed_periods,
    lit,
    migration_blocks,
    odd_moves,
    period_axis,
    series,
    variable_blocks,
)
from credit_bench.report.blocks import Block, Section, Table, Text, p_value, shown, titled, words
from credit_bench.report.groups import NO_FINDING, group_sentences, group_table, lines_of
from credit_bench.report.pd_tables import PdLine, counted, pd_table
from credit_bench.report.plots import GREY, PERCENT, band, chart, reference

_NORMAL_95 = 1.96
_HEIGHT = 320


def sections(backtest: Backtest) -> list[Section]:
    """The first goes under the verdict."""
    return [
        Section("Verdict", _charts(backtest) if len(backtest.periods) > 1 else []),
        Section("Calibration", _calibration(backtest)),
        Section("Ranking", _ranking(backtest)),
        Section("Stability", _stability(backtest)),
        Section("Migration", _migration(backtest)),
        Section("Groups", _groups(backtest)),
    ]


def short_table(backtest: Backtest) -> Table:
    """For the terminal."""
    rows = [
        [
            each.period,
            *counted(vars(each)),
            p_value(_level_p(each, backtest)),
            shown(each.auc),
            p_value(each.auc_fall_p),
            shown(each.psi),
            "holdout" if each.is_holdout else each.light,
        ]
        for each in listed_periods(backtest)
    ]
    reference = backtest.reference
    told = titled(
        f"Back-test of {backtest.name}. The reference is {reference.name}, with an AUC of "
        f"{shown(reference.auc)}.",
        "These p-values set the lights, which allow for the number of tests, also per grade.",
    )
    head = ["Period", "Rows", "Defaults", "Mean PD", "Default\nrate", "Level\np", "AUC", "AUC\np"]
    return Table(told, [*head, "PSI", "Light"], rows)


def _level_p(rows: Calibration, backtest: Backtest) -> float | None:
    if backtest.two_sided and rows.level_p is not None:
        return min(2 * rows.level_p, 2 * (rows.level_high_p or 0), 1)
    return rows.level_p


def _charts(backtest: Backtest) -> list[Block]:
    periods = backtest.periods
    across = period_axis(periods)
    ends = [0, len(periods) - 1]
    rates = [
        series("Mean PD", periods, "mean_pd"),
        series("Default rate", periods, "default_rate", "calibration"),
    ]
    charts = [
        chart(
            words("backtest_rates"),
            rates,
            across,
            PERCENT | {"rangemode": "tozero"},
            _HEIGHT,
            "full",
        )
    ]
    across = period_axis(periods, MOST_TICKS // 2)  # the next two are half as wide
    measured = [at for at, period in enumerate(periods) if period.auc_error is not None]
    if measured:
        auc = np.array([periods[at].auc for at in measured])
        margin = _NORMAL_95 * np.array([periods[at].auc_error for at in measured], float)
        traces = [
            band(measured, list((auc - margin).clip(0)), list((auc + margin).clip(max=1)), GREY),
            series("AUC", periods, "auc", "ranking"),
        ]
        if backtest.reference.auc is not None:
            traces.append(reference(ends, [backtest.reference.auc] * 2))
        charts.append(chart(words("backtest_auc"), traces, across, {}, _HEIGHT))
    shifts = [
        series("PSI", periods, "psi", "population"),
        series("Critical value", periods, "psi_critical"),
        reference(ends, [backtest.thresholds.psi_amber] * 2),
    ]
    return [*charts, chart(words("backtest_psi"), shifts, across, {"rangemode": "tozero"}, _HEIGHT)]


def _calibration(backtest: Backtest) -> list[Block]:
    if backtest.overall.default_rate is None:
        return []
    tests = {"jeffreys_p": "Jeffreys p", "binomial_p": "Binomial p"}
    if backtest.correlation is not None:
        tests["correlated_p"] = f"p at correlation {backtest.correlation:g}"
    tests["light_p"] = "p of the light"

    def figures(rows: Calibration) -> dict[str, Any]:
        return vars(rows) | {"light_p": _level_p(rows, backtest)}

    periods = [
        PdLine([each.period], figures(each), [lit(each.lights["calibration"])])
        for each in listed_periods(backtest)
    ]
    grades = [
        PdLine([grade.grade, shown(backtest.master_scale[grade.grade], ".2%")], figures(grade))
        for grade in backtest.overall.grades
    ]
    both = [
        PdLine([period.period, grade.grade], figures(grade))
        for period in backtest.periods
        for grade in period.grades
        if grade.default_rate is not None
    ]
    told = words("backtest_calibration", tolerance=f"{backtest.tolerance:.0%}")
    return [
        pd_table(told, ["Period"], periods, tests, ["Light"]),
        pd_table(titled("Per grade, over all periods"), ["Grade", "Highest PD"], grades, tests),
        pd_table(
            titled("Per period and grade"), ["Period", "Grade"], both, tests, left=2, folded=True
        ),
    ]


def _ranking(backtest: Backtest) -> list[Block]:
    if backtest.overall.auc is None:
        return []
    rows = [
        [
            each.period,
            shown(each.auc),
            shown(each.auc_error),
            shown(each.expected_auc),
            p_value(each.auc_fall_p),
            shown(each.grade_auc),
            p_value(each.auc_p),
            lit(each.lights["ranking"]),
        ]
        for each in listed_periods(backtest)
    ]
    then = backtest.reference
    told = words(
        "backtest_ranking",
        reference=then.name,
        auc=shown(then.auc),
        grade_auc=shown(then.grade_auc),
    )
    head = [
        "Period",
        "AUC",
        "Standard error",
        "Expected",
        "p of a fall",
        "AUC of grades",
        "ECB's p",
        "Light",
    ]
    return [Table(told, head, rows)]


def _stability(backtest: Backtest) -> list[Block]:
    rows = [
        [
            each.period,
            *map(shown, (each.psi, each.psi_critical, each.herfindahl, each.concentration_index)),
            lit(each.lights["population"]),
        ]
        for each in listed_periods(backtest)
    ]
    then = backtest.reference
    told = words(
        "backtest_stability",
        reference=then.name,
        herfindahl=shown(then.herfindahl),
        index=shown(then.concentration_index),
    )
    head = ["Period", "PSI of the PD", "Critical value", "Herfindahl index", "ECB's index", "Light"]
    return [Table(told, head, rows), *variable_blocks(backtest)]


def _migration(backtest: Backtest) -> list[Block]:
    if backtest.overall.migration is None:
        return []
    grades = list(backtest.master_scale)
    rows = []
    for period in backtest.periods:
        if moves := period.migration:
            counts = np.array(moves.counts)
            shares = [np.trace(counts), *counts.sum(axis=0)[-2:]] / counts.sum()
            widths = [shown(each, ".2f") for each in (moves.upper_bandwidth, moves.lower_bandwidth)]
            odd = ", ".join(odd_moves(moves, grades)) or "none"
            rows.append([period.period, *(shown(share, ".1%") for share in shares), *widths, odd])
    head = [
        "From",
        "Same grade",
        "Default",
        "Exit",
        "Upper bandwidth",
        "Lower bandwidth",
        "Too common",
    ]
    return [
        *migration_blocks(backtest.overall.migration, grades, backtest.name),
        Table(titled("From each period to the next"), head, rows),
    ]


def _groups(backtest: Backtest) -> list[Block]:
    blocks: list[Block] = []
    for lines in lines_of(backtest.fairness, backtest.name).values():
        blocks += [Text(group_sentences(lines, backtest.proxies)), group_table(lines)]
    return [Text(f"Over all periods. {NO_FINDING}", "note"), *blocks] if blocks else []
