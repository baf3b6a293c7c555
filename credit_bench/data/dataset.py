"""From a typed table and the experiment's settings to the arrays that a benchmark runs on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Experiment, Features
from credit_bench.data import roles as read
from credit_bench.data.conformer import Conformer
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, read_timeline
from credit_bench.data.schema import Schema
from credit_bench.data.simulate import simulate_panel
from credit_bench.data.special import declared_codes, report_codes
from credit_bench.data.targets import Target, read_flags
from credit_bench.data.variables import choose_variables
from credit_bench.data.weights import read_weights
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Places
from credit_bench.files.columns import read_words
from credit_bench.files.frames import LONGEST_EXACT
from credit_bench.files.table import Table, load_table
from credit_bench.metrics.weighting import Weights, weights_in

TargetReader = Callable[[pd.Series, Data, dict[str, str], Places], Target]


@dataclass
class Dataset:
    """A table as numbers, with the roles of its rows.

    `rows` has one line per row of `x`: row, y, firm, amount, and those of weight, segment, stratum,
    marked and incumbent that the experiment names. A time column adds those of `Timeline.columns`.
    """

    x: np.ndarray
    rows: pd.DataFrame
    schema: Schema
    classes: list[str]
    roles: dict[str, str]
    firm_names: pd.Series | None
    findings: Findings
    sha256: str
    target_values: list[list[str]]  # per class, the labels that stand for it
    calendar: Calendar | None
    ratio_inputs: dict[str, np.ndarray]  # the columns that feed a ratio without being features

    @property
    def y(self) -> np.ndarray:
        return self.rows["y"].to_numpy()

    @property
    def firm(self) -> np.ndarray:
        return self.rows["firm"].to_numpy()

    @property
    def weights(self) -> Weights:
        return weights_in(self.rows)


def open_table(data: Data, frame: Any = None, known: Collection[str] = ()) -> Table:
    if frame is not None:
        return load_table(frame, data)
    if data.simulate:
        table = load_table(simulate_panel(data.simulate.firms, data.simulate.seed), data)
        table.remarks.notes.append("The data is simulated: no real borrower is in it.")
        return table
    if not data.path:
        raise InputError(
            "No table was given. Name a file with --data, or under data.path in the experiment "
            "file."
        )
    return load_table(data.path, data, known=known)


def build_dataset(table: Table, experiment: Experiment, read_target: TargetReader) -> Dataset:
    data = experiment.data
    frame = table.frame
    findings = Findings()
    roles = read.find_roles(table, data)
    if frame.empty:
        raise InputError("The table has a header but no rows. Export it again.")
    target = read_target(
        frame[roles["target"]], data, table.meaning(roles["target"]).codes, table.places
    )
    for note in table.remarks.notes + target.notes:
        findings.note("reading", note)
    for warning in table.remarks.file_warnings:
        findings.warn("encoding", warning)
    for warning in target.warnings:
        findings.warn("label", warning, [roles["target"]])
    names = read.firm_names(frame[roles["group"]]) if "group" in roles else None
    _check_ids_are_whole(table, roles, findings)
    codes = declared_codes(table, data)
    rows = _role_columns(table, roles, target, names)
    rows["amount"] = rows["amount"].mask(
        rows["amount"].isin(codes.get(roles.get("amount", ""), []))
    )
    calendar = _add_periods(rows, table, roles, data, findings)
    used = (target.y >= 0) & _dated(rows, roles, findings)
    if "weight" in roles:
        rows["weight"] = read_weights(frame[roles["weight"]], used, table.places, findings)
        used = used & (rows["weight"].to_numpy() > 0)
        _check_classes_left(target, used)
    if data.event == "last_row":
        rows["y"] = _event_on_last_row(rows, data, findings)
    used &= _passes_rules(
        table, rows["y"].to_numpy(), used, experiment.features, len(target.classes), codes, findings
    )
    _check_left(used)
    schema = choose_variables(table, used, roles, experiment, findings, codes)
    left_out = findings.columns("identifier")
    measured = [name for role, name in roles.items() if role != "group"]
    for name in dict.fromkeys(
        [*(variable.name for variable in schema.inputs), *measured, *left_out]
    ):
        if name in table.remarks.warnings:
            findings.warn("reading", table.remarks.warnings[name], [name])
    x = Conformer(schema).matrix(table.chunk(np.flatnonzero(used)))
    if experiment.features.missing == "complete":
        complete = ~np.isnan(x).any(axis=1)
        findings.note(
            "incomplete", f"Set aside {plural(int((~complete).sum()), 'row')} with a missing value."
        )
        x = np.asfortranarray(x[complete])
        used[used] = complete
        _check_left(used)
    for variable, values in zip(schema.variables, x.T, strict=True):
        variable.had_blanks = bool(np.isnan(values).any())
    report_codes(schema.variables, x, findings)
    rows = _finish_rows(rows[used].reset_index(drop=True), table, roles, findings)
    names = None if names is None else names[used].reset_index(drop=True)
    hidden = [variable.name for variable in schema.inputs if variable.name not in schema.names]
    inputs = {name: frame[name].to_numpy(float, na_value=np.nan)[used] for name in hidden}
    return Dataset(
        x,
        rows,
        schema,
        target.classes,
        roles,
        names,
        findings,
        table.sha256,
        target.values,
        calendar,
        inputs,
    )


def _check_left(used: np.ndarray) -> None:
    if not used.any():
        raise InputError(
            "Every row was set aside. Loosen features.rules, or set features.missing to impute."
        )


def _check_classes_left(target: Target, used: np.ndarray) -> None:
    left = np.unique(target.y[used])
    if len(left) == 1:
        raise InputError(
            f"Only rows with a {target.classes[left[0]]} have a weight above 0. Give the other "
            "rows a weight too."
        )


def _check_ids_are_whole(table: Table, roles: dict[str, str], findings: Findings) -> None:
    firms = table.frame[roles["group"]] if "group" in roles else None
    if firms is not None and firms.dtype.kind == "f" and (firms.abs() >= LONGEST_EXACT).any():
        findings.warn(
            "firm",
            f"The ids in '{firms.name}' were stored as floating-point numbers, which lose the "
            "last digits of ids this long, so several firms may count as one. Export them as "
            "text, or give us the file and not pandas' table.",
            [str(firms.name)],
        )


def _role_columns(
    table: Table, roles: dict[str, str], target: Target, names: pd.Series | None
) -> pd.DataFrame:
    frame = table.frame
    rows = pd.DataFrame({"row": np.arange(len(frame)), "y": target.y})
    rows["firm"] = rows["row"] if names is None else read.firm_numbers(names)
    if "amount" in roles:
        rows["amount"] = read.numbers_of(frame[roles["amount"]], "amount", table.places)
    else:
        rows["amount"] = 1.0
    for role, name in (("segment", "segment"), ("stratify", "stratum")):
        if role in roles:
            rows[name] = read_words(frame[roles[role]]).fillna("(missing)")
    return rows


def _add_periods(
    rows: pd.DataFrame, table: Table, roles: dict[str, str], data: Data, findings: Findings
) -> Calendar | None:
    if "time" not in roles:
        if (data.horizon or 1) > 1:
            raise InputError(
                "--horizon counts periods, so it needs the column of periods. Name it with --time."
            )
        return None
    firm = rows["firm"].to_numpy() if "group" in roles else None
    timeline = read_timeline(table.frame[roles["time"]], firm, table.places)
    for name, values in timeline.columns().items():
        rows[name] = values
    note = f"One period in '{roles['time']}' is a {timeline.calendar.period_name}."
    if data.horizon:
        note += f" The label looks {plural(data.horizon, 'period')} ahead."
    findings.note("time", note)
    return timeline.calendar


def _dated(rows: pd.DataFrame, roles: dict[str, str], findings: Findings) -> np.ndarray:
    undated = rows["time"].isna().to_numpy() if "time" in rows else np.zeros(len(rows), bool)
    if count := int((undated & (rows["y"] >= 0)).sum()):
        findings.warn(
            "time",
            f"Set aside {plural(count, 'row')} with no time in '{roles['time']}'.",
            [roles["time"]],
        )
    return ~undated


def _event_on_last_row(rows: pd.DataFrame, data: Data, findings: Findings) -> np.ndarray:
    """Runs before any row is dropped, or the event would slide to an earlier year."""
    if data.grades or not (data.group and data.time):
        raise InputError(
            "'event: last_row' needs a default flag, --group and --time. Name them, or remove it."
        )
    last = read.last_rows(rows["firm"].to_numpy(), rows["time"].fillna(-np.inf).to_numpy())
    y = np.where((rows["y"] == 1) & ~last, 0, rows["y"])
    flagged = int((rows["y"] == 1).sum())
    events = int((y == 1).sum())
    findings.note(
        "event",
        f"A default counts on a firm's last row only: {flagged:,} flagged rows give {events:,}.",
    )
    lost = rows.loc[rows["y"] == 1, "firm"].nunique() - events
    if lost:
        findings.warn(
            "event",
            f"'event: last_row' drops the default of {plural(lost, 'firm')} not flagged at the "
            "end.",
        )
    return y


def _passes_rules(
    table: Table,
    y: np.ndarray,
    used: np.ndarray,
    features: Features,
    classes: int,
    codes: dict[str, list[float]],
    findings: Findings,
) -> np.ndarray:
    passes = np.ones(len(y), bool)
    for text in features.rules:
        rule = Expression(text, table.frame)
        table.require(rule.columns)
        columns = {}
        for name in rule.columns:  # like a blank, a special code breaks no rule
            values = read.numbers_of(table.frame[name], "rule's", table.places)
            columns[name] = np.where(np.isin(values, codes.get(name, [])), np.nan, values)
        broken = used & (rule.values(columns, len(y), features.tolerance) == 0)
        if not rule.is_check:
            raise InputError(f"The rule '{text}' must be a comparison, such as 'debt <= assets'.")
        if classes == 2:
            among = f", {plural(int((y[broken] == 1).sum()), 'default')} among them"
        else:
            among = ""
        findings.note("rule", f"The rule '{text}' drops {plural(int(broken.sum()), 'row')}{among}.")
        passes &= ~broken
    return passes


def _finish_rows(
    rows: pd.DataFrame, table: Table, roles: dict[str, str], findings: Findings
) -> pd.DataFrame:
    rows["firm"] = pd.factorize(rows["firm"], sort=True)[0]
    if "holdout_column" in roles:
        rows["marked"] = read_flags(
            table.frame[roles["holdout_column"]].iloc[rows["row"]], table.places
        )
    if "incumbent" in roles:
        rows["incumbent"] = read.read_incumbent(
            table.frame[roles["incumbent"]].iloc[rows["row"]], table.places
        )
    missing = int(rows["amount"].isna().sum())
    negative = int((rows["amount"] < 0).sum())
    if "amount" in roles and not (rows["amount"] > 0).any():
        raise InputError(
            f"The amount column '{roles['amount']}' has no value above zero. Name another, or none."
        )
    if missing or negative:
        message = (
            f"'{roles['amount']}' has {missing:,} missing and {negative:,} negative amounts. They "
            "count as 0 in money."
        )
        findings.warn("amount", message, [roles["amount"]])
    rows["amount"] = rows["amount"].fillna(0).clip(lower=0)
    return rows
