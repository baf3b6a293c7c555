"""Turns a typed table and the experiment's settings into the arrays that a benchmark runs on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import NO_GROUP, Data, Experiment
from credit_bench.data.book import Book, read_book
from credit_bench.data.conformer import Conformer
from credit_bench.data.economy import Economy, check_settings
from credit_bench.data.findings import Findings
from credit_bench.data.history import (
    NO_ROW,
    add_changes,
    audit_history,
    hint_at_history,
    previous_input,
)
from credit_bench.data.matrix import Matrix, matrix_of_rows
from credit_bench.data.performance import load_tables
from credit_bench.data.periods import Calendar
from credit_bench.data.protected import Groups, protected_columns, read_groups
from credit_bench.data.roles import read_incumbent
from credit_bench.data.schema import Schema, Variable
from credit_bench.data.simulate import simulate_panel
from credit_bench.data.special import declared_codes, report_codes
from credit_bench.data.targets import Labels, read_flags
from credit_bench.data.twins import fingerprints, link_twins
from credit_bench.data.variables import choose_variables
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import as_floats
from credit_bench.files.source import fetch, is_openml
from credit_bench.files.table import Table
from credit_bench.metrics.weighting import Weights, weights_in
from credit_bench.records import TermForm


@dataclass
class Dataset:
    """A table as numbers, with the roles of its rows.

    `rows` has one line per row of `x`: row, y, firm, amount, and those of weight, segment, stratum,
    marked and incumbent that the experiment names. A time column adds those of `Timeline.columns`.
    """

    x: np.ndarray
    rows: pd.DataFrame
    schema: Schema
    ratio_inputs: dict[str, np.ndarray]  # the columns that feed a ratio without being features
    classes: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)
    firm_names: pd.Series | None = None
    findings: Findings = field(default_factory=Findings)
    sha256: str = ""
    # Per class, the labels that stand for it.
    target_values: list[list[str]] = field(default_factory=list)
    in_percent: bool = False  # whether the target's bare numbers were percentages
    other_labels: list[str] = field(default_factory=list)  # of the target, which stand for no class
    calendar: Calendar | None = None
    workout_periods: int = 0  # that nearly all workouts take
    term_form: TermForm | None = None
    economy: Economy | None = None
    groups: Groups = field(default_factory=dict)  # they stay in memory, and no run stores them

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
    """Loads the given frame, or else the simulated panel, public set or file that `data` names."""
    if frame is not None:
        return load_tables(frame, data)
    if data.simulate:
        table = load_tables(simulate_panel(data.simulate.firms, data.simulate.seed), data)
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
        return load_tables(public.frame, data)
    return load_tables(data.path, data)


def build_dataset(table: Table, experiment: Experiment, labels: Labels) -> Dataset:
    """Builds the data set. Its questions stay in its `findings`, unless reading cannot go on."""
    data = experiment.data
    if not data.target:
        raise InputError(
            "Name the column that marks defaults with --target. Columns: "
            f"{listing(table.all_columns, 20)}."
        )
    if (data.exit or data.has_term) and not data.follows_loans:
        flag = "--exit" if data.exit else "--term"
        raise InputError(
            f"{flag} is for a label that is built from a panel. Add --event within, --event "
            "status or --outcome lifetime. If each row is a whole loan, add --end."
        )
    if data.economy:
        check_settings(data)
    findings = Findings()
    with findings.asking_first():
        book = read_book(table, data, experiment.features, labels, findings)
        return _dataset_of(book, experiment, labels, findings)


def _dataset_of(book: Book, experiment: Experiment, labels: Labels, findings: Findings) -> Dataset:
    table, data, roles = book.table, book.data, book.roles
    assert book.target is not None
    codes = declared_codes(table, data)
    _check_left(book.rows, roles, book.target.classes)
    is_used = np.zeros(len(table.frame), bool)
    is_used[book.rows.index] = True
    is_used = labels.taken_rows(is_used, findings)
    schema = choose_variables(table, is_used, roles, experiment, findings, codes)
    _pass_on_remarks(table, schema, roles, findings)
    if experiment.features.history:
        add_changes(schema, book, experiment.features.history)
    used = np.flatnonzero(is_used)
    matrix = matrix_of_rows(Conformer(schema), table, used)
    x = matrix.x
    if experiment.features.missing == "complete":
        complete = _complete_rows(schema, x, findings)
        x = np.asfortranarray(x[complete])
        used = used[complete]
    for variable, values in zip(schema.variables, x.T, strict=True):
        variable.had_blanks = bool(np.isnan(values).any())
    report_codes(schema.variables, x, findings)

    rows = _finished(book.rows.loc[used].reset_index(drop=True), table, roles)
    if matrix.previous:
        is_sample = bool(data.weight or experiment.validation.population_rate)
        audit_history(schema, rows, matrix.previous.previous[used] != NO_ROW, is_sample, findings)
    elif {"group", "time"} <= set(roles) and not (data.end or data.performance):
        hint_at_history(rows, findings)
    if data.group != NO_GROUP:
        firm = with_twins(x, rows["firm"], schema.variables, findings)
        if "marked" in rows:
            rows["named_firm"] = rows["firm"]
        rows["firm"] = firm
    names = book.firm_names
    return Dataset(
        x=x,
        rows=rows,
        schema=schema,
        ratio_inputs=_ratio_inputs(table, schema, matrix, used),
        classes=book.target.classes,
        roles=roles,
        firm_names=None if names is None else names.iloc[used].reset_index(drop=True),
        findings=findings,
        sha256=table.sha256,
        target_values=book.target.values,
        in_percent=book.target.in_percent,
        other_labels=book.target.other_labels,
        calendar=book.calendar,
        workout_periods=book.workout_periods,
        term_form=book.term_form,
        economy=book.economy,
        groups=read_groups(table, data, protected_columns(table, data, roles), used, codes),
    )


def stored_dataset(table: Table, schema: Schema, rows: pd.DataFrame) -> Dataset:
    """Returns the very rows of a stored benchmark, as one of its models reads them."""
    used = rows["row"].to_numpy()
    matrix = matrix_of_rows(Conformer(schema), table, used)
    return Dataset(matrix.x, rows, schema, _ratio_inputs(table, schema, matrix, used))


def with_twins(
    x: np.ndarray, firm: pd.Series, variables: list[Variable], findings: Findings
) -> np.ndarray:
    """Returns each row's borrower, where one may stand under several ids, or under none."""
    named = pd.factorize(firm, sort=True)[0]
    is_category = np.array([variable.levels is not None for variable in variables])
    joined = link_twins(x, named, is_category)
    if joined is not named:
        findings.note(
            "twins",
            "Rows that are copies or near copies stay together as one borrower, which makes "
            f"{plural(int(joined.max()) + 1, 'borrower')} of {named.max() + 1:,} (change that "
            "with --group none).",
        )
    return joined


def _check_left(rows: pd.DataFrame, roles: dict[str, str], classes: list[str]) -> None:
    if rows.empty:
        raise InputError(
            "Every row was set aside. Loosen features.rules, lower --horizon, or name the last "
            "period whose outcomes are complete with --outcomes-until."
        )
    if "weight" in roles and len(left := rows["y"].unique()) == 1:
        label = "one and the same label"
        if left[0] in range(len(classes)):
            label = f"a {classes[left[0]]}"
        raise InputError(
            f"Only rows with {label} have a weight above 0. Give the other rows a weight too."
        )


def _finished(rows: pd.DataFrame, table: Table, roles: dict[str, str]) -> pd.DataFrame:
    """Adds the roles that only a benchmark has to its rows."""
    rows = rows.drop(columns=["is_known", "is_closed", "life"], errors="ignore")
    rows["firm"] = pd.factorize(rows["firm"], sort=True)[0]
    if "holdout_column" in roles:
        marks = table.frame[roles["holdout_column"]].iloc[rows["row"]]
        rows["marked"] = read_flags(marks, table.places)
    if "incumbent" in roles:
        pds = table.frame[roles["incumbent"]].iloc[rows["row"]]
        rows["incumbent"] = read_incumbent(pds, table.places)
    if "amount" in roles and not (rows["amount"] > 0).any():
        raise InputError(
            f"The amount column '{roles['amount']}' has no value above zero. Name another column, "
            "or leave out --amount."
        )
    return rows


def _ratio_inputs(
    table: Table, schema: Schema, matrix: Matrix, used: np.ndarray
) -> dict[str, np.ndarray]:
    hidden = [variable.name for variable in schema.inputs if variable.name not in schema.names]
    inputs = {name: as_floats(table.frame[name])[used] for name in hidden}
    if matrix.previous:
        changes = [previous_input(variable) for variable in schema.variables if variable.change_of]
        before = matrix.previous.values_before(slice(None))[used]
        inputs |= dict(zip(changes, before.T, strict=True))
    return inputs


def _pass_on_remarks(
    table: Table, schema: Schema, roles: dict[str, str], findings: Findings
) -> None:
    """Notes what the reader had to settle, for the columns that matter."""
    inputs = [variable.name for variable in schema.inputs]
    measured = [name for role, name in roles.items() if role != "group"]
    for name in dict.fromkeys(inputs + measured + findings.columns("identifier")):
        if name in table.remarks.warnings:
            findings.note("reading", table.remarks.warnings[name], [name])


def _complete_rows(schema: Schema, x: np.ndarray, findings: Findings) -> np.ndarray:
    """Marks the rows with no blank. A firm's first row has no changes, and counts all the same."""
    needed = [variable.change_of is None for variable in schema.variables]
    complete = ~np.isnan(x[:, needed]).any(axis=1)
    count = plural(int((~complete).sum()), "row")
    findings.note("incomplete", f"Set aside {count} with a missing value.")
    if not complete.any():
        raise InputError("Every row has a missing value. Set features.missing to impute.")
    return complete


def refuse_counted_rows(dataset: Dataset, bands: np.ndarray) -> None:
    """Refuses a table with one row per cell and label, whose weight says how many there are.

    The folds would put a cell's defaults on one side and its good borrowers on the other.
    """
    if "weight" not in dataset.roles or "group" in dataset.roles:
        return
    cells = dataset.rows.filter(["time"]).assign(features=fingerprints(dataset.x))
    is_split = cells.duplicated(keep=False).to_numpy()
    is_rare = bands != np.bincount(bands, dataset.weights).argmax()
    if cells.assign(y=dataset.y).duplicated().any() or is_split[is_rare].mean() <= 0.5:
        return
    raise InputError(
        f"The table has one row for each kind of borrower and outcome, with their number in "
        f"'{dataset.roles['weight']}'. Such rows cannot be dealt into folds. Expand them to one "
        "row per borrower, and leave out --weight. In pandas: table.loc[table.index.repeat(counts)]"
    )
