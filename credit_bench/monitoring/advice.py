"""The one line of advice that a back-test ends with."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from credit_bench.config.backtest import BacktestSettings
from credit_bench.monitoring.checks import Tested
from credit_bench.monitoring.lights import ALARMS, Judge
from credit_bench.monitoring.results import Advice, Backtest
from credit_bench.monitoring.sentences import has_held
from credit_bench.validation.cycle import changes_of
from credit_bench.validation.yardstick import Yardstick

_CLEAR_CHANGE = 3  # standard errors, which allows for trying each period


class Advised(NamedTuple):
    """What to do, and why."""

    advice: Advice
    reason: str
    since: str | None = None  # the period from which a new level should be fitted, if not the first


@dataclass
class Adviser:
    """Advises on periods whose lights are set."""

    periods: list[Tested]
    overall: Tested
    judge: Judge
    yardstick: Yardstick
    settings: BacktestSettings

    def advise(self) -> Advised:
        tested = [*self.periods, self.overall]
        red = {key for each in tested for key, light in each.lights.items() if light == "red"}
        if "ranking" in red:
            reason = "The ranking has got worse, and a new level would not repair that."
            return Advised("redevelop", reason)
        if "population" in red:
            return Advised("redevelop", "The borrowers' risk is spread unlike the reference's.")
        if faulty := [each for each in tested if self._has_wrong_level(each)]:
            return self._on_the_level(faulty)
        latest = [each for each in self.periods if each.level][-1:]
        if any(map(self.judge.is_far_off, [*latest, self.overall])):
            reason = (
                "The level is far off, and these periods cannot tell a fault from the cycle. If "
                "you know that it will last, set a new level with `calibrate`."
            )
            return Advised("wait", reason)
        if blind_spots := self._blind_spots():
            return Advised("wait", f"No light is red, but {' and '.join(blind_spots)}.")
        if any("amber" in each.lights.values() for each in tested):
            return Advised("keep", "No light is red. Look at the amber one again next period.")
        return Advised("keep", "No fault is shown, and a large one would have been.")

    def _has_wrong_level(self, period: Tested) -> bool:
        return self.judge.needs_a_new_level(period) or period.lights["calibration"] == "red"

    def _on_the_level(self, faulty: list[Tested]) -> Advised:
        """A new level helps only where the whole is off, and still is."""
        wholly = [each for each in faulty if self._is_wholly_off(each)]
        if not wholly or self._would_leave_a_real_fault():
            reason = "Some borrowers need another level than the rest, so one for all would not do."
            return Advised("redevelop", reason)
        latest = next((each for each in wholly[::-1] if each is not self.overall), self.overall)
        sign = 1 if latest.level and latest.level.side == "low" else -1
        known = [each for each in self.periods if each.level and not each.is_holdout]
        later = known[known.index(latest) + 1 :] if latest in known else []
        if later and sign * _pooled_gap(later) <= self.settings.tolerance:
            reason = f"The level was wrong in {latest.name}, but the later periods do not show it."
            return Advised("wait", reason)
        # A fault is already shown and only its remedy is open, so this test raises no new alarm.
        if self.judge.has_faded(self.overall):
            reason = "The level is wrong, and the ranking has probably got worse too."
            return Advised("redevelop", reason)
        reason = "The level is wrong, and nothing else is shown to be."
        return Advised("recalibrate", reason, _start_of_the_fault(known, sign))

    def _would_leave_a_real_fault(self) -> bool:
        """Whether a part would still be far too low at the right mean, as when a ranking fades."""
        level = self.overall.level
        if level is None or level.predicted <= 0:
            return False
        factor = self.yardstick.real_ratio * level.observed / level.predicted
        parts = self.overall.parts.values()
        p_values = [part.tails(factor * part.predicted).too_low for part in parts]
        return any(self.judge.is_shown(each * len(parts), self.overall) for each in p_values)

    def _is_wholly_off(self, period: Tested) -> bool:
        level = period.level
        if level is None or self.judge.whole(period) in ALARMS:
            return True
        lit = [name for name, light in self.judge.parts(period).items() if light == "red"]
        is_alike = all(period.parts[name].side == level.side for name in lit)
        return is_alike and level.distance > self.settings.tolerance

    def _blind_spots(self) -> list[str]:
        """The real faults that could have been missed."""
        overall, yardstick = self.overall, self.yardstick
        if overall.level is None or overall.is_holdout:
            return ["no outcome was tested"]
        spots = []
        if (self.judge.findable_ratio(overall) or np.inf) > yardstick.real_ratio:
            spots.append(f"{yardstick.describe_fault(yardstick.real_ratio)} could have been missed")
        if overall.fall and not has_held(overall, yardstick):
            spots.append(f"a fall of {yardstick.real_fall} in the ranking is not ruled out")
        return spots


def _pooled_gap(periods: list[Tested]) -> float:
    """How far the level of these periods was off, as a share of it."""
    means = [
        (each.level.observed, each.level.predicted, each.level.unit)
        for each in periods
        if each.level
    ]
    sizes = [each.rows for each in periods if each.level]
    observed, predicted, unit = np.average(means, axis=0, weights=sizes)
    return float((observed - predicted) / (unit or 1))


def _start_of_the_fault(periods: list[Tested], sign: int) -> str | None:
    """The period from which the level is clearly more wrong than before, if there is one.

    Without such a change all periods count, since the last alone would bring their luck with them.
    """
    gaps = [(each.level.gap(), each.swing) for each in periods if each.level]
    if len(gaps) < 2:
        return None
    values = np.array([gap.value for gap, _ in gaps])
    errors = np.array([np.hypot(gap.error, swing.own**0.5) for gap, swing in gaps])
    rises = sign * changes_of(values, errors)
    return periods[rises.argmax() + 1].name if rises.max() > _CLEAR_CHANGE else None


def advice_line(backtest: Backtest) -> str:
    return f"Advice: {backtest.advice}. {backtest.advice_reason}"
