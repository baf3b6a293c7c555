"""Finds rows that are one borrower under several ids, so that folds can keep them together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from credit_bench.metrics.grades import mid_ranks

_BY_CHANCE = 0.1  # the most copies that strangers may explain, for each one found
_TESTED_ROWS = 10_000
_PROBED_ROWS = 200
_SEARCHED_ROWS = 1_500  # the rows of a large table that are compared with each other at once
_SEARCHES = 3  # twins whom one search parts meet in another
_MOST_COLUMNS = 40
_FEWEST_ROWS = 100
_FEWEST_COLUMNS = 3
# The neighbour that shows how densely other borrowers lie; past the rows of most single borrowers.
_FAR = 200
_SURPRISING = 0.02  # the chance that another borrower lies as near as a twin
_TWINNED_SHARE = 0.25  # public files of separate borrowers reach 0.15
_COMMONEST_SHARE = 0.25  # a column with more rows on one value makes strangers look alike


def fingerprints(x: np.ndarray) -> np.ndarray:
    """Returns one number per row, which is the same for rows that agree to seven digits."""
    with np.errstate(over="ignore"):
        rounded = pd.DataFrame(x.astype(np.float32))
    return pd.util.hash_pandas_object(rounded, index=False).to_numpy()


def link_twins(x: np.ndarray, firm: np.ndarray, is_category: np.ndarray) -> np.ndarray:
    """Returns each row's borrower once twins are joined, or `firm` itself where none are."""
    keys = _keys(x)
    columns = _measurements(x, keys, np.flatnonzero(~is_category))
    is_near = _twinned_share(x, keys, firm, columns) >= _TWINNED_SHARE
    if not is_near and np.diff(np.sort(keys)).all():
        return firm
    # Equal rows have one profile, for which the first of them stands.
    profile = pd.factorize(keys)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(profile), prepend=-1))
    is_twin = _exact_twins(x, keys, firm, profile, first)
    pairs, chance = np.empty((2, 0), int), np.empty(0)
    if is_near:
        pairs, chance = _near_pairs(x, first, firm, columns)
        is_twin[profile[pairs]] = True
    copies = np.flatnonzero(is_twin[profile] & (firm != firm[first][profile]))
    pairs = np.c_[pairs, [copies, first[profile[copies]]]]
    chance = np.r_[chance, np.zeros(len(copies))]
    return _joined(firm, firm[pairs], chance) if len(chance) else firm


def has_near_twins(x: np.ndarray) -> bool:
    """Tells whether many rows lie far nearer to another than separate borrowers do."""
    keys = _keys(x)
    columns = _measurements(x, keys, np.arange(x.shape[1]))
    return _twinned_share(x, keys, np.arange(len(x)), columns) >= _TWINNED_SHARE


def _rounded(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.add(values, 0, dtype=np.float32)  # the sum turns -0 into 0


def _term(values: np.ndarray, column: int) -> np.ndarray:
    """Returns a column's part of the rows' keys. The parts add up, so one can be taken out."""
    bits = _rounded(values).view(np.uint32)
    bits ^= bits >> 16  # whole numbers differ in their high bits only
    return bits * (np.random.PCG64(column).random_raw(1) | 1)


def _keys(x: np.ndarray) -> np.ndarray:
    """Returns keys that tell rows apart as fingerprints do, but sooner and with no copy of `x`."""
    keys = np.zeros(len(x), np.uint64)
    for column, values in enumerate(x.T):
        keys += _term(values, column)
    return keys


def _most_joined(firm: np.ndarray) -> float:
    """Returns the size past which a group is a kind of borrower, and would upset the folds."""
    return max(2, np.sqrt(firm.max() + 1))


def _exact_twins(
    x: np.ndarray, keys: np.ndarray, firm: np.ndarray, profile: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Marks the profiles that several borrowers hold, where chance cannot explain that."""
    elsewhere = np.flatnonzero(firm != firm[first][profile])
    holdings = pd.unique(firm[elsewhere].astype(np.int64) * len(first) + profile[elsewhere])
    holders = 1 + np.bincount(holdings % len(first), minlength=len(first))
    is_twin = (holders > 1) & (holders <= _most_joined(firm))
    is_twin[is_twin] = ~_is_thin(x, first[is_twin])
    # The shared profiles alone mostly show that they are chance, and are quick to test.
    for tested in (np.flatnonzero(holders > 1), np.arange(len(first))):
        if is_twin.any():
            is_twin[tested] = _beyond_chance(x, keys, first[tested], is_twin[tested])
    return is_twin


def _is_thin(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Marks rows that hold only blanks, zeros and the ends of ranges, where codes and flags lie."""
    is_thin = np.ones(len(rows), bool)
    for values in x.T:
        if not is_thin.any():
            break
        held = values[rows]
        is_inside = (held > np.fmin.reduce(values)) & (held < np.fmax.reduce(values))
        is_thin &= ~is_inside | (held == 0)
    return is_thin


def _beyond_chance(
    x: np.ndarray, keys: np.ndarray, rows: np.ndarray, is_copied: np.ndarray
) -> np.ndarray:
    """Marks, among distinct rows, the copied ones that strangers would seldom equal.

    Strangers who are equal come with near misses, who differ in one column. So one column at a time
    is thought shuffled among the near misses, while the others keep their correlations.
    """
    expected = np.zeros(len(rows))
    shuffled = np.zeros(len(rows), int)  # the column that makes most copies of the row
    has_own_value = np.zeros(len(rows), bool)
    for column in range(x.shape[1]):
        values = _rounded(x[rows, column])
        rest = pd.factorize(keys[rows] - _term(values, column))[0]
        near_misses = np.bincount(rest)[rest] - 1
        levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
        others = (counts - 1 + _crowding(levels))[level]
        copies = np.minimum(near_misses * others / len(rows), 1)
        shuffled[copies > expected] = column
        expected = np.maximum(expected, copies)
        has_own_value |= others < _BY_CHANCE
    is_twin = is_copied & (expected < _BY_CHANCE)
    # A few strangers are equal with no near miss beside them, which only the totals show. Fine and
    # coarse rows are added up apart, so that neither hides the other.
    for alike in (has_own_value, ~has_own_value):
        explained = np.bincount(shuffled[alike], expected[alike]).max(initial=0)
        is_twin[alike] &= explained < _BY_CHANCE * is_twin[alike].sum()
    return is_twin


def _crowding(levels: np.ndarray) -> np.ndarray:
    """Returns the share of possible values that occur around each level: 1 for categories."""
    crowding = np.ones(len(levels))
    is_finite = np.isfinite(levels)
    finite = levels[is_finite].astype(float)
    if len(finite) > 1:
        crowding[is_finite] = np.diff(finite).min() / np.gradient(finite)
    return crowding


def _measurements(x: np.ndarray, keys: np.ndarray, columns: np.ndarray) -> list[int]:
    """Returns the columns that are fine enough for nearness in them to mean something."""
    rows = np.random.default_rng(0).choice(len(x), min(len(x), _TESTED_ROWS), replace=False)
    rows = _distinct(np.sort(rows), keys)
    found: list[int] = []
    for column in columns:
        counts = np.unique(x[rows, column], return_counts=True)[1]
        if len(counts) >= _FEWEST_ROWS / 2 and counts.max() <= _COMMONEST_SHARE * len(rows):
            found.append(column)
        if len(found) == _MOST_COLUMNS:
            break
    return found


def _distinct(rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return rows[~pd.Series(keys[rows]).duplicated().to_numpy()]


def _cells(
    x: np.ndarray, rows: np.ndarray, columns: list[int], most_rows: int
) -> Iterator[np.ndarray]:
    """Yields the rows, halved along one column after another. A sample would part most twins."""
    if len(rows) <= most_rows:
        yield rows
        return
    half = len(rows) // 2
    is_low = np.zeros(len(rows), bool)
    is_low[np.argpartition(x[rows, columns[0]], half)[:half]] = True
    # Taking the sides in turn keeps the first cell out of a corner of the table.
    for side in (is_low, ~is_low)[:: 1 if len(rows).bit_length() % 2 else -1]:
        yield from _cells(x, rows[side], columns[1:] + columns[:1], most_rows)


def _points(x: np.ndarray, rows: np.ndarray, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows that are no thin files, and their ranks around 0, where blanks lie."""
    points = np.zeros((len(rows), len(columns)), np.float32)
    empty = np.zeros(len(rows))
    for place, column in enumerate(columns):
        values = x[rows, column]
        known = ~np.isnan(values)
        points[known, place] = mid_ranks(values[known]) / known.sum() - 0.5
        levels, counts = np.unique(values, return_counts=True)
        empty += ~known | (values == levels[counts.argmax()])
    is_filled = empty <= len(columns) / 2
    return rows[is_filled], points[is_filled]


def _neighbours(
    points: np.ndarray, firm: np.ndarray, probed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the pairs of a probed row and a surprisingly near stranger, and each one's chance.

    Among separate borrowers, the number of rows within a distance grows as a power of that
    distance. The power is measured among far neighbours, so that correlated columns raise no alarm,
    and then says how many rows to expect as near as a given one.
    """
    far = min(_FAR, (len(points) - np.unique(firm, return_counts=True)[1].max(initial=0)) // 4)
    if len(points) < _FEWEST_ROWS or far < _FEWEST_ROWS // 5:
        return np.empty((2, 0), int), np.empty(0)
    lengths = (points**2).sum(axis=1)
    squared = (-2 * points[probed]) @ points.T
    squared += lengths
    squared += lengths[probed, None]
    np.maximum(squared, 1e-5, out=squared)  # below this is rounding
    squared[firm[probed, None] == firm] = np.inf
    closest = np.sort(np.partition(squared, far)[:, :far])
    farthest = closest[:, -1]
    growth = np.median(np.log(farthest / closest[:, far // 2 - 1]))
    power = min(np.log(2) / max(growth, 1e-9), points.shape[1] / 2)
    reach = farthest * (_SURPRISING / far) ** (1 / power)
    row, other = np.divmod(np.flatnonzero(squared < reach[:, None]), len(points))
    return np.array([probed[row], other]), far * (squared[row, other] / farthest[row]) ** power


def _twinned_share(x: np.ndarray, keys: np.ndarray, firm: np.ndarray, columns: list[int]) -> float:
    """Returns the share of rows with a near twin under another borrower, not counting copies."""
    if len(columns) < _FEWEST_COLUMNS:
        return 0.0
    cell = next(_cells(x, np.arange(len(x)), columns, _TESTED_ROWS))
    rows, points = _points(x, _distinct(cell, keys), columns)
    probed = np.random.default_rng(0).permutation(len(rows))[:_PROBED_ROWS]
    pairs = _neighbours(points, firm[rows], probed)[0]
    return len(np.unique(pairs[0])) / max(len(probed), 1)


def _near_pairs(
    x: np.ndarray, rows: np.ndarray, firm: np.ndarray, columns: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the near twins among the rows, and the chance of each pair."""
    rows, points = _points(x, rows, columns)
    rng = np.random.default_rng(0)
    most_rows = max(_SEARCHED_ROWS, _TESTED_ROWS**2 // len(x))
    pairs, chances = [], []
    for _ in range(_SEARCHES if len(rows) > most_rows else 1):
        # The points are turned, so that each search cuts elsewhere.
        turn = np.linalg.qr(rng.normal(size=(len(columns), len(columns))))[0]
        turned = points @ turn.astype(np.float32)
        for cell in _cells(turned, np.arange(len(rows)), [*range(len(columns))], most_rows):
            for probed in np.array_split(rng.permutation(len(cell)), 1 + len(cell) // _PROBED_ROWS):
                found, chance = _neighbours(points[cell], firm[rows[cell]], probed)
                pairs.append(rows[cell][found])
                chances.append(chance)
    return np.hstack(pairs), np.hstack(chances)


def _joined(firm: np.ndarray, pairs: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Joins the pairs of borrowers. A chain that grows too long loses its weakest links."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    firms = firm.max() + 1
    while True:
        links = coo_array((np.ones(len(chance), bool), tuple(pairs)), shape=(firms, firms))
        groups, group = csgraph.connected_components(links, directed=False)
        is_chained = (np.bincount(group) > _most_joined(firm))[group[pairs[0]]]
        if not is_chained.any():
            return firm if groups == firms else group[firm].astype(firm.dtype)
        is_kept = ~is_chained | (chance < np.quantile(chance[is_chained], 0.9))
        pairs, chance = pairs[:, is_kept], chance[is_kept]
