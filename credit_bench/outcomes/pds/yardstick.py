"""Tests PDs against the defaults that followed: a period's records, and their yardstick."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from joblib import cpu_count
from scipy.special import ndtr

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.data.protected import protected_columns, read_groups
from credit_bench.data.special import codes_of
from credit_bench.judging.backtest import level_p_values, run_backtest, shared_figures
from credit_bench.judging.backtest_records import Backtest, Light, Shift
from credit_bench.judging.groups import GroupComparison, find_proxies
from credit_bench.judging.lights import Tested
from credit_bench.judging.migration import add_destinations, migration_of
from credit_bench.judging.reference import Reference, allowance
from credit_bench.judging.splits import borrowers_in
from credit_bench.judging.yardstick import Allowance, Yardstick, periods_of
from credit_bench.metrics.levels import DefaultRate, DefaultRates, Level, Swing
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import (
    auc_and_error,
    correlated_tail,
    grade_tests,
    herfindahl,
)
from credit_bench.metrics.stability import concentration_index
from credit_bench.metrics.weighting import weights_in
from credit_bench.records import Migration, Record
from credit_bench.scoring.development import Bands, Development, Ranking
from credit_bench.scoring.policy import grades_of

NORMAL_95 = 1.96  # standard errors on each side of a 95% interval
_GROUP_DRAWS = 1000


class PdTests(Record):
    """Holds the tests of some borrowers' PDs. A small p-value says that they are too low."""

    rows: int
    borrowers: float  # that the rows stand for
    mean_pd: float | None
    defaults: int | float | None = None
    default_rate: float | None = None
    jeffreys_p: float | None = None
    binomial_p: float | None = None
    correlated_p: float | None = None
    too_high_p: float | None = None
    independent_rows: float | None = None  # that would say as much as these
    # The two tests that set the light: whether the PDs are too low, or too high, by more than the
    # tolerance.
    level_p: float | None = None
    level_high_p: float | None = None
    with_outcomes: float = 0  # the borrowers that the default rate is of


class Grade(PdTests):
    """Holds the tests of one grade of the master scale."""

    grade: str


class PdPeriod(PdTests):
    """Holds all the tests of one period, or of all periods together."""

    # The first columns of a DataFrame.
    leading: ClassVar = [
        "period", "rows", "defaults", "mean_pd", "auc", "auc_p", "jeffreys_p", "psi", "light"
    ]  # fmt: skip
    logged: ClassVar = [
        "mean_pd",
        "default_rate",
        "auc",
        "psi",
        "jeffreys_p",
    ]  # as metrics in MLflow

    period: str
    is_reference: bool = False
    auc: float | None = None
    auc_error: float | None = None
    grade_auc: float | None = None
    auc_p: float | None = None  # on grades, with the reference taken as exact
    auc_fall_p: float | None = None  # on PDs, with the errors of both samples
    psi: float | None = None
    psi_critical: float | None = None
    psi_p: float | None = None
    herfindahl: float | None = None
    concentration_index: float | None = None
    light: Light = "none"
    lights: dict[str, Light] = {}  # of calibration, ranking and population
    cause: str = ""
    grades: list[Grade] = []
    variables: list[Shift] = []
    migration: Migration | None = None  # from this period to the next
    is_holdout: bool = False  # of the model's benchmark, so that it sets no light
    expected_auc: float | None = None  # the reference's, in this period's circumstances
    auc_fall_error: float | None = None
    factor_error: float = 0.0  # what the cycle adds to the error of the level, in probits
    # What would have been red four times in five: true PDs of this many times the given ones, and
    # this fall of the AUC.
    findable_ratio: float | None = None
    findable_fall: float | None = None


class PdYardstick(Yardstick):
    """Tests the level of the book and of each grade binomially, and the ranking by the AUC."""

    column = "pd"
    risk_name = "PD"
    predictions = "PDs"
    events = "defaults"
    outcome_name = "default rate"
    form = ".2%"
    ranking_name = "AUC"
    ranking_key = "auc"
    loss_name = "log_loss"
    real_ratio = 2.0
    real_fall = 0.08
    scale: dict[str, float] = {}  # whose grades the numbers in a column `grade` stand for

    def level(self, rows: pd.DataFrame) -> DefaultRate | None:
        return self._rates(rows).of(np.arange(len(rows))) if len(rows) else None

    def parts(self, rows: pd.DataFrame) -> dict[str, Level]:
        rates = self._rates(rows)
        members = rows.groupby("grade").indices
        return {list(self.scale)[number]: rates.of(at) for number, at in members.items()}

    def rows_of_part(self, rows: pd.DataFrame, name: str) -> pd.DataFrame:
        is_member = rows["grade"] == list(self.scale).index(name)
        return rows.filter(["period_number", "weight"])[is_member]

    def _rates(self, rows: pd.DataFrame) -> DefaultRates:
        return DefaultRates(rows, rows["pd"].to_numpy(), self._overlap(rows))

    def _overlap(self, rows: pd.DataFrame) -> int:
        return min(self.horizon, len(pd.unique(periods_of(rows))))

    def ranking(self, rows: pd.DataFrame, by: str = "pd") -> Ranking:
        y, firm = rows["y"].to_numpy(), rows["firm"].to_numpy()
        auc, error = auc_and_error(y, rows[by].to_numpy(), firm, weights_in(rows), periods_of(rows))
        if not self.has_ids:  # the error cannot see that overlapping windows repeat a default
            error *= np.sqrt(self._overlap(rows))
        firms = min(len(pd.unique(firm[y == label])) for label in (0, 1))
        return Ranking(value=auc, error=error, firms=firms)

    def allowance(self, reference: Bands | None, rows: pd.DataFrame) -> Allowance:
        return allowance(reference, Bands.of(rows[rows["is_closed"]]))

    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        weights = borrowers_in(rows)
        chances = np.where(rows["y"] == 1, rows["pd"], 1 - rows["pd"])
        return -np.log(uncertain(chances)) * weights / weights.sum()

    def count_events(self, rows: pd.DataFrame) -> int:
        return int((rows["y"] == 1).sum())

    def describe_spread(self, spread: float) -> str:
        return f"as at an asset correlation of {spread**2 / (1 + spread**2):.2g}"

    def remember(
        self,
        development: Development,
        rows: pd.DataFrame,
        judged: pd.DataFrame,
        scale: dict[str, float],
    ) -> None:
        if judged.empty or development.norm is None:
            return
        rows = judged.assign(grade=grades_of(judged, scale))
        development.norm.grade_auc = self.ranking(rows, "grade").value
        development.bands = Bands.of(rows)
        development.grade_counts = np.bincount(rows["grade"], weights_in(rows), len(scale)).tolist()

    def grade(self, book: Book, scale: dict[str, float]) -> None:
        """Adds each row's grade to the book, and where its borrower stands one period later."""
        self.scale = scale
        rows = book.rows.assign(grade=grades_of(book.rows, scale))
        book.rows = add_destinations(rows, len(scale), self.horizon)

    def test_graded(
        self,
        name: str,
        book: Book,
        reference: Reference,
        settings: BacktestSettings,
        findings: Findings,
    ) -> Backtest:
        """Runs the back-test of a book that `grade` has prepared."""
        record = partial(self._record, reference, settings)
        backtest = run_backtest(name, book, self, record, reference, settings, findings)
        backtest.master_scale = self.scale
        backtest.horizon = self.span
        return backtest

    def _record(
        self, reference: Reference, settings: BacktestSettings, tested: Tested, rows: pd.DataFrame
    ) -> PdPeriod:
        is_compared = tested.is_reference | (rows["period_number"] != reference.period_number)
        needed = rows.filter(["y", "firm", "weight", "period_number", "grade"])
        by_grade = self.ranking(needed[rows["is_known"] & is_compared], "grade")
        weights = borrowers_in(rows)
        columns = [None, weights, weights * rows["pd"]]
        columns += [weights * rows["is_known"], weights * (rows["y"] == 1)]
        sums = np.array([np.bincount(rows["grade"], each, len(self.scale)) for each in columns])
        swing = None if settings.correlation is None else tested.swing
        lines = [
            _tests_of(sums[:, number], tested.parts.get(name), swing)
            | level_p_values(tested.tails_of_parts.get(name))
            | {"grade": name}
            for number, name in enumerate(self.scale)
        ]
        figures = shared_figures(tested) | _tests_of(sums.sum(axis=1), tested.level, swing)
        figures |= {
            "is_reference": tested.is_reference,
            "auc": tested.ranking.value,
            "auc_error": tested.ranking.error,
            "grade_auc": by_grade.value,
            "herfindahl": herfindahl(sums[1]),
            "concentration_index": concentration_index(sums[1]),
            "grades": [Grade.model_validate(line) for line in lines],
            "migration": migration_of(rows, len(self.scale)),
            "factor_error": tested.swing.size,
        }
        if fall := tested.fall:
            figures |= {"expected_auc": fall.expected, "auc_fall_error": fall.error}
            figures["auc_fall_p"] = fall.p_value
            earlier = reference.norm.grade_auc
            if fall.error and earlier and by_grade.value and by_grade.error:
                figures["auc_p"] = ndtr((by_grade.value - earlier) / by_grade.error)
        return PdPeriod.model_validate(figures)


def _tests_of(sums: np.ndarray, level: Level | None, swing: Swing | None) -> dict[str, Any]:
    """Gives the fields of `PdTests`. The mean PD is of the rows with outcomes, if there are any."""
    rows, borrowers, pds, with_outcomes, defaults = sums
    figures = {"rows": rows, "borrowers": borrowers, "mean_pd": pds / borrowers if rows else None}
    figures["with_outcomes"] = with_outcomes
    if not isinstance(level, DefaultRate):
        return figures
    figures |= named_tests(level) | {
        "mean_pd": level.predicted,
        "default_rate": level.observed,
        "defaults": int(defaults) if defaults.is_integer() else defaults,
        "too_high_p": level.tails(level.predicted).too_high,
    }
    if swing is not None:
        correlation = swing.own / (1 + swing.own)
        count = level.size * level.observed
        pd = uncertain(level.predicted)
        figures["correlated_p"] = correlated_tail(level.size, count, pd, correlation)
    return figures


def named_tests(level: DefaultRate) -> dict[str, float]:
    """Makes the tests that validators know by name. A small p-value says that PDs are too low."""
    defaults = level.size * level.observed
    tests = grade_tests(np.array(level.size), np.array(defaults), uncertain(level.predicted))
    return {"independent_rows": level.size} | {key: float(each) for key, each in tests.items()}


def keep_to_the_accepted(
    reference: Reference, book: Book, cutoff: float, findings: Findings
) -> None:
    """Cuts the reference at the cut-off, for a file that has no borrower above it."""
    if reference.keep_up_to(cutoff, book.rows):
        findings.note(
            "accepted",
            "The file holds no borrower above the cut-off, so it is compared with the accepted "
            f"part of {reference.name}.",
        )


def add_groups(backtest: Backtest, book: Book) -> None:
    """Adds to a back-test how it treats the protected groups, and what stands in for them."""
    rows = book.rows
    names = protected_columns(book.table, book.data, book.roles)
    codes = {name: codes_of(name, book.data) for name in names}
    groups = read_groups(book.table, book.data, names, rows.index.to_numpy(), codes)
    tables = {backtest.name: rows}
    for name, members in groups.items():
        comparison = GroupComparison.of(tables, name, members, _GROUP_DRAWS, threads=cpu_count())
        backtest.fairness = backtest.fairness + comparison.lines()
    if groups and book.variables:
        x = np.take(book.x, rows.index, axis=0)
        firm = rows["firm"].to_numpy()
        backtest.proxies = find_proxies(book.variables, x, groups, firm, weights_in(rows))
