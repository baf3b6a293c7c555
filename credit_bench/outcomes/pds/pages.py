"""Shows a back-test of PDs: its calibration, ranking, stability, migration and groups."""

import numpy as np

from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.measures import P_VALUE, shown
from credit_bench.outcomes.pds.yardstick import NORMAL_95
from credit_bench.report import plots
from credit_bench.report.backtest import (
    PERIOD,
    basis_of,
    has_open_rows,
    level_line,
    migration_blocks,
    odd_moves,
    period_axis,
    period_table,
    series,
    variable_blocks,
)
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Column,
    Section,
    Table,
    Text,
    count_form,
    titled,
    words,
)
from credit_bench.report.groups import NO_FINDING, group_sentences, group_table, lines_of
from credit_bench.report.plots import (
    FROM_ZERO,
    GREY,
    PERCENT,
)

RATES = [Column("Mean PD", ".2%", "mean_pd"), Column("Default\nrate", ".2%", "default_rate")]
GRADE = [Column("Grade", key="grade"), Column("Highest PD", ".2%", "highest_pd")]
JEFFREYS = Column("Jeffreys p", P_VALUE, "jeffreys_p")
BINOMIAL = Column("Binomial p", P_VALUE, "binomial_p")
AUC = Column("AUC", ".3f", "auc")


def pd_sections(backtest: Backtest) -> list[Section]:
    """Gives the sections of the page. The first goes under the verdict."""
    return [
        Section("Verdict", _charts(backtest) if len(backtest.periods) > 1 else []),
        Section("Calibration", _calibration(backtest)),
        Section("Ranking", _ranking(backtest)),
        Section("Stability", _stability(backtest)),
        Section("Migration", _migration(backtest)),
        Section("Groups", _groups(backtest)),
    ]


def _counted(backtest: Backtest) -> list[Column]:
    """Gives the counts and their rates. The rate's divisor has a column if it is not the rows."""
    form = count_form(backtest.is_weighted)
    columns = [Column("Rows", COUNT, "rows")]
    if has_open_rows(backtest):  # weighted rows too differ from their plain count
        head = "Weighted\noutcomes" if backtest.is_weighted else "With\noutcome"
        columns.append(Column(head, form, "with_outcomes"))
    return [*columns, Column("Defaults", form, "defaults"), *RATES]


def short_table(backtest: Backtest) -> Table:
    """Lists the periods for the terminal."""
    reference = backtest.reference
    said = titled(
        f"Back-test of {backtest.name}. The reference is {reference.name}, with an AUC of "
        f"{shown(reference.auc)}.",
        f"{basis_of(backtest)} These p-values set the lights, which allow for the number of tests, "
        "also per grade. An AUC is taken within each period, so a leaderboard's can differ.",
    )
    columns = [
        *_counted(backtest),
        Column("Level\np", P_VALUE, "level_p"),
        AUC,
        Column("AUC\np", P_VALUE, "auc_fall_p"),
        Column("PSI", ".3f", "psi"),
    ]
    return _on_both_sides(period_table(said, backtest, columns), backtest)


def _on_both_sides(table: Table, backtest: Backtest) -> Table:
    """Gives `level_p` the two-sided test's value, where that test sets the light."""
    for row in table.rows:
        if backtest.two_sided and row["level_p"] is not None:
            row["level_p"] = min(2 * row["level_p"], 2 * (row["level_high_p"] or 0), 1)
    return table


def _charts(backtest: Backtest) -> list[Block]:
    across = period_axis(backtest)
    rates = [
        series("Mean PD", backtest, "mean_pd"),
        series("Default rate", backtest, "default_rate", "calibration"),
    ]
    charts = [plots.chart(words("backtest_rates"), rates, across, PERCENT | FROM_ZERO, "full")]
    periods = backtest.periods
    if measured := [at for at, period in enumerate(periods) if period.auc_error is not None]:
        auc = np.array([periods[at].auc for at in measured])
        margin = NORMAL_95 * np.array([periods[at].auc_error for at in measured], float)
        traces = [
            plots.band("AUC", measured, (auc - margin).clip(0), (auc + margin).clip(max=1), GREY),
            series("AUC", backtest, "auc", "ranking"),
            *level_line(backtest, backtest.reference.auc),
        ]
        charts.append(plots.chart(words("backtest_auc"), traces, across, {}))
    shifts = [
        series("PSI", backtest, "psi", "population"),
        series("Critical value", backtest, "psi_critical"),
        *level_line(backtest, backtest.thresholds.psi_amber),
    ]
    return [*charts, plots.chart(words("backtest_psi"), shifts, across, FROM_ZERO)]


def _calibration(backtest: Backtest) -> list[Block]:
    if backtest.overall.default_rate is None:
        return []
    columns = [*_counted(backtest), JEFFREYS, BINOMIAL]
    if backtest.correlation is not None:
        head = f"p at correlation {backtest.correlation:g}"
        columns.append(Column(head, P_VALUE, "correlated_p"))
    columns.append(Column("p of the light", P_VALUE, "level_p"))
    grades = [
        dict(grade) | {"highest_pd": backtest.master_scale[grade.grade]}
        for grade in backtest.overall.grades
    ]
    both = [
        dict(grade) | {"period": period.period}
        for period in backtest.periods
        for grade in period.grades
        if grade.default_rate is not None
    ]
    said = words("backtest_calibration", tolerance=backtest.tolerance)
    bounds = ""
    if backtest.graded_by:
        bounds = (
            f"A grade and its highest PD go by {backtest.graded_by}. Mean PD is the one that was "
            f"tested, over {backtest.horizon}, so it may lie outside the grade's bounds."
        )
    tables = [
        period_table(said, backtest, columns, "calibration"),
        Table(titled("Per grade, over all periods", bounds), [*GRADE, *columns], grades),
        Table(titled("Per period and grade"), [PERIOD, GRADE[0], *columns], both, folded=True),
    ]
    return [_on_both_sides(table, backtest) for table in tables]


def _ranking(backtest: Backtest) -> list[Block]:
    if backtest.overall.auc is None:
        return []
    then = backtest.reference
    figures = {"auc": shown(then.auc), "grade_auc": shown(then.grade_auc)}
    said = words("backtest_ranking", reference=then.name, **figures)
    columns = [
        AUC,
        Column("Standard error", ".3f", "auc_error"),
        Column("Expected", ".3f", "expected_auc"),
        Column("p of a fall", P_VALUE, "auc_fall_p"),
        Column("AUC of grades", ".3f", "grade_auc"),
        Column("ECB's p", P_VALUE, "auc_p"),
    ]
    return [period_table(said, backtest, columns, "ranking")]


def _stability(backtest: Backtest) -> list[Block]:
    then = backtest.reference
    figures = {"herfindahl": shown(then.herfindahl), "index": shown(then.concentration_index)}
    said = words("backtest_stability", reference=then.name, **figures)
    columns = [
        Column("PSI of the PD", ".3f", "psi"),
        Column("Critical value", ".3f", "psi_critical"),
        Column("Herfindahl index", ".3f", "herfindahl"),
        Column("ECB's index", ".3f", "concentration_index"),
    ]
    return [period_table(said, backtest, columns, "population"), *variable_blocks(backtest)]


def _migration(backtest: Backtest) -> list[Block]:
    if backtest.overall.migration is None:
        return []
    grades = list(backtest.master_scale)
    rows = []
    for period in backtest.periods:
        if moves := period.migration:
            counts = np.array(moves.counts)
            shares = [np.trace(counts), *counts.sum(axis=0)[-2:]] / counts.sum()
            figures = [counts.sum(), *shares, moves.upper_bandwidth, moves.lower_bandwidth]
            odd = odd_moves(moves, grades) or "none"
            rows.append([period.period, *figures, odd])
    columns = [
        Column("From"),
        Column("Borrowers", COUNT),
        *(Column(head, ".1%") for head in ("Same grade", "Default", "Exit")),
        *(Column(f"{side} bandwidth", ".2f") for side in ("Upper", "Lower")),
        Column("Too common"),
    ]
    return [
        *migration_blocks(backtest.overall.migration, grades, backtest.name, "all periods"),
        Table(titled("From each period to the next"), columns, rows),
    ]


def _groups(backtest: Backtest) -> list[Block]:
    blocks: list[Block] = []
    for lines in lines_of(backtest.fairness, backtest.name).values():
        blocks += [Text(group_sentences(lines, backtest.proxies)), group_table(lines)]
    return [Text(f"Over all periods. {NO_FINDING}", "note"), *blocks] if blocks else []
