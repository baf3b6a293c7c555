"""Finds special codes: numbers such as -7 or 98 that stand for a state, and are no amounts."""

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.fields import EVERY_COLUMN
from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.schema import Variable
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table

_NINES = [10**digits - less for digits in range(2, 16) for less in range(1, 11)]  # 98, 9999
_USUAL_CODES = np.r_[_NINES, np.negative(_NINES), -9:0]
_MOST_ROWS = 50_000  # that are looked at
_FEWEST_ROWS = 5  # that hold a column's likely codes together
_GAP = 1.5  # a code at the end of a column lies this many times farther out than its amounts
# A code among the amounts has this share of the rows, and is this many times commoner than any of
# its neighbours.
_SPIKE_SHARE, _SPIKE_HEIGHT, _NEIGHBOURS = 0.005, 10, 5
_MOST_NEGATIVES = 5  # distinct values, in a column that otherwise counts


def declared_codes(table: Table, data: Data) -> dict[str, list[float]]:
    """Returns the declared codes of each column that has some."""
    frame = table.frame
    as_missing = pd.to_numeric(pd.Series(data.missing, dtype=object), errors="coerce")
    if both := sorted(set(as_missing) & set(data.special_codes)):
        raise InputError(f"--missing and --special both list {both[0]:g}. Keep it in one of them.")
    numbers = [name for name in frame if types.is_numeric_dtype(frame[name])]
    codes = {name: set(data.special.get(EVERY_COLUMN, [])) for name in numbers}
    for asked, own in data.special.items():
        if asked == EVERY_COLUMN:
            continue
        name = resolve(asked, frame, "special codes")
        if name not in codes:
            raise InputError(
                f"data.special names '{name}', which does not hold numbers. A category's codes are "
                "levels already. Take it off that list, or read it as numbers with --numeric."
            )
        codes[name] |= set(own)
    return {name: sorted(own) for name, own in codes.items() if own}


def codes_of(name: str, data: Data) -> list[float]:
    """Returns the codes of one column of a later file, which need not have the other columns."""
    own = [
        codes for key, codes in data.special.items() if key == EVERY_COLUMN or matching(key, [name])
    ]
    return sorted({code for codes in own for code in codes})


def report_codes(variables: list[Variable], x: np.ndarray, findings: Findings) -> None:
    """Says where the declared codes occur, and which other values look like codes."""
    _remark_on_likely_codes(variables, x[:: len(x) // _MOST_ROWS + 1], findings)
    counts = {
        variable.name: int(variable.is_code(values).sum())
        for variable, values in zip(variables, x.T, strict=True)
        if variable.special
    }
    found = [f"{name} ({plural(count, 'row')})" for name, count in counts.items() if count]
    if found:
        findings.remark("special", f"Special codes are states of their own in {listing(found)}.")
    elif any(variable.special for variable in variables):
        findings.warn("special", "No feature holds any of the special codes. Check --special.")


def _remark_on_likely_codes(variables: list[Variable], x: np.ndarray, findings: Findings) -> None:
    found = {}
    for variable, values in zip(variables, x.T, strict=True):
        if variable.is_own_number and (codes := likely_codes(variable.measured(values))):
            found[variable.name] = codes
    if not found:
        return
    described = (f"{name} ({_as_text(codes, ', ')})" for name, codes in found.items())
    codes = next(iter(found.values()))
    findings.remark(
        "likely_codes",
        f"Some values look like codes, not amounts: {listing(described)}. If they are, declare "
        f"them, such as with --special={_as_text(codes, ',')} for all columns, or under "
        "data.special for one.",
        found,
    )


def _as_text(codes: list[float], separator: str) -> str:
    return separator.join(f"{code:.15g}" for code in codes)


def likely_codes(values: np.ndarray) -> list[float]:
    """Returns the values that look like codes and stand out from the column's amounts."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return []
    looks = np.isin(distinct, _USUAL_CODES)
    likely = _spikes(distinct, counts, looks)
    for found in (_far_out(distinct, looks), _far_out(-distinct[::-1], looks[::-1])[::-1]):
        if counts[found].sum() >= _FEWEST_ROWS:
            likely |= found
    if (distinct % 1 == 0).all() and _is_count_but_for_negatives(distinct, counts):
        likely |= distinct < 0
    return distinct[likely].tolist()


def _far_out(distinct: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Marks the values at the upper end that look like codes and stand apart from all others."""
    found = np.zeros(len(distinct), bool)
    for first in range(len(distinct) - 1, 0, -1):
        if not looks[first]:
            break
        gap = distinct[first] - distinct[first - 1]
        if gap > 1 and distinct[first] > _GAP * max(distinct[first - 1], 1):
            found[first:] = True
    return found


def _spikes(distinct: np.ndarray, counts: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Marks codes that are commoner than their neighbours, and than any favourite amount but 0.

    A column may have such favourites, as in loans of 80, 90 and 95% of a house's value.
    """
    is_spike = np.zeros(len(distinct), bool)
    is_common = counts >= max(_SPIKE_SHARE * counts.sum(), _SPIKE_HEIGHT)
    for place in np.flatnonzero(is_common).tolist():
        around = np.arange(max(place - _NEIGHBOURS, 0), min(place + _NEIGHBOURS + 1, len(counts)))
        ordinary = counts[around[~looks[around] & (around != place)]]
        is_spike[place] = len(ordinary) > 0 and counts[place] >= _SPIKE_HEIGHT * ordinary.max()
    favourite = counts[is_spike & ~looks & (distinct != 0)].max(initial=0)
    return is_spike & looks & (counts > favourite)


def _is_count_but_for_negatives(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Tells a count with a few codes from a change in notches, which is as often positive."""
    negative = distinct < 0
    values = int(negative.sum())
    is_repeated = counts[negative].sum() >= _FEWEST_ROWS * values
    return 0 < values <= _MOST_NEGATIVES and is_repeated and (distinct > 0).sum() > 2 * values
