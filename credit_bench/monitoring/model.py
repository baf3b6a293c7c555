"""A stored model's answers for a book, and which of its rows the model trained on."""

import numpy as np
import pandas as pd

from credit_bench.data.audit import fingerprints
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_rows
from credit_bench.data.periods import Calendar
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.errors import plural
from credit_bench.files.table import Table
from credit_bench.monitoring.book import Book
from credit_bench.scoring.scorer import Scorer

_BLOCK_ROWS = 100_000  # that are scored at once
_BY_CHANCE = 4  # standard errors


def add_answers(book: Book, table: Table, scorer: Scorer, findings: Findings) -> None:
    conformer = Conformer(scorer.inputs)
    matrix = matrix_of_rows(conformer, table, np.arange(len(table.frame)))
    for warning in matrix.warnings + conformer.doubts.summaries:
        findings.warn("doubt", warning)
    blocks = np.array_split(matrix.x, len(matrix.x) // _BLOCK_ROWS + 1)
    score = np.concatenate([scorer.score(block) for block in blocks])
    book.rows = book.rows.join(scorer.policy.evidence(score)[["score", "pd", "declined"]])
    book.variables = scorer.schema.variables
    book.x = matrix.x


def mark_trained_rows(
    book: Book, table: Table, trained: pd.DataFrame, calendar: Calendar | None, findings: Findings
) -> None:
    """`trained` holds the hashes of the training rows, and `calendar` is theirs."""
    rows = book.rows
    is_copy = np.isin(fingerprints(book.x)[rows.index], trained["content"])
    is_early = _early_rows(book, trained, calendar)
    if "firm" in trained and "group" in book.roles:
        firms = firm_hashes(firm_names(table.frame[book.roles["group"]]))[rows.index]
        is_known = np.isin(firms, trained["firm"]) & (firms != 0)
        # A known firm's later periods are what a back-test is for.
        is_trained = is_known & (is_copy if is_early is None else is_early)
        is_copy &= ~is_known
    else:
        is_trained = np.zeros(len(rows), bool)
    could_be = np.ones(len(rows), bool) if is_early is None else is_early
    if _is_more_than_chance(is_copy[could_be & ~is_trained], trained["content"]):
        is_trained |= is_copy & could_be
    book.rows = rows.assign(trained=is_trained)
    book.trained_rows = int(is_trained.sum())
    if book.trained_rows:
        overlap = ", or whose outcome its training labels look into" if book.horizon > 1 else ""
        findings.note(
            "trained",
            f"Set aside {plural(book.trained_rows, 'row')} that the model trained on{overlap}.",
        )


def _early_rows(book: Book, trained: pd.DataFrame, calendar: Calendar | None) -> np.ndarray | None:
    """The rows of periods that the training labels cover; None where periods cannot tell."""
    if book.calendar is None or "time" not in trained:
        return None
    form = calendar.form if calendar else None
    first, last = book.calendar.period_numbers(trained["time"].agg(["min", "max"]).to_numpy(), form)
    if np.isnan(last):
        return None
    reach = book.horizon - 1
    return book.rows["period_number"].between(first - reach, last + reach).to_numpy()


def _is_more_than_chance(is_copy: np.ndarray, contents: pd.Series) -> bool:
    """With a few coarse columns, new borrowers equal old ones as often as old ones each other."""
    if not len(is_copy):
        return False
    chance = contents.duplicated(keep=False).mean()
    error = np.sqrt(chance * (1 - chance) / min(len(is_copy), len(contents)))
    return bool(is_copy.mean() > chance + _BY_CHANCE * error)
