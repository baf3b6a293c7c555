"""A column of PDs, such as a vendor's, with the other columns that are watched beside it."""

from contextlib import suppress

import numpy as np

from credit_bench.config.settings import Data, Experiment
from credit_bench.data.book import Book
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_rows
from credit_bench.data.roles import numbers_of
from credit_bench.data.schema import Schema
from credit_bench.data.variables import choose_variables
from credit_bench.errors import InputError, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table


def add_pds(book: Book, table: Table, name: str, percent: bool, findings: Findings) -> None:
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


def watched_columns(table: Table, book: Book, data: Data, others: Table) -> Schema | None:
    """The columns that could be features, and that `others` has too. There may be none."""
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


def add_variables(book: Book, table: Table, schema: Schema | None) -> None:
    if schema is not None:
        book.variables = schema.variables
        book.x = matrix_of_rows(Conformer(schema), table, np.arange(len(table.frame))).x
