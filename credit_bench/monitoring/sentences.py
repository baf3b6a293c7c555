"""What a back-test says: each period's cause, and the summary."""

from dataclasses import dataclass

from scipy.special import ndtri

from credit_bench.config.backtest import BacktestSettings
from credit_bench.errors import listing
from credit_bench.metrics.levels import Level
from credit_bench.monitoring.checks import Tested
from credit_bench.monitoring.lights import ALARMS, Judge
from credit_bench.monitoring.results import Light
from credit_bench.validation.yardstick import Yardstick

_MOST_PERIODS_NAMED = 12


def has_held(period: Tested, yardstick: Yardstick) -> bool:
    """Whether a real fall of the ranking is ruled out at 95%."""
    if period.fall is None or period.fall.error is None:
        return False
    return bool(period.fall.size + ndtri(0.95) * period.fall.error < yardstick.real_fall)


@dataclass
class Narrator:
    """Puts lights that are set into words, and claims no more than was shown."""

    judge: Judge
    yardstick: Yardstick
    settings: BacktestSettings
    reference: str

    @property
    def _they(self) -> str:
        return f"the {self.yardstick.predictions}"

    def cause(self, period: Tested) -> str:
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
            return f"{self._far_off(level)} ({means})"
        return f"{self._level_without_alarm(period, level)} ({means})"

    def _far_off(self, level: Level) -> str:
        return f"{self._they} were far too {level.side}, though a cycle might explain that"

    def _level_without_alarm(self, period: Tested, level: Level) -> str:
        if period.tails is None:
            return "a long-run level can be tested only on several periods that span two years"
        if not self.judge.is_shown(min(level.p_values(0)), period):
            return f"{self._they} are not shown to be too low or too high"
        if not self.judge.is_shown(min(level.p_values(0, period.swing)), period):
            return f"{self._they} were too {level.side}, but by no more than the cycle can explain"
        tolerance = self.settings.tolerance
        size = "under" if level.distance <= tolerance else "not shown to be over"
        return (
            f"{self._they} are shown to be too {level.side}, by {level.distance:.0%}, but that is "
            f"{size} the tolerance of {tolerance:.0%}"
        )

    def _lit_parts(self, period: Tested) -> dict[str, list[str]]:
        """By the side on which their predictions were wrong."""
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
        figures = (
            f"{self.yardstick.ranking_name} {period.ranking.value:.3f} against "
            f"{period.fall.expected:.3f}"
        )
        if period.lights["ranking"] in ALARMS:
            return f"the ranking was worse than in {self.reference} ({figures})"
        if has_held(period, self.yardstick):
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
        if period.shift.psi > self.settings.thresholds.psi_amber:
            return (
                f"{self._they} shifted (PSI {period.shift.psi:.2f}), but by no more than chance "
                f"and the periods of {self.reference} explain"
            )
        return f"no large shift of {self._they} is shown"

    def summary(self, periods: list[Tested], overall: Tested) -> str:
        """The gravest causes first, then what held, and then what could not be seen."""
        tested = [*periods, overall]
        lights = {key: {each.lights[key] for each in tested} - {"none"} for key in overall.lights}
        if not any(lights.values()):
            if overall.is_holdout:
                return "Nothing was tested: every row is a training row or of the model's holdout."
            return "Nothing could be tested."
        alarms = [self._alarms(light, periods, overall) for light in ALARMS]
        sentences = [*filter(None, alarms)] or ["Green: no test raised an alarm."]
        if overall.level is None:
            sentences.append("No outcome is known, so the level and the ranking were not tested.")
        else:
            if lights["calibration"] <= {"green"}:
                sentences.append(_sentence(self._level_without_alarm(overall, overall.level)))
            if lights["ranking"] <= {"green"}:
                sentences.append(self._ranking_sentence(overall))
        if lights["population"] == {"green"}:
            most_moved = max(tested, key=lambda each: (each.shift_p is not None, _psi(each)))
            sentences.append(_sentence(self._population(most_moved)))
        findable = self.judge.findable_ratio(overall) or 0
        if lights["calibration"] == {"green"} and findable > self.yardstick.real_ratio:
            sentences.append(
                "The test of the level had little power. It is likely to find only a large fault, "
                "such as "
                f"{self.yardstick.describe_fault(findable)}."
            )
        return " ".join(sentences)

    def _ranking_sentence(self, overall: Tested) -> str:
        if overall.fall is None:
            events = self.yardstick.events
            return f"The ranking was not tested: that needs {events}, and a reference."
        if has_held(overall, self.yardstick):
            return "The ranking held."
        sentence = _sentence(self._ranking(overall))
        if findable := self.judge.findable_fall(overall):
            sentence += f" The test is likely to find a fall of {findable:.2f}."
        return sentence

    def _alarms(self, light: Light, periods: list[Tested], overall: Tested) -> str:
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
        """What is wrong in one period, and where."""
        if key == "ranking":
            return {"the ranking got worse": name}
        if key == "population":
            return {f"{self._they}' distribution moved": name}
        if period.level and self.judge.whole(period) == period.lights[key]:
            return {f"{self._they} were too {period.level.side}": name}
        if period.level and not self._lit_parts(period):
            return {f"{self._they} were far too {period.level.side}, perhaps by the cycle,": name}
        return {
            f"{self._they} were too {side}": (
                f"{name} (only {listing(lit, 3)})" if name else listing(lit)
            )
            for side, lit in self._lit_parts(period).items()
        }


def _psi(period: Tested) -> float:
    return period.shift.psi if period.shift else 0.0


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
