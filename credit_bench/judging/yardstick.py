"""Defines what an outcome gives for a model's life: its tests of the level and of the ranking.

The benchmark's verdict, the back-test, `calibrate` and the gate all use the same yardstick.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.config.settings import Data
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, horizon_unit
from credit_bench.errors import plural
from credit_bench.judging.backtest_records import Backtest
from credit_bench.metrics.levels import Level
from credit_bench.scoring.development import Bands, Development, Ranking
from credit_bench.scoring.scorer import Description

FEWEST_FIRMS = 10  # for a t-test of values that may pile up at both ends


class Allowance(NamedTuple):
    """Says how much lower the reference's ranking would have been, and how much less certain."""

    fall: float = 0.0
    error_factor: float = 1.0


def periods_of(rows: pd.DataFrame) -> np.ndarray:
    """Gives each row's period as a number. A table with no time is one period."""
    return rows["period_number"].to_numpy() if "period_number" in rows else np.zeros(len(rows))


def with_outcomes(rows: pd.DataFrame) -> pd.DataFrame:
    return rows if rows["is_known"].all() else rows[rows["is_known"]]


class Yardstick(ABC):
    """Measures rows that have a prediction and a known outcome, as `observed` gives them."""

    column: ClassVar[str]  # that holds the prediction
    risk_name: ClassVar[str]  # as in "the mean PD"
    predictions: ClassVar[str]  # as in "the PDs were too low"
    events: ClassVar[str]  # as in "too few defaults"
    outcome_name: ClassVar[str]  # as in "a default rate of 2%"
    form: ClassVar[str]  # of a mean
    ranking_name: ClassVar[str]
    ranking_key: ClassVar[str]  # in the JSON
    loss_name: ClassVar[str]  # the metric that `losses` add up to
    # A real fault, which a back-test should not miss: the truth over the prediction, and a fall of
    # the ranking.
    real_ratio: ClassVar[float]
    real_fall: ClassVar[float]
    # Whether a long-run mean counts each period alike, or else each row.
    counts_periods: ClassVar[bool] = True

    def __init__(self, data: Data, calendar: Calendar | None) -> None:
        self.horizon = data.horizon or 1  # how many periods the tested label looks ahead
        self.has_ids = data.has_group
        # Where periods have no known length, the label is taken to look a year ahead.
        self.periods_a_year = (calendar and calendar.periods_a_year) or float(self.horizon)
        self._unit = horizon_unit(calendar, data)
        self._knows_horizon = bool(data.horizon) or data.event not in (None, "row")

    @property
    def span(self) -> str:
        """Gives the horizon in words, such as "6 months". It is empty if none is known."""
        return plural(self.horizon, self._unit) if self._knows_horizon else ""

    def as_far_as(self, rows: pd.DataFrame) -> Self:
        """Gives a yardstick with a shorter horizon, where the rows show only some of the steps."""
        return self

    def observed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Gives the rows with `is_known`, and with a `y` that the prediction is the mean of."""
        return rows if "is_known" in rows else rows.assign(is_known=True)

    def steps_of(self, rows: pd.DataFrame) -> np.ndarray:
        """Gives the step of a curve at which each row is tested."""
        return np.full(len(rows), self.horizon)

    def predicted(self, rows: pd.DataFrame) -> np.ndarray:
        """Gives the predictions that are tested, from the columns of a policy's evidence."""
        return rows[self.column].to_numpy()

    def known(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Gives those of the observed rows that have an outcome."""
        return with_outcomes(self.observed(rows))

    @abstractmethod
    def level(self, rows: pd.DataFrame) -> Level | None:
        """Sets the mean prediction against the outcomes, or gives None if the rows are too few."""

    def parts(self, rows: pd.DataFrame) -> dict[str, Level]:
        """Gives further levels that can be wrong while the whole is right, such as each grade's."""
        return {}

    def rows_of_part(self, rows: pd.DataFrame, name: str) -> pd.DataFrame:
        return rows

    @abstractmethod
    def ranking(self, rows: pd.DataFrame) -> Ranking:
        """Measures the ranking within periods, since a model may also rank the periods."""

    def allowance(self, reference: Bands | None, rows: pd.DataFrame) -> Allowance:
        """Allows for the circumstances of these rows, which include those without an outcome."""
        return Allowance()

    @abstractmethod
    def losses(self, rows: pd.DataFrame) -> np.ndarray:
        """Gives each row's part of a proper score. These rows are as the book has them."""

    def backtest(
        self, book: Book, description: Description, settings: BacktestSettings, findings: Findings
    ) -> Backtest[Any]:
        """Tests a stored model on a later book, whose rows have its predictions."""
        raise NotImplementedError

    def remember(  # noqa: B027
        self,
        development: Development,
        rows: pd.DataFrame,
        judged: pd.DataFrame,
        scale: dict[str, float],
    ) -> None:
        """Adds any references of its own for back-tests. `judged` is the holdout, if any."""

    def count_events(self, rows: pd.DataFrame) -> int:
        """Counts the rows that say something about the level."""
        return len(rows)

    def contrast(self, level: Level) -> str:
        return (
            f"{level.predicted:{self.form}} against a {self.outcome_name} of "
            f"{level.observed:{self.form}}"
        )

    def describe_fault(self, ratio: float) -> str:
        """Puts into words a truth of this many times the prediction."""
        return f"true {self.risk_name}s that are {ratio:.{int(ratio < 10)}f} times as high"

    def describe_spread(self, spread: float) -> str:
        return f"by about {spread:.0%} of the prediction"
