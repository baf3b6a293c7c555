"""Reads numbers as people write them: 1.234,5 and (12) and 83.7% and $5."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

BLANKS = frozenset(
    {"", "?", "n/a", "n.a.", "nan", "null", "<na>", "nat", "\\n"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_INFINITIES = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
NO_NUMBER = BLANKS | _INFINITIES | {"na", "none", "nil", "missing", "-", "--", "–", "—", ".", ".."}
# SAS's and Stata's kinds of missing.
NO_NUMBER |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}

_CURRENCY = r"(?:US|[ACR])?\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|PLN|SEK|NOK|DKK|CZK|CAD|AUD|zł"
_FORM = (
    rf"^(?P<before>[-+(]?) ?(?P<currency>{_CURRENCY})? ?(?P<after>[-+(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ’]*\d)?\.?)(?P<power>[eE][-+]?\d+)?(?P<last>[-)]?)"
    rf"(?P<unit> ?%| ?(?:{_CURRENCY})| \pL+)?(?P<end>[-)]?)$"
)
_GROUPED = r"[1-9]\d{{0,2}}(?:(?:,\d\d)*{mark}\d{{3}}|[ '’]\d{{3}})+"
_POINT = rf"^(?:\d*|{_GROUPED.format(mark=',')})(?:\.\d*)?$"
_COMMA = rf"^(?:\d*|{_GROUPED.format(mark='[.]')})(?:,\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
# A cell with one of these units is no number, since its digits alone would be far off.
_MAGNITUDES = ["k", "m", "mm", "mn", "mio", "mrd", "b", "bn", "bp"]
_MAGNITUDES += ["thousand", "million", "billion"]
_NO_CELLS = pd.Series(dtype="str")
GLANCE = 300  # cells that tell whether reading all of them as numbers is worth the time


@dataclass
class Numbers:
    """A column read as numbers, with what is still open about it."""

    values: np.ndarray
    marks: set[str] = field(default_factory=set)  # decimal marks that some cell proves
    if_comma: np.ndarray | None = None  # the other reading, where cells such as 1,234 have two
    ambiguous: pd.Series = field(default_factory=lambda: _NO_CELLS)  # those cells
    strays: pd.Series = field(default_factory=lambda: _NO_CELLS)  # cells that are no number
    units: set[str] = field(default_factory=set)
    unit_of_each: np.ndarray | None = None  # None where no cell has a unit

    @property
    def cell_units(self) -> pd.Series:
        units = "" if self.unit_of_each is None else self.unit_of_each
        return pd.Series(units, range(len(self.values)), dtype=object)

    def with_mark(self, decimal: str) -> np.ndarray:
        """Returns the values, with cells such as 1,234 read under this decimal mark."""
        return self.if_comma if decimal == "," and self.if_comma is not None else self.values


def tidy(cells: pd.Series) -> pd.Series:
    text = tidy_text(pa.array(cells, pa.large_string(), from_pandas=True))
    return pd.Series(text, index=cells.index, dtype="str")


def tidy_text(text: pa.Array) -> pa.Array:
    """Gives one spelling to text that looks the same: no padding, hidden marks or wide letters."""
    if pc.all(pc.ascii_is_printable(text)).as_py() is False:
        composed = pd.Series(text, dtype="str").str.normalize("NFKC")
        text = pa.array(composed, pa.large_string(), from_pandas=True)
        text = pc.replace_substring_regex(text, r"[\x00\x{200b}\x{feff}]", "")
    return pc.utf8_trim_whitespace(text)


def read_numbers(cells: pd.Series, missing: Collection[str] = ()) -> Numbers:
    """Reads cells of text as numbers. The `missing` words count as blanks."""
    if not missing and (plain := _plain(cells)):
        return plain
    text = tidy(cells)
    text = text.mask(text.str.lower().isin(NO_NUMBER | {word.lower() for word in missing}))
    return _plain(text) or _written(text)


def _plain(cells: pd.Series) -> Numbers | None:
    """Reads bare numbers quickly, or returns None if a cell or the decimal mark is in doubt."""
    head = cells.iloc[:GLANCE].dropna()
    proof = "".join(head[~head.str.match(_EITHER)].tolist())
    marks = {mark for mark in ".," if mark in proof}
    if not marks and cells.str.contains(".", regex=False).any():
        return None
    text = pa.array(cells, pa.large_string(), from_pandas=True)
    if marks == {","}:
        text = _with_marks_swapped(text)
    try:
        text[:GLANCE].cast(pa.float64())  # fails at once on words, where all would take long
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return Numbers(values, marks)


def _with_marks_swapped(text: pa.Array) -> pa.Array:
    """Swaps commas and points in all bytes at once, which is far quicker than cell by cell."""
    whole = pa.concat_arrays(pa.chunked_array(text).chunks)
    known, starts, letters = whole.buffers()
    swapped = letters.to_pybytes().translate(bytes.maketrans(b",.", b".,"))
    return pa.Array.from_buffers(whole.type, len(whole), [known, starts, pa.py_buffer(swapped)])


def _written(text: pd.Series) -> Numbers:
    """Reads numbers with any signs, units and groups of digits, under both decimal marks."""
    codes, distinct = pd.factorize(text)
    cells = pa.array(distinct, pa.large_string())
    if not pc.any(pc.match_substring_regex(cells, r"\d")).as_py():
        return Numbers(np.full(len(text), np.nan), strays=text[codes >= 0])
    found = pc.extract_regex(pc.replace_substring_regex(cells, "[−–]", "-"), _FORM)
    part = {key.name: pc.struct_field(found, key.name).fill_null("") for key in found.type}
    digits = part["digits"]
    signs = _joined(part["before"], part["after"], part["last"], part["end"])
    unit = _singular_units(_joined(part["currency"], part["unit"]))
    is_number = ~is_among(digits, [""]) & is_among(signs, ["", "+", "-", "()"])
    sound = is_number & ~np.isin(unit, _MAGNITUDES)
    point = sound & np.asarray(pc.match_substring_regex(digits, _POINT))
    comma = sound & np.asarray(pc.match_substring_regex(digits, _COMMA))
    factor = np.where(is_among(signs, ["-", "()"]), -1.0, 1.0)
    # 14.3e-2 is exactly 0.143, whereas 14.3 / 100 lies above it, and so beyond a bin's edge.
    is_percent = unit == "%"
    is_shifted = is_percent & is_among(part["power"], [""])
    power = pc.if_else(is_shifted, "e-2", part["power"])
    divisor = np.where(is_percent & ~is_shifted, 100, 1)

    def value(valid: np.ndarray, grouping: str) -> np.ndarray:
        bare = pc.replace_substring(pc.replace_substring_regex(digits, grouping, ""), ",", ".")
        numbers = pc.if_else(valid, _joined(bare, power), None).cast(pa.float64())
        return numbers.to_numpy(zero_copy_only=False) * factor / divisor

    def by_row(values: np.ndarray, blank: float | bool | str) -> np.ndarray:
        return np.append(values, blank)[codes]

    as_point = value(point, "[, '’]")
    as_comma = value(comma, "[. '’]")
    either = point & comma & (as_point != as_comma)
    units = set(unit[point | comma]) - {""}
    return Numbers(
        values=by_row(np.where(point, as_point, as_comma), np.nan),
        marks={mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()},
        if_comma=by_row(np.where(comma, as_comma, as_point), np.nan) if either.any() else None,
        ambiguous=text[by_row(either, False)],
        strays=text[by_row(~point & ~comma, False)],
        units=units,
        unit_of_each=by_row(np.where(point | comma, unit, ""), "") if units else None,
    )


def _joined(*parts: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, pa.scalar("", parts[0].type))


def is_among(text: pa.Array, words: Collection[str]) -> np.ndarray:
    return np.asarray(pc.is_in(text, pa.array(words, text.type)))


def _singular_units(written: pa.Array) -> np.ndarray:
    """Returns units in lower case, without the s that ends a word of three letters or more."""
    coded = pc.utf8_lower(pc.utf8_trim_whitespace(written)).dictionary_encode()
    units = [re.sub(r"([^\W\d_]{2})s$", r"\1", unit) for unit in coded.dictionary.to_pylist()]
    return np.array(units, object)[np.asarray(coded.indices)]


def two_readings(name: str, example: str) -> str:
    """Returns the message for a column whose decimal mark is in doubt."""
    return (
        f"Column '{name}' holds numbers such as {example}, where the mark could stand for "
        "decimals or for thousands. Name the decimal mark with --decimal . or --decimal , "
        "(data.decimal)."
    )
