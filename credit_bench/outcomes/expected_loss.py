"""Works out the expected loss of scored loans: a PD times a loss rate times an exposure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Chunk
from credit_bench.files.layout import resolve
from credit_bench.files.table import typed_table
from credit_bench.outcomes.loss_rate.policy import HIGHEST_USUAL
from credit_bench.records import Row
from credit_bench.report.blocks import COUNT, Column, Table, titled
from credit_bench.scoring.scorer import Scorer

_HIGHEST_DISCOUNT = 0.5  # a higher rate for one period was surely given in percent


@dataclass
class LossTerms:
    """Holds the user's flags. A rate is a number or a column, and a loss rate may be a model."""

    loss_rate: str | None = None
    discount: str | None = None
    term: str | None = None
    amount: str | None = None


class ExpectedLoss:
    """Adds the expected loss to each chunk's answers, and keeps the totals by grade."""

    def __init__(
        self,
        scorer: Scorer,
        terms: LossTerms,
        reading: Reading,
        findings: Findings,
        loss_model: Scorer | None = None,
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
        self._amount = terms.amount or (development.settings.get("amount") if development else None)
        if self._amount is None:
            findings.note("amount", "There is no --amount, so each loan's exposure counts as 1.")
        self._grades = list(getattr(scorer.policy, "scale", []))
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
        self._totals = pd.DataFrame(0.0, self._grades, ["rows", "amount", "expected_loss"])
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
        lines = pd.DataFrame({"rows": 1, "amount": amount, "expected_loss": loss})[~np.isnan(loss)]
        self._totals += lines.groupby(answer["grade"]).sum().reindex(self._grades, fill_value=0)

    def _worth_per_step(self, chunk: Chunk) -> np.ndarray:
        """Gives the share of today's amount that is still owed in each step, discounted."""
        steps = np.arange(1, len(self._steps) + 1)
        worth = np.ones((len(chunk.frame), len(steps)))
        if self._terms.discount:
            rate = self._rate(chunk, self._terms.discount, "--discount", _HIGHEST_DISCOUNT)
            worth /= (1 + rate[:, None]) ** steps
        if self._terms.term:
            term = self._column(chunk, self._terms.term, "term")[:, None]
            self._past_horizon += int((term > steps[-1]).sum())
            periods_left = np.clip(term - steps + 1, 0, None)
            worth *= periods_left / np.where(term > 0, term, 1)
        return worth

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

    def _column(self, chunk: Chunk, name: str, role: str) -> np.ndarray:
        found = resolve(name, chunk.frame, role)
        table = typed_table(replace(chunk, frame=chunk.frame[[found]]), self._reading)
        table.require([found])
        if table.frame[found].isna().all():
            return np.full(len(chunk.frame), np.nan)
        return numbers_of(table.frame[found], role, chunk.places)

    def _rate(self, chunk: Chunk, given: str, flag: str, highest: float) -> np.ndarray:
        try:
            number = float(given.removesuffix("%"))
            rates = np.full(len(chunk.frame), number / 100 if given.endswith("%") else number)
        except ValueError:
            rates = self._column(chunk, given, flag)
        usual = pd.Series(rates[rates != 0]).median()
        if usual > highest or usual < 0 or (given.lower() == "nan"):
            raise InputError(
                f"{flag} is a share, so 5% is 0.05, but '{given}' gives {usual:g}. Correct it."
            )
        return rates

    def conclude(self) -> list[Row]:
        """Adds the warnings about all chunks, and gives the totals of the grades with loans."""
        if self._blank:
            self._findings.warn(
                "expected_loss",
                f"The expected loss is blank on {plural(self._blank, 'row')}, for lack of an "
                "amount, a rate or a term. The totals leave them out.",
            )
        if self._past_horizon:
            self._findings.warn(
                "expected_loss",
                f"The term of {plural(self._past_horizon, 'loan')} passes the model's horizon of "
                f"{plural(len(self._steps), 'period')}. Losses after it are not counted.",
            )
        for warning in self._conformer.doubts.warnings if self._conformer else []:
            self._findings.warn("doubt", f"For the loss rate: {warning}")
        filled: Any = self._totals[self._totals["rows"] > 0].astype({"rows": int})
        return filled.reset_index(names="grade").to_dict("records")


def loss_table(grades: list[Row]) -> Table:
    """Lists the totals by grade, and of all."""
    total: dict[str, Any] = {"grade": "Total"}
    for key in ("rows", "amount", "expected_loss"):
        total[key] = sum(line[key] for line in grades)
    columns = [
        Column("Grade", key="grade"),
        Column("Loans", COUNT, "rows"),
        Column("Amount", COUNT, "amount"),
        Column("Expected loss", ",.2f", "expected_loss"),
        Column("Of the amount", ".2%", "share"),
    ]
    lines = [*grades, total]
    rows = [line | {"share": line["expected_loss"] / (line["amount"] or 1)} for line in lines]
    return Table(titled(), columns, rows)
