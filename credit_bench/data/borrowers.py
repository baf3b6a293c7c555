"""Finds the column that names the borrower, where the user has not named it."""

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import NO_GROUP, Data
from credit_bench.data.findings import Findings
from credit_bench.errors import listing, plural
from credit_bench.files.identifiers import is_named_as_borrower, is_named_as_id, may_be_an_amount
from credit_bench.files.layout import matching
from credit_bench.files.table import Table
from credit_bench.questions import Answer

_FEWEST_BORROWERS = 30  # a column with fewer values is a category
_PROBED = 500  # borrowers, whose rows are compared
_MOST_COMPARED = 30  # columns
_ALIKE = 0.5  # the rank correlation between two rows of one borrower
_LARGEST = 20  # times the mean number of rows; a city or a job title has far more
_FEW = 0.02  # of the values, which may differ between two names of one borrower


def find_borrower(
    table: Table, data: Data, roles: dict[str, str], findings: Findings
) -> str | None:
    """Of several candidates it asks, and gives the widest until that is answered."""
    taken = {*roles.values()}
    taken.update(found for name in data.protected for found in matching(name, table.frame))
    others = table.frame[[name for name in table.frame if name not in taken]]
    candidates = _distinct(_candidates(others))
    if not candidates:
        return None
    counts = {name: int(codes.max()) + 1 for name, codes in candidates.items()}
    widest = next(iter(candidates))
    if len(candidates) == 1:
        findings.note(
            "borrower",
            f"The values of '{widest}' repeat, so it is taken as the borrower, whose rows stay "
            f"together ({plural(counts[widest], 'borrower')}; change it with --group).",
            [widest],
        )
        return widest
    findings.ask(
        "borrower",
        f"The ids in {listing(map(repr, candidates))} repeat. Which one is the borrower? The rows "
        "of one borrower must stay on one side of each split.",
        *(
            Answer(f"If it is '{name}', with {plural(count, 'value')}", {"group": name})
            for name, count in counts.items()
        ),
        Answer("If each row is another borrower", {"group": NO_GROUP}),
    )
    return widest


def _candidates(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each with its rows' numbers. A column of any name counts only where none is called an id."""
    named = [name for name in frame if is_named_as_borrower(name) or is_named_as_id(name)]
    for names in (named, [name for name in frame if name not in named]):
        numbered = ((name, _repeating(frame[name])) for name in names)
        found = {
            name: codes
            for name, codes in numbered
            if codes is not None and _names_borrowers(name, codes, frame)
        }
        if found:
            return found
    return {}


def _repeating(column: pd.Series) -> np.ndarray | None:
    """The place of each row's value among the sorted ones, for many ids of which some repeat."""
    if types.is_bool_dtype(column) or types.is_datetime64_any_dtype(column):
        return None
    if types.is_numeric_dtype(column) and (column.iloc[:1000].dropna() % 1 != 0).any():
        return None
    codes, values = pd.factorize(column, sort=True)
    return codes if _FEWEST_BORROWERS <= len(values) < column.count() else None


def _names_borrowers(name: str, codes: np.ndarray, frame: pd.DataFrame) -> bool:
    column = frame[name]
    is_number = types.is_numeric_dtype(column)
    sizes = np.bincount(codes[codes >= 0])
    counts_up = is_number and float(column.max()) - float(column.min()) < 2 * len(sizes)
    if is_named_as_borrower(name):
        if not (is_number and may_be_an_amount(name)):
            return True
        stands_together = np.count_nonzero(np.diff(codes)) < len(sizes)
        if counts_up and stands_together:
            return True
        return bool((_likeness(codes, frame.drop(columns=name)) > _ALIKE).any())
    if is_number and not (counts_up or is_named_as_id(name)):
        return False
    if sizes.max() > _LARGEST * sizes.mean():
        return False
    likeness = _likeness(codes, frame.drop(columns=name))
    return bool(len(likeness) and likeness.mean() > _ALIKE)


def _likeness(codes: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
    """Per number in the table, how much more alike two rows of one value are than neighbours'.

    Rows with the same score or age are alike too, but no more than those with the next one.
    """
    rng = np.random.default_rng(0)
    repeated = np.flatnonzero(np.bincount(codes[codes >= 0])[:-1] > 1)
    probed = rng.permutation(repeated)[:_PROBED]
    if len(probed) < _FEWEST_BORROWERS - 1:
        return np.empty(0)
    positions = rng.permutation(np.flatnonzero(np.isin(codes, [probed, probed + 1])))
    of_value = pd.Series(positions).groupby(codes[positions])
    first = of_value.first()
    numbers = [name for name in frame if frame[name].dtype.kind in "if"][:_MOST_COMPARED]

    def ranks(rows: pd.Series) -> pd.DataFrame:
        return frame[numbers].iloc[rows.to_numpy()].reset_index(drop=True).rank()

    own = ranks(first[probed])
    with np.errstate(invalid="ignore", divide="ignore"):  # a column may be constant here
        varying = own.loc[:, own.std() > 0]
        same = varying.corrwith(ranks(of_value.last()[probed]))
        neighbouring = varying.corrwith(ranks(first[probed + 1]))
    return (same - neighbouring).dropna().to_numpy()


def _distinct(candidates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The widest first, without those that split the rows as a wider one does, or hardly repeat."""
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
