"""Reads the columns that play a part other than feature: firm, time, amount and incumbent."""

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Data
from credit_bench.data.columns import read_words
from credit_bench.data.layout import resolve
from credit_bench.data.table import Table
from credit_bench.errors import InputError, listing, plural

_ROLES = ("target", "group", "time", "amount", "holdout_column", "incumbent", "stratify", "segment")


def find_roles(table: Table, data: Data) -> dict[str, str]:
    """Each role that is set, with its column's name as the table spells it."""
    if not data.target:
        raise InputError(f"Name the column that marks defaults with --target. Columns: {listing(table.frame, 20)}.")
    given = {role: getattr(data, role) for role in _ROLES if getattr(data, role)}
    roles = {role: resolve(name, table.frame, role.replace("_", " ")) for role, name in given.items()}
    for role, name in roles.items():
        if role != "target" and name == roles["target"]:
            raise InputError(f"Column '{name}' is both the target and the {role}. Name another column for one.")
    table.require(roles.values())
    return roles


def numbers_of(column: pd.Series, role: str) -> np.ndarray:
    if not types.is_numeric_dtype(column):
        words = column.dropna().astype("str")
        odd = words[pd.to_numeric(words, errors="coerce").isna()]
        raise InputError(
            f"The {role} column '{column.name}' must hold numbers, but has "
            f"{listing(map(repr, (odd if len(odd) else words).unique()), 3)}. Correct those cells, or name another."
        )
    return column.to_numpy(float, na_value=np.nan)


def firm_names(column: pd.Series) -> pd.Series:
    """Ids that differ in case or leading zeros are taken for one firm: joining two is safe, splitting one leaks."""
    return read_words(column, keep_na=True).str.casefold().str.replace(r"^0+(\d+)$", r"\1", regex=True)


def firm_numbers(names: pd.Series) -> np.ndarray:
    """A row with no id is a firm of its own."""
    firm, known = pd.factorize(names, sort=True)
    firm[firm < 0] = len(known) + np.arange((firm < 0).sum())
    return firm


def read_incumbent(column: pd.Series) -> np.ndarray:
    pds = numbers_of(column, "incumbent")
    if gaps := int(np.isnan(pds).sum()):
        raise InputError(
            f"The incumbent '{column.name}' has no PD on {plural(gaps, 'row')}, and all models are compared on the "
            "same rows. Fill the gaps, or remove those rows."
        )
    if pds.min() < 0 or pds.max() > 1:
        raise InputError(
            f"The incumbent '{column.name}' must hold PDs between 0 and 1, but runs from {pds.min():g} to "
            f"{pds.max():g}. Divide percentages by 100, or convert the score to a PD."
        )
    return pds


def last_rows(firm: np.ndarray, time: np.ndarray) -> np.ndarray:
    order = np.lexsort((time, firm))
    last = np.zeros(len(firm), bool)
    last[order[np.r_[np.diff(firm[order]) != 0, True]]] = True
    return last
