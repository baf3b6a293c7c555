"""From p-values to traffic lights, and to the sentences that give their causes.

Every light allows for all the tests of the back-test, so the overall light is the worst of them.
"""

from dataclasses import dataclass

from credit_bench.config.backtest import Thresholds
from credit_bench.errors import listing
from credit_bench.monitoring.results import LIGHTS, Calibration, Light, Period

# A PSI must also be large to count, so its test needs little of the chance of a false alarm.
_PSI_SHARE = 0.1
_ALARMS: tuple[Light, ...] = ("red", "amber")
_MOST_PERIODS_NAMED = 12
TOGETHER = "all periods together"


def worst(lights: list[Light]) -> Light:
    return max(lights, key=LIGHTS.index, default="none")


@dataclass
class Judge:
    """Sets the lights of periods that were tested together."""

    thresholds: Thresholds
    tests: float  # how many were made, by Bonferroni's count

    @classmethod
    def of(cls, periods: list[Period], thresholds: Thresholds) -> "Judge":
        tests = 0.0
        for period in periods:
            tests += period.light_p is not None
            tests += period.auc_fall_p is not None
            if period.psi_p is not None:
                tests += _PSI_SHARE
        return cls(thresholds, tests)

    def light_up(self, period: Period, reference: str) -> None:
        period.lights = {
            "calibration": worst([self._portfolio(period), *self._grades(period).values()]),
            "ranking": self._light(period.auc_fall_p),
            "population": self._population(period),
        }
        period.light = worst(list(period.lights.values()))
        period.cause = self._cause(period, reference)

    def _light(self, p_value: float | None, share: float = 1.0) -> Light:
        """`share` is the part of one test's chance of a false alarm that this p-value may use."""
        if p_value is None:
            return "none"
        adjusted = p_value * self.tests / share
        if adjusted < self.thresholds.red:
            return "red"
        return "amber" if adjusted < self.thresholds.amber else "green"

    def _portfolio(self, period: Calibration) -> Light:
        return self._light(period.light_p, share=0.5)

    def _grades(self, period: Period) -> dict[str, Light]:
        """The grades share the other half of the calibration's chance."""
        tested = [grade for grade in period.grades if grade.light_p is not None]
        return {grade.grade: self._light(grade.light_p, 0.5 / len(tested)) for grade in tested}

    def _population(self, period: Period) -> Light:
        by_chance = self._light(period.psi_p, _PSI_SHARE)
        by_size: Light = "green"
        if (period.psi or 0) > self.thresholds.psi_red:
            by_size = "red"
        elif (period.psi or 0) > self.thresholds.psi_amber:
            by_size = "amber"
        return min(by_chance, by_size, key=LIGHTS.index)

    def is_too_high(self, period: Period) -> bool:
        return self._light(period.too_high_p) == "red"

    def _cause(self, period: Period, reference: str) -> str:
        clauses = [self._calibration_clause(period), _ranking_clause(period, reference)]
        if period.lights["population"] in _ALARMS:
            clauses.append(f"the PDs' distribution moved from {reference} (PSI {period.psi:.2f})")
        elif period.lights["population"] == "green":
            clauses.append("no large shift of the PDs is shown")
        sentence = "; ".join(clause for clause in clauses if clause)
        return f"{sentence[0].upper()}{sentence[1:]}."

    def _calibration_clause(self, period: Period) -> str:
        if period.default_rate is None:
            return "no outcome is known"
        rates = f"{period.mean_pd:.2%} against a default rate of {period.default_rate:.2%}"
        if self._portfolio(period) in _ALARMS:
            return f"the PDs were too low ({rates})"
        if lit := [grade for grade, light in self._grades(period).items() if light in _ALARMS]:
            return f"the PDs were too low in {listing(lit)} (in all, {rates})"
        if self.is_too_high(period):
            return f"the PDs were too high, which is the safe side ({rates})"
        return f"the PDs are not shown to be too low ({rates})"

    def summary(self, periods: list[Period], overall: Period) -> str:
        """The gravest causes first, and then what held."""
        together = [overall] if len(periods) > 1 else []
        faults = {
            "calibration": "the PDs were too low",
            "ranking": "the ranking got worse",
            "population": "the PDs' distribution moved",
        }
        tested = {
            key: {period.lights[key] for period in periods + together} - {"none"} for key in faults
        }
        sentences = []
        for light in _ALARMS:
            found = []
            for key, fault in faults.items():
                lit = [period for period in periods if period.lights[key] == light]
                if not lit and not any(period.lights[key] == "red" for period in periods):
                    lit = [period for period in together if period.lights[key] == light]
                if lit:
                    found.append(fault + self._where(key, lit, len(periods)))
            if found:
                sentences.append(f"{light.capitalize()}: {'; '.join(found)}.")
        if not sentences:
            is_tested = any(tested.values())
            sentences.append(
                "Green: no test raised an alarm." if is_tested else "Nothing could be tested."
            )
        held = {
            "calibration": "The PDs are not shown to be too low.",
            "ranking": "The ranking held.",
            "population": "No large shift of the PDs' distribution is shown.",
        }
        sentences += [text for key, text in held.items() if tested[key] == {"green"}]
        if cautious := [period.period for period in periods if self.is_too_high(period)]:
            where = f" in {listing(cautious, _MOST_PERIODS_NAMED)}" if len(periods) > 1 else ""
            sentences.append(f"The PDs were too high{where}, which sets no light.")
        if not tested["calibration"]:
            sentences.append("No outcome is known, so the PDs and the ranking were not tested.")
        elif not tested["ranking"]:
            sentences.append("The ranking was not tested: that needs defaults, and a reference.")
        return " ".join(sentences)

    def _where(self, key: str, lit: list[Period], periods: int) -> str:
        names = []
        for period in lit:
            in_grades_only = key == "calibration" and self._portfolio(period) not in _ALARMS
            name = period.period if periods > 1 else ""
            if in_grades_only:
                grades = [grade for grade, each in self._grades(period).items() if each in _ALARMS]
                name = f"{name} (only {listing(grades, 3)})" if name else listing(grades)
            names.append(name)
        return f" in {listing(names, _MOST_PERIODS_NAMED)}" if any(names) else ""


def _ranking_clause(period: Period, reference: str) -> str:
    light = period.lights["ranking"]
    if light in _ALARMS:
        return f"the ranking was worse than in {reference} (AUC {period.auc:.3f})"
    if light == "green":
        return f"the ranking held (AUC {period.auc:.3f})"
    if period.default_rate is None:
        return ""
    if period.is_reference:
        return "this period is the reference"
    return "the ranking could not be tested"
