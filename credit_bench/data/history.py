"""Adds each firm's changes since its previous period to a schema, and audits them."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar
from credit_bench.data.schema import History, Schema, Variable
from credit_bench.errors import InputError, listing
from credit_bench.files.layout import resolve
from credit_bench.files.table import Table

# A column is an amount if a tenth of its values are larger than this. Ratios and counts seldom are.
_AMOUNT_SIZE, _AMOUNT_SHARE = 10, 0.1
_TELLING_GAP = 0.2  # between the classes, in the share of rows that have a previous one
_STANDARD_ERRORS = 4
_MANY_GAPS = 0.25  # of the rows after a firm's first
_WORTH_A_HINT = 0.3  # of the rows have a previous one


def add_changes(
    schema: Schema,
    table: Table,
    roles: dict[str, str],
    calendar: Calendar | None,
    experiment: Experiment,
) -> None:
    if calendar is None or "group" not in roles:
        raise InputError(
            "--history compares each firm with its previous period. Name both --group and --time."
        )
    schema.history = History(
        group=roles["group"],
        time=roles["time"],
        calendar=calendar,
        date_order=experiment.data.date_order,
    )
    for variable in _followed(schema, roles, experiment.features.history):
        name = f"{variable.name}_change"
        while name in table.frame or name in schema.names:
            name += "_"
        is_amount = _is_amount(variable, table)
        schema.variables.append(
            Variable(
                name=name,
                label=f"Change in {variable.label}",
                unit="%" if is_amount else "",
                change_of=variable.name,
                is_relative=is_amount,
            )
        )


def _followed(schema: Schema, roles: dict[str, str], asked: bool | list[str]) -> list[Variable]:
    if isinstance(asked, list):
        names = dict.fromkeys(
            resolve(name, schema.names, "history, among the features") for name in asked
        )
        variables = [schema.named(name) for name in names]
        if categories := [each.name for each in variables if each.levels is not None]:
            raise InputError(
                f"features.history needs numbers, and lists the category {listing(categories)}. "
                "Remove it."
            )
        return variables
    keys = (roles["group"], roles["time"])
    variables = [each for each in schema.variables if each.levels is None and each.name not in keys]
    if not variables:
        raise InputError("--history follows numbers, and no feature is one. Remove it.")
    return variables


def _is_amount(variable: Variable, table: Table) -> bool:
    if variable.formula or variable.unit == "%":
        return False
    values = variable.measured(table.frame[variable.name].to_numpy(float, na_value=np.nan))
    known = values[~np.isnan(values)]
    return bool(np.count_nonzero(np.abs(known) > _AMOUNT_SIZE) > _AMOUNT_SHARE * len(known))


def audit_history(
    schema: Schema,
    rows: pd.DataFrame,
    has_previous: np.ndarray,
    is_sample: bool,
    findings: Findings,
) -> None:
    changes = [variable for variable in schema.variables if variable.change_of]
    note = f"{has_previous.mean():.0%} of the rows have their previous period."
    for is_relative, how in ((True, "a share of the previous value"), (False, "the difference")):
        if names := [each.change_of for each in changes if each.is_relative == is_relative]:
            note += f" The change is {how} for {listing(names)}."
    findings.note("history", note)
    if not has_previous.any():
        raise InputError(
            "No row has its previous period, so --history has nothing to add. Check --group and "
            "--time, give the length of a period with --period, or remove --history."
        )
    advice = "Sample whole firms, or keep the other rows in the file with the weight 0."
    y = rows["y"].to_numpy()
    first = rows.groupby("firm")["period_number"].transform("min")
    is_later = (rows["period_number"] > first).to_numpy()
    has_gap = ~has_previous[is_later]
    if _tells_the_label(has_previous, y):
        found = (
            f"{has_previous[y == 1].mean():.0%} of the defaults have a previous row, and "
            f"{has_previous[y == 0].mean():.0%} of the others"
        )
        if is_sample or (pd.Series(has_gap).groupby(y[is_later]).mean() > _MANY_GAPS).any():
            findings.ask(
                "history",
                f"{found}, so the rows seem to be sampled by their outcome, and the history gives "
                f"the label away. {advice} Or remove --history.",
            )
        else:
            findings.remark("history", f"{found}, so the models learn from a firm's being new.")
    elif is_sample and has_gap.mean() > _MANY_GAPS:
        findings.warn(
            "history",
            "Many rows lack their previous period. If rows were sampled one by one, their "
            f"history is unlike that of the borrowers whom you will score. {advice}",
        )


def _tells_the_label(has_previous: np.ndarray, y: np.ndarray) -> bool:
    labels, counts = np.unique(y, return_counts=True)
    if list(labels) != [0, 1]:
        return False
    gap = abs(has_previous[y == 1].mean() - has_previous[y == 0].mean())
    error = np.sqrt(has_previous.var() * (1 / counts).sum())
    return bool(gap > max(_TELLING_GAP, _STANDARD_ERRORS * error))


def hint_at_history(rows: pd.DataFrame, findings: Findings) -> None:
    """For a run on a panel that does without."""
    firm = rows["firm"].to_numpy()
    period = rows["period_number"].to_numpy()
    order = np.lexsort((period, firm))
    steps = np.diff(period[order])[np.diff(firm[order]) == 0]
    if steps.all() and np.count_nonzero(steps == 1) >= _WORTH_A_HINT * len(rows):
        findings.remark(
            "history_hint",
            "This is a panel. Add --history to give the models each firm's change since its "
            "previous period.",
        )
