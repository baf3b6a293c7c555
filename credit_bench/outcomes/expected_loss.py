"""Works out the expected loss of scored loans: a PD times a loss rate times an exposure."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Reading
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.maturity import periods_left
from credit_bench.data.periods import periods_on, steps_of
from credit_bench.data.roles import firm_hashes, firm_names, numbers_of
from credit_bench.data.snapshots import NO_TIME, TimeCells
from credit_bench.data.targets import Learnt
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Chunk, read_words
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import typed_table
from credit_bench.outcomes.loss_rate.policy import HIGHEST_USUAL
from credit_bench.records import Row, TermForm
from credit_bench.report.blocks import COUNT, Column, Table, titled
from credit_bench.scoring.answers import time_cells
from credit_bench.scoring.scorer import Scorer

_HIGHEST_DISCOUNT = 0.5  # a higher rate for one period was surely given in percent
_FEW_REPEATS = 0.1  # of the rows; with no more, the periods need not be read
_SUMS = ["rows", "amount", "expected_loss"]


@dataclass
class LossTerms:
    """Holds the user's flags. A rate is a number or a column, and a loss rate may be a model."""

    loss_rate: str | None = None
    discount: str | None = None
    term: str | None = None
    amount: str | None = None


class ExpectedLoss:
    """Adds the expected loss to each chunk's answers, and keeps the totals by period and grade."""

    def __init__(
        self,
        scorer: Scorer,
        terms: LossTerms,
        reading: Reading,
        findings: Findings,
        loss_model: Scorer | None = None,
        time: str | None = None,
    ) -> None:
        if terms.loss_rate is None:
            raise InputError("--discount, --term and --amount go with --loss-rate. Add it.")
        answers = scorer.policy.answer_types
        if "pd" not in answers:
            raise InputError("--loss-rate needs a --model that gives PDs. Name one.")
        self._steps = [name for name in answers if name.startswith("pd_")] or ["pd"]
        if terms.term and self._steps == ["pd"]:
            raise InputError(
                "--term needs a model of lifetime PDs. Remove it, or name such a model."
            )
        development = scorer.description.development
        learnt = development.learnt if development else Learnt()
        self._learnt, self._calendar = learnt.data, learnt.calendar
        self._term_form = TermForm()
        if learnt.term_form and matching(terms.term or "", [learnt.data.term or ""]):
            self._term_form = learnt.term_form
        if self._learnt.has_term and self._steps != ["pd"] and not terms.term:
            raise InputError(
                "The model's curve is that of a loan which does not mature, so the loss needs each "
                "loan's term. Name its column with --term."
            )
        self._times = time_cells(scorer, reading, time)
        self._named_time = time
        self._amount = terms.amount or self._learnt.amount
        if self._amount is None:
            findings.note("amount", "There is no --amount, so each loan's exposure counts as 1.")
        if self._learnt.performance or self._learnt.end:
            findings.note(
                "expected_loss",
                "The model has learnt from loans at their start. It scores an older loan as a new "
                "one, unless a feature holds the loan's age.",
            )
        self._terms, self._reading, self._findings = terms, reading, findings
        self._model = loss_model
        if loss_model and (
            "loss_rate" not in loss_model.policy.answer_types or loss_model.schema.history
        ):
            raise InputError(
                "--loss-rate needs a model of loss rates without --history, and "
                f"'{terms.loss_rate}' is none. Name one, a column or a number."
            )
        self._conformer = None
        if loss_model:
            for warning in loss_model.warnings:
                findings.warn("model", f"For the loss rate: {warning}")
            self._conformer = Conformer(loss_model.inputs, reading.decimal, reading.missing)
        self._totals = _Totals(scorer, learnt.data, self._times, findings)
        self._blank = self._past_horizon = 0

    def add(self, chunk: Chunk, answer: pd.DataFrame) -> None:
        amount = np.ones(len(answer))
        if self._amount:
            amount = np.maximum(self._column(chunk, self._amount, "amount"), 0)
        added_pds = np.diff(answer[self._steps].to_numpy(), prepend=0)
        exposed = (added_pds * self._worth_per_step(chunk)).sum(axis=1)
        loss = exposed * self._loss_rates(chunk, answer) * amount
        answer["expected_loss"] = loss
        self._blank += int(np.isnan(loss).sum())
        if self._named_time:
            resolve(self._named_time, chunk.frame, "time")
        self._totals.add(chunk, answer[["grade", "expected_loss"]].assign(amount=amount))

    def _worth_per_step(self, chunk: Chunk) -> np.ndarray:
        """Gives the share of today's amount that is still owed in each step, discounted."""
        steps = np.arange(1, len(self._steps) + 1)
        worth = np.ones((len(chunk.frame), len(steps)))
        if self._terms.discount:
            rate = self._rate(chunk, self._terms.discount, "--discount", _HIGHEST_DISCOUNT)
            worth /= (1 + rate[:, None]) ** steps
        if self._terms.term:
            term = self._periods_left(chunk, self._terms.term)[:, None]
            # A model that knows terms has read 0 as none, and such a loan's loss is not 0.
            is_a_term = term > 0 if self._learnt.has_term else term >= 0
            term = np.where(is_a_term, term, np.nan)
            self._past_horizon += int((term > steps[-1]).sum())
            periods_left = np.clip(term - steps + 1, 0, None)
            worth *= periods_left / np.where(term > 0, term, 1)
        return worth

    def _periods_left(self, chunk: Chunk, name: str) -> np.ndarray:
        """Reads the term as the model has learnt to. A date counts from the row's own period."""
        column = self._typed(chunk, name, "term")
        if not (self._term_form.is_date or column.dtype.kind == "M"):
            age = self._term_form.age
            return self._column(chunk, name, "term") - (
                self._column(chunk, age, "age") if age else 0
            )
        if not (self._calendar and self._times and self._times.is_in(chunk)):
            raise InputError(
                f"'{column.name}' is the date of maturity, and the file has no periods to count "
                "from. Name them with --time, or give --term a column of the periods that are left."
            )
        starts = periods_on(self._calendar, self._typed(chunk, self._times.name, "time"))
        return periods_left(column, TermForm(is_date=True), starts, self._calendar)

    def _loss_rates(self, chunk: Chunk, answer: pd.DataFrame) -> np.ndarray:
        """Gives each loan's loss rate. A model's also goes into the answer, with its doubts."""
        if not (self._model and self._conformer):
            return self._rate(chunk, str(self._terms.loss_rate), "--loss-rate", HIGHEST_USUAL)
        rates = self._model.risk(self._conformer.matrix(chunk))
        answer["loss_rate"] = rates
        doubts = self._conformer.doubts.notes
        joined = answer["notes"] + " For the loss rate: " + doubts
        answer["notes"] = answer["notes"].mask(doubts != "", joined.str.lstrip())
        return rates

    def _typed(self, chunk: Chunk, name: str, role: str) -> pd.Series:
        found = resolve(name, chunk.frame, role)
        table = typed_table(replace(chunk, frame=chunk.frame[[found]]), self._reading)
        table.require([found])
        return table.frame[found]

    def _column(self, chunk: Chunk, name: str, role: str) -> np.ndarray:
        column = self._typed(chunk, name, role)
        if column.isna().all():
            return np.full(len(column), np.nan)
        return numbers_of(column, role, chunk.places)

    def _rate(self, chunk: Chunk, given: str, flag: str, highest: float) -> np.ndarray:
        """Gives a number or a column of shares. One wrong cell could decide the book's total."""
        try:
            number = float(given.removesuffix("%")) / (100 if given.endswith("%") else 1)
        except ValueError:
            rates = self._column(chunk, given, flag)
        else:
            if not 0 <= number <= highest:
                raise InputError(
                    f"{flag} is a share, so 5% is 0.05, but '{given}' gives {number:g}. Correct it."
                )
            return np.full(len(chunk.frame), number)
        is_wrong = (rates > highest) | (rates <= -highest / 2)  # a small gain is no mistake
        if is_wrong.any():
            cells = chunk.frame[resolve(given, chunk.frame, flag)][is_wrong]
            raise InputError(
                f"{flag} is a share, so 5% is 0.05, but '{given}' has {chunk.places.cell(cells)}. "
                "Correct that cell. If it is a code for a blank, list it in --missing."
            )
        return rates

    def conclude(self) -> dict[str, list[Row]]:
        """Adds the warnings about all chunks, and gives the totals."""
        if self._blank:
            self._findings.warn(
                "expected_loss",
                f"The expected loss is blank on {plural(self._blank, 'row')}, for lack of an "
                "amount, a rate or a term above 0. The totals leave them out.",
            )
        if self._past_horizon:
            self._findings.warn(
                "expected_loss",
                f"The term of {plural(self._past_horizon, 'loan')} passes the model's horizon of "
                f"{plural(len(self._steps), 'period')}. Losses after it are not counted.",
            )
        for warning in self._conformer.doubts.warnings if self._conformer else []:
            self._findings.warn("doubt", f"For the loss rate: {warning}")
        return self._totals.document()


class _Totals:
    """Adds up the losses by grade. Rows of several periods may be no book, and then stay apart."""

    def __init__(
        self, scorer: Scorer, learnt: Data, times: TimeCells | None, findings: Findings
    ) -> None:
        self._learnt, self._times, self._findings = learnt, times, findings
        self._grades = list(getattr(scorer.policy, "scale", []))
        ids = [name for name in scorer.schema.ids if not (times and name == times.name)]
        self._id = learnt.group if learnt.has_group else next(iter(ids), None)
        self._sums: list[pd.DataFrame] = []  # of each chunk, by the cell of its time and by grade
        self._loans: list[pd.DataFrame] = []  # of each chunk, each row's id and cell of time
        self._ends: set[str] = set()  # enough of them to tell whether they differ

    def add(self, chunk: Chunk, losses: pd.DataFrame) -> None:
        cells = self._times.add(chunk) if self._times else NO_TIME
        for name in matching(self._id or "", chunk.frame)[:1]:
            loans = pd.DataFrame({"id": firm_hashes(firm_names(chunk.frame[name])), "cell": cells})
            self._loans.append(loans[loans["id"] != 0])
        for name in matching(self._learnt.end or "", chunk.frame)[:1]:
            self._ends.update(read_words(chunk.frame[name]).fillna("").unique()[:2])
        lines = losses.assign(cell=cells, rows=1).dropna(subset="expected_loss")
        self._sums.append(lines.groupby(["cell", "grade"])[_SUMS].sum())

    def document(self) -> dict[str, list[Row]]:
        sums = pd.concat(self._sums).reset_index()
        times = self._times if (sums["cell"] != NO_TIME).any() else None
        if len(self._ends) > 1:  # running loans all have a blank end, or all the file's date
            return self._of_a_tape(sums, times)
        loans = pd.concat(self._loans) if self._loans else None
        repeats = 0.0 if loans is None else loans["id"].duplicated().mean()
        learnt = self._learnt
        was_a_panel = learnt.follows_loans and not learnt.end
        if times and (was_a_panel if loans is None else repeats > _FEW_REPEATS):
            periods = _periods_of(times)
            if loans is None or _come_again(loans.join(periods, on="cell")):
                return self._of_a_panel(sums.join(periods, on="cell"))
        elif learnt.follows_loans and learnt.event != "row" and repeats >= 0.5:
            self._warn(
                "There are no totals, since loans have several rows and would count as often. If "
                "the file is a panel, name its periods with --time."
            )
            return {"expected_loss": []}
        return {"expected_loss": self._by_grade(sums)}

    def _of_a_tape(self, sums: pd.DataFrame, times: TimeCells | None) -> dict[str, list[Row]]:
        """Gives the loss that was expected of each vintage, at its start."""
        self._warn(
            f"The file has no total, since its loans are scored at their start, and by "
            f"'{self._learnt.end}' some may have ended. For a total, leave out the loans that have "
            "ended, and that column."
        )
        if times is None:
            return {"expected_loss": []}
        by_period = self._by_period(sums.join(_periods_of(times), on="cell"))
        return {"expected_loss": [], "expected_loss_by_period": by_period}

    def _of_a_panel(self, sums: pd.DataFrame) -> dict[str, list[Row]]:
        """Gives each period's total, and the grades of the last. Their sum would mean nothing."""
        if sums["period_number"].nunique() < 2:
            return {"expected_loss": self._by_grade(sums)}
        last = self._by_grade(sums[sums["period_number"] == sums["period_number"].max()])
        return {"expected_loss": last, "expected_loss_by_period": self._by_period(sums)}

    def _by_period(self, sums: pd.DataFrame) -> list[Row]:
        if undated := int(sums["rows"][sums["period"].isna()].sum()):
            self._warn(f"The totals leave out {plural(undated, 'row')} with no time.")
        lines: Any = sums.groupby(["period_number", "period"], as_index=False)[_SUMS].sum()
        return lines.drop(columns="period_number").to_dict("records")

    def _warn(self, message: str) -> None:
        self._findings.warn("expected_loss", message)

    def _by_grade(self, totals: pd.DataFrame) -> list[Row]:
        sums = totals.groupby("grade")[_SUMS].sum()
        lines: Any = sums.loc[[grade for grade in self._grades if grade in sums.index]]
        return lines.reset_index().to_dict("records")


def _periods_of(times: TimeCells) -> pd.DataFrame:
    """Gives the period of each cell."""
    return pd.DataFrame(times.timeline().columns())[["period_number", "period"]]


def _come_again(loans: pd.DataFrame) -> bool:
    """Tells whether most ids come again in the file's next period, unlike a book's customers."""
    once = loans.dropna().drop_duplicates(["id", "period_number"])
    place = once["period_number"].rank(method="dense").to_numpy()
    steps = steps_of(once["id"].to_numpy(), place)
    return bool(np.count_nonzero(steps == 1) > np.count_nonzero(place < place.max()) / 2)


def loss_table(lines: list[Row], by: Literal["grade", "period"]) -> Table:
    """Lists the totals of periods, or those of grades and of all of them."""
    if by == "grade":
        lines = [*lines, {by: "Total"} | {key: sum(line[key] for line in lines) for key in _SUMS}]
    columns = [
        Column(by.title(), key=by),
        Column("Loans", COUNT, "rows"),
        Column("Amount", COUNT, "amount"),
        Column("Expected loss", ",.2f", "expected_loss"),
        Column("Of the amount", ".2%", "share"),
    ]
    rows = [line | {"share": line["expected_loss"] / (line["amount"] or 1)} for line in lines]
    return Table(titled(), columns, rows)
