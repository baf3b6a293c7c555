"""A stored model's predictions for a labelled file, with the rows that it has seen marked."""

import io
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Experiment
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_source
from credit_bench.evaluation.book import Book, open_book_table, read_book, with_learnt_roles
from credit_bench.evaluation.seen import seen_by
from credit_bench.scoring.scorer import Scorer, StoredModel
from credit_bench.validation.outcome import outcome_class

_BLOCK_ROWS = 100_000  # that are scored at once


def evaluate(
    model: StoredModel, source: Any, told: Data, findings: Findings, periods_left_out: int = 0
) -> Book:
    """`source` is a path or a table, and `told` holds what the user has said about it.

    The book's rows gain the columns of the model's predictions, `risk` and `seen`.
    """
    scorer = Scorer(model)
    for warning in scorer.warnings:
        findings.warn("model", warning)
    development = model.description.development
    learnt = Data.model_validate(development.settings if development else {})
    outcome_of_model = outcome_class(scorer.policy.kind)
    outcome = outcome_of_model(Experiment(data=learnt), development.classes if development else [])
    reading = told.model_copy(update={"missing": learnt.missing + told.missing})
    table = open_book_table(source, reading, findings)
    data = with_learnt_roles(told, learnt, table, findings)
    calendar = development.calendar if development else None
    book = read_book(table, data, learnt, outcome, calendar, findings)
    # From the raw cells, as `score` reads them. The table's types are those of this file alone.
    conformer = Conformer(scorer.inputs, told.decimal, told.missing)
    matrix = matrix_of_source(conformer, source, told)
    for warning in matrix.warnings + conformer.doubts.summaries:
        findings.warn("doubt", warning)
    blocks = np.array_split(matrix.x, len(matrix.x) // _BLOCK_ROWS + 1)
    score = np.concatenate([scorer.score(block) for block in blocks])
    book.rows = book.rows.join(scorer.policy.evidence(score))
    book.rows["risk"] = scorer.policy.risk(score)[book.rows.index]
    book.variables = scorer.schema.variables
    book.x = matrix.x
    if development and model.known_rows:
        known = pd.read_parquet(io.BytesIO(model.known_rows))
        reach = max(periods_left_out, book.horizon - 1)
        book.rows["seen"] = seen_by(book, known, development, reach)
    return book
