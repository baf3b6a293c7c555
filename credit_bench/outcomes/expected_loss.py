"""Works out the expected loss and the provision of scored loans.

Each is a sum over steps of the added PD, times what is still owed, times the loss rate.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import ScoreSettings
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.maturity import periods_left
from credit_bench.data.periods import periods_on
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import as_text
from credit_bench.files.layout import matching, resolve
from credit_bench.outcomes.forecast import Cells, Forecast, as_number
from credit_bench.outcomes.lifetime.outlook import Outlook, Step
from credit_bench.outcomes.loss_rate.policy import HIGHEST_USUAL
from credit_bench.outcomes.loss_totals import OUTSIDE_RANGE, PAST_HORIZON, Totals
from credit_bench.records import TermForm
from credit_bench.scoring.answers import time_cells
from credit_bench.scoring.scorer import Scorer

_HIGHEST_DISCOUNT = 0.5  # a higher rate for one period was surely given in percent
_MOST_YEARS = 100  # of a term; a longer one is a code, or counts days
_STAGE = r"(?i)^(?:stage|s)?[ _-]*([123])(?:[.,]0+)?$"


@dataclass
class Schedule:
    """Says how some loans are paid off."""

    rate: np.ndarray  # for one period
    term: np.ndarray | None  # the periods that are left; blank where a loan has none
    repayment: str

    def worth(self, step: int) -> np.ndarray:
        """Gives the share of today's amount that is owed as this step begins, discounted."""
        discount = (1 + self.rate) ** -step
        if self.term is None:
            return discount
        left = np.clip(self.term - step + 1, 0, None)
        if self.repayment == "bullet":
            return np.sign(left) * discount
        owed = left / np.where(self.term > 0, self.term, 1)
        if self.repayment == "annuity":
            growth = np.log1p(self.rate)
            whole = np.expm1(-growth * self.term)
            np.divide(np.expm1(-growth * left), whole, out=owed, where=whole != 0)
        return owed * discount


@dataclass
class Shares:
    """Holds by scenario and loan the discounted share of the amount that defaults."""

    expected: np.ndarray  # up to the horizon
    provided: np.ndarray
    past_horizon: np.ndarray  # this and the next are parts of what is provided for
    outside_range: np.ndarray

    @classmethod
    def of(
        cls, steps: Iterable[Step], schedule: Schedule, horizon: int, covered: np.ndarray | None
    ) -> "Shares":
        """Adds up the steps. `covered` counts those that each loan's provision is for."""
        for number, step in enumerate(steps, 1):
            share = step.added_pds * schedule.worth(number)
            if number == 1:
                shares = cls(*np.zeros((4, *share.shape)))
            if number <= horizon:
                shares.expected += share
            if covered is not None:
                share *= number <= covered
                shares.provided += share
                shares.past_horizon += share * step.is_past_horizon
                shares.outside_range += share * step.is_outside
        return shares


class ExpectedLoss:
    """Adds the losses to each chunk's answers, and keeps their totals."""

    def __init__(
        self,
        scorer: Scorer,
        settings: ScoreSettings,
        forecast: Forecast,
        findings: Findings,
        loss_model: Scorer | None = None,
    ) -> None:
        if "pd" not in scorer.policy.answer_types:
            raise InputError("--loss-rate needs a --model that gives PDs. Name one.")
        self._horizon = forecast.policy.horizon if forecast.policy else 1
        learnt, reading = forecast.learnt, settings.reading
        self._learnt, self._calendar = learnt.data, learnt.calendar
        self._is_own_term = bool(matching(settings.term or "", [learnt.data.term or " "]))
        self._term_form = (self._is_own_term and learnt.term_form) or TermForm()
        if self._learnt.has_term and forecast.policy and not settings.term:
            raise InputError(
                "The model's curve is that of a loan which does not mature, so the loss needs each "
                "loan's term. Name its column with --term."
            )
        self._times = time_cells(scorer, reading, settings.time)
        self._amount = settings.amount or self._learnt.amount
        if self._amount is None:
            findings.note("amount", "There is no --amount, so each loan's exposure counts as 1.")
        if settings.has_provision and not settings.stage:
            findings.note("stage", "With no --stage, each loan is provided for as in stage 2.")
        self._settings, self._forecast, self._findings = settings, forecast, findings
        self._model = loss_model
        if loss_model and (
            "loss_rate" not in loss_model.policy.answer_types or loss_model.schema.history
        ):
            raise InputError(
                "--loss-rate needs a model of loss rates without --history, and "
                f"'{settings.loss_rate}' is none. Name one, a column or a number."
            )
        self._conformer = None
        if loss_model:
            for warning in loss_model.warnings:
                findings.warn("model", f"For the loss rate: {warning}")
            self._conformer = Conformer(loss_model.inputs, reading.decimal, reading.missing)
        scenarios = forecast.scenarios
        self._weights = (
            dict(zip(scenarios.names, scenarios.weights, strict=True)) if scenarios else {}
        )
        self._totals = Totals(scorer, learnt.data, self._times, self._weights, findings)
        self._blank = self._longer_loans = self._negative = 0
        self._total = 0.0

    def add(self, cells: Cells, outlook: Outlook | None, answer: pd.DataFrame) -> pd.DataFrame:
        """Gives the answers with the columns of the losses."""
        amount = np.ones(len(answer))
        if self._amount:
            amount = cells.column(self._amount, "amount")
            self._negative += int((amount < 0).sum())
            amount = np.maximum(amount, 0)
        if self._settings.time:
            resolve(self._settings.time, cells.chunk.frame, "time")
        schedule = self._schedule(cells, outlook)
        at_stake = self._loss_rates(cells, answer) * amount
        stage = covered = None
        if self._settings.has_provision:
            stage = self._stages(cells)
            covered = self._covered(cells, stage, schedule)
        count = self._horizon if covered is None else np.nanmax(covered, initial=self._horizon)
        steps = outlook.steps(int(count)) if outlook else [Step(answer[["pd"]].to_numpy().T)]
        shares = Shares.of(steps, schedule, self._horizon, covered)
        losses = self._by_scenario("expected_loss", shares.expected * at_stake)
        self._blank += int(np.isnan(losses["expected_loss"]).sum())
        self._total += np.nansum(losses["expected_loss"])
        parts: dict[str, Any] = {}
        if covered is not None:
            provided = np.where(np.isnan(covered), np.nan, shares.provided)
            losses |= self._by_scenario("provision", np.where(stage == 3, 1, provided) * at_stake)
            parts["stage"] = stage
            parts[PAST_HORIZON] = self._mean(shares.past_horizon) * at_stake
            parts[OUTSIDE_RANGE] = self._mean(shares.outside_range) * at_stake
        columns = pd.DataFrame(losses, answer.index)
        self._totals.add(cells.chunk, columns.assign(grade=answer["grade"], amount=amount, **parts))
        return pd.concat([answer, columns], axis=1)

    def _mean(self, by_scenario: np.ndarray) -> np.ndarray:
        return np.array(list(self._weights.values()) or [1.0]) @ by_scenario

    def _by_scenario(self, name: str, losses: np.ndarray) -> dict[str, np.ndarray]:
        own = zip(self._weights, losses, strict=False)
        return {name: self._mean(losses)} | {f"{name}_{scenario}": each for scenario, each in own}

    def _schedule(self, cells: Cells, outlook: Outlook | None) -> Schedule:
        settings = self._settings
        rate = np.zeros(len(cells.chunk.frame))
        if settings.discount:
            rate = _rates(
                cells, settings.discount, "--discount", _HIGHEST_DISCOUNT, " for one period"
            )
        term = None
        if settings.term and outlook:
            term = self._periods_left(cells, settings.term, outlook.age)
            # Such a model has read 0 as no term. And a loan that is still owed needs a provision.
            is_a_term = term > 0 if self._learnt.has_term or settings.has_provision else term >= 0
            term = np.where(is_a_term, term, np.nan)
            self._longer_loans += int((term > self._horizon).sum())
        return Schedule(rate, term, settings.repayment or "straight")

    def _periods_left(self, cells: Cells, name: str, age: np.ndarray | None) -> np.ndarray:
        """Reads the term as the model has learnt to. That and a date count from the row's start."""
        if (number := as_number(name)) is not None:
            terms = cells.numbers(name, "term")
            cells.refuse(np.array(number <= 0), name, "--term counts the periods that are left", "")
            return terms
        passed = 0 if age is None else age
        column = cells.typed(name, "term")
        if not (self._term_form.is_date or column.dtype.kind == "M"):
            if not self._is_own_term:
                return self._forecast.periods(cells, name, "term")
            terms = cells.column(name, "term") - passed
            return terms - (cells.column(self._term_form.age, "age") if self._term_form.age else 0)
        if not (self._calendar and self._times and self._times.is_in(cells.chunk)):
            raise InputError(
                f"'{column.name}' is the date of maturity, and the file has no periods to count "
                "from. Name them with --time, or give --term a column of the periods that are left."
            )
        starts = periods_on(self._calendar, cells.typed(self._times.name, "time"))
        return periods_left(column, TermForm(is_date=True), starts, self._calendar) - passed

    def _stages(self, cells: Cells) -> np.ndarray:
        given, frame = self._settings.stage or "2", cells.chunk.frame
        words = pd.Series(given, frame.index, "str")
        if as_number(given) is None:
            words = as_text(frame[resolve(given, frame, "stage")]).str.strip()
        stage = words.str.extract(_STAGE, expand=False)
        cells.refuse(stage.isna().to_numpy(), given, "A stage is 1, 2 or 3", "Recode it.")
        return stage.astype(int).to_numpy()

    def _covered(self, cells: Cells, stage: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Counts the steps that each provision is for. It is blank for a loan with no term."""
        assert schedule.term is not None
        year = self._forecast.year
        covered = np.minimum(np.ceil(schedule.term), np.choose(stage - 1, [year, np.inf, 0]))
        cells.refuse(
            covered > _MOST_YEARS * year,
            str(self._settings.term),
            f"A term may be up to {_MOST_YEARS} years, of {year} periods each",
            "Correct that cell. For a loan that does not mature, give its expected life.",
        )
        return np.asarray(covered)

    def _loss_rates(self, cells: Cells, answer: pd.DataFrame) -> np.ndarray:
        """Gives each loan's loss rate. A model's also goes into the answer, with its doubts."""
        if not (self._model and self._conformer):
            return _rates(cells, str(self._settings.loss_rate), "--loss-rate", HIGHEST_USUAL)
        rates = self._model.risk(self._conformer.matrix(cells.chunk))
        answer["loss_rate"] = rates
        doubts = self._conformer.doubts.notes
        joined = answer["notes"] + " For the loss rate: " + doubts
        answer["notes"] = answer["notes"].mask(doubts != "", joined.str.lstrip())
        return rates

    def conclude(self) -> dict[str, Any]:
        """Adds the warnings about all chunks, and gives the totals."""
        if self._total < 0 and not self._model:
            raise InputError(
                f"The loss rates in '{self._settings.loss_rate}' are mostly below 0, so the book "
                "would gain from its defaults. Give a loss as a share above 0."
            )
        if self._negative:
            note = f"The amount is negative on {plural(self._negative, 'row')}, and counts as 0."
            self._findings.note("amount", note)
        has_provision = self._settings.has_provision  # whose totals say what they leave out
        if self._blank and not has_provision:
            self._findings.warn(
                "expected_loss",
                f"The expected loss is blank on {plural(self._blank, 'row')}, for lack of an "
                "amount, a rate or a term above 0. The totals leave them out.",
            )
        if self._longer_loans and not has_provision:
            self._findings.warn(
                "expected_loss",
                f"The term of {plural(self._longer_loans, 'loan')} passes the model's horizon of "
                f"{plural(self._horizon, 'period')}. Losses after it are not counted. For a "
                "provision that counts them, add --stage.",
            )
        for warning in self._conformer.doubts.warnings if self._conformer else []:
            self._findings.warn("doubt", f"For the loss rate: {warning}")
        return self._totals.document()


def _rates(cells: Cells, given: str, flag: str, highest: float, of_what: str = "") -> np.ndarray:
    """Gives a number or a column of shares. One wrong cell could decide the book's total."""
    rates = cells.numbers(given, flag)
    # In a column, a small gain is no mistake.
    is_low = rates <= -highest / 2 if as_number(given) is None else rates < 0
    advice = "Correct such cells. If one is a code for a blank, list it in --missing."
    rule = f"{flag} is a share{of_what}, so 5% is 0.05"
    cells.refuse((rates > highest) | is_low, given, rule, advice)
    return rates
