"""Scores a file chunk by chunk, in bounded memory, and watches it for drift."""

import math
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from credit_bench.commands.terminal import print_table, say
from credit_bench.config.loading import validated
from credit_bench.config.settings import Reading
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.history import PreviousRows
from credit_bench.data.roles import firm_hashes, firm_names, numbers_of
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Chunk, as_text
from credit_bench.files.formats import read_chunks
from credit_bench.files.layout import matching, resolve
from credit_bench.files.output import check_destination, write_table
from credit_bench.files.table import typed_table
from credit_bench.outcomes.loss_rate.outcome import HIGHEST_USUAL
from credit_bench.records import Row
from credit_bench.report.blocks import COUNT, Column, Table, titled
from credit_bench.scoring.answers import answer_of
from credit_bench.scoring.drift import FirmCount, Tally
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.model_formats import Told, add_caveats, read_logged
from credit_bench.training.workers import cores

_MOST_BLOCK_ROWS = 25_000  # that one thread scores at once
_FEWEST_BLOCK_ROWS = 1000  # that are worth a thread
_HIGHEST_DISCOUNT = 0.5  # a higher rate for one period was surely given in percent


@dataclass
class LossTerms:
    """What the user has said. A rate is a number or a column, and a loss rate may be a model."""

    loss_rate: str | None = None
    discount: str | None = None
    term: str | None = None
    amount: str | None = None


def score_file(
    source: Path,
    uri: str,
    fetched: Callable[[], Path],
    out: Path,
    reading: dict[str, Any],
    reasons: int,
    keep: list[str],
    terms: LossTerms | None = None,
) -> dict[str, Any]:
    check_destination(out, source)
    settings = validated(Reading, reading, "In the flags")
    import_module("skops.io")  # while the model is on its way
    model = read_logged(fetched(), uri)
    add_caveats(model, _told_by_store)
    scorer = Scorer(model)
    scoring = Scoring(scorer, settings, reasons, keep)
    if terms and any(vars(terms).values()):
        scoring.expected_loss = ExpectedLoss(scorer, terms, settings, scoring.findings)
    scoring.write(source, out)
    totals = {"expected_loss": scoring.expected_loss.conclude()} if scoring.expected_loss else {}
    told = {
        "notes": scoring.findings.settled,
        "warnings": scoring.findings.messages("warning"),
    }
    return {"rows": scoring.rows, "model": scorer.description.name, "out": str(out)} | told | totals


def _told_by_store(run_id: str) -> Told:
    from credit_bench.tracking.download import told_by_store  # MLflow is slow to import

    return told_by_store(run_id)


class Scoring:
    """One pass of a model over a file, with what it noticed on the way."""

    def __init__(
        self, scorer: Scorer, reading: Reading, reasons: int = 0, keep: list[str] | None = None
    ) -> None:
        self.findings = Findings()
        for warning in scorer.warnings:
            self.findings.warn("model", warning)
        self.expected_loss: ExpectedLoss | None = None
        self._scorer = scorer
        self._reading = reading
        self._reasons = reasons
        self._keep = keep or []
        self._conformer = Conformer(scorer.inputs, reading.decimal, reading.missing)
        description = scorer.description
        self._features = [Tally(histogram) for histogram in description.histograms]
        self._outputs = [Tally(histogram) for histogram in description.output_histograms]
        self._group = description.development and description.development.settings.get("group")
        self._firms = FirmCount()

    @property
    def rows(self) -> int:
        return self._conformer.rows

    def write(self, source: Path, out: Path) -> None:
        with (
            ThreadPoolExecutor(cores()) as threads,
            threadpool_limits(1),
            tempfile.TemporaryFile() as store,
        ):
            previous = self._previous_rows(source, store)
            chunks = read_chunks(source, self._reading)
            write_table(self._scored(chunks, previous, threads), out)
        self._conclude()

    def _previous_rows(self, source: Path, store: IO[bytes]) -> PreviousRows | None:
        """For a model with a history, a first pass finds each row's previous period."""
        schema = self._scorer.schema
        if schema.history is None:
            return None
        previous = PreviousRows(schema, schema.history, self._reading, store)
        conformer = Conformer(self._scorer.inputs, self._reading.decimal, self._reading.missing)
        for chunk in read_chunks(source, self._reading):
            previous.add(chunk, conformer.matrix(chunk))
        previous.link()
        for warning in previous.warnings:
            self.findings.warn("history", warning)
        return previous

    def _scored(
        self, chunks: Iterator[Chunk], previous: PreviousRows | None, threads: ThreadPoolExecutor
    ) -> Iterator[pd.DataFrame]:
        for chunk in chunks:
            for note in chunk.notes:
                self.findings.note("reading", note)
            start = self._conformer.rows
            x = self._conformer.matrix(chunk)
            notes = self._conformer.doubts.notes
            if previous:
                notes = previous.fill(x, notes, start)
            busy_threads = min(cores(), len(x) // _FEWEST_BLOCK_ROWS)
            blocks = np.array_split(x, max(math.ceil(len(x) / _MOST_BLOCK_ROWS), busy_threads, 1))
            answers, risks = zip(*threads.map(self._answer, blocks), strict=True)
            for tally, values in zip(self._features, x.T, strict=False):
                tally.add(values)
            for tally in self._outputs:
                tally.add(np.concatenate(risks))
            for name in matching(self._group or "", chunk.frame)[:1]:
                self._firms.add(firm_hashes(firm_names(chunk.frame[name])))
            answer = pd.concat(answers, ignore_index=True).assign(notes=notes)
            if self.expected_loss:
                self.expected_loss.add(chunk, answer)
            yield pd.concat([self._ids(chunk.frame, list(answer)), answer], axis=1)

    def _answer(self, x: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        score = self._scorer.score(x)
        answer = answer_of(self._scorer, x, score, self._reasons)
        return pd.DataFrame(answer, copy=False), self._scorer.policy.risk(score)

    def _ids(self, frame: pd.DataFrame, taken: list[str]) -> pd.DataFrame:
        names = [found for name in self._scorer.schema.ids for found in matching(name, frame)[:1]]
        names += [resolve(name, frame, "--keep list") for name in self._keep]
        columns = {}
        for name in names:
            heading = f"input_{name}" if name in taken else name
            columns[heading] = as_text(frame[name]).str.strip().array
        return pd.DataFrame(columns, index=range(len(frame)))

    def _conclude(self) -> None:
        findings = self.findings
        variables = self._scorer.schema.variables
        for warning in self._conformer.doubts.warnings:
            findings.warn("doubt", warning)
        # How many changes are blank depends on how many periods the file has, which is no drift.
        tallies = zip(variables, self._features, strict=False)
        watched = {variable.name: tally for variable, tally in tallies if not variable.change_of}
        if blank := [name for name, tally in watched.items() if tally.has_gone_blank]:
            findings.warn(
                "blank",
                f"Blank on every row, unlike in development: {listing(blank)}. Check how the file "
                "was exported.",
            )
        borrowers = self._firms.among(self.rows)
        drifted = [
            f"{name} (PSI {tally.psi:.2f})"
            for name, tally in watched.items()
            if tally.has_drifted(borrowers)
        ]
        if self._outputs and all(tally.has_drifted(borrowers) for tally in self._outputs):
            drifted.insert(
                0, f"the model's output (PSI {min(tally.psi for tally in self._outputs):.2f})"
            )
        if drifted:
            findings.warn(
                "drift",
                f"This file has drifted from the development data: {listing(drifted)}. The answers "
                "may not hold for it.",
            )


class ExpectedLoss:
    """Adds the column to each chunk's answers, and keeps the totals by grade."""

    def __init__(
        self, scorer: Scorer, terms: LossTerms, reading: Reading, findings: Findings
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
        self._model = _loss_model(terms.loss_rate)
        for warning in self._model.warnings if self._model else []:
            findings.warn("model", f"For the loss rate: {warning}")
        self._conformer = self._model and Conformer(
            self._model.inputs, reading.decimal, reading.missing
        )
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
        """The share of today's amount that is still owed in each step, at its present value."""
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
        """Those of a model also go into the answer, with its doubts."""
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
        """The totals of the grades that have loans."""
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


def _loss_model(given: str) -> Scorer | None:
    if not (given.startswith(("models:/", "runs:/")) or Path(given, "MLmodel").is_file()):
        return None
    from credit_bench.tracking.flavour import download_model  # slow to import

    model = Scorer(download_model(given))
    if "loss_rate" not in model.policy.answer_types or model.schema.history:
        raise InputError(
            f"--loss-rate needs a model of loss rates without --history, and '{given}' is none. "
            "Name one, a column or a number."
        )
    return model


def show_scoring(outcome: dict[str, Any]) -> None:
    say(f"Scored {plural(outcome['rows'], 'row')} with {outcome['model']}, into {outcome['out']}.")
    if outcome.get("expected_loss"):
        _expected_loss(outcome["expected_loss"])


def _expected_loss(grades: list[dict[str, Any]]) -> None:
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
    print_table(Table(titled(), columns, rows))
