"""Back-tests a column of PDs, which comes with no model.

With no development to compare with, the reference is an earlier file, or else the first period.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.config.settings import Data, Experiment, Features
from credit_bench.data.book import Book
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_rows
from credit_bench.data.performance import load_tables
from credit_bench.data.roles import numbers_of
from credit_bench.data.schema import Schema
from credit_bench.data.targets import Learnt
from credit_bench.data.variables import choose_variables
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table, load_table
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.cycle import norm_of
from credit_bench.judging.later_files import forget_open_outcomes, later_book, with_learnt_roles
from credit_bench.judging.outcome import outcome_for
from credit_bench.judging.reference import Reference
from credit_bench.judging.yardstick import with_outcomes
from credit_bench.metrics.weighting import quantiles, weights_in
from credit_bench.outcomes.pds.yardstick import PdYardstick, add_groups, keep_to_the_accepted
from credit_bench.scoring.development import Bands
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.policy import GEOMETRIC_SCALE

_ACCEPTED_SHARE = 0.9  # where a column of PDs comes with no cut-off


def of_column(
    source: Any, baseline: Any, settings: BacktestSettings, findings: Findings
) -> Backtest:
    """Back-tests the column that `settings.pd` names. `baseline` is an earlier file, or None."""
    data = settings.data.model_copy()  # the book writes the borrower that it finds to it
    table = load_tables(source, data)
    book = _column_book(table, data, settings, findings)
    forget_open_outcomes(book, findings)
    yardstick = PdYardstick(data, book.calendar)
    yardstick.grade(book, settings.master_scale or GEOMETRIC_SCALE)
    if baseline is None:
        _add_variables(book, table, _watched_columns(table, book, data, table))
        first = book.rows["period_number"].min()
        rows = book.rows[book.rows["period_number"] == first]
        reference = _reference_of(rows["period"].iloc[0], book, rows, yardstick)
        reference.period_number = first
        if len(rows) == len(book.rows):
            findings.note(
                "reference",
                "There is one period only, so its ranking and stability have nothing to be "
                "compared with. Name the periods with --time, or an earlier file with --baseline.",
            )
    else:
        reference = _baseline_reference(baseline, table, book, settings, findings)
        if settings.cutoff and book.rows["pd"].max() <= settings.cutoff:
            keep_to_the_accepted(reference, book, settings.cutoff, findings)
    backtest = yardstick.test_graded(book.roles["incumbent"], book, reference, settings, findings)
    if data.protected:
        _decide(book, settings.cutoff, findings)
    add_groups(backtest, book)
    return backtest


def _column_book(table: Table, data: Data, settings: BacktestSettings, findings: Findings) -> Book:
    book = later_book(table, data, Features(), outcome_for(Experiment()), findings, Learnt())
    findings.require_answers()
    _add_pds(book, table, str(settings.pd), settings.percent, findings)
    if book.rows.empty:
        raise InputError(
            f"No row has both a PD in '{settings.pd}' and a time. Name another column."
        )
    return book


def _add_pds(book: Book, table: Table, name: str, percent: bool, findings: Findings) -> None:
    name = resolve(name, table.frame, "PDs")
    table.require([name])
    if name in book.roles.values():
        raise InputError(
            f"Column '{name}' cannot hold the PDs and have another role. Name another."
        )
    column = table.frame[name]
    values = numbers_of(column, "PD", table.places)
    has_signs = table.meaning(name).unit == "%"  # and so is read as fractions already
    pds = values / 100 if percent and not has_signs else values
    outside = (pds < 0) | (pds > 1)
    if outside.any():
        advice = "Correct that cell, or convert the score to a PD."
        if not percent and not has_signs and 0 <= np.nanmin(pds) <= np.nanmax(pds) <= 100:
            advice = "If these are percentages, add --percent."
        raise InputError(
            f"The PDs in '{name}' must lie between 0 and {'100' if percent else '1'}, but it has "
            f"{table.places.cell(column[outside])}. {advice}"
        )
    book.roles["incumbent"] = name
    rows = book.rows.assign(pd=pds[book.rows.index], risk=pds[book.rows.index])
    if blank := int(rows["pd"].isna().sum()):
        findings.warn("pd", f"Set aside {plural(blank, 'row')} with no PD in '{name}'.")
    book.rows = rows.dropna(subset="pd")


def _watched_columns(table: Table, book: Book, data: Data, others: Table) -> Schema | None:
    """Chooses the columns that could be features and that `others` has too, if there are any."""
    unusable = [
        name
        for name in table.frame
        if name in table.remarks.doubts or not matching(name, others.frame)
    ]
    experiment = Experiment(data=data.model_copy(update={"drop": unusable}))
    used = np.ones(len(table.frame), bool)
    with suppress(InputError):
        return choose_variables(table, used, book.roles, experiment, Findings(), {})
    return None


def _add_variables(book: Book, table: Table, schema: Schema | None) -> None:
    if schema is not None:
        book.variables = schema.variables
        book.x = matrix_of_rows(Conformer(schema), table, np.arange(len(table.frame))).x


def _baseline_reference(
    source: Any, table: Table, book: Book, settings: BacktestSettings, findings: Findings
) -> Reference:
    """Reads the baseline with the same roles, as far as it has their columns."""
    own = Findings()
    try:
        earlier = load_table(source, settings.data)
        labels = Data.model_validate(settings.data.model_dump(include={"positive", "negative"}))
        data = with_learnt_roles(labels, settings.data, earlier, Findings())
        baseline = _column_book(earlier, data, settings, own)
        yardstick = PdYardstick(data, baseline.calendar)
        yardstick.grade(baseline, settings.master_scale or GEOMETRIC_SCALE)
        schema = _watched_columns(earlier, baseline, data, table)
        _add_variables(baseline, earlier, schema)
    except InputError as error:
        raise InputError(f"In the baseline: {error}") from None
    for warning in own.messages("warning"):
        findings.warn("baseline", f"In the baseline: {warning}")
    roles = [role for role in book.roles if role in ("target", "weight")]
    if lacking := listing(book.roles[role] for role in roles if role not in baseline.roles):
        findings.warn("baseline", f"The baseline file lacks {lacking}. It is read all the same.")
    _add_variables(book, table, schema)
    reference = _reference_of("the baseline", baseline, baseline.rows, yardstick)
    reference.source += f", whose SHA-256 is {earlier.sha256}"
    return reference


def _reference_of(name: str, book: Book, rows: pd.DataFrame, yardstick: PdYardstick) -> Reference:
    weights = weights_in(rows)
    firm = rows["firm"].to_numpy()
    known = with_outcomes(rows)
    norm = norm_of(known, known, yardstick)
    norm.grade_auc = yardstick.ranking(known, "grade").value
    if norm.level_cycle:  # these rows have not set the column's level
        norm.level_cycle.in_reference = 0.0
    return Reference(
        name,
        f"{name[0].upper()}{name[1:]}, with {plural(len(rows), 'row')}",
        norm,
        [Histogram.of(rows["pd"].to_numpy(), None, weights, firm)],
        [
            Histogram.of(values[rows.index], variable, weights, firm)
            for variable, values in zip(book.variables, book.x.T, strict=True)
        ],
        np.bincount(rows["grade"], weights, len(yardstick.scale)).tolist(),
        Bands.of(rows),
    )


def _decide(book: Book, cutoff: float | None, findings: Findings) -> None:
    """Marks who is refused, so that the protected groups can be compared."""
    pds = book.rows["pd"].to_numpy()
    if cutoff is None:
        cutoff = float(quantiles(pds, _ACCEPTED_SHARE, weights_in(book.rows)))
        findings.note(
            "cutoff",
            f"The groups are compared as if the riskiest tenth were refused, at PDs above "
            f"{cutoff:.2%}. Give your own cut-off with --cutoff.",
        )
    book.rows = book.rows.assign(score=pds, declined=pds > cutoff)
