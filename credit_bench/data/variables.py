"""Chooses the columns that models may use, and describes them as a schema."""

import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Experiment
from credit_bench.data.conformer import BLANK_TO_PANDAS, find_levels
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.protected import protected_columns
from credit_bench.data.roles import numbers_of
from credit_bench.data.schema import Schema, Variable
from credit_bench.errors import InputError, listing
from credit_bench.files.chunk import as_floats
from credit_bench.files.dates import FIRST_YEAR, are_digits_of_dates
from credit_bench.files.identifiers import is_identifier, is_named_as_id
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table

_TYPICAL_ROWS = 20_000  # the first ones, whose median is the typical size
_NEVER_FEATURES = ("target", "holdout_column", "incumbent", "weight", "exit", "end")


def choose_variables(
    table: Table,
    used: np.ndarray,
    roles: dict[str, str],
    experiment: Experiment,
    findings: Findings,
    codes: dict[str, list[float]],
) -> Schema:
    """Returns the schema of the features and ratios, as the `used` rows show them."""
    data = experiment.data
    frame = table.frame
    names = [*frame, *experiment.features.ratios]
    only, keep = (
        [resolve(name, names, f"'{key}' list") for name in getattr(data, key)]
        for key in ("only", "keep")
    )
    known = dict.fromkeys([*names, *table.all_columns])
    drop = [resolve(name, known, "'drop' list") for name in data.drop]
    numeric = [found for name in data.numeric for found in matching(name, frame)]
    barred = {name for role, name in roles.items() if role in _NEVER_FEATURES}
    barred.update(protected_columns(table, data, roles))
    if asked := barred & {*keep}:
        raise InputError(
            f"Column '{asked.pop()}' holds the outcome, the split, the weight, the incumbent or a "
            "protected group. It cannot be a feature, so take it out of --keep."
        )
    keys = {roles[role] for role in ("group", "time") if role in roles}
    aside = barred | set(drop) | (keys - {*keep, *only})
    aside.update(found for name in data.economy for found in matching(name, frame))
    firm = frame.loc[used, roles["group"]] if "group" in roles else None
    left_out: dict[str, list[str]] = {"identifier": [], "date": [], "constant": []}
    features: list[str] = []
    for name in frame:
        if name not in aside and (not only or name in only + keep):
            asked_for = name in keep + only + numeric
            is_index = table.meaning(name).is_index
            if reason := _reason_to_leave_out(frame.loc[used, name], firm, asked_for, is_index):
                left_out[reason].append(name)
            else:
                features.append(name)
    _report(left_out, findings)
    ratios = _ratios(table, experiment, barred)
    wanted = set(only) & set(ratios) or set(ratios)
    ratios = _chosen_ratios(ratios, wanted - set(drop), list(frame))
    if not features and not ratios:
        raise InputError(
            "No column is left to predict from. Check --drop, or add columns that describe the "
            "borrowers."
        )
    in_ratios = [name for ratio in ratios.values() for name in ratio.columns if name in frame]
    inputs = list(dict.fromkeys(features + in_ratios))
    table.require(inputs)
    labels = {name: table.meaning(name).label or name for name in names}
    labels |= {resolve(name, names, "label"): label for name, label in data.labels.items()}
    described = {
        name: _describe(table, name, used, labels[name], codes.get(name, [])) for name in inputs
    }
    derived = [
        Variable(name=name, label=labels[name], formula=ratio.text)
        for name, ratio in ratios.items()
    ]
    ids = {*keys, *left_out["identifier"], *filter(is_named_as_id, drop)}
    return Schema(
        inputs=list(described.values()),
        variables=[described[name] for name in features] + derived,
        ids=[name for name in frame if name in ids],
        missing=table.origin.missing,
        decimal=table.origin.decimal,
    )


def _report(left_out: dict[str, list[str]], findings: Findings) -> None:
    reasons = {
        "identifier": "as identifiers: {} (to use one, list it in --keep)",
        "date": "as dates: {} (name one as --time, or work out an age)",
        "constant": "as constant or empty: {}",
    }
    for kind, names in left_out.items():
        if names:
            findings.note(kind, f"Left out {reasons[kind].format(listing(names))}.", names)


def _reason_to_leave_out(
    column: pd.Series, firm: pd.Series | None, asked_for: bool, is_index: bool
) -> str | None:
    if column.iloc[:1000].nunique(dropna=False) < 2 and column.nunique(dropna=False) < 2:
        return "constant"
    if types.is_datetime64_any_dtype(column):
        return "date"
    if not asked_for and _holds_long_dates(column):
        return "date"
    if not asked_for and is_identifier(column.dropna(), firm, is_index):
        return "identifier"
    return None


def _holds_long_dates(column: pd.Series) -> bool:
    """Tells whether all numbers are dates such as 19930705."""
    if column.dtype.kind not in "if" or not column.min() >= FIRST_YEAR * 10_000:
        return False
    return are_digits_of_dates(np.unique(column.dropna()))


def _ratios(table: Table, experiment: Experiment, barred: set[str]) -> dict[str, Expression]:
    ratios: dict[str, Expression] = {}
    for name, text in experiment.features.ratios.items():
        if name in table.frame:
            raise InputError(f"The ratio '{name}' has the name of a column. Give it another.")
        ratios[name] = Expression(text, [*table.frame, *ratios])
        for column in set(ratios[name].columns) - set(ratios):
            if column in barred:
                raise InputError(
                    f"The ratio '{name}' uses '{column}', which cannot be a feature. Remove it."
                )
            numbers_of(table.frame[column], "ratio's", table.places)
    return ratios


def _chosen_ratios(
    ratios: dict[str, Expression], wanted: set[str], columns: list[str]
) -> dict[str, Expression]:
    """Returns the wanted ratios. One that is not wanted is written out inside those that use it."""
    chosen: dict[str, Expression] = {}
    others: dict[str, str] = {}
    for name, ratio in ratios.items():
        text = ratio.written_out(others)
        if name in wanted:
            chosen[name] = Expression(text, [*columns, *chosen])
        else:
            others[name] = text
    return chosen


def _describe(
    table: Table, name: str, used: np.ndarray, label: str, codes: list[float]
) -> Variable:
    column = table.frame.loc[used, name]
    meaning = table.meaning(name)
    variable = Variable(
        name=name,
        label=label,
        blanks=list(meaning.missing_words),
        missing_ranges=meaning.missing_ranges,
        had_blanks=bool(column.hasnans),
    )
    if not types.is_numeric_dtype(column):
        variable.levels = find_levels(column)
        variable.codes = meaning.codes
        # Pandas may have made them out of these words.
        if table.parsed_elsewhere and column.hasnans:
            variable.blanks += [word for word in BLANK_TO_PANDAS if word not in variable.levels]
        return variable
    variable.blanks += meaning.lost_words
    variable.unit = meaning.unit
    variable.special = codes
    values = variable.measured(as_floats(column))
    variable.span = _span_of(values[np.isfinite(values)])
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    if not len(sizes):
        sizes = np.zeros(1)
    variable.typical = float(f"{np.median(sizes[:_TYPICAL_ROWS]):.1g}")
    variable.smallest = _to_one_digit(sizes.min(), ROUND_FLOOR)
    variable.largest = _to_one_digit(sizes.max(), ROUND_CEILING)
    return variable


def _span_of(values: np.ndarray) -> tuple[float, float] | None:
    """Returns the range, rounded outwards so that its ends are no borrower's values."""
    if not len(values):
        return None
    low, high = (Decimal(repr(float(end))) for end in (values.min(), values.max()))
    step = Decimal(10) ** (high - low).adjusted()
    ends = math.floor(low / step) * step, math.ceil(high / step) * step
    return max(float(ends[0]), -sys.float_info.max), min(float(ends[1]), sys.float_info.max)


def _to_one_digit(size: float, rounding: str) -> float:
    rounded = float(Context(prec=1, rounding=rounding).create_decimal(repr(float(size))))
    return min(rounded, sys.float_info.max)
