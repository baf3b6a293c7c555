"""Chooses the columns that models may use, and describes them as a schema."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Experiment
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.layout import resolve
from credit_bench.data.roles import numbers_of
from credit_bench.data.schema import Schema, Variable, find_levels
from credit_bench.data.table import Table
from credit_bench.errors import InputError, listing

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|row|iban|lei|isin|cusip|gvkey)$|^unnamed|^id[\W_])|[a-z](ID|Id)$"
)
_CODE_NAME = re.compile(r"(?i)(id|code|no|nr|num|number|ref)\.?$|^column_1$")


def choose_variables(
    table: Table, used: np.ndarray, roles: dict[str, str], experiment: Experiment, findings: Findings
) -> Schema:
    data, frame = experiment.data, table.frame
    only, drop, keep = (
        [resolve(name, frame, f"'{key}' list") for name in getattr(data, key)] for key in ("only", "drop", "keep")
    )
    barred = {roles[role] for role in ("target", "holdout_column", "incumbent") if role in roles}
    if asked := barred & {*keep}:
        raise InputError(
            f"Column '{asked.pop()}' holds the outcome, the split or the incumbent. It cannot be a feature."
        )
    aside = barred | {*drop} | ({roles[role] for role in ("group", "time") if role in roles} - {*keep, *only})
    firm = frame.loc[used, roles["group"]] if "group" in roles else None
    left_out: dict[str, list[str]] = {"identifier": [], "date": [], "constant": []}
    features: list[str] = []
    for name in frame:
        if name not in aside and (not only or name in only + keep):
            reason = _reason_to_leave_out(frame.loc[used, name], firm, name in keep + only)
            (left_out[reason] if reason else features).append(name)
    _report(left_out, findings)
    ratios = _ratios(table, experiment, barred)
    if not features and not ratios:
        raise InputError("No column is left to predict from. Check --drop, or add columns that describe the borrowers.")
    inputs = list(
        dict.fromkeys(features + [name for ratio in ratios.values() for name in ratio.columns if name in frame])
    )
    table.require(inputs)
    labels = table.labels | {resolve(name, [*frame, *ratios], "label"): label for name, label in data.labels.items()}
    described = {name: _describe(table, name, used, labels.get(name, name)) for name in inputs}
    derived = [Variable(name=name, label=labels.get(name, name), formula=ratio.text) for name, ratio in ratios.items()]
    ids = {roles.get("group"), roles.get("time"), *left_out["identifier"], *filter(_ID_NAME.search, drop)}
    return Schema(
        inputs=list(described.values()),
        variables=[described[name] for name in features] + derived,
        ids=[name for name in frame if name in ids],
        missing=data.missing,
    )


def _report(left_out: dict[str, list[str]], findings: Findings) -> None:
    if names := left_out["identifier"]:
        findings.warn("identifier", f"Left out as identifiers: {listing(names)}. To use one, list it in --keep.", names)
    if names := left_out["date"]:
        findings.warn("date", f"Left out as dates: {listing(names)}. Name one as --time, or derive an age.", names)
    if names := left_out["constant"]:
        findings.warn("constant", f"Left out as constant or empty: {listing(names)}.", names)


def _reason_to_leave_out(column: pd.Series, firm: pd.Series | None, asked_for: bool) -> str | None:
    distinct = column.iloc[:1000].nunique(dropna=False)
    if distinct < 2 and column.nunique(dropna=False) < 2:
        return "constant"
    if types.is_datetime64_any_dtype(column):
        return "date"
    return "identifier" if not asked_for and _is_identifier(column.dropna(), firm) else None


def _is_identifier(column: pd.Series, firm: pd.Series | None) -> bool:
    if types.is_bool_dtype(column) or (types.is_numeric_dtype(column) and (column.iloc[:1000] % 1 != 0).any()):
        return False
    name, distinct = str(column.name), column.nunique()
    if distinct < 10:
        return False
    if _ID_NAME.search(name) and distinct > len(column) / 50 and distinct > min(50, len(column) / 5):
        return True
    if types.is_numeric_dtype(column):
        counting = column.max() - column.min() < 1.05 * distinct and distinct >= 30
        return distinct > 0.98 * len(column) and bool(counting or _CODE_NAME.search(name))
    if firm is not None and distinct > max(0.8 * firm.nunique(), 20):
        return bool(firm.groupby(column).nunique().mean() < 1.2)  # another name for the firm
    return distinct > 0.5 * len(column) and distinct >= 20


def _ratios(table: Table, experiment: Experiment, barred: set[str]) -> dict[str, Expression]:
    ratios: dict[str, Expression] = {}
    for name, text in experiment.features.ratios.items():
        if name in table.frame:
            raise InputError(f"The ratio '{name}' has the name of a column. Give it another.")
        ratios[name] = Expression(text, [*table.frame, *ratios])
        for column in set(ratios[name].columns) - set(ratios):
            if column in barred:
                raise InputError(f"The ratio '{name}' uses '{column}', which cannot be a feature. Remove it.")
            numbers_of(table.frame[column], "ratio's")
    return ratios


def _describe(table: Table, name: str, used: np.ndarray, label: str) -> Variable:
    column = table.frame.loc[used, name]
    if not types.is_numeric_dtype(column):
        return Variable(name=name, label=label, levels=find_levels(column), codes=table.codes.get(name, {}))
    sizes = np.abs(column.iloc[:20_000].to_numpy(float, na_value=np.nan))
    return Variable(
        name=name,
        label=label,
        blanks=table.remarks.strays.get(name, []),
        unit=table.remarks.units.get(name, ""),
        typical=float(f"{np.median(sizes[sizes > 0]):.1g}") if (sizes > 0).any() else 0.0,
    )
