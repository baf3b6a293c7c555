"""JSON, JSON Lines, and R's data files. Each is read whole."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, listing, suggest
from credit_bench.files.chunk import Chunk
from credit_bench.files.frames import from_frame
from credit_bench.files.source import check_size, check_width

_DEEPEST = 5  # objects within a record, whose keys are joined with dots
_BYTES_PER_CELL = 8
_TOO_DEEP = f"nests more than {_DEEPEST} deep. Export it as a flat table."


def read_json(text: str, reading: Reading) -> Chunk:
    """A list of records, one record on each line, or a table in any form that pandas writes."""
    try:
        values = _values_in(text)
    except RecursionError:
        raise InputError(f"The JSON {_TOO_DEEP}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is not valid on line {error.lineno:,}: {error.msg}. Correct that line."
        ) from None
    records = [_flat(record) for record in (values if len(values) > 1 else _records(values[0]))]
    names = list(dict.fromkeys(name for record in records for name in record))
    check_width(len(names), reading)
    check_size(_BYTES_PER_CELL * len(names) * len(records), reading)
    # As objects, or one blank would turn a column of long ids into floats.
    return _chunk(pd.DataFrame(records, columns=names, dtype=object))


def _values_in(text: str) -> list[Any]:
    try:
        return [json.loads(text)]
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    values = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            values += [json.loads(line)] if line.strip() else []
        except json.JSONDecodeError as error:
            error.lineno = number
            raise
    return values


def _records(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    parts = list(value.values())
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [dict(zip(value["columns"], row, strict=True)) for row in value["data"]]
    tables = [
        part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)
    ]
    if len(tables) == 1:  # under a key such as "data", beside others that describe it
        return tables[0]
    if all(isinstance(part, list) for part in parts):
        return [dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True)]
    if all(isinstance(part, dict) for part in parts):
        is_by_row = all(key.isdigit() for key in value)
        return parts if is_by_row else pd.DataFrame(value, dtype=object).to_dict("records")
    return [value]


def _flat(record: Any, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError("The JSON must hold records with named fields. Export it as such.")
    if depth > _DEEPEST:
        raise InputError(f"The field '{prefix[:-1]}' {_TOO_DEEP}")
    cells: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            raise InputError(
                f"The field '{prefix}{key}' holds a list, and a cell holds one value. Remove it, "
                "or sum it up in a number."
            )
        else:
            cells[f"{prefix}{key}"] = value
    return cells


def read_r(path: Path, reading: Reading) -> Chunk:
    """Of several tables, the largest, or the one that `sheet` names."""
    import rdata  # slow to import

    classes: dict[Any, Any] = {"Date": _dates_in("D"), "POSIXct": _dates_in("s")}
    classes |= dict.fromkeys(["factor", "ordered"], _levels)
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
    check_width(frame.shape[1], reading)
    check_size(_BYTES_PER_CELL * frame.size, reading)
    chunk = _chunk(frame)
    if len(tables) > 1 and not reading.sheet:
        chunk.notes.append(f"Read '{name}', the largest of the tables {listing(tables)} (--sheet).")
    return chunk


def _levels(codes: Any, attributes: dict[str, Any]) -> Any:
    """Some programs write a blank as the code 0, which rdata takes for the last level."""
    positions: np.ndarray = np.maximum(np.ma.filled(codes, 0), 0)
    return pd.array(np.array([None, *attributes["levels"]], object)[positions], "str")


def _dates_in(unit: Any) -> Any:
    def dates(values: Any, attributes: dict[str, Any]) -> Any:
        numbers: np.ndarray = np.ma.filled(np.ma.asarray(values, float), np.nan)
        moments = pd.to_datetime(numbers, unit=unit, utc=True)
        zone = next(iter(attributes.get("tzone", [])), "") or "UTC"
        return moments.tz_convert(str(zone)).tz_localize(None)

    return dates


def _chunk(frame: pd.DataFrame) -> Chunk:
    chunk = from_frame(frame)
    chunk.parsed_elsewhere = False
    return chunk
