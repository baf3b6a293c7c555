"""From a typed table and the experiment's settings to the arrays that a benchmark runs on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Experiment
from credit_bench.data import roles as read
from credit_bench.data.conformer import Conformer
from credit_bench.data.findings import Findings
from credit_bench.data.history import add_changes, audit_history
from credit_bench.data.matrix import matrix_of_rows
from credit_bench.data.periods import Calendar
from credit_bench.data.previous import NO_ROW
from credit_bench.data.protected import Groups, protected_columns, read_groups
from credit_bench.data.ratios import previous_input
from credit_bench.data.rows import check_left, choose_rows, finish_rows
from credit_bench.data.schema import Schema
from credit_bench.data.simulate import simulate_panel
from credit_bench.data.special import declared_codes, report_codes
from credit_bench.data.targets import Labels
from credit_bench.data.variables import choose_variables
from credit_bench.errors import InputError, plural
from credit_bench.files.openml import fetch, is_openml
from credit_bench.files.table import Table, load_table
from credit_bench.metrics.weighting import Weights, weights_in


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
    groups: Groups  # they stay in memory, and no run stores them

    @property
    def y(self) -> np.ndarray:
        return self.rows["y"].to_numpy()

    @property
    def firm(self) -> np.ndarray:
        return self.rows["firm"].to_numpy()

    @property
    def weights(self) -> Weights:
        return weights_in(self.rows)


def open_table(data: Data, frame: Any = None) -> Table:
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
    if is_openml(data.path):
        public = fetch(data.path)
        data.target = data.target or public.target
        return load_table(public.frame, data)
    return load_table(data.path, data)


def build_dataset(table: Table, experiment: Experiment, labels: Labels) -> Dataset:
    data = experiment.data
    findings = Findings()
    roles = read.find_roles(table, data)
    if table.frame.empty:
        raise InputError("The table has a header but no rows. Export it again.")
    column = table.frame[roles["target"]]
    target = labels.read_target(column, data, table.meaning(roles["target"]).codes, table.places)
    for note in table.remarks.notes + target.notes:
        findings.note("reading", note)
    for warning in table.remarks.file_warnings:
        findings.warn("encoding", warning)
    for warning in target.warnings:
        findings.warn("label", warning, [roles["target"]])

    codes = declared_codes(table, data)
    chosen = choose_rows(table, roles, target, labels, experiment, codes, findings)
    schema = choose_variables(table, chosen.used, roles, experiment, findings, codes)
    _pass_on_warnings(table, schema, roles, findings)
    if experiment.features.history:
        add_changes(schema, table, roles, chosen.calendar, experiment)
    used = np.flatnonzero(chosen.used)
    matrix = matrix_of_rows(Conformer(schema), table, used)
    x = matrix.x
    if experiment.features.missing == "complete":
        complete = _complete_rows(schema, x, findings)
        x = np.asfortranarray(x[complete])
        used = used[complete]
    for variable, values in zip(schema.variables, x.T, strict=True):
        variable.had_blanks = bool(np.isnan(values).any())
    report_codes(schema.variables, x, findings)

    rows = finish_rows(chosen.rows.iloc[used].reset_index(drop=True), table, roles, findings)
    hidden = [variable.name for variable in schema.inputs if variable.name not in schema.names]
    inputs = {name: table.frame[name].to_numpy(float, na_value=np.nan)[used] for name in hidden}
    if matrix.previous:
        changes = [previous_input(variable) for variable in schema.variables if variable.change_of]
        inputs |= dict(
            zip(changes, matrix.previous.values_before(slice(None))[used].T, strict=True)
        )
        is_sample = bool(data.weight or experiment.validation.population_rate)
        audit_history(schema, rows, matrix.previous.previous[used] != NO_ROW, is_sample, findings)
    names = (
        None if chosen.firm_names is None else chosen.firm_names.iloc[used].reset_index(drop=True)
    )
    return Dataset(
        x=x,
        rows=rows,
        schema=schema,
        classes=target.classes,
        roles=roles,
        firm_names=names,
        findings=findings,
        sha256=table.sha256,
        target_values=target.values,
        calendar=chosen.calendar,
        ratio_inputs=inputs,
        groups=read_groups(table, data, protected_columns(table, data, roles), used, codes),
    )


def _pass_on_warnings(
    table: Table, schema: Schema, roles: dict[str, str], findings: Findings
) -> None:
    """What the reader doubted, for the columns that matter."""
    inputs = [variable.name for variable in schema.inputs]
    measured = [name for role, name in roles.items() if role != "group"]
    for name in dict.fromkeys(inputs + measured + findings.columns("identifier")):
        if name in table.remarks.warnings:
            findings.warn("reading", table.remarks.warnings[name], [name])


def _complete_rows(schema: Schema, x: np.ndarray, findings: Findings) -> np.ndarray:
    """A firm's first row has no changes, and is complete all the same."""
    needed = [variable.change_of is None for variable in schema.variables]
    complete = ~np.isnan(x[:, needed]).any(axis=1)
    findings.note(
        "incomplete", f"Set aside {plural(int((~complete).sum()), 'row')} with a missing value."
    )
    check_left(complete)
    return complete
