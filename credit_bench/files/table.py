"""Reads any file or table in memory into a typed table. All data comes through this door."""

import hashlib
import os
import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_bench.config.loading import validated
from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, listing
from credit_bench.files.chunk import Chunk, Meaning, Places
from credit_bench.files.formats import read_chunks
from credit_bench.files.frames import Origin, as_frame, from_frame, is_table
from credit_bench.files.inference import ColumnReader, Remarks
from credit_bench.files.layout import matching, resolve
from credit_bench.files.numbers import Numbers
from credit_bench.files.source import check_width, fetch, is_openml, sha256


@dataclass
class Table:
    """A typed table, with what its reading inferred and what its columns mean."""

    frame: pd.DataFrame
    remarks: Remarks
    origin: Origin
    places: Places = field(default_factory=Places)
    parsed_elsewhere: bool = False
    sha256: str = ""
    performance: "Table | None" = None  # a second table, which says what became of these loans

    @property
    def all_columns(self) -> list[str]:
        """List its columns, and then those of its performance."""
        return [*self.frame, *(self.performance.frame if self.performance else [])]

    def meaning(self, name: str) -> Meaning:
        """Return what is known of a column beside its values."""
        return self.origin.meanings.get(name) or Meaning()

    def require(self, columns: Iterable[str]) -> None:
        """Refuse any of these columns that is ambiguous, which is no error until it matters."""
        for name in columns:
            if name in self.remarks.doubts:
                raise InputError(self.remarks.doubts[name])

    def require_for_role(self, columns: Collection[str]) -> None:
        """Refuse also a column with cells that were lost, which a feature may have."""
        self.require(columns)
        for name in columns:
            if name in self.remarks.faults:
                raise InputError(self.remarks.faults[name])

    def chunk(self, positions: np.ndarray) -> Chunk:
        """Return some rows, in order, for a model to read."""
        frame = self.frame if len(positions) == len(self.frame) else self.frame.iloc[positions]
        return Chunk(
            frame.reset_index(drop=True),
            decimal=self.origin.decimal,
            meanings=self.origin.meanings,
            places=self.places.at(positions),
        )


def read_table(path: str | os.PathLike[str] | pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """Read a file or a table as the commands do.

    Parameters
    ----------
    path : str, path or table
        A file in any format that the manual lists, a folder of Parquet files, or a table in memory.
    **settings
        The reading keys of an experiment file: `sheet`, `separator`, `decimal`, `encoding`,
        `header`, `date_order`, `missing`, `categorical`, `numeric`, `max_columns` and
        `max_megabytes`.

    Returns
    -------
    DataFrame
        With typed columns. What was inferred is listed in `frame.attrs["notes"]`.

    Raises
    ------
    InputError
        If the file cannot be read, or a column could be read in two ways.

    Examples
    --------
    >>> cells = pd.DataFrame({"debt": ["1.234,5", "-999", "(20)"]})
    >>> read_table(cells, missing=["-999"])["debt"].tolist()
    [1234.5, nan, -20.0]
    """
    table = load_table(path, validated(Reading, settings, "In read_table"), hashed=False)
    table.require(table.frame.columns)
    for warning in table.remarks.warnings.values():
        warnings.warn(warning, stacklevel=2)
    table.frame.attrs["notes"] = table.remarks.notes
    table.origin.attach(table.frame)
    return table.frame


def load_table(source: Any, reading: Reading, hashed: bool = True) -> Table:
    """Read a path, a public data set or a table in memory, and type its columns."""
    if is_openml(source):
        source = fetch(source).frame
    if is_table(source):
        frame = as_frame(source)
        check_width(frame.shape[1], reading)
        table = typed_table(from_frame(frame), reading)
        content = b""
        if frame.size:
            content = pd.util.hash_pandas_object(table.frame, index=False).to_numpy().tobytes()
        table.sha256 = hashlib.sha256(repr(list(table.frame)).encode() + content).hexdigest()
        return table
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "The data must be a path, or a pandas, Polars or Arrow table, not a "
            f"{type(source).__name__}. Convert it."
        )
    path = Path(source).expanduser()
    table = typed_table(_joined(list(read_chunks(path, reading))), reading)
    table.sha256 = sha256(path) if hashed else ""
    return table


def _joined(chunks: list[Chunk]) -> Chunk:
    whole = chunks[0]
    if len(chunks) > 1:
        numbers = [np.asarray(chunk.places.numbers, int) for chunk in chunks]
        whole.places = Places(whole.places.word, np.concatenate(numbers))
        whole.frame = pd.concat([chunk.frame for chunk in chunks], ignore_index=True)
        whole.notes = list(dict.fromkeys(note for chunk in chunks for note in chunk.notes))
    return whole


def typed_table(chunk: Chunk, reading: Reading) -> Table:
    """Decide what each column of raw cells holds."""
    remarks = Remarks(chunk.notes, faults=chunk.faults)
    names = list(chunk.frame)
    categorical = {resolve(name, names, "categorical column") for name in reading.categorical}
    numeric = {resolve(name, names, "numeric column") for name in reading.numeric}
    if both := sorted(categorical & numeric):
        raise InputError(
            f"--categorical and --numeric both name {listing(both)}. List each column in one of "
            "them."
        )
    readers: dict[str, ColumnReader] = {}
    columns: dict[str, Any] = {}
    for name in names:
        column = chunk.frame.pop(name)  # frees the text as the table is built
        if re.fullmatch(r"column_\d+", name) and len(column) and column.isna().all():
            continue
        readers[name] = ColumnReader(name, chunk, reading, remarks)
        columns[name] = readers[name].read(column, name in numeric, name in categorical)
        del column
        pa.default_memory_pool().release_unused()  # or Arrow keeps what the text took
    decimal = reading.decimal or _shown_decimal(columns.values(), chunk.decimal)
    for name, column in columns.items():
        if isinstance(column, Numbers):
            columns[name] = readers[name].settled(column, decimal)
    meanings = {
        name: reader.meaning for name, reader in readers.items() if reader.meaning != Meaning()
    }
    missing = list(dict.fromkeys(chunk.missing + reading.missing))
    origin = Origin(decimal=decimal, missing=missing, meanings=meanings)
    remarks.notes += _notes(origin, names)
    frame = pd.DataFrame(columns, copy=False)
    return Table(frame, remarks, origin, chunk.places, chunk.parsed_elsewhere)


def _shown_decimal(columns: Iterable[object], implied: str | None) -> str | None:
    """Return the one mark that the file's numbers prove, or else the one its format implies."""
    marks = {mark for column in columns if isinstance(column, Numbers) for mark in column.marks}
    if not marks:
        return implied
    return marks.pop() if len(marks) == 1 else None


def _notes(origin: Origin, names: list[str]) -> list[str]:
    notes = ["Numbers have a decimal comma."] if origin.decimal == "," else []
    units = {name: meaning.unit for name, meaning in origin.meanings.items() if meaning.unit}
    if percents := [name for name, unit in units.items() if unit == "%"]:
        notes.append(f"Percentages are read as fractions (5% is 0.05) in {listing(percents)}.")
    if others := [f"{name} ({unit})" for name, unit in units.items() if unit != "%"]:
        notes.append(f"Read as numbers without their unit: {listing(others)}.")
    numbered = [name for name in names if re.search(r"_\d+$", name)]
    if repeats := [name for name in numbered if matching(name.rsplit("_", 1)[0], names)]:
        notes.append(f"Columns that share a name are numbered: {listing(repeats)}.")
    return notes
