"""Reads what `score` needs beside a model's inputs, and gives the loans' PDs under scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import ScoreSettings
from credit_bench.config.settings import Reading
from credit_bench.data.economy import require_its_unit
from credit_bench.data.findings import Findings
from credit_bench.data.periods import PERIODS_A_YEAR, periods_a_year
from credit_bench.data.roles import numbers_of
from credit_bench.data.targets import Learnt
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Chunk
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table, typed_table
from credit_bench.outcomes.lifetime.outlook import Outlook
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.outcomes.lifetime.scenarios import read_scenarios
from credit_bench.records import Effect
from credit_bench.scoring.scorer import Scorer


@dataclass
class Cells:
    """Reads the further columns of some rows."""

    chunk: Chunk
    reading: Reading

    def typed(self, name: str, role: str) -> pd.Series:
        return self._table(name, role).frame.iloc[:, 0]

    def unit(self, name: str, role: str) -> str:
        """Gives the word that stands beside a column's numbers, if there is one."""
        table = self._table(name, role)
        return table.meaning(table.frame.columns[0]).unit

    def _table(self, name: str, role: str) -> Table:
        found = resolve(name, self.chunk.frame, role)
        table = typed_table(replace(self.chunk, frame=self.chunk.frame[[found]]), self.reading)
        table.require([found])
        return table

    def column(self, name: str, role: str) -> np.ndarray:
        column = self.typed(name, role)
        if column.isna().all():
            return np.full(len(column), np.nan)
        return numbers_of(column, role, self.chunk.places)

    def numbers(self, given: str, role: str) -> np.ndarray:
        """Gives one number for all rows, or else the column of that name."""
        if (number := as_number(given)) is None:
            return self.column(given, role)
        return np.full(len(self.chunk.frame), number)

    def refuse(self, is_wrong: np.ndarray, given: str, rule: str, advice: str) -> None:
        """Names the first wrong cell, if there is one."""
        if not is_wrong.any():
            return
        if (number := as_number(given)) is not None:
            raise InputError(f"{rule}, but '{given}' gives {number:g}. Correct it.")
        cells = self.chunk.frame[resolve(given, self.chunk.frame, "column")][is_wrong]
        raise InputError(f"{rule}, but '{given}' has {self.chunk.places.cell(cells)}. {advice}")


def as_number(given: str) -> float | None:
    """Gives the number that a flag holds, or None if it names a column."""
    try:
        number = float(given.removesuffix("%")) / (100 if given.endswith("%") else 1)
    except ValueError:
        return None
    return number if np.isfinite(number) else None


class Forecast:
    """Makes the outlook of each piece of a file, and puts its PDs into the answers."""

    def __init__(self, scorer: Scorer, settings: ScoreSettings, findings: Findings) -> None:
        development = scorer.description.development
        self.learnt = development.learnt if development else Learnt()
        self._settings = settings
        policy = scorer.policy
        self.policy = policy if isinstance(policy, LifetimePolicy) else None
        self._findings = findings
        self._today: np.ndarray | None = None  # the economy, once a row has shown it
        self._older: set[tuple[float, ...]] = set()  # each age of a loan, with its economy then
        self.scenarios = None
        if settings.scenarios is not None:
            self._require_an_economy(policy.effects)
            self.scenarios = read_scenarios(settings, policy.effects, findings)
        elif settings.has_provision and policy.effects:
            findings.note("economy", "With no --scenarios, the provision does not use the economy.")
        if self.policy is None and (flags := settings.chosen("term", "stage", "repayment", "age")):
            raise InputError(
                f"{flags[0]} needs a model of lifetime PDs. Remove it, or name such a model."
            )
        self._check_age(bool(development and development.is_of_starts), findings)

    def _require_an_economy(self, effects: list[Effect]) -> None:
        if not self.learnt.data.economy:
            raise InputError(
                "--scenarios needs a model that has learnt from the economy, and this one has not. "
                "Run its benchmark with --outcome lifetime and --economy."
            )
        if not effects:
            raise InputError(
                f"No effect of {listing(self.learnt.data.economy)} could be learnt for this model, "
                "so all scenarios would give the same. Its report says why. Run its benchmark on "
                "more periods, or with other variables."
            )

    def _check_age(self, is_of_starts: bool, findings: Findings) -> None:
        settings = self._settings
        if settings.age and not is_of_starts:
            raise InputError(
                "The model has learnt from a panel, so it scores each loan as it stands today. "
                "Remove --age."
            )
        if settings.age or not is_of_starts:
            return
        if settings.has_provision:
            raise InputError(
                "The model's curve begins at a row's start, and a provision is for the rest of it. "
                "Name the column of the periods since then with --age, or give --age 0 if each "
                "row shows its loan as it stands today."
            )
        advice = ", or you give --age" if self.policy else ""
        findings.note(
            "expected_loss",
            "The model has learnt from loans at their start. It scores an older loan as a new "
            f"one, unless a feature holds the loan's age{advice}.",
        )

    @cached_property
    def year(self) -> int:
        """Counts the steps of one year."""
        data, given = self.learnt.data, self._settings.period
        known = periods_a_year(self.learnt.calendar, data, by_name=False)
        if known and given and known != PERIODS_A_YEAR[given]:
            raise InputError(
                f"The model has {plural(round(known), 'period')} in a year, which --period does "
                "not change. Remove it."
            )
        # A name such as year_qtr is too little to rest a provision on.
        periods = known or PERIODS_A_YEAR.get(given or _as_period(data.time or data.end or ""))
        if periods is None:
            raise InputError(
                "The model does not know how long its periods are, and a year must be counted. Say "
                "that with --period, such as --period month."
            )
        if not known:
            self._findings.note("reading", f"One year is {plural(round(periods), 'period')}.")
        return round(periods)

    def periods(self, cells: Cells, given: str, role: str) -> np.ndarray:
        """Reads a count of the model's periods. Cells such as "24 months" must be in that unit."""
        unit = "" if as_number(given) is not None else cells.unit(given, role)
        if unit and round(PERIODS_A_YEAR.get(_as_period(unit), 0)) != self.year:
            raise InputError(
                f"'{given}' has the unit '{unit}', but --{role} counts the model's periods, of "
                f"which a year has {self.year}. Give it in those."
            )
        return cells.numbers(given, role)

    def outlook(self, cells: Cells, score: np.ndarray) -> Outlook | None:
        """Gives None for a model that has no curve."""
        if self.policy is None:
            return None
        outlook = Outlook(self.policy, score, scenarios=self.scenarios)
        if self._settings.has_provision or self._settings.age:
            outlook.year = self.year
        age = np.zeros(len(score))
        if given := self._settings.age:
            age = self.periods(cells, given, "age")
            cells.refuse(~(age >= 0), given, "--age counts periods from 0", "Correct that cell.")
            outlook.age = age = age.clip(max=2**31).astype(int)
        if self.scenarios:
            start = np.column_stack([_at_the_start(cells, each) for each in self.policy.effects])
            self._require_one_date(cells, start, age == 0)
            self._older.update(
                map(tuple, np.unique(np.column_stack([age, start])[age > 0], axis=0))
            )
            outlook.start = start
        return outlook

    def _require_one_date(self, cells: Cells, start: np.ndarray, is_of_today: np.ndarray) -> None:
        assert self.policy and self.scenarios
        if not is_of_today.any():
            return
        if self._today is None:
            self._today = start[is_of_today][0]
        for effect, today, values in zip(self.policy.effects, self._today, start.T, strict=True):
            cells.refuse(
                is_of_today & ~np.isclose(values, today),
                effect.variable,
                f"Scenarios go on from one date, and the first loan's economy is {today:g}",
                "Give each loan today's value. In a panel, name today's period with --as-of.",
            )

    def conclude(self) -> None:
        """Holds the scenarios against the economy of all rows."""
        if not (self.policy and self.scenarios):
            return
        effects = self.policy.effects
        ages = [age for age, *_ in self._older]
        if ages and np.ptp(ages) >= self.year and len({each[1:] for each in self._older}) == 1:
            raise InputError(
                "With --age, each row has the economy of its own start, but loans of all ages have "
                f"the same {listing(each.variable for each in effects)}. Give the values of then."
            )
        today = np.full(len(effects), np.nan) if self._today is None else self._today
        if self._today is None and min(ages, default=0) == 1:
            today = np.array(min(self._older)[1:])
        self.scenarios.check_jumps(today, effects, self._findings)

    def add_pds(self, outlook: Outlook | None, answer: pd.DataFrame) -> pd.DataFrame:
        """Gives the answers with the scenarios' mean curve from today on. The grades stay."""
        if outlook is None or not (self.scenarios or self._settings.age):
            return answer
        names = outlook.policy.steps
        weights = self.scenarios.weights if self.scenarios else np.ones(1)
        pds = np.zeros((len(weights), len(answer)))
        columns = dict(answer.items())
        for name, step in zip(names, outlook.steps(len(names)), strict=True):
            pds += step.added_pds
            columns[name] = columns["pd"] = pd.Series(weights @ pds, answer.index)
        for name, own in zip(self.scenarios.names if self.scenarios else [], pds, strict=False):
            columns[f"pd_under_{name}"] = pd.Series(own, answer.index)
        return pd.DataFrame(columns)


def _as_period(word: str) -> str:
    return word.strip().casefold().removesuffix("s")


def _at_the_start(cells: Cells, effect: Effect) -> np.ndarray:
    name = effect.variable
    rule = "A scenario goes on from the economy of each row's own period"
    if not matching(name, cells.chunk.frame):
        raise InputError(f"{rule}, but the loans lack '{name}'. Add that column.")
    values = cells.column(name, "economy")
    cells.refuse(~np.isfinite(values), name, rule, "Fill it in.")
    require_its_unit(values, effect, "among the loans")
    return values
