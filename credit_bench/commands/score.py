"""`credit-bench score`: scores a file chunk by chunk, in bounded memory, and watches for drift."""

import math
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from credit_bench.commands.terminal import Document, print_table, say
from credit_bench.config.monitoring import ScoreSettings
from credit_bench.config.sources import is_model_address, is_path
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.history import PreviousRows
from credit_bench.data.matrix import chunks_of
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.data.snapshots import rows_of_period
from credit_bench.errors import listing, plural
from credit_bench.files.chunk import Chunk, as_text
from credit_bench.files.frames import as_frame
from credit_bench.files.layout import matching, resolve
from credit_bench.files.output import check_destination, write_table
from credit_bench.outcomes.expected_loss import ExpectedLoss
from credit_bench.outcomes.forecast import Cells, Forecast
from credit_bench.outcomes.loss_totals import loss_table, provision_sentences, scenario_table
from credit_bench.scoring.answers import answer_of, time_cells
from credit_bench.scoring.drift import FirmCount, Tally
from credit_bench.scoring.scorer import MOST_PREDICTIONS, Scorer
from credit_bench.tracking.model_formats import BenchmarkBehind, add_caveats, read_logged
from credit_bench.training.workers import cores

_MOST_BLOCK_ROWS = 25_000  # that one thread scores at once
_FEWEST_BLOCK_ROWS = 1000  # that are worth a thread


@dataclass
class Wanted:
    """Says which rows are scored, and what is added to their answers."""

    reasons: int
    keep: list[str]
    settings: ScoreSettings


def score_file(
    source: Path,
    uri: str,
    fetched: Callable[[], Path],
    out: Path,
    wanted: Wanted,
) -> Document:
    """Scores a file into `out`. `fetched` waits for the folder of the model at `uri`."""
    check_destination(out, source, wanted.settings.scenarios)
    import_module("skops.io")  # while the model is on its way
    model = read_logged(fetched(), uri)
    add_caveats(model, _benchmark_behind)
    scoring = _Scoring(Scorer(model), wanted)
    with scoring.answers(source) as pieces:
        write_table((pd.concat([ids, answer], axis=1) for ids, answer in pieces), out)
    return {
        "rows": scoring.rows,
        "model": model.description.name,
        "out": str(out),
        "notes": scoring.findings.settled,
        "warnings": scoring.findings.messages("warning"),
        **scoring.totals,
    }


def score_rows(scorer: Scorer, source: Any, wanted: Wanted) -> tuple[pd.DataFrame, list[str]]:
    """Scores a path or a table in memory. Gives the answers with their totals, and the warnings."""
    source = source if is_path(source) else as_frame(source)
    scoring = _Scoring(scorer, wanted)
    with scoring.answers(source) as pieces:
        answers = pd.concat([answer for _, answer in pieces])
    if not is_path(source):
        answers.index = source.index[answers.index]
    answers.attrs = scoring.totals | {"notes": scoring.findings.settled}
    warnings = scoring.findings.messages("warning")
    return answers, [each for each in warnings if each not in scorer.warnings]


def _benchmark_behind(run_id: str) -> BenchmarkBehind:
    from credit_bench.tracking.download import benchmark_behind  # MLflow is slow to import

    return benchmark_behind(run_id)


class _Rows(NamedTuple):
    chunk: Chunk
    x: np.ndarray
    notes: pd.Series
    positions: np.ndarray  # in the file


class _Scoring:
    """One pass of a model over a file, with what it noticed on the way."""

    def __init__(self, scorer: Scorer, wanted: Wanted) -> None:
        settings, reading = wanted.settings, wanted.settings.reading
        self.findings = Findings()
        for warning in scorer.warnings:
            self.findings.warn("model", warning)
        self._forecast = Forecast(scorer, settings, self.findings) if settings.looks_ahead else None
        self._expected_loss = None
        if self._forecast and settings.loss_rate:
            loss_model = _loss_model(settings.loss_rate)
            self._expected_loss = ExpectedLoss(
                scorer, settings, self._forecast, self.findings, loss_model
            )
        self._scorer = scorer
        self._reading = reading
        self._wanted = wanted
        self.rows = 0
        self.totals: dict[str, Any] = {}  # of any losses
        self._conformer = Conformer(scorer.inputs, reading.decimal, reading.missing)
        description = scorer.description
        self._features = [Tally(histogram) for histogram in description.histograms]
        self._outputs = [Tally(histogram) for histogram in description.output_histograms]
        self._group = description.development and description.development.settings.get("group")
        self._firms = FirmCount()

    @contextmanager
    def answers(self, source: Any) -> Iterator[Iterator[tuple[pd.DataFrame, pd.DataFrame]]]:
        """Gives each piece's ids and answers, under the rows' positions in the file."""
        with (
            ThreadPoolExecutor(cores()) as threads,
            threadpool_limits(1),
            tempfile.TemporaryFile() as store,
        ):
            yield self._scored(self._read(source, store), threads)

    def _previous_rows(self, source: Any, store: IO[bytes]) -> PreviousRows | None:
        """Finds each row's previous period in a first pass, if the model has a history."""
        schema = self._scorer.schema
        if schema.history is None:
            return None
        previous = PreviousRows(schema, schema.history, self._reading, store)
        conformer = Conformer(self._scorer.inputs, self._reading.decimal, self._reading.missing)
        for chunk in chunks_of(source, self._reading):
            previous.add(chunk, conformer.matrix(chunk))
        previous.link()
        for warning in previous.warnings:
            self.findings.warn("history", warning)
        return previous

    def _read(self, source: Any, store: IO[bytes]) -> Iterator[_Rows]:
        """Yields the rows to score, in pieces whose answers take little memory."""
        is_wanted = None
        if period := self._wanted.settings.as_of:
            times = time_cells(self._scorer, self._reading, self._wanted.settings.time)
            is_wanted = rows_of_period(chunks_of(source, self._reading), times, period)
        previous = self._previous_rows(source, store)
        start = 0
        for chunk in chunks_of(source, self._reading):
            for note in chunk.notes:
                self.findings.note("reading", note)
            x = self._conformer.matrix(chunk)
            notes = self._conformer.doubts.notes
            if previous:
                notes = previous.fill(x, notes, start)
            wanted = np.arange(len(x))
            if is_wanted is not None:
                wanted = wanted[is_wanted[start : start + len(x)]]
            pieces = len(wanted) * self._scorer.policy.work // MOST_PREDICTIONS + 1
            for at in np.array_split(wanted, pieces):
                own = x if len(at) == len(x) else x[at]
                yield _Rows(chunk.at(at), own, notes.iloc[at].reset_index(drop=True), start + at)
            start += len(x)

    def _scored(
        self, pieces: Iterator[_Rows], threads: ThreadPoolExecutor
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        for chunk, x, notes, positions in pieces:
            self.rows += len(x)
            busy_threads = min(cores(), len(x) // _FEWEST_BLOCK_ROWS)
            blocks = np.array_split(x, max(math.ceil(len(x) / _MOST_BLOCK_ROWS), busy_threads, 1))
            answers, risks, scores = zip(*threads.map(self._answer, blocks), strict=True)
            for tally, values in zip(self._features, x.T, strict=False):
                tally.add(values)
            for tally in self._outputs:
                tally.add(np.concatenate(risks))
            for name in matching(self._group or "", chunk.frame)[:1]:
                self._firms.add(firm_hashes(firm_names(chunk.frame[name])))
            answer = pd.concat(answers, ignore_index=True).assign(notes=notes)
            if self._forecast:
                cells = Cells(chunk, self._reading)
                outlook = self._forecast.outlook(cells, np.concatenate(scores))
                answer = self._forecast.add_pds(outlook, answer)
                if self._expected_loss:
                    answer = self._expected_loss.add(cells, outlook, answer)
            ids = self._ids(chunk.frame, list(answer))
            yield ids.set_axis(positions), answer.set_axis(positions)
        self._conclude()  # while an error can still keep the file from being written

    def _answer(self, x: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        score = self._scorer.score(x)
        answer = answer_of(self._scorer, x, score, self._wanted.reasons)
        return pd.DataFrame(answer, copy=False), self._scorer.policy.risk(score), score

    def _ids(self, frame: pd.DataFrame, taken: list[str]) -> pd.DataFrame:
        """Returns the columns that are copied to the output. A name that is `taken` changes."""
        names = [found for name in self._scorer.schema.ids for found in matching(name, frame)[:1]]
        names += [resolve(name, frame, "--keep list") for name in self._wanted.keep]
        columns = {}
        for name in names:
            heading = f"input_{name}" if name in taken else name
            columns[heading] = as_text(frame[name]).str.strip().array
        return pd.DataFrame(columns, index=range(len(frame)))

    def _conclude(self) -> None:
        self._warn()
        if self._forecast:
            self._forecast.conclude()
        if self._expected_loss:
            self.totals = self._expected_loss.conclude()

    def _warn(self) -> None:
        """Warns of doubtful cells, of columns that have gone blank, and of drift."""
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
            psi = min(tally.psi for tally in self._outputs)
            drifted.insert(0, f"the model's output (PSI {psi:.2f})")
        if drifted:
            findings.warn(
                "drift",
                f"This file has drifted from the development data: {listing(drifted)}. The answers "
                "may not hold for it.",
            )


def _loss_model(given: str) -> Scorer | None:
    """Loads the model that --loss-rate names, unless it gives a number or a column."""
    if not is_model_address(given):
        return None
    from credit_bench.tracking.download import download_model  # slow to import

    return Scorer(download_model(given))


def show_scoring(document: Document) -> None:
    rows = plural(document["rows"], "row")
    say(f"Scored {rows} with {document['model']}, into {document['out']}.")
    provision = document.get("provision")
    if periods := document.get("expected_loss_by_period"):
        print_table(loss_table(periods, "period"))
        if document["expected_loss"]:
            last = periods[-1]["period"]
            say(f"The file holds its loans in several periods. In the last, {last}:")
    if scenarios := document.get("scenarios"):
        print_table(scenario_table(scenarios, "provision" if provision else "expected_loss"))
        print()
    if provision:
        for by in ("stage", "grade"):
            print_table(loss_table(provision[f"by_{by}"], by, "provision"))
            print()
        say(provision_sentences(provision, bool(scenarios)))
    elif document.get("expected_loss"):
        print_table(loss_table(document["expected_loss"], "grade"))
