"""Reads a default as a bound on a number, such as 90 days past due or more."""

import operator
import re

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.special import codes_of
from credit_bench.data.targets import Target, plain_words
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Meaning, Places, as_floats

_BOUND = re.compile(r"\s*([<>]=?)\s*(-?\d+(?:\.\d+)?)\s*(%?)\s*")
_TESTS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
_FEWEST_STATES = 4  # of a count of arrears; three are as likely to be codes of outcomes
_FEWEST_DAYS = 30  # smaller numbers may be grades or states, which need no 0
_MOST_BLANKS = 0.2  # of a count of arrears that is never 0


def has_bound(names: list[str], column: pd.Series) -> bool:
    """Tells whether one of these values is a bound, and no label that the column has."""
    bounds = [name for name in names if _BOUND.fullmatch(name)]
    if not bounds or column.dtype.kind in "iufb":
        return bool(bounds)
    labels = set(plain_words(column.drop_duplicates()))
    return not set(plain_words(pd.Series(bounds, dtype="str"))) <= labels


def holds_arrears(column: pd.Series) -> bool:
    """Tells whether a column counts days or payments that are overdue, of which most have none."""
    if column.dtype.kind not in "if":
        return False
    distinct = column.dropna().unique()
    is_count = len(distinct) >= _FEWEST_STATES and not (distinct % 1).any()
    return bool(is_count and (column <= 0).sum() > column.count() / 4)


def read_bounded(
    column: pd.Series, named: Data, data: Data, meaning: Meaning, places: Places
) -> Target:
    """Flags the rows that meet the positive values of `named`. The other numbers are good.

    With a bound among the negative values, a number that meets neither is set aside.
    """
    name = str(column.name)
    place, distinct = pd.factorize(column)
    words = plain_words(pd.Series(distinct))
    if column.dtype.kind in "iufb":
        numbers = as_floats(pd.Series(distinct))
    else:
        numbers = as_floats(pd.to_numeric(words, errors="coerce"))
    is_blank = np.isin(numbers, codes_of(name, data)) | words.isna().to_numpy()
    is_bad, is_good = (_meets(each, numbers, words) for each in (named.positive, named.negative))
    if not any(map(_BOUND.fullmatch, named.negative)):
        is_good |= ~is_bad & ~np.isnan(numbers)
    if (is_bad & is_good).any():
        raise InputError(
            f"--positive and --negative both take in {listing(words[is_bad & is_good])}. Give each "
            "value to one of them."
        )
    is_stray = np.append(np.isnan(numbers) & ~(is_bad | is_good | is_blank), False)[place]
    if is_stray.any() or meaning.lost_words:
        found = places.cell(column[is_stray]) if is_stray.any() else listing(meaning.lost_words)
        as_words = "" if is_stray.any() else f" and add --categorical '{name}'"
        raise InputError(
            f"A bound needs numbers, but '{name}' also has {found}. Name each such word in "
            f"--positive or --negative{as_words}, or list it in --missing."
        )
    labels = np.select([is_blank, is_bad, is_good], [-1, 1, 0], -1)
    y = np.append(labels, -1)[place]
    target = Target(y, y >= 0, np.append(is_blank, True)[place], ["non-default", "default"])
    if any(each.strip().startswith(">") for each in named.positive) and not (numbers <= 0).any():
        _refuse_arrears_alone(name, numbers, target, data)
    target.values = [named.negative, named.positive]
    target.notes.append(f"Defaults are the rows where '{name}' is {listing(named.positive)}.")
    return target


def _refuse_arrears_alone(name: str, numbers: np.ndarray, target: Target, data: Data) -> None:
    """Refuses a count of arrears that is never 0, since the sound loans would not be seen."""
    if target.is_blank.mean() > _MOST_BLANKS and len(numbers):
        raise InputError(
            f"'{name}' is blank on {plural(int(target.is_blank.sum()), 'row')} and is never 0. A "
            "blank means that the state is not known. If it means no arrears, write 0."
        )
    if data.performance and (numbers >= _FEWEST_DAYS).any():
        raise InputError(
            f"'{name}' is never 0, so the table seems to list only the periods in arrears. It "
            "needs a row for each period of each loan, or the loans that pay on time are left out."
        )


def _meets(names: list[str], numbers: np.ndarray, words: pd.Series) -> np.ndarray:
    """Marks the values that are among these labels, or meet one of these bounds."""
    found = words.isin(plain_words(pd.Series(names, dtype="str"))).to_numpy().copy()
    for bound in filter(None, map(_BOUND.fullmatch, names)):
        test, number, percent = bound.groups()
        found |= _TESTS[test](numbers, float(number) / (100 if percent else 1))
    return found
