"""The one line of advice that a back-test ends with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.backtest import BacktestSettings
from credit_bench.monitoring.checks import Tested
from credit_bench.monitoring.lights import ALARMS, Judge
from credit_bench.monitoring.results import Advice, Backtest
from credit_bench.monitoring.sentences import has_held
from credit_bench.validation.cycle import changes_of
from credit_bench.validation.yardstick import Yardstick

_CLEAR = 0.05  # a p-value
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
    rows_of: Callable[[list[Tested]], pd.DataFrame]  # that have outcomes

    def advise(self) -> Advised:
        tested = [*self.periods, self.overall]
        red = {key for each in tested for key, light in each.lights.items() if light == "red"}
        if "ranking" in red:
            reason = "The ranking has got worse, and a new level would not repair that."
            return Advised("redevelop", reason)
        if "population" in red:
            reason = "The borrowers' risk is spread unlike the reference's."
            if self.overall.level is None:
                reason += " A new model needs such borrowers' outcomes, so collect them first."
            return Advised("redevelop", reason)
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
        unlike = "Some borrowers need another level than the rest, so one for all would not do."
        wholly = [each for each in faulty if self._is_wholly_off(each)]
        if not wholly or self._would_leave_a_real_fault():
            return Advised("redevelop", unlike)
        single = [each for each in wholly if each is not self.overall]
        latest = (single or wholly)[-1]
        sign = 1 if latest.level and latest.level.side == "low" else -1
        known = [each for each in self.periods if each.level and not each.is_holdout]
        if single and self._has_passed(single, known[known.index(latest) + 1 :], sign):
            reason = f"The level was wrong in {latest.name}, but the later periods do not show it."
            return Advised("wait", reason)
        # A fault is already shown and only its remedy is open, so these tests raise no new alarm.
        if self.judge.has_faded(self.overall) and not has_held(self.overall, self.yardstick):
            reason = "The level is wrong, and the ranking has probably got worse too."
            return Advised("redevelop", reason)
        start = _start_of_the_fault(known, sign)
        if self._would_harm_every_part(known[start:]):
            return Advised("redevelop", unlike)
        reason = "The level is wrong, and nothing else is shown to be."
        return Advised("recalibrate", reason, known[start].name if start else None)

    def _has_passed(self, faulty: list[Tested], later: list[Tested], sign: int) -> bool:
        """Whether the later periods are not shown to be off, and are shown to be less so.

        A few late rows show neither, and then the fault stands.
        """
        if not later:
            return False
        first, last = (self.periods.index(each) for each in (faulty[0], faulty[-1]))
        then = self.yardstick.level(self.rows_of(self.periods[first : last + 1]))
        now = self.yardstick.level(self.rows_of(later))
        if then is None or now is None:
            return False
        if_unchanged = now.tails(now.predicted + sign * then.distance * now.unit)
        if_right = now.p_values(self.settings.tolerance)
        still_off = if_right.too_low if sign > 0 else if_right.too_high
        less_off = if_unchanged.too_high if sign > 0 else if_unchanged.too_low
        return less_off < _CLEAR <= still_off

    def _would_harm_every_part(self, periods: list[Tested]) -> bool:
        """As where small loans lose less and large ones do not, so that the money is right now."""
        rows = self.rows_of(periods)
        level = self.yardstick.level(rows)
        if level is None or level.predicted <= 0:
            return False
        factor = level.observed / level.predicted
        is_harmed = [
            abs(part.observed - factor * part.predicted)
            > factor * part.unit * max(part.distance, self.settings.tolerance)
            for part in self.yardstick.parts(rows).values()
        ]
        return any(is_harmed) and all(is_harmed)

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
        if not has_held(overall, yardstick):
            spots.append(f"a fall of {yardstick.real_fall} in the ranking is not ruled out")
        return spots


def _start_of_the_fault(periods: list[Tested], sign: int) -> int:
    """The place of the period from which the level is clearly more wrong than before, or 0.

    Without such a change all periods count, since the last alone would bring their luck with them.
    """
    gaps = [(each.level.gap(), each.swing) for each in periods if each.level]
    if len(gaps) < 2:
        return 0
    values = np.array([gap.value for gap, _ in gaps])
    errors = np.array([np.hypot(gap.error, swing.own**0.5) for gap, swing in gaps])
    rises = sign * changes_of(values, errors)
    return int(rises.argmax()) + 1 if rises.max() > _CLEAR_CHANGE else 0


def advice_line(backtest: Backtest) -> str:
    return f"Advice: {backtest.advice}. {backtest.advice_reason}"
