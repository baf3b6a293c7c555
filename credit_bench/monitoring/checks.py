"""The tests of one period, for every outcome: its level, its ranking and its population."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from credit_bench.config.backtest import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.evaluation.seen import Seen
from credit_bench.metrics.levels import NO_SWING, Level, Swing, Tails
from credit_bench.metrics.stability import psi_by_chance
from credit_bench.metrics.weighting import independent_rows, mean, weights_in
from credit_bench.monitoring.reference import Reference
from credit_bench.monitoring.results import Light, Shift
from credit_bench.monitoring.tested_rows import new_rows
from credit_bench.scoring.development import Cycle, Ranking
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import PeriodMeans
from credit_bench.validation import cycle
from credit_bench.validation.splits import rows_where
from credit_bench.validation.yardstick import FEWEST_FIRMS, Yardstick, with_outcomes

TOGETHER = "all periods together"
_CRITICAL_LEVEL = 0.05
_FEWEST_DEFAULTS = 5  # for a ranking's standard error to mean anything
_FEWEST_YEARS = 2  # that can test a long-run level


@dataclass
class Fall:
    """A ranking against the one that the reference would have had in these circumstances."""

    expected: float
    size: float
    error: float | None = None  # this and the p-value need enough events
    p_value: float | None = None


@dataclass(eq=False)
class Tested:
    """What the tests of one period have found, or of all periods together."""

    name: str
    rows: int
    is_holdout: bool
    is_reference: bool
    events: int = 0
    level: Level | None = None
    parts: dict[str, Level] = field(default_factory=dict)
    swing: Swing = NO_SWING
    # The p-values that set the light of the level, for the whole and for each part.
    tails: Tails | None = None
    tails_of_parts: dict[str, Tails] = field(default_factory=dict)
    tails_if_calmer: Tails | None = None  # of all periods, where they refute the reference's cycle
    ranking: Ranking = field(default_factory=Ranking)
    fall: Fall | None = None
    shift: Shift | None = None
    shift_p: float | None = None  # where it sets a light
    is_untried: bool = False  # whether no outcomes show how the model does in such a population
    variables: list[Shift] = field(default_factory=list)
    lights: dict[str, Light] = field(default_factory=dict)
    record: Any = None  # as the outcome prints it


class Examiner:
    """Tests the periods of a book against one reference."""

    def __init__(
        self, book: Book, yardstick: Yardstick, reference: Reference, settings: BacktestSettings
    ) -> None:
        self._book = book
        self._yardstick = yardstick
        self._reference = reference
        self._settings = settings
        self._new = new_rows(book.rows)
        self._latest_tried: Histogram | None = None
        self._own_gaps = cycle.gaps_of(
            cycle.stretches_of(with_outcomes(self._new), yardstick), yardstick
        )
        has_own_periods = len(self._own_gaps) >= cycle.FEWEST_STRETCHES
        self.can_see_a_cycle = has_own_periods or reference.norm.level_cycle is not None

    def examine_all(self, record: Callable[[Tested, pd.DataFrame], Any]) -> list[Tested]:
        """Each period, and then all together if there are several."""
        tested = []
        for number, rows in self._book.rows.groupby("period_number"):
            period = self._examine(str(rows["period"].iloc[0]), rows, self.cycle_for(number), [])
            period.record = record(period, rows)
            tested.append(period)
        if len(tested) > 1:
            new = [period for period in tested if not period.is_holdout]
            overall = self._examine(TOGETHER, self._new, self.cycle_for(None), new or tested)
            self._test_without_the_references_cycle(overall)
            overall.record = record(overall, self._new)
            tested.append(overall)
        return tested

    def cycle_for(self, period: Any) -> Cycle:
        """The cycle that a period is allowed, which it does not help to measure, or else all."""
        if self._settings.correlation is not None:
            return cycle.given_cycle(self._settings.correlation, self._yardstick)
        others = [
            each
            for each in self._own_gaps
            if period is None or not each.first <= period < each.first + each.width
        ]
        return cycle.allowed_cycle(self._reference.norm.level_cycle, others, self._yardstick)

    def rows_of(self, periods: list[Tested]) -> pd.DataFrame:
        """Those that have outcomes."""
        known = with_outcomes(self._new)
        return rows_where(known, known["period"].astype(str).isin([each.name for each in periods]))

    def _examine(
        self, name: str, rows: pd.DataFrame, assumed: Cycle, periods: list[Tested]
    ) -> Tested:
        """`periods` are those that the rows consist of, if there are several.

        Rows of the reference itself are compared with it only where there are no others.
        """
        is_later = rows["period_number"] != self._reference.period_number
        is_holdout = bool((rows["seen"] == Seen.HOLDOUT).all())
        tested = Tested(name, len(rows), is_holdout, is_holdout or not is_later.any())
        known = with_outcomes(rows)
        tested.events = self._yardstick.count_events(known)
        tested.level = self._yardstick.level(known)
        if tested.level:
            tested.parts = self._yardstick.parts(known)
            tested.swing = cycle.swing_of(assumed, known, self._yardstick)
            if not is_holdout and self._can_fault_the_level(known):
                self._test_level(tested, tested.level, periods)
                if self._reference.long_run is None:
                    self._test_parts(tested, known, assumed)
        compared = rows if tested.is_reference else rows_where(rows, is_later)
        tested.ranking = self._yardstick.ranking(with_outcomes(compared))
        tested.shift = self._shift_of_predictions(compared)
        if not tested.is_reference:
            tested.fall = self._fall(tested.ranking, compared, periods)
            tested.variables = self._variables(compared)
            if tested.shift and self._reference.is_whole:
                tested.shift_p = tested.shift.p_value
        tested.is_untried = tested.level is None and self._is_unlike_the_tried(compared)
        if tested.level and not periods:
            self._latest_tried = self._histogram_of(rows)
        return tested

    def _test_without_the_references_cycle(self, overall: Tested) -> None:
        """A wild development must not excuse a level that misses by as much year after year."""
        if overall.level is None or self._reference.long_run or self._settings.correlation:
            return
        calmer = cycle.calmer_cycle(
            self._reference.norm.level_cycle, self._own_gaps, self._yardstick
        )
        if calmer and overall.tails:
            swing = cycle.swing_of(calmer, with_outcomes(self._new), self._yardstick)
            overall.tails_if_calmer = overall.level.p_values(self._settings.tolerance, swing)

    def _can_fault_the_level(self, known: pd.DataFrame) -> bool:
        """A long-run level is meant to miss in any one year."""
        if self._reference.long_run is None:
            return True
        periods = known["period_number"].nunique()
        return periods > 1 and periods >= _FEWEST_YEARS * self._yardstick.periods_a_year

    def _test_level(self, tested: Tested, level: Level, periods: list[Tested]) -> None:
        tolerance = self._settings.tolerance
        tested.tails = level.p_values(tolerance, tested.swing)
        if self._reference.long_run is None:
            return
        later = means_of(periods, self._yardstick) or means_of([tested], self._yardstick)
        predicted, observed = self._reference.over_all_years(later)
        if observed <= (1 + tolerance) * predicted:
            tested.tails = tested.tails._replace(too_low=1.0)
        if observed >= (1 - tolerance) * predicted:
            tested.tails = tested.tails._replace(too_high=1.0)

    def _test_parts(self, tested: Tested, known: pd.DataFrame, assumed: Cycle) -> None:
        """Where PDs follow the economy, the worst grade has only the luck of a few bad years."""
        for name, part in tested.parts.items():
            swing = tested.swing
            if swing.size and tested.name == TOGETHER:
                rows = self._yardstick.rows_of_part(known, name)
                swing = cycle.swing_of(assumed, rows, self._yardstick)
            tested.tails_of_parts[name] = part.p_values(self._settings.tolerance, swing)

    def _fall(self, now: Ranking, rows: pd.DataFrame, periods: list[Tested]) -> Fall | None:
        norm = self._reference.norm
        then = norm.ranking
        if now.value is None or then.value is None:
            return None
        allowed = self._yardstick.allowance(self._reference.bands, rows)
        expected = then.value - allowed.fall - self._cost_of_the_floor(now.value, rows)
        if measured := [(each.fall.expected, each.events) for each in periods if each.fall]:
            # A good year does not make up for a bad one, since most defaults are of the bad.
            expected = min(expected, mean(*np.array(measured).T))
        fall = Fall(expected, expected - now.value)
        firms = min(now.firms, then.firms)
        swing = cycle.swing_of(norm.ranking_cycle, with_outcomes(rows), self._yardstick)
        errors = [now.error or 0, allowed.error_factor * (then.error or 0), swing.size]
        if firms >= _FEWEST_DEFAULTS and any(errors):
            fall.error = float(np.linalg.norm(errors))
            fall.p_value = float(special.stdtr(firms - 1, -fall.size / fall.error))
        return fall

    def _cost_of_the_floor(self, ranking: float, rows: pd.DataFrame) -> float:
        """A floor ties the safest borrowers, which is the user's choice and no fault."""
        if "unfloored" not in rows:
            return 0.0
        known = with_outcomes(rows)
        unfloored = known.assign(**{self._yardstick.column: known["unfloored"]})
        return (self._yardstick.ranking(unfloored).value or ranking) - ranking

    def _shift_of_predictions(self, rows: pd.DataFrame) -> Shift | None:
        """It must be more than chance, and more than the reference's periods lay apart."""
        risk = rows["risk"].to_numpy()
        borrowers = _borrowers(rows)
        shifts = [_shift("", each, risk, rows, borrowers) for each in self._reference.of_risk]
        if not shifts or borrowers < FEWEST_FIRMS:
            return None
        shift = min(shifts, key=lambda each: each.psi)
        if usual := self._reference.norm.psi:
            # A PSI grows with the square of a shift, and one factor shifts a period.
            shift.p_value = max(shift.p_value, special.chdtrc(1, shift.psi / usual))
            shift.critical = max(shift.critical, usual * special.chdtri(1, _CRITICAL_LEVEL))
        return shift

    def _is_unlike_the_tried(self, rows: pd.DataFrame) -> bool:
        """Whether open rows are also far from the latest period that has outcomes."""
        if self._latest_tried is None:
            return True
        psi = cycle.psi_beyond_chance(self._latest_tried, rows, "risk")
        return psi > self._settings.thresholds.psi_red

    def _histogram_of(self, rows: pd.DataFrame) -> Histogram:
        risk, firm = rows["risk"].to_numpy(), rows["firm"].to_numpy()
        return Histogram.of(risk, None, weights_in(rows), firm)

    def _variables(self, rows: pd.DataFrame) -> list[Shift]:
        # How many changes are blank depends on where a file starts, which is no drift.
        book = self._book
        watched = zip(book.variables, self._reference.of_variables, book.x.T, strict=False)
        borrowers = _borrowers(rows)
        return [
            _shift(variable.name, histogram, values[rows.index], rows, borrowers)
            for variable, histogram, values in watched
            if not variable.change_of
        ]


def means_of(periods: list[Tested], yardstick: Yardstick) -> list[PeriodMeans]:
    """Of those that are tested, for a long-run level."""
    return [
        PeriodMeans(level.predicted, level.observed, 1 if yardstick.counts_periods else each.events)
        for each in periods
        if (level := each.level) and not each.is_holdout
    ]


def _borrowers(rows: pd.DataFrame) -> float:
    return independent_rows(weights_in(rows), rows["firm"].to_numpy(), len(rows))


def _shift(
    name: str, histogram: Histogram, values: np.ndarray, rows: pd.DataFrame, borrowers: float
) -> Shift:
    counts = histogram.count(values, weights_in(rows), borrowers)
    psi = histogram.psi(counts)
    scale, degrees = psi_by_chance(np.array(histogram.counts), counts)
    return Shift(
        name=name,
        psi=psi,
        critical=scale * special.chdtri(degrees, _CRITICAL_LEVEL),
        p_value=special.chdtrc(degrees, psi / scale),
    )
