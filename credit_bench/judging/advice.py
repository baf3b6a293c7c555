"""Puts a back-test into words: each period's cause, the summary, and the one line of advice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.errors import listing
from credit_bench.judging.backtest_records import Advice, Backtest, Light
from credit_bench.judging.cycle import changes_of
from credit_bench.judging.lights import ALARMS, Judge, Tested
from credit_bench.judging.measures import LEVEL
from credit_bench.metrics.levels import Level

_MOST_PERIODS_NAMED = 12

_CLEAR_CHANGE = 3  # standard errors, which allows for trying each period


class Narrator:
    """Puts lights that are set into words, and claims no more than was shown."""

    def __init__(self, judge: Judge, reference: str) -> None:
        self.judge = judge
        self.yardstick = judge.yardstick
        self.reference = reference  # its name
        self._they = f"the {judge.yardstick.predictions}"

    def cause(self, period: Tested) -> str:
        """Says in one sentence what the three tests of a period found."""
        if period.is_holdout:
            return "These rows are the holdout of the model's benchmark, so they set no light."
        clauses = [self._level(period), self._ranking(period), self._population(period)]
        return _sentence("; ".join(filter(None, clauses)))

    def _level(self, period: Tested) -> str:
        level = period.level
        if level is None:
            return "no outcome is tested"
        means = self.yardstick.contrast(level)
        if self.judge.whole(period) in ALARMS:
            return f"{self._they} were too {level.side} ({means})"
        if lit := self._lit_parts(period):
            sides = [f"too {side} in {listing(parts)}" for side, parts in lit.items()]
            return f"{self._they} were {' and '.join(sides)} (in all, {means})"
        if self.judge.is_far_off(period):
            doubt = "though a cycle might explain that"
            return f"{self._they} were far too {level.side}, {doubt} ({means})"
        return f"{self._level_without_alarm(period, level)} ({means})"

    def _level_without_alarm(self, period: Tested, level: Level) -> str:
        if period.tails is None:
            return "a long-run level can be tested only on several periods that span two years"
        if not self.judge.is_shown(min(level.p_values(0)), period):
            return f"{self._they} are not shown to be too low or too high"
        if not self.judge.is_shown(min(level.p_values(0, period.swing)), period):
            return f"{self._they} were too {level.side}, but by no more than the cycle can explain"
        tolerance = self.judge.settings.tolerance
        size = "under" if level.distance <= tolerance else "not shown to be over"
        return (
            f"{self._they} are shown to be too {level.side}, by {level.distance:.0%}, but that is "
            f"{size} the tolerance of {tolerance:.0%}"
        )

    def _lit_parts(self, period: Tested) -> dict[str, list[str]]:
        """Lists the parts with an alarm, by the side on which their predictions were wrong."""
        lit: dict[str, list[str]] = {}
        for name, light in self.judge.parts(period).items():
            if light in ALARMS:
                lit.setdefault(period.parts[name].side, []).append(name)
        return lit

    def _ranking(self, period: Tested) -> str:
        if period.level is None:
            return ""
        if period.is_reference:
            return "this period is the reference"
        if period.fall is None:
            return "the ranking could not be tested"
        now, then = period.ranking.value, period.fall.expected
        figures = f"{self.yardstick.ranking_name} {now:.3f} against {then:.3f}"
        if period.lights["ranking"] in ALARMS:
            return f"the ranking was worse than in {self.reference} ({figures})"
        if self.judge.has_held(period):
            return f"the ranking held ({figures})"
        return (
            f"too few {self.yardstick.events} to tell whether the ranking held, here or in the "
            f"reference ({figures})"
        )

    def _population(self, period: Tested) -> str:
        light = period.lights["population"]
        if period.shift is None or light == "none":
            return ""
        if light in ALARMS:
            moved = f"{self._they}' distribution moved from {self.reference}"
            return f"{moved} (PSI {period.shift.psi:.2f})"
        if period.shift.psi > self.judge.settings.thresholds.psi_amber:
            return (
                f"{self._they} shifted (PSI {period.shift.psi:.2f}), but by no more than chance "
                f"and the periods of {self.reference} explain"
            )
        return f"no large shift of {self._they} is shown"

    def summary(self, has_outcomes: bool) -> str:
        """Names the gravest causes first, then what held, and then what could not be seen."""
        tested, overall = self.judge.tested, self.judge.overall
        lights = {key: {each.lights[key] for each in tested} - {"none"} for key in overall.lights}
        if not any(lights.values()):
            if overall.is_holdout:
                return "Nothing was tested: every row is a training row or of the model's holdout."
            return "Nothing could be tested."
        sentences = [*filter(None, map(self._alarms, ALARMS))]
        if not sentences and (overall.level or not has_outcomes):
            sentences.append("Green: no test raised an alarm.")
        if overall.level is None:
            lack = "Too few outcomes are known" if has_outcomes else "No outcome is known"
            sentences.append(f"{lack}, so the level and the ranking were not tested.")
        else:
            if lights["calibration"] <= {"green"}:
                sentences.append(_sentence(self._level_without_alarm(overall, overall.level)))
            if lights["ranking"] <= {"green"}:
                sentences.append(self._ranking_sentence(overall))
        if lights["population"] == {"green"}:
            lit = [each for each in tested if each.shift_p is not None]
            most_moved = max(lit, key=lambda each: each.shift.psi if each.shift else 0.0)
            sentences.append(_sentence(self._population(most_moved)))
        findable = self.judge.findable_ratio(overall) or 0
        if lights["calibration"] == {"green"} and findable > self.yardstick.real_ratio:
            sentences.append(
                "The test of the level had little power. It is likely to find only a large fault, "
                f"such as {self.yardstick.describe_fault(findable)}."
            )
        return " ".join(sentences)

    def _ranking_sentence(self, overall: Tested) -> str:
        if overall.fall is None:
            events = self.yardstick.events
            return f"The ranking was not tested: that needs {events}, and a reference."
        if self.judge.has_held(overall):
            return "The ranking held."
        sentence = _sentence(self._ranking(overall))
        if findable := self.judge.findable_fall(overall):
            sentence += f" The test is likely to find a fall of {findable:.2f}."
        return sentence

    def _alarms(self, light: Light) -> str:
        periods, overall = self.judge.periods, self.judge.overall
        places: dict[str, list[str]] = {}
        for key in overall.lights:
            lit = [period for period in periods if period.lights[key] == light]
            is_worse_somewhere = any(period.lights[key] == "red" for period in periods)
            if not lit and not is_worse_somewhere and overall.lights[key] == light:
                lit = [overall]
            for period in lit:
                name = period.name if len(periods) > 1 else ""
                for fault, place in self._faults(key, period, name).items():
                    places.setdefault(fault, []).append(place)
        found = [
            f"{fault} in {listing(names, _MOST_PERIODS_NAMED)}" if any(names) else fault.rstrip(",")
            for fault, names in places.items()
        ]
        return f"{light.capitalize()}: {'; '.join(found)}." if found else ""

    def _faults(self, key: str, period: Tested, name: str) -> dict[str, str]:
        """Maps each fault of one period to the place where it was found."""
        if key == "ranking":
            return {"the ranking got worse": name}
        if key == "population":
            return {f"{self._they}' distribution moved": name}
        if period.level and self.judge.whole(period) == period.lights[key]:
            return {f"{self._they} were too {period.level.side}": name}
        if period.level and not self._lit_parts(period):
            return {f"{self._they} were far too {period.level.side}, perhaps by the cycle,": name}
        faults = {}
        for side, lit in self._lit_parts(period).items():
            place = f"{name} (only {listing(lit, 3)})" if name else listing(lit)
            faults[f"{self._they} were too {side}"] = place
        return faults


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


class Advised(NamedTuple):
    """Holds what to do, and why."""

    advice: Advice
    reason: str
    since: str | None = None  # the period from which a new level should be fitted, if not the first


class Adviser:
    """Advises on periods whose lights are set."""

    def __init__(self, judge: Judge, rows_of: Callable[[list[Tested]], pd.DataFrame]) -> None:
        self.judge = judge
        self.periods = judge.periods
        self.overall = judge.overall
        self.yardstick = judge.yardstick
        self.rows_of = rows_of  # gives those that have outcomes

    def advise(self) -> Advised:
        tested = self.judge.tested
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
        """Advises on a wrong level. A new one helps only where the whole is off, and still is."""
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
        if self.judge.has_faded(self.overall) and not self.judge.has_held(self.overall):
            reason = "The level is wrong, and the ranking has probably got worse too."
            return Advised("redevelop", reason)
        start = _start_of_the_fault(known, sign)
        if self._would_harm_every_part(known[start:]):
            return Advised("redevelop", unlike)
        reason = "The level is wrong, and nothing else is shown to be."
        return Advised("recalibrate", reason, known[start].name if start else None)

    def _has_passed(self, faulty: list[Tested], later: list[Tested], sign: int) -> bool:
        """Tells whether the later periods are not shown to be off, and are shown to be less so.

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
        if_right = now.p_values(self.judge.settings.tolerance)
        still_off = if_right.too_low if sign > 0 else if_right.too_high
        less_off = if_unchanged.too_high if sign > 0 else if_unchanged.too_low
        return less_off < LEVEL <= still_off

    def _would_harm_every_part(self, periods: list[Tested]) -> bool:
        """Tells whether a new level would make each part fit worse.

        That happens where small loans lose less and large ones do not, so the money is right now.
        """
        rows = self.rows_of(periods)
        level = self.yardstick.level(rows)
        if level is None or level.predicted <= 0:
            return False
        factor = level.observed / level.predicted
        is_harmed = [
            abs(part.observed - factor * part.predicted)
            > factor * part.unit * max(part.distance, self.judge.settings.tolerance)
            for part in self.yardstick.parts(rows).values()
        ]
        return any(is_harmed) and all(is_harmed)

    def _would_leave_a_real_fault(self) -> bool:
        """Tells whether a part would stay far too low at the right mean, as if a ranking fades."""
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
        return is_alike and level.distance > self.judge.settings.tolerance

    def _blind_spots(self) -> list[str]:
        """Lists the real faults that could have been missed."""
        overall, yardstick = self.overall, self.yardstick
        if overall.level is None or overall.is_holdout:
            return ["no outcome was tested"]
        spots = []
        if (self.judge.findable_ratio(overall) or np.inf) > yardstick.real_ratio:
            spots.append(f"{yardstick.describe_fault(yardstick.real_ratio)} could have been missed")
        if not self.judge.has_held(overall):
            spots.append(f"a fall of {yardstick.real_fall} in the ranking is not ruled out")
        return spots


def _start_of_the_fault(periods: list[Tested], sign: int) -> int:
    """Finds the place of the period from which the level is clearly more wrong than before, or 0.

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
