"""Reads the columns that are no features: firm, time, amount, weight and incumbent."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Places, as_floats, as_text, by_value, read_words
from credit_bench.files.layout import resolve
from credit_bench.files.numbers import read_numbers
from credit_bench.files.table import Table

_ROLES = (
    "target",
    "group",
    "time",
    "amount",
    "holdout_column",
    "incumbent",
    "stratify",
    "segment",
    "weight",
    "exit",
    "end",
)
OF_EVENTS = ("target", "time", "exit", "end")  # the roles that a table of performance holds
_LARGEST_SHARE = 0.1  # of all the weight on one row; with more, the figures hinge on that row
_FEWEST_ROWS = 100  # for that to be a surprise


def find_roles(table: Table, data: Data, among: Collection[str] = _ROLES) -> dict[str, str]:
    """Returns each role that is set, with its column's name as the table spells it."""
    roles = {}
    for role in among:
        if table.performance and role in OF_EVENTS:
            continue
        if getattr(data, role) and (role != "group" or data.has_group):
            roles[role] = resolve(getattr(data, role), table.frame, role.replace("_", " "))
    for role, name in roles.items():
        if role != "target" and name == roles.get("target"):
            advice = "Name another column for one."
            if role == "exit":
                advice = "For --exit, add a column that is 1 where a loan was repaid."
            raise InputError(f"Column '{name}' is both the target and the {role}. {advice}")
    if "end" in roles and roles["end"] == roles.get("time"):
        raise InputError(
            f"Column '{roles['end']}' is both the time and the end. Name the start with --time, or "
            "leave that out if the end is a duration."
        )
    table.require_for_role(roles.values())
    return roles


def numbers_of(column: pd.Series, role: str, places: Places) -> np.ndarray:
    """Returns a column's numbers, or refuses it with an error that names its `role`."""
    if types.is_numeric_dtype(column):
        return as_floats(column)
    cells = as_text(column).dropna()
    strays = read_numbers(cells).strays
    advice = "To read it as numbers, use --numeric."
    if len(strays):
        cells, advice = strays, "Correct that cell, or name another column."
    found = places.cell(cells) if len(cells) else "only blanks"
    raise InputError(
        f"The {role} column '{column.name}' must hold numbers, but has {found}. {advice}"
    )


def firm_names(column: pd.Series) -> pd.Series:
    """Returns ids without case or leading zeros: joining two firms is safe, splitting one leaks."""

    def plain(ids: pd.Series) -> pd.Series:
        names = read_words(ids, keep_na=True).str.casefold()
        return names.str.replace(r"^0+(\d+)$", r"\1", regex=True)

    return by_value(column, plain)


def firm_hashes(names: pd.Series) -> np.ndarray:
    """Returns a hash of each firm's name, and 0 for a row with none."""
    hashes = pd.util.hash_array(names.fillna("").to_numpy(object))
    return np.where(names.isna(), 0, hashes).astype(np.uint64)


def firm_numbers(names: pd.Series) -> np.ndarray:
    """Numbers the firms from 0. A row with no id is a firm of its own."""
    firm, known = pd.factorize(names, sort=True)
    firm[firm < 0] = len(known) + np.arange((firm < 0).sum())
    return firm


def read_incumbent(column: pd.Series, places: Places) -> np.ndarray:
    """Returns the PDs of the model in use, which every row must have."""
    pds = numbers_of(column, "incumbent", places)
    gaps = column[np.isnan(pds)]
    if len(gaps):
        raise InputError(
            f"The incumbent '{column.name}' has no PD on {plural(len(gaps), 'row')}, the first on "
            f"{places.of(gaps.index[0])}, and all models are compared on the same rows. "
            "Fill the gaps, or remove those rows."
        )
    outside = column[(pds < 0) | (pds > 1)]
    if len(outside):
        raise InputError(
            f"The incumbent '{column.name}' must hold PDs between 0 and 1, but has "
            f"{places.cell(outside)}. Divide percentages by 100, or convert the score to a PD."
        )
    return pds


def last_rows(firm: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Marks the last row of each firm."""
    order = np.lexsort((time, firm))
    last = np.zeros(len(firm), bool)
    last[order[np.r_[np.diff(firm[order]) != 0, True]]] = True
    return last


def read_weights(
    column: pd.Series, used: np.ndarray, places: Places, findings: Findings
) -> np.ndarray:
    """Returns the weights, and checks those of the `used` rows. The others may hold anything."""
    name = column.name
    weights = numbers_of(column, "weight", places)
    wrong = used & ~(weights >= 0)
    if wrong.any():
        raise InputError(
            f"The weight '{name}' must be a number of 0 or more on every row, but it has "
            f"{places.cell(column[wrong])}. Correct that cell. A weight of 0 sets a row aside."
        )
    if used.any() and not weights[used].any():
        raise InputError(
            f"The weight '{name}' is 0 on every row, from {places.of(int(used.argmax()))} on, so "
            "no row would be used. Name the column that says how many borrowers a row stands for."
        )
    weightless = int((used & (weights == 0)).sum())
    if weightless:
        findings.note("weight", f"Set aside {plural(weightless, 'row')} of weight 0.")
    if used.sum() >= _FEWEST_ROWS:
        counted = np.where(used, weights, 0)
        share = counted.max() / counted.sum()
        if share > _LARGEST_SHARE:
            findings.warn(
                "weight",
                f"The row on {places.of(int(counted.argmax()))} has {share:.0%} of all the weight, "
                f"so every figure depends mostly on it. Check that '{name}' counts borrowers, not "
                "money.",
                [str(name)],
            )
    return weights


def class_weights(y: np.ndarray, sample_rate: float, population_rate: float) -> np.ndarray:
    """Weights each row by its class, to the population's rate. The class kept in full has 1."""
    per_class = np.array([(1 - population_rate) / (1 - sample_rate), population_rate / sample_rate])
    return (per_class / per_class.min())[y]
