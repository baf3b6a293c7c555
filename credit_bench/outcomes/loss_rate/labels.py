"""Reads a column as loss rates. No rate is clipped."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import Findings
from credit_bench.data.roles import numbers_of
from credit_bench.data.special import codes_of
from credit_bench.data.targets import Learnt, Target
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.table import Table

HIGHEST_USUAL = 2.0  # costs seldom more than double a loss
_FAR_OUT = 5.0
_LARGE_LOSS = 0.8  # the quantile that shows the unit; cured loans often have a tiny loss, and not 0


def read_rates(column: pd.Series, data: Data, meaning: Meaning, places: Places) -> Target:
    target = read_later_rates(column, data, Learnt(), meaning, places)
    if len(np.unique(target.y[target.is_known])) < 2:
        raise InputError(f"Column '{column.name}' needs loss rates that differ. Check --target.")
    return target


def read_later_rates(
    column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
) -> Target:
    name = str(column.name)
    rates = np.full(len(column), np.nan)
    if column.notna().any():
        rates = numbers_of(column, "loss rate", places)
    rates = np.where(np.isin(rates, codes_of(name, data)), np.nan, rates)
    target = Target(rates, np.isfinite(rates), ~np.isfinite(rates), [])
    if meaning.unit != "%" and _are_percentages(name, rates[rates > 0], learnt):
        target.y = rates / 100
        target.in_percent = True
        target.notes.append(f"The loss rates in '{name}' are read as percentages, so 45 is 0.45.")
    return target


def _are_percentages(name: str, losses: np.ndarray, learnt: Learnt) -> bool:
    """A model keeps its unit, since a later file with small losses looks like one of shares."""
    if not len(losses):
        return learnt.in_percent
    usual = np.quantile(losses, _LARGE_LOSS, method="lower")
    if usual > 100 * HIGHEST_USUAL:
        raise InputError(
            f"Column '{name}' holds amounts such as {usual:,.0f}, and a loss rate is a share of "
            "the exposure. Divide each loss by its exposure."
        )
    if learnt.in_percent and losses.max() <= HIGHEST_USUAL:
        raise InputError(
            f"The model's loss rates were percentages, such as 45, and the largest in '{name}' is "
            f"{losses.max():g}. If these are shares, multiply them by 100. If they are "
            "percentages, write them with a percent sign."
        )
    return bool(learnt.in_percent or usual > HIGHEST_USUAL)


def audit_rates(dataset: Dataset, table: Table, findings: Findings) -> None:
    """Of the rows that a benchmark uses."""
    name = dataset.roles["target"]
    rates = dataset.y
    findings.remark(
        "label",
        f"The loss rates in '{name}' run from {rates.min():.3g} to {rates.max():.3g}."
        + _beyond_the_ends(rates),
    )
    if set(rates) == {0, 1}:
        message = (
            f"Column '{name}' holds only 0 and 1. If it is a default flag, leave out --outcome."
        )
        findings.warn("label", message, [name])
    if (far := np.abs(rates) > _FAR_OUT).any():
        cells = table.frame[name].iloc[dataset.rows["row"][far]]
        findings.warn(
            "label",
            f"'{name}' has {plural(int(far.sum()), 'loss rate')} beyond {_FAR_OUT:.0%}, such as "
            f"{table.places.cell(cells)}. A few of those can decide the RMSE, so check them.",
            [name],
        )


def _beyond_the_ends(rates: np.ndarray) -> str:
    negative, over = int((rates < 0).sum()), int((rates > 1).sum())
    if not (negative or over):
        return ""
    return (
        f" The column has {plural(negative, 'negative rate')} and {plural(over, 'rate')} over 1. "
        "All are used as they are."
    )
