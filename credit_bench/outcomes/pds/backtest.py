"""Holds PDs against the defaults that followed: their yardstick, and their back-test."""

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.backtest import pd_period, run_backtest
from credit_bench.judging.backtest_records import Backtest, Period
from credit_bench.judging.lights import Tested
from credit_bench.judging.migration import add_destinations
from credit_bench.judging.reference import Reference, allowance
from credit_bench.judging.yardstick import Allowance, Yardstick, periods_of
from credit_bench.metrics.levels import DefaultRate, DefaultRates, Level
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import auc_and_error
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.scoring.development import Bands, Development, Ranking
from credit_bench.scoring.policy import grade_numbers


class PdYardstick(Yardstick):
    """The binomial test of the portfolio and of each grade, and the AUC."""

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
    grades: list[str] = []  # the names of the numbers in a column `grade`

    def level(self, rows: pd.DataFrame) -> DefaultRate | None:
        return self._rates(rows).of(np.arange(len(rows))) if len(rows) else None

    def parts(self, rows: pd.DataFrame) -> dict[str, Level]:
        rates = self._rates(rows)
        members = rows.groupby("grade").indices
        return {self.grades[number]: rates.of(at) for number, at in members.items()}

    def rows_of_part(self, rows: pd.DataFrame, name: str) -> pd.DataFrame:
        return rows.filter(["period_number", "weight"])[rows["grade"] == self.grades.index(name)]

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
        weights = or_ones(weights_in(rows), len(rows))
        chances = np.where(rows["y"] == 1, rows["pd"], 1 - rows["pd"])
        return -np.log(uncertain(chances)) * weights / weights.sum()

    def count_events(self, rows: pd.DataFrame) -> int:
        return int((rows["y"] == 1).sum())

    def describe_spread(self, spread: float) -> str:
        return f"as at an asset correlation of {spread**2 / (1 + spread**2):.2g}"

    def remember_grades(
        self, development: Development, rows: pd.DataFrame, scale: dict[str, float]
    ) -> None:
        """Adds the references that only PDs have. `rows` have outcomes."""
        if rows.empty or development.norm is None:
            return
        rows = rows.assign(grade=grade_numbers(rows["pd"].to_numpy(), scale))
        development.norm.grade_auc = self.ranking(rows, "grade").value
        development.bands = Bands.of(rows)
        development.grade_counts = np.bincount(rows["grade"], weights_in(rows), len(scale)).tolist()


def graded(book: Book, yardstick: PdYardstick, scale: dict[str, float]) -> PdYardstick:
    """Adds each row's grade, and where its borrower stands one period later."""
    rows = book.rows.assign(grade=grade_numbers(book.rows["pd"].to_numpy(), scale))
    book.rows = add_destinations(rows, len(scale), yardstick.horizon)
    yardstick.grades = list(scale)
    return yardstick


def backtest_pds(
    name: str,
    book: Book,
    yardstick: PdYardstick,
    scale: dict[str, float],
    reference: Reference,
    settings: BacktestSettings,
    findings: Findings,
) -> Backtest:
    """The back-test of a book that is graded."""

    def record(tested: Tested, rows: pd.DataFrame) -> Period:
        is_compared = tested.is_reference | (rows["period_number"] != reference.period_number)
        needed = rows.filter(["y", "firm", "weight", "period_number", "grade"])
        by_grade = yardstick.ranking(needed[rows["is_known"] & is_compared], "grade")
        then = reference.norm.grade_auc
        return pd_period(tested, rows, list(scale), by_grade, then, settings.correlation)

    backtest = run_backtest(name, book, yardstick, record, reference, settings, findings)
    backtest.master_scale = scale
    return backtest
