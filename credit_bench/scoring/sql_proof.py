"""Proves a query: runs it in SQLite on made-up rows, and holds its answers against the model's."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle, islice
from math import exp, floor, log, pow, sqrt

import numpy as np
import pandas as pd

from credit_bench.data.conformer import Conformer
from credit_bench.data.expressions import Expression
from credit_bench.data.schema import Variable
from credit_bench.errors import RunError, describe, listing, plural
from credit_bench.files.chunk import Chunk, Meaning
from credit_bench.scoring.answers import answer_of
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import Sql
from credit_bench.scoring.sql_variables import missing_codes

UNSEEN_LEVEL = "a level that training never saw"
_FAR_OUT = 100  # times the largest size in training
_NEAR_ZERO = 1e-30  # in place of the doubles next to 0, which some engines refuse
TOLERANCE = 1e-5  # of a PD; XGBoost itself adds in single precision
_SAME_NUMBER = 1e-15  # an engine may read a decimal as the neighbouring double
TABLE = "borrowers"
_MATHEMATICS = {"exp": exp, "ln": log, "sqrt": sqrt, "floor": floor, "power": pow}


def probe_rows(scorer: Scorer, edges: list[set[float]]) -> pd.DataFrame:
    """Makes up rows that try every branch, with a column of doubles or text per model input."""
    usual = _usual_rows(scorer)
    blank = pd.DataFrame(None, [0], usual.columns).astype(usual.dtypes)
    parts = [usual, blank]
    for variable in scorer.schema.inputs:
        parts.append(_with(usual, {variable.name: _odd_values(variable, scorer)}))
    parts += _at_edges(scorer, usual, edges)
    return pd.concat(parts, ignore_index=True).astype(usual.dtypes)


def _usual_rows(scorer: Scorer) -> pd.DataFrame:
    """Gives the model's made-up rows. A column that only feeds a ratio gets its typical size."""
    schema = scorer.schema
    x = scorer.recipe.restored(np.array(scorer.description.background, float))
    rng = np.random.default_rng(0)
    columns = {}
    for variable in schema.inputs:
        if variable.name not in schema.names:
            columns[variable.name] = pd.Series((variable.typical or 1) * rng.lognormal(size=len(x)))
            continue
        values = pd.Series(x[:, schema.names.index(variable.name)])
        if variable.levels is not None:
            values = values.map(dict(enumerate(variable.levels))).astype("str")
        columns[variable.name] = values
    return pd.DataFrame(columns)


def _odd_values(variable: Variable, scorer: Scorer) -> list:
    if variable.levels is not None:
        words = [level for level in variable.levels if level.isascii() and level.isalpha()]
        in_capitals = [word.upper() for word in words[:1]]
        blanks = ["", *variable.blanks, *scorer.schema.missing]
        return [None, UNSEEN_LEVEL, *variable.levels, *in_capitals, *blanks]
    far = _FAR_OUT * (variable.largest or variable.typical or 1)
    codes = [*variable.special, *missing_codes(scorer.schema)]
    ends = [end for pair in variable.missing_ranges for end in pair]
    return [np.nan, 0.0, 1.0, -1.0, far, -far, *codes, *ends]


def _with(usual: pd.DataFrame, columns: dict[str, list] | dict[str, np.ndarray]) -> pd.DataFrame:
    """Puts these columns into as many usual rows as the longest needs. The shorter ones repeat."""
    rows = max(map(len, columns.values()))
    frame = usual.iloc[np.arange(rows) % len(usual)].reset_index(drop=True)
    for name, values in columns.items():
        frame[name] = pd.Series(list(islice(cycle(values), rows)), dtype=usual[name].dtype)
    return frame


def _at_edges(scorer: Scorer, usual: pd.DataFrame, edges: list[set[float]]) -> list[pd.DataFrame]:
    """Gives rows that each try many variables' edges. At a size of 1, an amount is its ratio."""
    recipe = scorer.recipe
    rng = np.random.default_rng(0)
    plain: dict[str, np.ndarray] = {}
    scaled: dict[str, np.ndarray] = {}
    parts = []
    for j, variable in enumerate(scorer.schema.variables):
        if not edges[j]:
            continue
        values = rng.permutation(_and_neighbours(np.array(sorted(edges[j]))))
        if variable.formula is not None:
            parts += _at_ratio_edges(scorer, usual, variable, values)
        elif j in recipe.scaled:
            scaled[variable.name] = values
        else:
            plain[variable.name] = values
    if scaled and recipe.size is not None and recipe.names[recipe.size] in usual:
        scaled[recipe.names[recipe.size]] = np.ones(1)
    return parts + [_with(usual, columns) for columns in (plain, scaled) if columns]


def _and_neighbours(edges: np.ndarray) -> np.ndarray:
    below = np.where(edges == 0, -_NEAR_ZERO, np.nextafter(edges, -np.inf))
    above = np.where(edges == 0, _NEAR_ZERO, np.nextafter(edges, np.inf))
    return np.concatenate([below, edges, above])


def _at_ratio_edges(
    scorer: Scorer, usual: pd.DataFrame, ratio: Variable, wanted: np.ndarray
) -> list[pd.DataFrame]:
    """Moves the ratio's first column, with the others at 1.

    That hits the edge if the ratio is linear in it.
    """
    expression = Expression(ratio.formula or "", [*usual.columns, *scorer.schema.names])
    if not expression.columns or not set(expression.columns) <= set(usual.columns):
        return []
    moved = expression.columns[0]
    columns = {name: np.ones(2) for name in expression.columns} | {moved: np.array([1.0, 2.0])}
    at_one, at_two = expression.values(columns, 2)
    slope = at_two - at_one
    if not abs(slope) > 0:
        return []
    columns[moved] = (wanted - (at_one - slope)) / slope
    return [_with(usual, columns)]


@dataclass
class Parity:
    """Holds the model's answers to the test rows, and how far the query's were from them."""

    answers: pd.DataFrame
    largest_difference: float


def check_parity(scorer: Scorer, query: str, rows: pd.DataFrame) -> Parity:
    """Raises RunError unless the query, which reads `TABLE`, gives the model's answers."""
    meanings = {variable.name: Meaning(unit=variable.unit) for variable in scorer.schema.inputs}
    x = Conformer(scorer.inputs).matrix(Chunk(rows, meanings=meanings))
    score = scorer.score(x)
    expected = pd.DataFrame(answer_of(scorer, x, score, reasons=0))
    try:
        found = run_in_sqlite(query, rows)
    except (sqlite3.Error, MemoryError) as error:
        raise RunError(
            f"SQLite cannot run the query ({describe(error)}), so nothing was written. Export a "
            "smaller model."
        ) from None
    # Steps, such as a grade and its PD, may go either way where they hang on rounding.
    risk, *steps = expected.columns
    gaps = np.abs(found[risk].to_numpy(float) - expected[risk].to_numpy())
    differs = ~(gaps <= TOLERANCE)
    is_borderline = np.zeros(len(rows), bool)
    if "points" not in expected:
        is_borderline = _is_borderline(scorer, score, steps)
    for name in steps:
        given, wanted = found[name].to_numpy(), expected[name].to_numpy()
        is_same = given == wanted
        if wanted.dtype == float:
            is_same = np.isclose(given, wanted, 0, _SAME_NUMBER)
        differs |= ~is_same & ~is_borderline
    if differs.any():
        first = int(differs.argmax())
        ours = listing(found.loc[first, list(expected)])
        theirs = listing(expected.loc[first])
        raise RunError(
            f"The SQL differs from the model on {plural(int(differs.sum()), 'row')} of "
            f"{len(rows):,}, such as with ({ours}) for ({theirs}), so nothing was written. The "
            "model may use a setting that SQL cannot follow. Export another."
        )
    return Parity(expected[~is_borderline], float(gaps.max()))


def _is_borderline(scorer: Scorer, score: np.ndarray, steps: list[str]) -> np.ndarray:
    """Marks the rows whose decision or grade hangs on rounding, which makes them no fair test."""
    play = TOLERANCE * np.abs(np.minimum(score, 1 - score))
    lower = pd.DataFrame(scorer.policy.answer(score - play))[steps]
    higher = pd.DataFrame(scorer.policy.answer(score + play))[steps]
    return (lower != higher).any(axis=1).to_numpy()


def run_in_sqlite(query: str, rows: pd.DataFrame) -> pd.DataFrame:
    sql = Sql("sqlite")
    with closing(sqlite3.connect(":memory:")) as database:
        _add_mathematics(database)
        database.execute(f"CREATE TABLE {TABLE} ({', '.join(map(sql.name, rows.columns))})")
        cells = rows.astype(object).where(rows.notna(), None).itertuples(index=False, name=None)
        places = ", ".join("?" for _ in rows.columns)
        database.executemany(f"INSERT INTO {TABLE} VALUES ({places})", cells)
        answer = database.execute(query)
        return pd.DataFrame(answer.fetchall(), columns=[column[0] for column in answer.description])


def _add_mathematics(database: sqlite3.Connection) -> None:
    """Adds the functions that some builds of SQLite lack."""
    try:
        database.execute("SELECT EXP(0)")
    except sqlite3.OperationalError:
        for name, function in _MATHEMATICS.items():
            database.create_function(
                name, -1, lambda *values, of=function: None if None in values else of(*values)
            )
