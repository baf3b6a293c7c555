"""Gives a model's whole answer to some rows: PD, decision, grade, reasons, and what it doubted."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.conformer import Conformer
from credit_bench.data.matrix import matrix_of_source
from credit_bench.data.snapshots import TimeCells
from credit_bench.data.targets import Learnt
from credit_bench.errors import InputError
from credit_bench.scoring.scorer import Scorer

if TYPE_CHECKING:
    import shap


MOST_REASONS = 50


def answer_of(scorer: Scorer, x: np.ndarray, score: np.ndarray, reasons: int) -> dict[str, Any]:
    """Gives the answer by column, since a DataFrame would cost a served row more than its PD."""
    answer = scorer.policy.answer(score)
    if reasons:
        from credit_bench.scoring.reasons import reasons_for

        answer |= {name: cells.array for name, cells in reasons_for(scorer, x, reasons).items()}
    if scorer.scorecard:
        answer["points"] = scorer.points(x)
    return answer


def read_rows(scorer: Scorer, rows: Any) -> tuple[np.ndarray, pd.Series]:
    """Gives the model's numbers, and each row's notes under its own index. It warns of doubts."""
    conformer = Conformer(scorer.inputs)
    matrix = matrix_of_source(conformer, rows, Reading())
    for warning in matrix.warnings + conformer.doubts.warnings:
        warnings.warn(warning, stacklevel=5)
    return matrix.x, matrix.notes


def time_cells(scorer: Scorer, reading: Reading, time: str | None = None) -> TimeCells | None:
    """Gives the reader of a file's periods, in the column `time` or else in the model's own."""
    development = scorer.description.development
    learnt = development.learnt if development else Learnt()
    name = time or learnt.data.time
    own = Reading(date_order=reading.date_order or learnt.data.date_order, missing=reading.missing)
    return TimeCells(name, own, learnt.calendar) if name else None


def checked_reasons(reasons: object) -> int:
    if not isinstance(reasons, Integral) or not 0 <= int(reasons) <= MOST_REASONS:
        raise InputError(
            f"reasons must be a whole number from 0 to {MOST_REASONS}, but it is {reasons!r}."
        )
    return int(reasons)


def answer_rows(
    scorer: Scorer,
    rows: Any,
    reasons: int = 0,
    amend: Callable[[np.ndarray, pd.DataFrame], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """Gives the whole answer for a table, one borrower or a path. `amend` also gets the scores."""
    count = checked_reasons(reasons)
    x, notes = read_rows(scorer, rows)
    score = scorer.score(x)
    columns = answer_of(scorer, x, score, count) | {"notes": notes.array}
    answer = pd.DataFrame(columns, notes.index, copy=False)
    return amend(score, answer) if amend else answer


def explanation_of(scorer: Scorer, rows: Any) -> "shap.Explanation":
    """Gives Shapley values for shap's plots, with the levels' own words as `display_data`."""
    import shap

    from credit_bench.scoring.shapley import shapley_values

    x, _ = read_rows(scorer, rows)
    if not len(x):
        raise InputError("There are no rows to explain. Give at least one.")
    found = shapley_values(scorer, x)
    shown = x.astype(object)
    for position, variable in enumerate(scorer.schema.variables):
        if variable.levels is not None:
            shown[:, position] = [variable.show(value) for value in x[:, position]]
    return shap.Explanation(
        found.values, found.base, data=x, display_data=shown, feature_names=scorer.schema.names
    )
