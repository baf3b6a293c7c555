"""Finds the column that names the borrower, where the user has not named it."""

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import NO_GROUP
from credit_bench.data.findings import Findings
from credit_bench.data.panels import PROBED_FIRMS, is_panel, may_be_time
from credit_bench.errors import listing, plural
from credit_bench.files.identifiers import is_named_as_borrower, is_named_as_id, may_be_an_amount
from credit_bench.questions import Answer, Settings

_FEWEST_BORROWERS = 30  # a column with fewer values is a category

_MOST_COMPARED = 30  # columns
_ALIKE = 0.5  # the rank correlation between two rows of one borrower
_BY_CHANCE = 6  # over the root of the pairs; four standard errors of a difference of two of those
LARGEST = 20  # times the mean number of rows; a city or a job title has far more
_FEW = 0.02  # of the values, which may differ between two names of one borrower


def find_borrower(others: pd.DataFrame, keep: list[str], findings: Findings) -> str | None:
    """Returns the borrower's column, if any. Of several it asks, and gives the widest till then."""
    candidates = _distinct(_candidates(others))
    if not candidates:
        return None
    counts = {name: int(codes.max()) + 1 for name, codes in candidates.items()}
    widest = next(iter(candidates))
    if len(candidates) == 1 and _is_plainly_an_id(others[widest]):
        findings.note(
            "borrower",
            f"The values of '{widest}' repeat, so it is taken as the borrower, whose rows stay "
            f"together ({plural(counts[widest], 'borrower')}; change it with --group).",
            [widest],
        )
        return widest
    answers = [
        Answer(f"If it is '{name}', with {plural(count, 'value')}", {"group": name})
        for name, count in counts.items()
    ]
    if not _is_plainly_an_id(others[widest]):
        both: Settings = {"group": widest, "keep": [*keep, widest]}
        answers.append(Answer(f"If '{widest}' is a measurement that a borrower keeps", both))
    findings.ask(
        "borrower",
        f"The values of {listing(map(repr, candidates))} repeat as ids do. Which column names the "
        "borrower? The rows of one borrower must stay on one side of each split.",
        *answers,
        Answer("If each row is another borrower", {"group": NO_GROUP}),
    )
    return widest


def _is_plainly_an_id(column: pd.Series) -> bool:
    """Goes by name, text or counting. Other numbers may be a register number or a first balance."""
    name = str(column.name)
    if is_named_as_borrower(name) or is_named_as_id(name) or not types.is_numeric_dtype(column):
        return True
    return _counts_up(column, column.nunique())


def _counts_up(numbers: pd.Series, distinct: int) -> bool:
    return float(numbers.max()) - float(numbers.min()) < 2 * distinct


def _candidates(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Returns each candidate with its rows' codes. Any name counts only if none is called an id."""
    named = [name for name in frame if is_named_as_borrower(name) or is_named_as_id(name)]
    times = [name for name in frame if may_be_time(frame[name])][:_MOST_COMPARED]
    compared = [name for name in frame if frame[name].dtype.kind in "if"][:_MOST_COMPARED]
    numbers = {name: frame[name].to_numpy() for name in compared}
    for names in (named, [name for name in frame if name not in named]):
        numbered = ((name, _repeating(frame[name])) for name in names)
        found = {
            name: codes
            for name, codes in numbered
            if codes is not None and _names_borrowers(name, codes, frame, times, numbers)
        }
        if found:
            return found
    return {}


def _repeating(column: pd.Series) -> np.ndarray | None:
    """Returns each row's place among the sorted values, if they are many and some repeat."""
    if types.is_bool_dtype(column) or types.is_datetime64_any_dtype(column):
        return None
    if types.is_numeric_dtype(column) and (column.iloc[:1000].dropna() % 1 != 0).any():
        return None
    codes, values = pd.factorize(column, sort=True)
    return codes if _FEWEST_BORROWERS <= len(values) < column.count() else None


def _names_borrowers(
    name: str,
    codes: np.ndarray,
    frame: pd.DataFrame,
    times: list[str],
    numbers: dict[str, np.ndarray],
) -> bool:
    """Judges a column by its name, by one row in each period of the `times`, or by `numbers`."""
    column = frame[name]
    is_number = types.is_numeric_dtype(column)
    sizes = np.bincount(codes[codes >= 0])
    if is_named_as_borrower(name):
        if not (is_number and may_be_an_amount(name)):
            return True
        stands_together = np.count_nonzero(np.diff(codes)) < len(sizes)
        if stands_together and _counts_up(column, len(sizes)):
            return True
    elif sizes.max() > LARGEST * sizes.mean() or sizes.mean() > len(sizes):  # cities, or states
        return False
    repeated = np.flatnonzero(sizes[:-1] > 1)
    if len(repeated) < _FEWEST_BORROWERS - 1:
        return False
    probed = np.random.default_rng(0).permutation(repeated)[:PROBED_FIRMS]
    near = np.flatnonzero(np.isin(codes, [probed, probed + 1]))
    if any(is_panel(codes[near], frame[time].iloc[near]) for time in times if time != name):
        return True
    probes = _probes(codes, near, probed)
    likeness = _likeness(probes, [values for other, values in numbers.items() if other != name])
    beyond_chance = max(_ALIKE, _BY_CHANCE / np.sqrt(len(probed)))
    if is_named_as_borrower(name) and (likeness > beyond_chance).any():
        return True
    if not (len(likeness) and likeness.mean() > _ALIKE):
        return False
    return _is_plainly_an_id(column) or not _are_copies(probes, frame)


def _probes(codes: np.ndarray, near: np.ndarray, probed: np.ndarray) -> np.ndarray:
    """Returns three lines: two rows of each probed value, and a row of the next value."""
    positions = np.random.default_rng(0).permutation(near)
    of_value = pd.Series(positions).groupby(codes[positions])
    first, last = of_value.first(), of_value.last()
    return np.array([first[probed], last[probed], first[probed + 1]])


def _likeness(probes: np.ndarray, numbers: list[np.ndarray]) -> np.ndarray:
    """Measures, per number, how much more alike two rows of one value are than neighbours' rows.

    Rows with the same score or age are alike too, but no more than those with the next one.
    """
    values = np.array([each[probes] for each in numbers], float).reshape(-1, probes.shape[1])
    ranks = pd.DataFrame(values).rank(axis=1, na_option="top").to_numpy().reshape(-1, *probes.shape)
    ranks = ranks[np.ptp(ranks, axis=2).all(axis=1)]  # a column may be constant here
    standard = (ranks - ranks.mean(axis=2, keepdims=True)) / ranks.std(axis=2, keepdims=True)
    one, other, neighbour = standard.swapaxes(0, 1)
    return (one * (other - neighbour)).mean(axis=1)


def _are_copies(probes: np.ndarray, frame: pd.DataFrame) -> bool:
    """Tells whether the rows differ only in ids. Such twins are joined, and lose no feature."""
    one, other = (frame.iloc[rows].reset_index(drop=True) for rows in probes[:2])
    differs = (one.notna() & one.ne(other)).mean() > 0.5
    changing = (frame[name] for name in differs.index[differs])
    return all(column.dtype.kind != "f" and column.is_unique for column in changing)


def _distinct(candidates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Sorts the widest first, and drops those that split the rows alike or hardly repeat."""
    kept: dict[str, np.ndarray] = {}
    for name in sorted(candidates, key=lambda name: -_repeats(candidates[name])):
        codes = candidates[name]
        is_rival = not kept or _repeats(codes) > _FEW * len(codes)
        if is_rival and not any(_is_other_name(codes, wider) for wider in kept.values()):
            kept[name] = codes
    return kept


def _repeats(codes: np.ndarray) -> int:
    return int((codes >= 0).sum() - codes.max() - 1)


def _is_other_name(codes: np.ndarray, wider: np.ndarray) -> bool:
    has_both = (codes >= 0) & (wider >= 0)
    pairs = pd.unique(codes[has_both] * (wider.max() + 1) + wider[has_both])
    return len(pairs) <= (1 + _FEW) * (wider.max() + 1)
