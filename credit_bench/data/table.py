"""The one door for data: any file or DataFrame in, a typed table out."""

import hashlib
import os
import re
import warnings
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.loading import validated
from credit_bench.config.settings import Reading
from credit_bench.data.chunk import Chunk
from credit_bench.data.clean import read_clean
from credit_bench.data.columns import Remarks, as_text, find_numbers, finite_or_blank, is_native, read_words
from credit_bench.data.dates import read_dates
from credit_bench.data.formats import from_frame, read_chunks
from credit_bench.data.layout import matching, resolve
from credit_bench.data.numbers import Numbers, two_readings
from credit_bench.data.source import check_width, sha256
from credit_bench.errors import InputError, listing


@dataclass
class Table:
    frame: pd.DataFrame
    remarks: Remarks
    labels: dict[str, str]
    codes: dict[str, dict[str, str]]
    sha256: str = ""

    def require(self, columns: Iterable[str]) -> None:
        """An ambiguous column is an error only once it matters."""
        for name in columns:
            if name in self.remarks.doubts:
                raise InputError(self.remarks.doubts[name])


def read_table(path: str | os.PathLike[str] | pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """A typed DataFrame, as the commands see it. What was inferred is in `frame.attrs["notes"]`.

    `settings` are the reading keys of an experiment file: sheet, separator, decimal, encoding, header,
    date_order, missing, categorical, max_columns and max_megabytes.
    """
    table = load_table(path, validated(Reading, settings, "In read_table"), hashed=False)
    table.require(table.frame.columns)
    for warning in table.remarks.warnings.values():
        warnings.warn(warning, stacklevel=2)
    table.frame.attrs["notes"] = table.remarks.notes
    return table.frame


def load_table(source: str | os.PathLike[str] | pd.DataFrame, reading: Reading, hashed: bool = True) -> Table:
    if isinstance(source, pd.DataFrame):
        check_width(source.shape[1], reading)
        table = _typed(from_frame(source), reading)
        content = pd.util.hash_pandas_object(table.frame, index=False).to_numpy().tobytes() if source.size else b""
        table.sha256 = hashlib.sha256(repr(list(table.frame)).encode() + content).hexdigest()
        return table
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The data must be a path or a pandas DataFrame, not a {type(source).__name__}. Convert it.")
    path = Path(source).expanduser()
    with closing(read_chunks(path, reading)) as chunks:
        first = next(chunks)
        table = _typed(read_clean(path, first, reading) or _joined([first, *chunks]), reading)
    table.sha256 = sha256(path) if hashed else ""
    return table


def _joined(chunks: list[Chunk]) -> Chunk:
    whole = chunks[0]
    whole.frame = pd.concat([chunk.frame for chunk in chunks], ignore_index=True)
    whole.notes = [note for chunk in chunks for note in chunk.notes]
    return whole


def _typed(chunk: Chunk, reading: Reading) -> Table:
    remarks = Remarks(chunk.notes)
    names = list(chunk.frame)
    declared = {resolve(name, names, "categorical column") for name in reading.categorical} | set(chunk.categories)
    columns: dict[str, Any] = {}
    for name in names:
        column = chunk.frame.pop(name)  # frees the text as the table is built
        if not (re.fullmatch(r"column_\d+", name) and len(column) and column.isna().all()):
            columns[name] = _column(name, column, name in declared, chunk, reading, remarks)
    decimal = reading.decimal or shown_decimal(columns.values(), chunk.decimal)
    for name, column in columns.items():
        if isinstance(column, Numbers):
            columns[name] = _settle(name, column, decimal, reading, remarks)
    remarks.notes += ["Numbers have a decimal comma."] * (decimal == ",")
    if percents := [name for name, unit in remarks.units.items() if unit == "%"]:
        remarks.notes.append(f"Percentages are read as fractions (5% is 0.05) in {listing(percents)}.")
    if others := [f"{name} ({unit})" for name, unit in remarks.units.items() if unit != "%"]:
        remarks.notes.append(f"Read as numbers without their unit: {listing(others)}.")
    if repeats := [name for name in names if re.search(r"_\d+$", name) and matching(name.rsplit("_", 1)[0], names)]:
        remarks.notes.append(f"Columns that share a name are numbered: {listing(repeats)}.")
    return Table(pd.DataFrame(columns, copy=False), remarks, chunk.labels, chunk.codes)


def shown_decimal(columns: Iterable[object], implied: str | None) -> str | None:
    """The one mark that the file's numbers prove, or else the one that its format implies."""
    marks = {mark for column in columns if isinstance(column, Numbers) for mark in column.marks}
    return marks.pop() if len(marks) == 1 else None if marks else implied


def _column(name: str, column: pd.Series, declared: bool, chunk: Chunk, reading: Reading, remarks: Remarks) -> Any:
    if name in chunk.codes:
        labelled = as_text(column).map(chunk.codes[name])
        if labelled.count() == column.count():  # a few labelled values among amounts leave them amounts
            return read_words(labelled, reading.missing)
    if declared or isinstance(column.dtype, pd.CategoricalDtype):
        return read_words(column, reading.missing)
    if column.dtype == object:
        column = column.infer_objects()
    if is_native(column):
        return _native(column, reading)
    cells = as_text(column)
    return find_numbers(name, cells, reading.missing, remarks) or _not_numbers(name, cells, reading, remarks)


def _native(column: pd.Series, reading: Reading) -> pd.Series:
    if types.is_datetime64_any_dtype(column):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if types.is_bool_dtype(column):
        return column
    if types.is_integer_dtype(column) and (column.abs() > 2**53).any():
        return as_text(column)
    values = column.to_numpy() if column.dtype == float else column.to_numpy(float, na_value=np.nan)
    return _whole_if_possible(finite_or_blank(values, reading.missing))


def _not_numbers(name: str, cells: pd.Series, reading: Reading, remarks: Remarks) -> pd.Series:
    words = read_words(cells, reading.missing)
    if (
        all(part.dropna().str.lower().isin(["true", "false"]).all() for part in (words.head(100), words))
        and words.count()
    ):
        flags = words.str.lower() == "true"
        return flags.astype("boolean").mask(words.isna()) if words.hasnans else flags
    dates, unsure = read_dates(words, reading.date_order) or (words, None)
    if unsure:
        remarks.doubts[name] = (
            f"Column '{name}' holds dates such as {unsure}, which could be day-first or month-first. "
            "Set --date-order (data.date_order) to dmy or mdy."
        )
    return dates


def _settle(name: str, numbers: Numbers, decimal: str | None, reading: Reading, remarks: Remarks) -> pd.Series:
    values = numbers.settled(decimal)
    if values is None:
        remarks.doubts[name] = two_readings(name, numbers.example)
    return _whole_if_possible(finite_or_blank(numbers.values if values is None else values, reading.missing))


def _whole_if_possible(values: np.ndarray) -> pd.Series:
    whole = (values[:100] % 1 == 0).all() and (np.abs(values) < 2**53).all() and (values == np.trunc(values)).all()
    return pd.Series(values.astype(np.int64) if whole and len(values) else values, copy=False)
