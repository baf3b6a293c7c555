"""Turns a whole table into a model's numbers, with the changes if the model has a history."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.conformer import Conformer
from credit_bench.data.history import PreviousRows
from credit_bench.files.chunk import Chunk
from credit_bench.files.formats import read_chunks
from credit_bench.files.frames import as_frame, from_frame
from credit_bench.files.table import Table


@dataclass
class Matrix:
    """The numbers, with each row's notes and what the user should be warned of."""

    x: np.ndarray
    notes: pd.Series
    warnings: list[str]
    previous: PreviousRows | None = None


def chunks_of(source: Any, reading: Reading) -> Iterable[Chunk]:
    """Gives the raw cells of a file's path, a table or one borrower."""
    if isinstance(source, str | os.PathLike):
        return read_chunks(Path(source).expanduser(), reading)
    return [from_frame(as_frame(source))]


def matrix_of_source(conformer: Conformer, source: Any, reading: Reading) -> Matrix:
    """Reads a file's path, a table or one borrower. A table's notes get its index."""
    if isinstance(source, str | os.PathLike):
        return _matrix(conformer, chunks_of(source, reading), reading)
    frame = as_frame(source)
    matrix = _matrix(conformer, [from_frame(frame)], reading)
    matrix.notes.index = frame.index
    return matrix


def matrix_of_rows(conformer: Conformer, table: Table, positions: np.ndarray) -> Matrix:
    """Reads some rows of a table. Those that are left out still serve as their history."""
    if conformer.schema.history is None:
        return _matrix(conformer, [table.chunk(positions)], Reading())
    matrix = _matrix(conformer, [table.chunk(np.arange(len(table.frame)))], Reading())
    matrix.x = np.asfortranarray(matrix.x[positions])
    matrix.notes = matrix.notes.iloc[positions].reset_index(drop=True)
    return matrix


def _matrix(conformer: Conformer, chunks: Iterable[Chunk], reading: Reading) -> Matrix:
    """Reads and joins the chunks. The doubts about their cells stay with the conformer."""
    schema = conformer.schema
    previous = PreviousRows(schema, schema.history, reading) if schema.history else None
    blocks = []
    notes = []
    for chunk in chunks:
        blocks.append(conformer.matrix(chunk))
        notes.append(conformer.doubts.notes)
        if previous:
            previous.add(chunk, blocks[-1])
    is_whole = len(blocks) == 1  # and so needs no copy
    x = blocks[0] if is_whole else np.concatenate(blocks)
    all_notes = notes[0] if is_whole else pd.concat(notes, ignore_index=True)
    if previous is None:
        return Matrix(x, all_notes, [])
    previous.link()
    return Matrix(x, previous.fill(x, all_notes), previous.warnings, previous)
