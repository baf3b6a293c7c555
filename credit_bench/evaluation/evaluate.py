"""A stored model's predictions for a labelled file, with the rows that it has seen marked."""

import io
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import NO_GROUP, Data, Experiment, Features
from credit_bench.data.book import Book
from credit_bench.data.conformer import Conformer
from credit_bench.data.dataset import with_twins
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_source
from credit_bench.data.targets import Learnt
from credit_bench.evaluation.later import later_book, with_learnt_roles
from credit_bench.evaluation.seen import Reach, before_its_level, seen_by
from credit_bench.files.table import load_table
from credit_bench.scoring.policy import LevelledPolicy
from credit_bench.scoring.scorer import Scorer, StoredModel
from credit_bench.validation.outcome import outcome_class
from credit_bench.validation.scores import with_scores

_BLOCK_ROWS = 100_000  # that are scored at once


def evaluate(
    model: StoredModel,
    source: Any,
    told: Data,
    findings: Findings,
    periods_left_out: int = 0,
    keeps_scores: bool = False,
) -> Book:
    """`source` is a path or a table, and `told` holds what the user has said about it.

    The book's rows gain the columns of the model's predictions, `risk` and `seen`. With a floor
    they also gain the risk without it, as `unfloored`, and with `keeps_scores` the raw scores.
    Any questions on the file are left in `findings`.
    """
    scorer = Scorer(model)
    for warning in scorer.warnings:
        findings.warn("model", warning)
    development = model.description.development
    learnt = development.learnt if development else Learnt()
    rules = Features.model_validate(development.rules if development else {})
    classes = development.classes if development else []
    outcome = outcome_class(scorer.policy.kind)(Experiment(data=learnt.data), classes)
    reading = told.model_copy(update={"missing": learnt.data.missing + told.missing})
    table = load_table(source, reading)
    data = with_learnt_roles(told, learnt.data, table, findings)
    book = later_book(table, data, rules, outcome, findings, learnt)
    outcome.keep_to_its_kind(book, findings)
    # From the raw cells, as `score` reads them. The table's types are those of this file alone.
    conformer = Conformer(scorer.inputs, told.decimal, told.missing)
    matrix = matrix_of_source(conformer, source, told)
    for warning in matrix.warnings + conformer.doubts.summaries:
        findings.warn("doubt", warning)
    blocks = np.array_split(matrix.x, len(matrix.x) // _BLOCK_ROWS + 1)
    score = np.concatenate([scorer.score(block) for block in blocks])
    book.rows = book.rows.join(scorer.policy.evidence(score))
    book.rows["risk"] = scorer.policy.risk(score)[book.rows.index]
    if isinstance(scorer.policy, LevelledPolicy) and scorer.policy.floor:
        unfloored = scorer.policy.model_copy(update={"floor": 0.0})
        book.rows["unfloored"] = unfloored.risk(score)[book.rows.index]
    if keeps_scores:
        book.rows = with_scores(book.rows, score[book.rows.index])
    book.variables = scorer.schema.variables
    book.x = matrix.x
    if data.group != NO_GROUP and len(book.rows):
        x = book.x if len(book.rows) == len(book.x) else book.x[book.rows.index]
        book.rows["firm"] = with_twins(x, book.rows["firm"], book.variables, findings)
    if development and model.known_rows:
        known = pd.read_parquet(io.BytesIO(model.known_rows))
        ahead = development.periods_left_out if outcome.cuts_windows else book.horizon - 1
        reach = Reach(max(periods_left_out, book.horizon - 1), max(periods_left_out, ahead))
        book.rows["seen"] = seen_by(book, known, development, reach)
        book.rows["is_outdated"] = before_its_level(book, known, development)
    return book
