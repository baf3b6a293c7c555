"""Holds the one rule for whether a model has seen a row.

It rests on hashes of the rows' features, which the model carries, and of their borrowers' ids,
which stay in its store.
"""

import io
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.data.book import Book
from credit_bench.data.dataset import Dataset
from credit_bench.data.periods import Calendar
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.data.twins import fingerprints
from credit_bench.judging.measures import BEYOND_CHANCE
from credit_bench.judging.splits import Split
from credit_bench.scoring.development import Development


class Seen(IntEnum):
    """Says what a row is to a model."""

    NEW = 0
    HOLDOUT = 1  # of its benchmark: it has not learnt from it, but its figures rest on it
    LEVEL = 2  # its level or its scale was set on it
    PERHAPS = 3  # it may know the borrower, and no date shows that this row is a later one
    TRAINED = 4  # a training row, or one whose outcome a training label looks into


class Reach(NamedTuple):
    """Counts the periods before and after the training rows that their labels overlap with."""

    back: int = 0
    ahead: int = 0


def hashes_of(dataset: Dataset, final: Split) -> pd.DataFrame:
    """Gives the hashes of the training rows, and then those of the holdout."""
    table = dataset.rows.filter(["row", "time"]).assign(content=fingerprints(dataset.x))
    if dataset.firm_names is not None:
        table["firm"] = firm_hashes(dataset.firm_names)
    trained = table.iloc[final.train].assign(is_holdout=False)
    held = table.iloc[final.test].assign(is_holdout=True)
    return pd.concat([trained, held], ignore_index=True)


def seen_by(book: Book, known: pd.DataFrame, development: Development, reach: Reach) -> np.ndarray:
    """Says what each row of the book is to a model with these known rows, as a `Seen`."""
    rows = book.rows.assign(content=fingerprints(book.x)[book.rows.index], named=np.uint64(0))
    if "firm" in known and "group" in book.roles:
        rows["named"] = _firm_hashes(book)[rows.index]
    is_own_file = book.table.sha256 == development.data_sha256
    levelled, known = known[has_set_level(known)], known[~has_set_level(known)]
    trained, held = known[~known["is_holdout"]], known[known["is_holdout"]]
    span = _span(book, trained, development.calendar, reach)
    is_trained = _among(rows, trained, span, is_own_file)
    if rows["named"].any():
        may_know = _has_known_firm(rows, trained)
    elif reach.back and span and not book.data.end:  # any row may continue a training row
        may_know = np.ones(len(rows), bool)
    else:
        may_know = rows["firm"].isin(rows["firm"][is_trained]).to_numpy()
    if span:
        may_know = may_know & (rows["period_number"] <= span[1]).to_numpy()
    is_held = _among(rows, held, _span(book, held, development.calendar, Reach()), is_own_file)
    is_level = _among(rows, levelled, _span(book, levelled, development.calendar, Reach()), False)
    kinds = [Seen.TRAINED, Seen.PERHAPS, Seen.LEVEL, Seen.HOLDOUT]
    return np.select([is_trained, may_know, is_level, is_held], kinds, Seen.NEW)


def has_set_level(known: pd.DataFrame) -> np.ndarray:
    """Marks those of a model's known rows that `calibrate` has used."""
    return known.get("has_set_level", pd.Series(False, known.index)).to_numpy()


def before_its_level(book: Book, known: pd.DataFrame, development: Development) -> np.ndarray:
    """Marks the rows that cannot judge a model, because later ones have given it a new level."""
    levelled = known[has_set_level(known)]
    if span := _span(book, levelled, development.calendar, Reach()):
        return (book.rows["period_number"] < span[0]).to_numpy()
    is_own_file = book.table.sha256 == development.data_sha256
    return np.full(len(book.rows), is_own_file and not levelled.empty)


def with_level_rows(known_rows: bytes, book: Book, rows: pd.DataFrame) -> bytes:
    """Adds to a model's known rows those of this book that have set its level."""
    known = pd.read_parquet(io.BytesIO(known_rows))
    known = known[~has_set_level(known)]
    added = rows[["row", "time"]].assign(content=fingerprints(book.x)[rows.index], is_holdout=True)
    added["firm"] = np.uint64(0)
    if "group" in book.roles:
        added["firm"] = _firm_hashes(book)[rows.index]
    parts = [known.assign(has_set_level=False), added.assign(has_set_level=True)]
    columns = list(parts[0])
    return pd.concat([part[columns] for part in parts]).to_parquet(index=False)


def _firm_hashes(book: Book) -> np.ndarray:
    return firm_hashes(firm_names(book.table.frame[book.roles["group"]]))


def _among(
    rows: pd.DataFrame, known: pd.DataFrame, span: tuple[float, float] | None, is_own_file: bool
) -> np.ndarray:
    """Marks a known firm's rows within the span, and copies of known rows."""
    key = "row" if is_own_file else "content"
    is_copy = np.isin(rows[key], known[key])
    in_span = rows["period_number"].between(*span).to_numpy() if span else np.ones(len(rows), bool)
    has_known_firm = _has_known_firm(rows, known)
    found = has_known_firm & (in_span if span else is_copy)
    others = in_span & ~found
    is_copy &= others & ~has_known_firm
    if is_own_file or _is_more_than_chance(is_copy[others], known["content"]):
        found |= is_copy
    return found


def _has_known_firm(rows: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    return np.isin(rows["named"], known.get("firm", [])) & (rows["named"] != 0).to_numpy()


def _span(
    book: Book, known: pd.DataFrame, calendar: Calendar | None, reach: Reach
) -> tuple[float, float] | None:
    """Gives the periods that the known rows' labels cover, or None where periods cannot tell."""
    if book.calendar is None or "time" not in known or known.empty:
        return None
    ends = known["time"].agg(["min", "max"]).to_numpy()
    first, last = book.calendar.period_numbers(ends, calendar.form if calendar else None)
    return None if np.isnan(last) else (first - reach.back, last + reach.ahead)


def _is_more_than_chance(is_copy: np.ndarray, contents: pd.Series) -> bool:
    """Tells whether new rows equal known ones more often than those equal each other.

    With a few coarse columns, many borrowers are alike by chance.
    """
    if not is_copy.any():
        return False
    chance = contents.duplicated(keep=False).mean()
    error = np.sqrt(chance * (1 - chance) / min(len(is_copy), len(contents)))
    return bool(is_copy.mean() > chance + BEYOND_CHANCE * error)
