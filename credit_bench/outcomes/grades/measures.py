"""Measures predicted grades against the true ones, in a benchmark and in a back-test.

Grades count in steps from the best.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.lights import Tested
from credit_bench.judging.measures import Metric
from credit_bench.judging.migration import add_destinations, migration_of
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.folds import rows_by_fold, weighted_mean
from credit_bench.metrics.grades import GradeAgreement, GradeAucs, agreement
from credit_bench.metrics.levels import Level, MeanValue
from credit_bench.metrics.weighting import Weights, or_ones, weights_in
from credit_bench.outcomes.grades.policy import LEAST_CHANCE, RatingPolicy, probabilities_in
from credit_bench.outcomes.numbers import NumberPeriod, NumberYardstick, number_figures
from credit_bench.records import Migration
from credit_bench.scoring.scorer import Description

GRADE_METRICS = {
    "macro_auc": Metric(
        "Macro AUC", negligible_gap=0.01, chance=0.5, headline=True, guards_ranking=True
    ),
    "gini_auc": Metric("Gini AUC", negligible_gap=0.01, headline=True),
    "hand_till": Metric("Hand-Till", negligible_gap=0.01, headline=True),
    "accuracy": Metric("Accuracy", headline=True),
    "within_one_notch": Metric("Within one", short_label="Within 1", headline=True),
    "kappa": Metric("Kappa", headline=True),
    "micro_auc": Metric("Micro AUC", interval=True, negligible_gap=0.01),
    "gini_auc_whitened": Metric("Whitened Gini AUC", interval=True, negligible_gap=0.01),
    "gini_accuracy": Metric("Gini accuracy", interval=True),
    "gini_precision": Metric("Gini precision", interval=True),
    "gini_recall": Metric("Gini recall", interval=True),
    "gini_f1": Metric("Gini F1", interval=True),
    "log_loss": Metric("Log loss", sign=-1, interval=True),
}


class RatingMeasures:
    """Gives every metric of one set of rows. AUCs are taken per fold, and weighted by its rows."""

    def __init__(
        self,
        y: np.ndarray,
        probabilities: np.ndarray,
        whitened: np.ndarray,
        firm: np.ndarray,
        fold: np.ndarray,
        weights: Weights = None,
    ) -> None:
        weights = or_ones(weights, len(y))
        self._folds = [
            GradeAucs(y[at], probabilities[at], whitened[at], firm[at], weights[at])
            for at in rows_by_fold(fold)
        ]
        self._agreement = GradeAgreement(y, probabilities, whitened, firm, weights)

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        per_fold = [fold.draws(counts) for fold in self._folds]
        rows = np.array([fold.pop("rows") for fold in per_fold])
        aucs = {
            key: weighted_mean(np.array([fold[key] for fold in per_fold]), rows)
            for key in per_fold[0]
        }
        return aucs | self._agreement.draws(counts)


def confusion_of(rows: pd.DataFrame) -> np.ndarray:
    """Counts the borrowers, with a row for each true grade and a column for each likeliest one."""
    probabilities = probabilities_in(rows)
    grades = probabilities.shape[1]
    cell = rows["y"].to_numpy() * grades + probabilities.argmax(axis=1)
    return np.bincount(cell, weights_in(rows), grades**2).reshape(grades, grades)


class GradePeriod(NumberPeriod):
    """Holds one period of a back-test of rating grades."""

    logged: ClassVar = [*NumberPeriod.logged, "accuracy"]

    accuracy: float | None = None
    within_one_notch: float | None = None
    kappa: float | None = None
    confusion: list[list[float]] | None = None  # a row for each true grade
    migration: Migration | None = None  # of the model's grades, from this period to the next


class GradeYardstick(NumberYardstick):
    """Tests the level of the expected grade, with a tolerance that is a share of one grade."""

    column = "score"
    risk_name = "grade"
    predictions = "predicted risks"
    events = "ratings"
    outcome_name = "true mean grade"
    form = ".2f"
    loss_name = "log_loss"
    real_ratio = 1.5

    grades: list[str]  # in a back-test, the model's own

    def level(self, rows: pd.DataFrame) -> MeanValue | None:
        level = super().level(rows)
        return level and replace(level, fixed_unit=1.0)

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        weights = borrowers_in(rows)
        chances = probabilities_in(rows)[np.arange(len(rows)), rows["y"]]
        return -np.log(chances + LEAST_CHANCE) * weights / weights.sum()

    def backtest(
        self, book: Book, description: Description, settings: BacktestSettings, findings: Findings
    ) -> Backtest[Any]:
        assert isinstance(description.policy, RatingPolicy)
        grades = self.grades = description.policy.classes
        likeliest = probabilities_in(book.rows).argmax(axis=1)
        # A rating has no default, and of a borrower's loans the one with the worst rating counts.
        moving = book.rows.assign(grade=likeliest, pd=book.rows["risk"], y=0)
        moved = add_destinations(moving, len(grades), horizon=1)
        book.rows = book.rows.assign(grade=likeliest, destination=moved["destination"])
        backtest = super().backtest(book, description, settings, findings)
        backtest.grades = grades
        return backtest

    def record(self, tested: Tested, rows: pd.DataFrame) -> GradePeriod:
        figures = number_figures(tested, rows) | {"migration": migration_of(rows, len(self.grades))}
        known = rows[rows["is_known"]]
        if len(known):
            confusion = confusion_of(known)
            figures |= agreement(confusion / confusion.sum()) | {"confusion": confusion}
        return GradePeriod.model_validate(figures)

    def contrast(self, level: Level) -> str:
        return f"{super().contrast(level)}, where the best grade is 0"

    def describe_fault(self, ratio: float) -> str:
        return f"true grades that are worse by {ratio - 1:.2g} of a grade"

    def describe_spread(self, spread: float) -> str:
        return f"by about {spread:.2g} of a grade"
