"""Reads JSON and JSON Lines in chunks, and R's data files whole."""

import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, listing, quoted, suggest
from credit_bench.files.chunk import Chunk
from credit_bench.files.frames import LONGEST_EXACT, from_frame
from credit_bench.files.source import CELLS_PER_CHUNK, END_MARK, check_shape, check_width

_DEEPEST = 5  # objects within a record, whose keys are joined with dots

_TOO_DEEP = f"nests more than {_DEEPEST} deep. Export it as a flat table."
# A cell takes about four times the room as a Python object that it takes in an array.
_CELLS_PER_CHUNK = CELLS_PER_CHUNK // 4
_START_OF_RECORDS = re.compile(r"\s*\[\s*(?=\{)")
_AFTER_RECORD = re.compile(r"\s*(,\s*)?")

OpenText = Callable[[], IO[str]]


def read_json(open_text: OpenText, reading: Reading) -> Iterator[Chunk]:
    """Reads a list of records, one record on each line, or a table as pandas writes it."""
    try:
        if _has_a_value_per_line(open_text):
            yield from _chunks(partial(_line_values, open_text), reading)
            return
        with open_text() as file:
            text = file.read().removesuffix(END_MARK)
        if start := _START_OF_RECORDS.match(text):
            yield from _chunks(partial(_list_items, text, start.end()), reading)
            return
        records, ids = _records(_table_in(json.loads(text), reading.sheet), reading)
        yield from _chunks(lambda: records, reading, None if _are_numbers(ids) else ids)
    except RecursionError:
        raise InputError(f"The JSON {_TOO_DEEP}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is not valid on line {error.lineno:,}: {error.msg}. Correct that line."
        ) from None


def _has_a_value_per_line(open_text: OpenText) -> bool:
    """Tells JSON Lines from one document, whose first line is either all of it or unfinished."""
    first_lines = [line for _, line in islice(_lines(open_text), 2)]
    if len(first_lines) == 1:
        return False
    try:
        json.loads(first_lines[0])
    except json.JSONDecodeError:
        return False
    return True


def _lines(open_text: OpenText) -> Iterator[tuple[int, str]]:
    """Yields the lines that are not blank, each with its number."""
    with open_text() as file:
        for number, line in enumerate(file, 1):
            if content := line.removesuffix(END_MARK).rstrip():
                yield number, content


def _line_values(open_text: OpenText) -> Iterator[Any]:
    for number, line in _lines(open_text):
        try:
            yield json.loads(line)
        except json.JSONDecodeError as error:
            error.lineno = number
            raise


def _list_items(text: str, position: int) -> Iterator[Any]:
    """Parses a list's items one at a time. All at once, they take many times the text's room."""
    decoder = json.JSONDecoder()
    has_more = True
    while has_more:
        item, end = decoder.raw_decode(text, position)
        yield item
        gap = _AFTER_RECORD.match(text, end)
        assert gap  # the pattern also matches nothing
        has_more = bool(gap[1])
        position = gap.end()
    if text[position:].rstrip() != "]":
        raise json.JSONDecodeError("Expecting a comma, or the end of the list", text, position)


def _chunks(
    records: Callable[[], Iterable[Any]], reading: Reading, ids: list[str] | None = None
) -> Iterator[Chunk]:
    """Goes through the records twice, since each chunk needs the keys that appear only later."""
    names: dict[str, Any] = {}
    count = 0
    for record in records():
        names |= _flat(record)
        count += 1
    check_shape(count, len(names), reading)
    rows = (list(map(_flat(record).get, names)) for record in records())
    step = max(_CELLS_PER_CHUNK // max(len(names), 1), 1)
    for start in range(0, count or 1, step):
        # As objects, or one blank would turn a column of long ids into floats.
        frame = pd.DataFrame(list(islice(rows, step)), columns=list(names), dtype=object)
        frame = pd.DataFrame({name: _compact(frame[name]) for name in names}, frame.index)
        if ids:
            frame.index = pd.Index(ids[start : start + step], name="index")
        yield from_frame(frame, read_by_us=True)


def _compact(cells: pd.Series) -> pd.Series:
    """Stores cells of one type in an array, if they come back the same from it.

    Later chunks may hold another type, and the column is then joined as objects again.
    """
    kind = types.infer_dtype(cells)
    if kind == "string":
        return cells.astype("str")
    is_number = kind in ("integer", "floating", "mixed-integer-float")
    if is_number and cells.dropna().abs().max() < LONGEST_EXACT:
        return cells.astype("Int64" if kind == "integer" else float)
    return cells.copy()  # or it would keep the objects of all columns alive


def _table_in(value: Any, wanted: str | None) -> Any:
    """Finds the table, which may stand under a key such as "data", beside others about it."""
    if isinstance(value, list):
        return value
    tables = {
        key: part
        for key, part in value.items()
        if isinstance(part, list) and part and isinstance(part[0], dict)
    }
    if not _are_numbers(value) and all(map(_holds_columns, value.values())):
        tables = value
    if len(tables) <= 1:
        return next(iter(tables.values()), value)
    if wanted not in tables:
        raise InputError(
            f"The JSON holds several tables: {listing(tables)}. Name one of them with --sheet."
        )
    return tables[wanted]


def _holds_columns(value: Any) -> bool:
    if not isinstance(value, dict) or not value:
        return False
    return all(isinstance(part, list | dict) for part in value.values())


def _records(table: Any, reading: Reading) -> tuple[list[Any], list[str]]:
    """Returns the rows, and the keys that they stand under, if they do."""
    if isinstance(table, list):
        return table, []
    parts = list(table.values())
    if isinstance(table.get("columns"), list) and isinstance(table.get("data"), list):
        return [dict(zip(table["columns"], row, strict=True)) for row in table["data"]], []
    if all(isinstance(part, list) for part in parts):
        return [dict(zip(table, row, strict=True)) for row in zip(*parts, strict=True)], []
    if not all(isinstance(part, dict) for part in parts):
        return [table], []
    rows = _by_row(table, reading)
    return list(rows.values()), list(rows)


def _by_row(table: dict[str, dict[str, Any]], reading: Reading) -> dict[str, dict[str, Any]]:
    """Returns objects in an object by row. pandas writes rows and columns alike in this form."""
    turned: dict[str, dict[str, Any]] = {}
    for outer, part in table.items():
        for inner, cell in part.items():
            turned.setdefault(inner, {})[outer] = cell
    check_width(min(len(table), len(turned)), reading)
    for are_rows in (_are_numbers, _have_columns_of_one_type):
        if are_rows(table) != are_rows(turned):
            return table if are_rows(table) else turned
    raise InputError(
        f"The JSON does not show whether its keys, such as {quoted(next(iter(table)))}, name rows "
        'or columns. Export it as a list of records, in pandas with orient="records".'
    )


def _are_numbers(keys: Iterable[str]) -> bool:
    return all(key.isdigit() for key in keys)


def _have_columns_of_one_type(rows: dict[str, dict[str, Any]]) -> bool:
    kinds = {
        (name, type(cell))
        for row in rows.values()
        for name, cell in row.items()
        if cell is not None
    }
    return len(kinds) == len({name for name, _ in kinds})


def _flat(record: Any, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Returns a record's cells, with the names of nested fields joined by dots."""
    if not isinstance(record, dict):
        raise InputError(
            "The JSON holds values with no column names. Export it as a list of records, in "
            'pandas with orient="records".'
        )
    if depth > _DEEPEST:
        raise InputError(f"The field '{prefix[:-1]}' {_TOO_DEEP}")
    if not prefix and {list, dict}.isdisjoint(map(type, record.values())):
        return record  # most are flat already, and the loop below takes longer than their parsing
    cells: dict[str, Any] = {}
    for key, value in record.items():
        name = f"{prefix}{key}"
        if isinstance(value, list):
            raise InputError(
                f"The field '{name}' holds a list, and a cell holds one value. Remove it, or sum "
                "it up in a number."
            )
        fields = _flat(value, f"{name}.", depth + 1) if isinstance(value, dict) else {name: value}
        for field, cell in fields.items():
            if field in cells:
                raise InputError(
                    f"Two fields would both be called '{field}', since the names of nested fields "
                    "are joined with dots. Rename one of them."
                )
            cells[field] = cell
    return cells


def read_r(path: Path, reading: Reading) -> Chunk:
    """Reads the data frame that `sheet` names, or else the largest one."""
    import rdata  # slow to import

    classes: dict[Any, Any] = {
        "data.frame": _data_frame,
        "factor": _levels,
        "ordered": _levels,
        "integer64": _long_integers,
        "Date": _days,
        "POSIXct": _times,
    }
    with warnings.catch_warnings(action="ignore"):  # of classes that mean nothing here
        parsed = rdata.parser.parse_data(path.read_bytes(), extension=None)
        stored = rdata.conversion.convert(
            parsed,
            {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=reading.encoding or "utf-8",
        )
    objects = stored if isinstance(stored, dict) else {"": stored}
    tables = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not tables:
        raise InputError("The R file holds no data frame. Save one with saveRDS().")
    name = reading.sheet or max(tables, key=lambda name: tables[name].size)
    if name not in tables:
        raise InputError(f"The R file has no data frame '{name}'. {suggest(name, tables)}")
    frame = tables[name].rename(columns=str)
    check_shape(len(frame), frame.shape[1], reading)
    chunk = from_frame(frame, read_by_us=True)
    for column in chunk.frame.select_dtypes("datetimetz"):
        _settle_zone(chunk, column)
    if len(tables) > 1 and not reading.sheet:
        chunk.notes.append(f"Read '{name}', the largest of the tables {listing(tables)} (--sheet).")
    return chunk


def _data_frame(stored: Any, attributes: dict[str, Any]) -> pd.DataFrame:
    """Builds a frame. A matrix in it, as from scale(), gives numbered columns if it has several."""
    import rdata

    if not isinstance(stored, dict):  # its columns have no names
        stored = {f"column_{number}": column for number, column in enumerate(stored, 1)}
    columns = {}
    for name, column in stored.items():
        if hasattr(column, "dims"):  # its rows or columns have names
            column = column.to_numpy()
        if isinstance(column, np.ndarray) and column.dtype.kind == "f":
            # R's NA is a signalling NaN, of which NumPy warns in any arithmetic.
            column = np.where(np.isnan(column), np.nan, column)
        if not isinstance(column, np.ndarray) or column.ndim == 1:
            columns[name] = column
        elif column.shape[1] == 1:
            columns[name] = column[:, 0]
        else:
            columns |= {f"{name}.{number}": part for number, part in enumerate(column.T, 1)}
    return rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)


def _long_integers(values: Any, attributes: dict[str, Any]) -> Any:
    """Reads bit64's whole numbers, which lie in the bits of floats, with the lowest for NA."""
    numbers = np.asarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def _levels(codes: Any, attributes: dict[str, Any]) -> Any:
    """Reads a factor. Some programs write a blank as 0, which rdata takes for the last level."""
    positions: np.ndarray = np.maximum(np.ma.filled(codes, 0), 0)
    return pd.array(np.array([None, *attributes["levels"]], object)[positions], "str")


def _days(values: Any, attributes: dict[str, Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(_floats(values), unit="D")


def _times(values: Any, attributes: dict[str, Any]) -> pd.DatetimeIndex:
    """Returns the times that R shows. Those with no zone stay marked as UTC, for `_settle_zone`."""
    moments = pd.to_datetime(_floats(values), unit="s", utc=True)
    zone = next(iter(attributes.get("tzone", [])), "")
    return moments.tz_convert(str(zone)).tz_localize(None) if zone else moments


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _settle_zone(chunk: Chunk, name: str) -> None:
    """Reads times with no zone, which R shows in that of the computer.

    The file does not hold that zone. But times that differ only by summer time are local midnights,
    and so tell their dates.
    """
    moments = chunk.frame[name].dt.tz_localize(None)
    shifted = moments + pd.Timedelta(hours=13)  # to the day of any zone from UTC-10 to UTC+13
    dates = shifted.dt.floor("D")
    clocks = (shifted - dates).dropna()
    is_round = (clocks == clocks.dt.floor("15min")).all()
    if clocks.empty or (is_round and clocks.max() - clocks.min() <= pd.Timedelta(hours=1)):
        chunk.frame[name] = dates
        chunk.notes.append(f"The times in '{name}' have no zone, and are read as local midnights.")
        return
    chunk.frame[name] = moments
    chunk.notes.append(f"The times in '{name}' have no zone, and are read as UTC.")
    chunk.faults[name] = (
        f"The times in '{name}' have no zone, so their dates depend on the computer. In R, give "
        'the column a zone, as in attr(x, "tzone") <- "Europe/Berlin", and save the file again.'
    )
