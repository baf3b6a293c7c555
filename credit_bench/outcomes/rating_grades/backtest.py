"""The back-test of a model of rating grades, with the agreement and migration of its grades."""

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.backtest import number_figures, run_backtest
from credit_bench.judging.backtest_records import Backtest, NumberPeriod
from credit_bench.judging.later_files import set_aside_seen_rows
from credit_bench.judging.lights import Tested
from credit_bench.judging.migration import add_destinations, migration_of
from credit_bench.judging.reference import Reference
from credit_bench.metrics.grades import agreement
from credit_bench.metrics.weighting import weights_in
from credit_bench.outcomes.rating_grades.measures import GradeYardstick, probabilities_in
from credit_bench.outcomes.rating_grades.policy import RatingPolicy
from credit_bench.records import Migration
from credit_bench.report.backtest import (
    migration_blocks,
    number_charts,
    number_table,
    variable_blocks,
)
from credit_bench.report.blocks import Block, Column, Section, Table, words
from credit_bench.report.plots import heatmap
from credit_bench.scoring.scorer import Description

_AGREEMENT = [
    Column("Accuracy", ".1%", "accuracy"),
    Column("Within\none", ".1%", "within_one_notch"),
    Column("Kappa", ".3f", "kappa"),
]


class GradePeriod(NumberPeriod):
    """One period of a back-test of rating grades."""

    accuracy: float | None = None
    within_one_notch: float | None = None
    kappa: float | None = None
    confusion: list[list[float]] | None = None  # a row for each true grade
    migration: Migration | None = None  # of the model's grades, from this period to the next


def of_model(
    book: Book, description: Description, settings: BacktestSettings, findings: Findings
) -> Backtest[GradePeriod]:
    settings.refuse_what_needs_pds("rating grades")
    assert isinstance(description.policy, RatingPolicy)
    grades = description.policy.classes
    likeliest = probabilities_in(book.rows).argmax(axis=1)
    # A rating has no default, and of a borrower's loans the one with the worst rating counts.
    moving = book.rows.assign(grade=likeliest, pd=book.rows["risk"], y=0)
    moved = add_destinations(moving, len(grades), horizon=1)
    book.rows = book.rows.assign(grade=likeliest, destination=moved["destination"])
    set_aside_seen_rows(book, description.columns.history is not None, findings)

    def record(tested: Tested, rows: pd.DataFrame) -> GradePeriod:
        figures = number_figures(tested, rows) | {"migration": migration_of(rows, len(grades))}
        known = rows[rows["is_known"]]
        if len(known):
            cell = len(grades) * known["y"] + known["grade"]
            confusion = np.bincount(cell, weights_in(known), len(grades) ** 2)
            confusion = confusion.reshape(len(grades), -1)
            figures |= agreement(confusion / confusion.sum()) | {"confusion": confusion}
        return GradePeriod.model_validate(figures)

    yardstick = GradeYardstick(book.data, book.calendar)
    reference = Reference.of_model(description, findings)
    name = description.name
    backtest = run_backtest(name, book, yardstick, record, reference, settings, findings)
    backtest.grades = grades
    return backtest


def short_table(backtest: Backtest[GradePeriod]) -> Table:
    return number_table(backtest, "grades, counted from 0 for the best,", ".2f", _AGREEMENT)


def sections(backtest: Backtest[GradePeriod]) -> list[Section]:
    overall = backtest.overall
    agreed: list[Block] = []
    if overall.confusion:
        said = words("confusion", winner=backtest.name)
        agreed = [heatmap(said, np.array(overall.confusion), backtest.grades, ",.0f")]
    moved: list[Block] = []
    if overall.migration:
        moved = migration_blocks(overall.migration, backtest.grades, backtest.name)
    return [
        Section("", number_charts(backtest, words("grade_backtest"), {})),
        Section("Tests", [short_table(backtest)]),
        Section("Agreement", agreed),
        Section("Stability", variable_blocks(backtest)),
        Section("Migration", moved),
    ]
