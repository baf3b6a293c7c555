"""Decides what one column holds: numbers, dates, true/false or text."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.data.numbers import BLANKS, Numbers, read_numbers, tidy
from credit_bench.errors import listing, plural

_FEW_VALUES = 20  # up to here, numbers with a word among them (0, 1, 2, "3+") are categories


@dataclass
class Remarks:
    """What reading had to infer, lose or leave open."""

    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # an error as soon as the column is used
    strays: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "replace")
    if isinstance(cell, float | np.floating):
        text = str(int(cell)) if float(cell).is_integer() else repr(float(cell))
        # A stored 1.234 is beyond doubt, and the extra zero keeps it so beside cells that are text.
        return text + "0" if text[-4:-3] == "." else text
    return str(cell)


def as_text(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype) or types.is_integer_dtype(column):
        return column.astype("str")
    return column.astype(object).map(_cell_text, na_action="ignore").astype("str")


def read_words(column: pd.Series, missing: Collection[str] = (), keep_na: bool | None = None) -> pd.Series:
    """Text, with blanks for what means missing. NA stays among two-letter codes, where it is Namibia."""
    codes, distinct = pd.factorize(as_text(column))
    words = tidy(pd.Series(distinct, dtype="str"))
    if words.str.startswith('"').any():
        words = words.str.replace(r'^"([^"]*)"$', r"\1", regex=True)
    words = words.mask(words.str.lower().isin(BLANKS | {word.lower() for word in missing}))
    if keep_na is None and (words == "NA").any():
        others = words[words != "NA"].dropna()
        keep_na = len(others) > 0 and others.str.fullmatch("[A-Z]{2}|[A-Z]{4}").mean() > 0.6
    words = words if keep_na else words.mask(words == "NA")
    return pd.Series(words.array.take(codes, allow_fill=True), column.index)


def is_native(column: pd.Series) -> bool:
    """Whether the file has typed this column itself."""
    return types.is_numeric_dtype(column) or types.is_datetime64_any_dtype(column)


def find_numbers(name: str, cells: pd.Series, missing: Collection[str], remarks: Remarks) -> Numbers | None:
    """The column as numbers, or None where it is text or a code."""
    sample = cells.dropna() if cells.hasnans else cells
    sample = sample.iloc[:: max(len(sample) // 300, 1)]
    glance = read_numbers(sample, missing)
    if len(glance.strays) > np.isfinite(glance.values).sum():
        return None
    numbers = read_numbers(cells, missing)
    known = numbers.values[np.isfinite(numbers.values)]
    if (known[:1000] % 1 == 0).all() and cells.str.contains(r"^\s*(?:0\d+|\d{16,})\s*$").any():
        return None  # identifiers: leading zeros, or more digits than a float holds
    if len(numbers.units) > 1:
        remarks.warnings[name] = f"Column '{name}' mixes the units {listing(sorted(numbers.units))}: read as text."
        return None
    if len(numbers.strays) and not _lose_strays(name, numbers, known, remarks):
        return None
    if numbers.units:
        remarks.units[name] = next(iter(numbers.units))
    if numbers.percent is not None and numbers.percent.any() and (np.abs(numbers.values[~numbers.percent]) > 1).any():
        remarks.doubts[name] = f"Column '{name}' has a percent sign in some cells only. Add it to all, or to none."
    return numbers


def _lose_strays(name: str, numbers: Numbers, known: np.ndarray, remarks: Remarks) -> bool:
    words = list(numbers.strays.unique())
    share = len(numbers.strays) / (len(numbers.strays) + len(known))
    if len(np.unique(known)) <= _FEW_VALUES or (share > 0.05 and len(words) > 5):
        if share < 0.2:
            remarks.warnings[name] = (
                f"Column '{name}' holds numbers and also {listing(map(repr, words), 3)}: read as categories. "
                "List words that mean missing under data.missing."
            )
        return False
    remarks.strays[name] = words[:100]
    remarks.warnings[name] = (
        f"Column '{name}' holds numbers, but {plural(len(numbers.strays), 'cell')} such as "
        f"{listing(map(repr, words), 3)} (first in row {numbers.strays.index[0] + 1:,}) counted as missing."
    )
    return True


def finite_or_blank(values: np.ndarray, missing: Collection[str]) -> np.ndarray:
    """Infinities and the user's missing codes, such as -999, become blanks."""
    codes = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna().to_numpy(float)
    lost = np.isinf(values) | np.isin(values, codes) if len(codes) else np.isinf(values)
    return np.where(lost, np.nan, values) if lost.any() else values
