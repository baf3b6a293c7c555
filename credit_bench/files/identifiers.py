"""Tells whether a column names its rows. Its name alone never decides: its values must agree."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

_ID_WORDS = {"id", "uuid", "guid", "iban", "lei", "isin", "cusip", "gvkey", "permno", "unnamed"}
# These also occur in measurements, such as price_index and num_loans.
_POSITION_WORDS = {"key", "index", "row"}
_NUMBER_WORDS = {"no", "nr", "num", "number", "nummer", "numero", "nbr", "ref", "reference"}
_NUMBER_WORDS |= _POSITION_WORDS
_CODE_WORDS = {"code", "zip", "zipcode", "postcode", "plz", "sic", "naics", "nace"}
_MEASURE_WORDS = {"amount", "amt", "balance", "income", "price", "rate", "score", "value", "total"}
_MEASURE_WORDS |= {"sum", "count", "cnt", "age", "days", "months", "years", "of", "per", "since"}
_RUN_TOGETHER = re.compile(
    r"[a-z]*?(cust|customer|client|loan|account|firm|company|borrower|member|contract|app|user|bor|"
    r"application|applicant|facility|obligor|record|case|order|deal|party|transaction)(id|no|nr|code)"
)
_AMOUNT_WORDS = {"loan", "account", "acct", "contract", "facility", "card"}  # or their ids
_BORROWER_WORDS = _AMOUNT_WORDS | {
    *("firm", "company", "customer", "cust", "client", "borrower", "bor", "obligor", "debtor"),
    *("counterparty", "issuer", "member", "applicant", "person", "user", "symbol", "ticker"),
}
_WORDS_IN_ID = ("paid", "valid", "liquid", "bid")
_FEWEST_VALUES = 10
_NEARLY_ALL = 0.98
_MOST_ROWS_PER_ID = 50
_SMALLEST_SERIAL = 10_000
_FEWEST_IDS = 50  # distinct values, but in a small table
_FEWEST_NAMES = 20
_FEWEST_COUNTED = 30  # rows; fewer could be consecutive by chance
_NAMED_FIRMS = 0.8  # of the firms have a value of their own
_FIRMS_PER_NAME = 1.2
_COUNTER_SPAN = 1.05  # a counter may skip a few numbers


def _words(name: str) -> list[str]:
    """Splits a name into its words. SK_ID_CURR, LoanNr and loanid each have several."""
    words: list[str] = []
    for part in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name):
        run_together = _RUN_TOGETHER.fullmatch(part.lower())
        words += run_together.groups() if run_together else [part.lower()]
    return words


def is_named_as_id(name: str) -> bool:
    """Tells whether an id word stands at either end, or one such as `index` stands alone."""
    words = _words(name)
    alone = len(words) == 1 and words[0] in _POSITION_WORDS
    return alone or bool(_ID_WORDS.intersection(words[:1] + words[-1:]))


def is_named_as_borrower(name: str) -> bool:
    """Holds for `firm`, `company_name`, `CustNo` or `id`, but not `branch_id` or `loan_purpose`."""
    words = set(_words(name))
    allowed = _BORROWER_WORDS | _ID_WORDS | _NUMBER_WORDS | {"name", "code"}
    return words == {"name"} or (words <= allowed and bool(words & (_BORROWER_WORDS | _ID_WORDS)))


def may_be_an_amount(name: str) -> bool:
    """Holds for `LOAN`, which may be a loan's size, and `loan_no`, which may count loans."""
    words = set(_words(name))
    return bool(words & _AMOUNT_WORDS) and not words & _ID_WORDS


def is_named_as_code(name: str) -> bool:
    """Holds for a name such as `zip` or `branch_no`, but not for `number_of_loans`."""
    words = set(_words(name))
    return bool(words & (_ID_WORDS | _NUMBER_WORDS | _CODE_WORDS)) and not words & _MEASURE_WORDS


def is_identifier(column: pd.Series, firm: pd.Series | None, is_index: bool) -> bool:
    """Tells whether a column with no blanks names its rows or their firms."""
    is_number = types.is_numeric_dtype(column)
    if types.is_bool_dtype(column) or (is_number and (column.iloc[:1000] % 1 != 0).any()):
        return False
    distinct = column.nunique()
    if distinct < _FEWEST_VALUES:
        return False
    fewest_ids = max(len(column) / _MOST_ROWS_PER_ID, min(_FEWEST_IDS, len(column) / 5))
    many_values = distinct > fewest_ids
    name = str(column.name)
    is_measure = is_number and bool(_MEASURE_WORDS.intersection(_words(name)))
    if many_values and (is_index or (is_named_as_id(name) and not is_measure)):
        return True
    if is_number:
        return not is_measure and _is_serial_number(column, distinct, many_values)
    if many_values and (_ID_WORDS | _NUMBER_WORDS).intersection(_words(name)):
        return True
    if firm is not None and distinct > max(_NAMED_FIRMS * firm.nunique(), _FEWEST_NAMES):
        # Another name for the firm.
        return bool(firm.groupby(column).nunique().mean() < _FIRMS_PER_NAME)
    return distinct > len(column) / 2 and distinct >= _FEWEST_NAMES


def _is_serial_number(column: pd.Series, distinct: int, many_values: bool) -> bool:
    name = str(column.name)
    low = float(column.min())
    high = float(column.max())
    words = _words(name)
    all_different = distinct > _NEARLY_ALL * len(column)
    if all_different and distinct >= _FEWEST_COUNTED and high - low < _COUNTER_SPAN * distinct:
        return True  # it counts the rows
    if low < 0 or not many_values:
        return False
    one_length = low >= _SMALLEST_SERIAL and np.floor(np.log10(low)) == np.floor(np.log10(high))
    if _ID_WORDS.intersection(words) or (words and words[-1] in _NUMBER_WORDS - {"index"}):
        return all_different or one_length
    if name.lower().endswith("id") and not name.lower().endswith(_WORDS_IN_ID):
        return all_different and one_length
    if name == "column_1" or "code" in words[-1:]:
        return all_different
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return all_different and bool(_NUMBER_WORDS.intersection(words)) and (one_length or in_order)
