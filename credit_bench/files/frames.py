"""Takes tables that are already in memory: pandas, Arrow and Polars, and single borrowers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types
from pydantic import BaseModel, ValidationError

from credit_bench.errors import InputError, describe, listing
from credit_bench.files.chunk import Chunk, Meaning
from credit_bench.files.dates import SECONDS_PER_DAY
from credit_bench.files.layout import unique_names

LONGEST_EXACT = 1e15  # from 16 digits on, a float cannot hold every whole number
_ATTRIBUTE = "credit_bench"

_WHOLE_TYPES = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
_NULLABLE = {pa.type_for_alias(name): types.pandas_dtype(name) for name in _WHOLE_TYPES}


class Origin(BaseModel):
    """What `read_table` leaves in a frame's `attrs`, so that it means what its file meant."""

    decimal: str | None = None
    missing: list[str] = []
    meanings: dict[str, Meaning] = {}

    def attach(self, frame: pd.DataFrame) -> None:
        frame.attrs[_ATTRIBUTE] = self.model_dump(mode="json", exclude_defaults=True)


def is_table(given: object) -> bool:
    """Tells a table by the interface that pandas, Arrow and Polars share, so none is imported."""
    if isinstance(given, pd.Series):
        return False
    return hasattr(given, "__arrow_c_stream__") or hasattr(given, "collect_schema")


def as_frame(given: Any) -> pd.DataFrame:
    """Makes a frame of a table, a Series, one borrower's dict, or a dict or list of several."""
    if isinstance(given, pd.DataFrame):
        return given
    try:
        if isinstance(given, pd.Series):
            record = dict(zip(given.index, given.array, strict=True))
            return _from_records([record]).set_axis([0 if given.name is None else given.name])
        if is_table(given):
            is_lazy = not hasattr(given, "__arrow_c_stream__")
            return from_arrow(pa.table(given.collect() if is_lazy else given))
        if isinstance(given, Mapping):
            return pd.DataFrame(
                {name: pd.Series(_cells(values), dtype=object) for name, values in given.items()}
            )
        if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
            return _from_records(given)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(
            f"The rows cannot be read as a table ({describe(error)}). Give a pandas DataFrame."
        ) from None
    raise InputError(
        f"The rows must have named columns, and a {type(given).__name__} has none. Give a "
        "DataFrame, a Series, a dict or a file's path. To a server, send JSON under "
        "'dataframe_records'."
    )


def _cells(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        cells = np.atleast_1d(values)
        return (as_written(cells) if cells.dtype == np.float32 else cells).tolist()
    return list(getattr(values, "array", values)) if types.is_list_like(values) else [values]


def _from_records(records: list[Any]) -> pd.DataFrame:
    """Builds a frame of objects, since one blank would turn a column of long ids into floats."""
    plain = [
        {
            name: _cells(value)[0] if isinstance(value, np.ndarray) else value
            for name, value in record.items()
        }
        for record in records
    ]
    return pd.DataFrame(plain, dtype=object)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Converts a table so that whole numbers stay exact, also beside blanks and at any width."""
    for position, column in enumerate(table.columns):
        if pa.types.is_decimal(column.type):
            table = table.set_column(position, table.field(position).name, _from_decimals(column))
        elif pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
            text = pa.dictionary(pa.int64(), pa.large_string())
            table = table.set_column(position, table.field(position).name, column.cast(text))
    return table.to_pandas(types_mapper=_NULLABLE.get, date_as_object=False)


def _from_decimals(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Returns floats, or text if a float would lose digits."""
    text = column.cast(pa.large_string())
    # By way of text, since the direct cast can miss the nearest float.
    numbers = text.cast(pa.float64())
    if not pc.any(pc.greater_equal(pc.abs(numbers), LONGEST_EXACT)).as_py():
        return numbers
    return pc.replace_substring_regex(text, r"^(-?\d+)(?:\.0*|E-\d+)$", r"\1")


def as_written(singles: np.ndarray) -> np.ndarray:
    """Returns the decimals that numbers in single precision stand for.

    Merely widened, 0.15 becomes 0.150000006, which lies past an edge at 0.15.
    """
    return pa.array(singles).cast(pa.string()).cast(pa.float64()).to_numpy().copy()


def from_frame(frame: pd.DataFrame, read_by_us: bool = False) -> Chunk:
    """Makes a chunk, in which a named index is a column. The caller's frame is left as it is."""
    origin = _origin_of(frame)
    indexed = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if indexed:
        frame = frame.reset_index(indexed)
    frame = frame.reset_index(drop=True)
    frame.attrs = {}
    labels = frame.columns.tolist()
    names = unique_names(
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in labels
    )
    if names != labels:  # each step of pandas that is left out counts for a served row
        frame.columns = names
    chunk = Chunk(frame, decimal=".", parsed_elsewhere=origin is None and not read_by_us)
    dtypes = frame.dtypes.tolist()
    for name, dtype in zip(names, dtypes, strict=True):
        if isinstance(dtype, pd.ArrowDtype):
            cells = pa.table({"cells": pa.array(chunk.frame[name])})
            chunk.frame[name] = from_arrow(cells)["cells"]
        if dtype.kind == "f" and chunk.frame[name].dtype.itemsize < np.dtype(float).itemsize:
            chunk.frame[name] = as_written(chunk.frame[name].to_numpy(np.float32, na_value=np.nan))
    if origin:
        chunk.decimal = origin.decimal or "."
        chunk.missing = origin.missing
        chunk.meanings = {
            name: meaning
            for name, meaning in origin.meanings.items()
            if name in chunk.frame and _is_unchanged(chunk.frame[name], meaning)
        }
    for name in names[: len(indexed)]:
        chunk.meanings[name] = chunk.meaning(name).model_copy(update={"is_index": True})
    holds_no_times = all(dtype.kind in "iufb" or dtype == "str" for dtype in dtypes)
    return chunk if holds_no_times else with_plain_times(chunk)


def _origin_of(frame: pd.DataFrame) -> Origin | None:
    try:
        return Origin.model_validate(frame.attrs[_ATTRIBUTE])
    except (KeyError, ValidationError):
        return None


def _is_unchanged(column: pd.Series, meaning: Meaning) -> bool:
    """Tells whether the numbers lie where they did. Fractions may have been multiplied by 100."""
    if meaning.span is None:
        return True
    return types.is_numeric_dtype(column) and bool(column.dropna().between(*meaning.span).all())


def with_plain_times(chunk: Chunk) -> Chunk:
    """Turns the chunk's durations into days, and its periods into their first day."""
    durations = []
    for name, dtype in chunk.frame.dtypes.items():
        if isinstance(dtype, pd.PeriodDtype):
            chunk.frame[name] = chunk.frame[name].dt.start_time
        elif dtype.kind == "m":
            chunk.frame[name] = chunk.frame[name].dt.total_seconds() / SECONDS_PER_DAY
            durations.append(name)
    if durations:
        chunk.notes.append(f"Durations are read as days: {listing(durations)}.")
    return chunk
