"""How PDs are held against the defaults that followed."""

import numpy as np
import pandas as pd

from credit_bench.metrics.levels import DefaultRate, DefaultRates, Level
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import auc_and_error
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.monitoring.expected_auc import allowance
from credit_bench.scoring.development import Bands, Development, Ranking
from credit_bench.scoring.scale import grade_numbers
from credit_bench.validation.yardstick import Allowance, Yardstick, periods_of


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
