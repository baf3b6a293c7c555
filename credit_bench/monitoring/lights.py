"""From p-values to traffic lights, and to what each test could have found.

Every light allows for all the tests of the back-test, so the overall light is the worst of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from credit_bench.config.backtest import BacktestSettings, Thresholds
from credit_bench.metrics.levels import Tails
from credit_bench.monitoring.checks import TOGETHER, Tested
from credit_bench.monitoring.results import LIGHTS, Light
from credit_bench.validation.yardstick import Yardstick

ALARMS: tuple[Light, ...] = ("red", "amber")
_POWER = 0.8
_TRIFLING_FALL = 0.25  # of a real one


class Shares(NamedTuple):
    """Each test's part of the back-test's chance of a false alarm, in Bonferroni's rule."""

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
    """`share` is this test's part of the back-test's chance of a false alarm."""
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
        self, periods: list[Tested], yardstick: Yardstick, settings: BacktestSettings
    ) -> None:
        self._settings = settings
        self._thresholds = settings.thresholds
        self._real_ratio = yardstick.real_ratio
        self._least_fall = _TRIFLING_FALL * yardstick.real_fall
        tests = sum(_weight_of(each) for each in periods if each.name != TOGETHER)
        left = 1 - sum(_OF_ALL) if len(periods) > 1 else 1
        self._of_a_period = Shares(*np.multiply(_OF_A_PERIOD, left / (tests or 1)))

    def lights(self, period: Tested) -> dict[str, Light]:
        far_off: Light = "amber" if self.is_far_off(period) else "none"
        return {
            "calibration": worst([self.whole(period), *self.parts(period).values(), far_off]),
            "ranking": self._ranking(period, self._shares(period).ranking),
            "population": self._population(period),
        }

    def whole(self, period: Tested) -> Light:
        if period.tails is None:
            return "none"
        light = self._level(period.tails, self._shares(period).whole)
        return worst([light, "amber"]) if self.needs_a_new_level(period) else light

    def needs_a_new_level(self, period: Tested) -> bool:
        """Whether the whole is wrong in a way that is amber, and yet calls for a new level.

        Predictions that are too high are cautious, but they misprice. And a level that missed in
        calm years is wrong, even if the luck of its development is to blame.
        """
        if period.tails is None:
            return False
        share = self._shares(period).whole
        if period.tails_if_calmer and self.is_shown(min(period.tails_if_calmer), period):
            return True
        return light_of(period.tails.too_high, share, self._thresholds) in ALARMS

    def is_far_off(self, period: Tested) -> bool:
        """Whether a level that a cycle may excuse is off by a real fault, and so is never green.

        Most years of a cycle are good ones, so only all together can be too high in this way.
        """
        level = period.level
        if level is None or period.is_holdout or self.whole(period) in ALARMS:
            return False
        if self._settings.correlation:  # the user has said what the cycle excuses
            return False
        reach = self._real_ratio - 1
        p_values = [level.tails(level.predicted + reach * level.unit).too_low]
        if period.name == TOGETHER:
            lowest = level.predicted - reach / self._real_ratio * level.unit
            p_values.append(level.tails(lowest).too_high)
        return self.is_shown(min(p_values), period)

    def parts(self, period: Tested) -> dict[str, Light]:
        share = self._shares(period).parts / (len(period.tails_of_parts) or 1)
        return {name: self._level(tails, share) for name, tails in period.tails_of_parts.items()}

    def is_shown(self, p_value: float, period: Tested) -> bool:
        """Whether a p-value of the whole would be red, if it set a light."""
        return light_of(p_value, self._shares(period).whole, self._thresholds) == "red"

    def has_faded(self, period: Tested) -> bool:
        """Whether the ranking would be red, if it were the only test."""
        return self._ranking(period, share=1) == "red"

    def _shares(self, period: Tested) -> Shares:
        return _OF_ALL if period.name == TOGETHER else self._of_a_period

    def _level(self, tails: Tails, share: float) -> Light:
        if self._settings.two_sided:
            return light_of(min(tails), share / 2, self._thresholds)
        return light_of(tails.too_low, share, self._thresholds)

    def _ranking(self, period: Tested, share: float) -> Light:
        if period.fall is None:
            return "none"
        light = light_of(period.fall.p_value, share, self._thresholds)
        return light if period.fall.size > self._least_fall else mildest(light, "green")

    def _population(self, period: Tested) -> Light:
        """A shift must be both large and more than chance.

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
        """The truth over the prediction that would be red four times in five."""
        if period.level is None or period.tails is None:
            return None
        sides = 2 if self._settings.two_sided else 1
        chance = self._shares(period).whole / sides * self._thresholds.red
        _, freedom = period.swing.widened(period.level.gap().error)
        shift = period.swing.size * (ndtri(_POWER) - stdtrit(freedom, chance))
        errors = ndtri(_POWER) - ndtri(chance)
        return period.level.findable_ratio(self._settings.tolerance, errors, shift)

    def findable_fall(self, period: Tested) -> float | None:
        """The fall of the ranking that would be red four times in five."""
        if period.fall is None or period.fall.error is None:
            return None
        errors = ndtri(_POWER) - ndtri(self._shares(period).ranking * self._thresholds.red)
        return float(max(errors * period.fall.error, self._least_fall))
