"""Reads protected columns, such as sex or age, as groups of borrowers. They are no features."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Data
from credit_bench.data.roles import numbers_of
from credit_bench.errors import InputError
from credit_bench.files.chunk import read_words
from credit_bench.files.layout import resolve
from credit_bench.files.table import Table

Groups = dict[str, pd.Categorical]  # per protected column, each row's group

_MOST_CODES = 10  # a column with more distinct numbers is cut into bands
_BAND_SHARES = (0.25, 0.5, 0.75)
_MOST_GROUPS = 30
_MISSING = "(missing)"
_OTHERS = "(others)"
_EDGE = r"(-?[\d.]+(?:e[-+]\d+)?)"
_BAND = re.compile(f"(?:{_EDGE} to )?under {_EDGE}|{_EDGE} and over")


def protected_columns(table: Table, data: Data, roles: dict[str, str]) -> list[str]:
    """Returns the protected columns' names, and refuses one that a run would store."""
    names = [resolve(name, table.frame, "protected column") for name in data.protected]
    table.require(names)
    for role, name in roles.items():
        # Only the strata are not stored with each row.
        if name in names and role != "stratify":
            raise InputError(
                f"Column '{name}' is both protected and the {role.replace('_', ' ')}, which is "
                "stored with each row. Use it for only one of them."
            )
    return list(dict.fromkeys(names))


def read_groups(
    table: Table, data: Data, names: list[str], rows: np.ndarray, codes: dict[str, list[float]]
) -> Groups:
    """Returns the groups of the rows at these positions. `codes` are each column's special ones."""
    bands = {resolve(name, table.frame, "--bands list"): each for name, each in data.bands.items()}
    if strays := [name for name in bands if name not in names]:
        raise InputError(f"'{strays[0]}' has bands, but is not protected. Add it to --protected.")
    groups = {}
    for name in names:
        column = table.frame[name].iloc[rows]
        if types.is_datetime64_any_dtype(column):
            raise InputError(
                f"The protected column '{name}' holds dates. Work out an age, and protect that."
            )
        is_amount = types.is_numeric_dtype(column) and column.nunique() > _MOST_CODES
        if is_amount or (name in bands and not _is_named_as_bands(column)):
            values = numbers_of(column, "protected", table.places)
            groups[name] = _banded(values, bands.get(name), codes.get(name, []))
        else:
            groups[name] = _by_value(column)
    return groups


def _is_named_as_bands(column: pd.Series) -> bool:
    """Tells whether the column holds text such as "under 25", which is in bands already."""
    if types.is_numeric_dtype(column):
        return False
    return bool(edges_in(read_words(column).dropna().unique()))


def _banded(values: np.ndarray, edges: list[float] | None, codes: list[float]) -> pd.Categorical:
    if edges is None:
        measured = values[np.isfinite(values) & ~np.isin(values, codes)]
        quartiles = np.quantile(measured, _BAND_SHARES, method="inverted_cdf")
        edges = sorted({float(f"{edge:.2g}") for edge in quartiles})
    shown = [f"{edge:.15g}" for edge in edges]
    names = [f"under {shown[0]}"]
    names += [f"{low} to under {high}" for low, high in pairwise(shown)]
    names.append(f"{shown[-1]} and over")
    band = np.searchsorted(edges, values, side="right")
    for code in codes:
        band[values == code] = len(names)
        names.append(f"the code {code:.15g}")
    band[np.isnan(values)] = len(names)
    return pd.Categorical.from_codes(band, [*names, _MISSING]).remove_unused_categories()


def _by_value(column: pd.Series) -> pd.Categorical:
    """Groups by value. Spellings that differ only in case are one, under the commonest of them."""
    words = read_words(column, keep_na=True)
    commonest: dict[str, str] = {}
    for word in words.value_counts().index:
        commonest.setdefault(word.casefold(), word)
    words = words.str.casefold().map(commonest).fillna(_MISSING)
    largest = words.value_counts().index[:_MOST_GROUPS]
    return pd.Categorical(words.where(words.isin(largest), _OTHERS))


def edges_in(names: Iterable[str]) -> list[float]:
    """Returns the edges of bands, from the names of their groups."""
    edges = set()
    for name in names:
        if found := _BAND.fullmatch(name):
            edges |= {float(edge) for edge in found.groups() if edge}
    return sorted(edges)
