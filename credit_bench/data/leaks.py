"""Looks for columns that give the outcome away, and asks whether they are known in time.

Only the user knows when a column is filled in, so none is dropped here.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import STANDARD_ERRORS
from credit_bench.data.schema import Variable
from credit_bench.errors import listing
from credit_bench.files.layout import matching
from credit_bench.metrics.grades import mid_ranks
from credit_bench.metrics.weighting import Weights, mean, or_ones, rank_shares
from credit_bench.questions import Answer

KEPT = "kept"  # the kind of finding that names the suspects which the user has confirmed
LEAK_AUC = 0.97
_FEWEST_BLOCK_DEFAULTS = 10
_BY_CHANCE = 1e-6  # that a block is all defaults

_END_PURITY = 0.99
_BLOCK_PURITY = 0.95  # of a block's rows are defaults
_BLOCK_SHARE = 0.1  # of all defaults are in the block
_MOST_ROWS = 30_000  # or as many as hold `_ENOUGH_DEFAULTS`
_ENOUGH_DEFAULTS = 200
_MOST_NAMED = 4  # of the next strongest columns


class Suspect(NamedTuple):
    """How much one column says of the target on its own."""

    strength: float
    measure: str  # what the strength is
    sign: str = ""  # of a leak, if it shows one


def ask_about_leaks(dataset: Dataset, data: Data, suspects: dict[str, Suspect]) -> None:
    """Asks about suspects that `--keep` has not confirmed. A change is known with its column."""
    column_of = {each.name: each.change_of or each.name for each in dataset.schema.variables}
    signs = {name: each.sign for name, each in suspects.items() if each.sign}
    kept = [name for name in signs if is_kept(column_of[name], data)]
    if kept:
        confirmed = f"With --keep, you have confirmed {listing(kept)} as known in time"
        dataset.findings.remark(KEPT, f"{confirmed}, although {signs[kept[0]]}.", kept)
    asked = [name for name in signs if name not in kept]
    if not asked:
        return
    columns = list(dict.fromkeys(column_of[name] for name in asked))
    some, they = ("A column", "it") if len(columns) == 1 else ("Some columns", "they")
    are = "is" if len(columns) == 1 else "are"
    message = (
        f"{some} may give the outcome away: {'; '.join(signs[name] for name in asked[:8])}. "
        f"{are.title()} {they} known when the loan is decided?"
    )
    others = sorted(set(suspects) - set(signs), key=lambda name: (-suspects[name].strength, name))
    if others:
        strongest = (f"{name} ({suspects[name].strength:.2f})" for name in others[:_MOST_NAMED])
        message += (
            f" Leaks come in families, so also check the next strongest by "
            f"{suspects[others[0]].measure}: {listing(strongest)}."
        )
    dataset.findings.ask(
        "leak",
        f"{message} You can also list all columns that are known in time with --only.",
        Answer(f"If {they} {are} filled in later", {"drop": data.drop + columns}),
        Answer(f"If {they} {are} known by then", {"keep": data.keep + columns}),
    )


def with_signs_of(suspects: dict[str, Suspect], *others: dict[str, Suspect]) -> dict[str, Suspect]:
    """Adds the columns that give away another form of the target."""
    suspects = dict(suspects)
    for found in others:
        for name, each in found.items():
            if each.sign and not (name in suspects and suspects[name].sign):
                suspects[name] = each
    return suspects


def is_kept(name: str, data: Data) -> bool:
    """Tells whether the user has listed this column in `--keep`."""
    return any(matching(kept, [name]) for kept in data.keep)


def _columns(dataset: Dataset, rows: np.ndarray) -> Iterator[tuple[Variable, np.ndarray]]:
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        yield variable, values[rows]


def _sample(rows: int, most: float) -> np.ndarray:
    return np.flatnonzero(np.random.default_rng(0).random(rows) < most / rows)


def ordered_suspects(dataset: Dataset, target: str, limit: float) -> dict[str, Suspect]:
    """Measures each column against a grade or loss rate. No honest one correlates above `limit`."""
    rows = _sample(len(dataset.y), _MOST_ROWS)
    suspects = {}
    for variable, values in _columns(dataset, rows):
        known = ~np.isnan(values)
        values, y = values[known], dataset.y[rows][known]
        if len(values) <= (STANDARD_ERRORS / limit) ** 2 or not (np.ptp(y) and np.ptp(values)):
            continue
        if variable.levels is not None:
            if len(variable.levels) > len(values) / 10:
                continue
            values = pd.Series(y).groupby(values).transform("mean").to_numpy()
        agreement = abs(pd.Series(mid_ranks(values)).corr(pd.Series(mid_ranks(y))))
        sign = f"'{variable.name}' alone gives the {target} (rank correlation {agreement:.2f})"
        is_leak = agreement > limit
        suspects[variable.name] = Suspect(agreement, "rank correlation", sign if is_leak else "")
    return suspects


def flag_suspects(
    dataset: Dataset, flags: np.ndarray, events: str, among: np.ndarray | None = None
) -> dict[str, Suspect]:
    """Measures each column against flagged rows, which are called `events`, `among` some rows."""
    rows = np.arange(len(flags)) if among is None else among
    rarer = min(flags[rows].mean(), 1 - flags[rows].mean())
    if not rarer:
        return {}
    sampled = _sample(len(rows), max(_MOST_ROWS, _ENOUGH_DEFAULTS / rarer))
    if len(sampled) < len(rows):
        events += " in a sample"
    rows = rows[sampled]
    y = flags[rows].astype(int)
    return {
        variable.name: _suspect(variable, values, y, events)
        for variable, values in _columns(dataset, rows)
    }


def _suspect(variable: Variable, values: np.ndarray, y: np.ndarray, events: str) -> Suspect:
    known = ~np.isnan(values)
    score = values if variable.levels is None else level_rates(values, y)
    counts = np.bincount(y[known], minlength=2)
    area = error = 0.5
    if counts.all():
        area = single_auc(score[known], y[known])
        area = max(area, 1 - area)
        error = np.sqrt((counts.sum() + 1) / (12 * counts.prod()))
    is_shown = area - 0.5 > STANDARD_ERRORS * error
    if area >= LEAK_AUC and is_shown:
        where = "" if known.all() else f" on the {known.sum():,} rows that have it"
        sign = f"'{variable.name}' alone nearly predicts the label{where} (AUC {area:.3f})"
    else:
        sign = _telling_block(variable, values, y, events)
    return Suspect(area if is_shown or known.all() else 0.5, "AUC", sign)


def _telling_block(variable: Variable, values: np.ndarray, y: np.ndarray, events: str) -> str:
    """Describes a set of rows that are nearly all defaults, or none, if there is such a set."""
    rate = y.mean()
    least_defaults = max(_BLOCK_SHARE * y.sum(), _FEWEST_BLOCK_DEFAULTS)
    least_rate = 1 - (1 - _BLOCK_PURITY) * (1 - rate)
    for condition, rows, defaults in _blocks(variable, values, y):
        where = f"where '{variable.name}' is {condition}"
        is_sizeable = defaults >= least_defaults and rate**defaults < _BY_CHANCE
        if is_sizeable and defaults >= least_rate * rows:
            return f"{where}, {defaults:,} of {rows:,} rows are {events}"
        is_most_rows = condition in ("missing", "present") and rows > len(y) / 2
        if is_most_rows and not defaults and (1 - rows / len(y)) ** y.sum() < _BY_CHANCE:
            return f"{where}, none of {rows:,} rows are {events}"
    return ""


def _blocks(variable: Variable, values: np.ndarray, y: np.ndarray) -> list[tuple[str, int, int]]:
    """Lists sets of rows to look at: the blanks, the rest, single values, and a number's ends."""
    blank = np.isnan(values)
    blocks = [
        ("missing", blank.sum(), y[blank].sum()),
        ("present", (~blank).sum(), y[~blank].sum()),
    ]
    levels, level = np.unique(values[~blank], return_inverse=True)
    rows = np.bincount(level)
    defaults = np.bincount(level, y[~blank])
    for k in np.flatnonzero(defaults >= _BLOCK_SHARE * y.sum()):
        blocks.append((variable.show(levels[k]), rows[k], defaults[k]))
    if variable.levels is None and len(levels):
        for word, step in (("at most", 1), ("at least", -1)):
            rows_in = rows[::step].cumsum()
            defaults_in = defaults[::step].cumsum()
            # The end of an honest ratio can be all defaults too, so it must hold more of them to
            # count.
            is_large = defaults_in >= 2 * _BLOCK_SHARE * y.sum()
            for k in np.flatnonzero(is_large & (defaults_in >= _END_PURITY * rows_in))[-1:]:
                condition = f"{word} {variable.show(levels[::step][k])}"
                blocks.append((condition, rows_in[k], defaults_in[k]))
    return [(condition, int(rows), int(defaults)) for condition, rows, defaults in blocks if rows]


def single_auc(values: np.ndarray, y: np.ndarray, weights: Weights = None) -> float:
    """Returns the AUC from the ranks, so that the audit needs no compiled code."""
    if y.all() or not y.any():
        return np.nan
    weights = or_ones(weights, len(y))
    rate = mean(y, weights)
    mean_share = mean(rank_shares(values, weights), weights * y)
    return (mean_share - rate / 2) / (1 - rate)


def level_rates(values: np.ndarray, y: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Returns the default rate of each row's level in the other half of the rows.

    In this way, many levels earn nothing by chance.
    """
    level = pd.factorize(values, use_na_sentinel=False)[0]
    half = np.random.default_rng(0).random(len(y)) < 0.5
    rates = np.empty(len(y))
    counts = or_ones(weights, len(y))
    counts = counts / counts.mean()
    for side in (half, ~half):
        # One average row is added, for a level that the other half lacks.
        defaults = np.bincount(level, counts * y * ~side) + mean(y, counts)
        rows = np.bincount(level, counts * ~side) + 1
        rates[side] = (defaults / rows)[level[side]]
    return rates
