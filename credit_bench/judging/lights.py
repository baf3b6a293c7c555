"""Tests one period's level, ranking and population, and turns the p-values into traffic lights."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, ndtri, stdtr, stdtrit

from credit_bench.config.monitoring import BacktestSettings, Thresholds
from credit_bench.data.book import Book
from credit_bench.judging import cycle
from credit_bench.judging.backtest_records import LIGHTS, Light, Shift
from credit_bench.judging.later_files import new_rows
from credit_bench.judging.measures import FEWEST_EVENTS, LEVEL
from credit_bench.judging.reference import Reference
from credit_bench.judging.seen import Seen
from credit_bench.judging.splits import rows_where
from credit_bench.judging.yardstick import FEWEST_FIRMS, Yardstick, with_outcomes
from credit_bench.metrics.levels import NO_SWING, Level, Swing, Tails
from credit_bench.metrics.stability import psi_by_chance
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.scoring.development import Cycle, Ranking
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import PeriodMeans

TOGETHER = "all periods together"


_FEWEST_YEARS = 2  # that can test a long-run level
ALARMS: tuple[Light, ...] = ("red", "amber")
_POWER = 0.8
_TRIFLING_FALL = 0.25  # of a real one


@dataclass
class Fall:
    """Sets a ranking against the one that the reference would have had in these circumstances."""

    expected: float
    size: float
    error: float | None = None  # this and the p-value need enough events
    p_value: float | None = None


@dataclass(eq=False)
class Tested:
    """Holds what the tests of one period have found, or those of all periods together."""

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
        stretches = cycle.stretches_of(with_outcomes(self._new), yardstick)
        self._own_gaps = cycle.gaps_of(stretches, yardstick)
        has_own_periods = len(self._own_gaps) >= cycle.FEWEST_STRETCHES
        self.can_see_a_cycle = has_own_periods or reference.norm.level_cycle is not None

    def examine_all(self, record: Callable[[Tested, pd.DataFrame], Any]) -> list[Tested]:
        """Tests each period, and then all together if there are several."""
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
        """Gives the cycle that a period is allowed, measured without it. None stands for all."""
        if self._settings.correlation is not None:
            return cycle.given_cycle(self._settings.correlation, self._yardstick)
        others = self._own_gaps
        if period is not None:
            others = [each for each in others if not each.first <= period < each.first + each.width]
        return cycle.allowed_cycle(self._reference.norm.level_cycle, others, self._yardstick)

    def rows_of(self, periods: list[Tested]) -> pd.DataFrame:
        """Gives the rows of these periods that have outcomes."""
        known = with_outcomes(self._new)
        return rows_where(known, known["period"].astype(str).isin([each.name for each in periods]))

    def _examine(
        self, name: str, rows: pd.DataFrame, assumed: Cycle, periods: list[Tested]
    ) -> Tested:
        """Tests some rows. `periods` are those that the rows consist of, if there are several.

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
            risk, firm = rows["risk"].to_numpy(), rows["firm"].to_numpy()
            self._latest_tried = Histogram.of(risk, None, weights_in(rows), firm)
        return tested

    def _test_without_the_references_cycle(self, overall: Tested) -> None:
        """Tests the level again, so that a wild development cannot excuse a steady miss."""
        if overall.level is None or self._reference.long_run or self._settings.correlation:
            return
        usual = self._reference.norm.level_cycle
        calmer = cycle.calmer_cycle(usual, self._own_gaps, self._yardstick)
        if calmer and overall.tails:
            swing = cycle.swing_of(calmer, with_outcomes(self._new), self._yardstick)
            overall.tails_if_calmer = overall.level.p_values(self._settings.tolerance, swing)

    def _can_fault_the_level(self, known: pd.DataFrame) -> bool:
        """Tells whether the rows span enough years. A long-run level may miss in any one."""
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
        """Tests each part with its own swing, as the worst grade may fill only in bad years."""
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
        if firms >= FEWEST_EVENTS and any(errors):
            fall.error = float(np.linalg.norm(errors))
            fall.p_value = float(stdtr(firms - 1, -fall.size / fall.error))
        return fall

    def _cost_of_the_floor(self, ranking: float, rows: pd.DataFrame) -> float:
        """Measures the ranking that is lost by a floor, which is the user's choice and no fault."""
        if "unfloored" not in rows:
            return 0.0
        known = with_outcomes(rows)
        unfloored = known.assign(**{self._yardstick.column: known["unfloored"]})
        return (self._yardstick.ranking(unfloored).value or ranking) - ranking

    def _shift_of_predictions(self, rows: pd.DataFrame) -> Shift | None:
        """Tests their shift against chance, and against the spread of the reference's periods."""
        risk = rows["risk"].to_numpy()
        borrowers = cycle.independent_firms(rows)
        shifts = [_shift("", each, risk, rows, borrowers) for each in self._reference.of_risk]
        if not shifts or borrowers < FEWEST_FIRMS:
            return None
        shift = min(shifts, key=lambda each: each.psi)
        if usual := self._reference.norm.psi:
            # A PSI grows with the square of a shift, and one factor shifts a period.
            shift.p_value = max(shift.p_value, chdtrc(1, shift.psi / usual))
            shift.critical = max(shift.critical, usual * chdtri(1, LEVEL))
        return shift

    def _is_unlike_the_tried(self, rows: pd.DataFrame) -> bool:
        """Tells whether open rows are also far from the latest period that has outcomes."""
        if self._latest_tried is None:
            return True
        psi = cycle.psi_beyond_chance(self._latest_tried, rows, "risk")
        return psi > self._settings.thresholds.psi_red

    def _variables(self, rows: pd.DataFrame) -> list[Shift]:
        # How many changes are blank depends on where a file starts, which is no drift.
        book = self._book
        watched = zip(book.variables, self._reference.of_variables, book.x.T, strict=False)
        borrowers = cycle.independent_firms(rows)
        return [
            _shift(variable.name, histogram, values[rows.index], rows, borrowers)
            for variable, histogram, values in watched
            if not variable.change_of
        ]


def means_of(periods: list[Tested], yardstick: Yardstick) -> list[PeriodMeans]:
    """Gives the means of the tested periods, for a long-run level."""
    return [
        PeriodMeans(level.predicted, level.observed, 1 if yardstick.counts_periods else each.events)
        for each in periods
        if (level := each.level) and not each.is_holdout
    ]


def _shift(
    name: str, histogram: Histogram, values: np.ndarray, rows: pd.DataFrame, borrowers: float
) -> Shift:
    counts = histogram.count(values, weights_in(rows), borrowers)
    psi = histogram.psi(counts)
    scale, degrees = psi_by_chance(np.array(histogram.counts), counts)
    return Shift(
        name=name,
        psi=psi,
        critical=scale * chdtri(degrees, LEVEL),
        p_value=chdtrc(degrees, psi / scale),
    )


class Shares(NamedTuple):
    """Holds each test's part of the back-test's chance of a false alarm, in Bonferroni's rule."""

    whole: float
    parts: float  # that the grades share
    ranking: float
    population: float


# One period has few defaults, so a fault of its ranking is the hardest to see.
_OF_A_PERIOD = Shares(0.25, 0.25, 1.0, 0.1)  # these are scaled to the number of tests
# A real fault lasts, and in a cycle one year shows little. So the sum gets half of the chance.
_OF_ALL = Shares(0.25, 0.14, 0.1, 0.01)


def worst(lights: list[Light]) -> Light:
    return max(lights, key=LIGHTS.index, default="none")


def mildest(*lights: Light) -> Light:
    return min(lights, key=LIGHTS.index)


def light_of(p_value: float | None, share: float, thresholds: Thresholds) -> Light:
    """Turns a p-value into a light. `share` is the test's part of the chance of a false alarm."""
    if p_value is None:
        return "none"
    if p_value < share * thresholds.red:
        return "red"
    return "amber" if p_value < share * thresholds.amber else "green"


def _weight_of(period: Tested) -> float:
    falls = period.fall and period.fall.p_value
    tested = [period.tails, period.tails_of_parts or None, falls, period.shift_p]
    return float(np.dot(_OF_A_PERIOD, [each is not None for each in tested]))


class Judge:
    """Sets the lights of periods that were tested together."""

    def __init__(
        self, tested: list[Tested], yardstick: Yardstick, settings: BacktestSettings
    ) -> None:
        self.tested = tested
        self.periods = tested[:-1] or tested
        self.overall = tested[-1]  # a single period also stands for all
        self.yardstick = yardstick
        self.settings = settings
        self._thresholds = settings.thresholds
        self._least_fall = _TRIFLING_FALL * yardstick.real_fall
        tests = sum(_weight_of(each) for each in self.periods)
        left = 1 - sum(_OF_ALL) if len(tested) > 1 else 1
        self._of_a_period = Shares(*np.multiply(_OF_A_PERIOD, left / (tests or 1)))

    def lights(self, period: Tested) -> dict[str, Light]:
        far_off: Light = "amber" if self.is_far_off(period) else "none"
        return {
            "calibration": worst([self.whole(period), *self.parts(period).values(), far_off]),
            "ranking": self._ranking(period, self._shares(period).ranking),
            "population": self._population(period),
        }

    def whole(self, period: Tested) -> Light:
        """Gives the light of the level of all borrowers together."""
        if period.tails is None:
            return "none"
        light = self._level(period.tails, self._shares(period).whole)
        return worst([light, "amber"]) if self.needs_a_new_level(period) else light

    def needs_a_new_level(self, period: Tested) -> bool:
        """Tells whether the whole is wrong in a way that is amber, and yet calls for a new level.

        Predictions that are too high are cautious, but they misprice. And a level that missed in
        calm years is wrong, even if the luck of its development is to blame.
        """
        if period.tails is None:
            return False
        if period.tails_if_calmer and self.is_shown(min(period.tails_if_calmer), period):
            return True
        share = self._shares(period).whole
        return light_of(period.tails.too_high, share, self._thresholds) in ALARMS

    def is_far_off(self, period: Tested) -> bool:
        """Tells whether a level that a cycle may excuse is off by a real fault, and so not green.

        Most years of a cycle are good ones, so only all together can be too high in this way.
        """
        level = period.level
        if level is None or period.is_holdout or self.whole(period) in ALARMS:
            return False
        if self.settings.correlation:  # the user has said what the cycle excuses
            return False
        reach = self.yardstick.real_ratio - 1
        p_values = [level.tails(level.predicted + reach * level.unit).too_low]
        if period.name == TOGETHER:
            lowest = level.predicted - reach / self.yardstick.real_ratio * level.unit
            p_values.append(level.tails(lowest).too_high)
        return self.is_shown(min(p_values), period)

    def parts(self, period: Tested) -> dict[str, Light]:
        share = self._shares(period).parts / (len(period.tails_of_parts) or 1)
        return {name: self._level(tails, share) for name, tails in period.tails_of_parts.items()}

    def has_held(self, period: Tested) -> bool:
        """Tells whether a real fall of the ranking is ruled out at 95%."""
        fall = period.fall
        if fall is None or fall.error is None:
            return False
        return bool(fall.size + ndtri(1 - LEVEL) * fall.error < self.yardstick.real_fall)

    def is_shown(self, p_value: float, period: Tested) -> bool:
        """Tells whether a p-value of the whole would be red, if it set a light."""
        return light_of(p_value, self._shares(period).whole, self._thresholds) == "red"

    def has_faded(self, period: Tested) -> bool:
        """Tells whether the ranking would be red, if it were the only test."""
        return self._ranking(period, share=1) == "red"

    def _shares(self, period: Tested) -> Shares:
        return _OF_ALL if period.name == TOGETHER else self._of_a_period

    def _level(self, tails: Tails, share: float) -> Light:
        if self.settings.two_sided:
            return light_of(min(tails), share / 2, self._thresholds)
        return light_of(tails.too_low, share, self._thresholds)

    def _ranking(self, period: Tested, share: float) -> Light:
        if period.fall is None:
            return "none"
        light = light_of(period.fall.p_value, share, self._thresholds)
        return light if period.fall.size > self._least_fall else mildest(light, "green")

    def _population(self, period: Tested) -> Light:
        """Gives the light of a shift, which must be both large and more than chance.

        It only warns that a model may no longer fit. So where outcomes can tell, they set the red.
        """
        if period.shift is None:
            return "none"
        by_size: Light = "amber" if period.shift.psi > self._thresholds.psi_amber else "green"
        if period.is_untried and period.shift.psi > self._thresholds.psi_red:
            by_size = "red"
        share = self._shares(period).population
        return mildest(by_size, light_of(period.shift_p, share, self._thresholds))

    def findable_ratio(self, period: Tested) -> float | None:
        """Gives the truth over the prediction that would be red four times in five."""
        if period.level is None or period.tails is None:
            return None
        sides = 2 if self.settings.two_sided else 1
        chance = self._shares(period).whole / sides * self._thresholds.red
        _, freedom = period.swing.widened(period.level.gap().error)
        shift = period.swing.size * (ndtri(_POWER) - stdtrit(freedom, chance))
        errors = ndtri(_POWER) - ndtri(chance)
        return period.level.findable_ratio(self.settings.tolerance, errors, shift)

    def findable_fall(self, period: Tested) -> float | None:
        """Gives the fall of the ranking that would be red four times in five."""
        if period.fall is None or period.fall.error is None:
            return None
        errors = ndtri(_POWER) - ndtri(self._shares(period).ranking * self._thresholds.red)
        return float(max(errors * period.fall.error, self._least_fall))
