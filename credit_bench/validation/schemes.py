"""Makes the splits that a validation scheme asks for, and checks that firms stay apart."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment, Validation
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError, plural
from credit_bench.validation.out_of_time import walk_forward
from credit_bench.validation.splits import (
    FINAL,
    INNER_FOLDS,
    Plan,
    Split,
    draw_firms,
    folds_of_firms,
    pairs_of_folds,
)

_MONTE_CARLO_SHARE = 0.3  # of the firms are tested in each draw
_MONTE_CARLO_DRAWS = 10
_REPEATS = 3  # of the scheme `repeated`
_FEWEST_AVERAGED = 4  # folds; without two of fewer, a model has too little to learn from
_MOST_LEFT_OUT = 5000  # firms; each costs a fit
_FEWEST_LEFT_OUT = 3  # firms of a class, so that every fit has two


def make_plan(
    rows: pd.DataFrame,
    classes: list[str],
    experiment: Experiment,
    findings: Findings,
    cuts_windows: bool = False,
) -> Plan:
    """`rows` have the `band` of their label, and `classes` names the bands."""
    settings = experiment.validation
    if settings.scheme == "out_of_time":
        return walk_forward(rows, experiment, findings, cuts_windows)
    if "marked" in rows:
        held = rows["marked"].to_numpy()
    else:
        held = draw_firms(rows, settings.holdout, np.random.default_rng([experiment.seed, 0]))
    overlapping = _looks_into_holdout(rows, held, experiment.periods_left_out, findings)
    development = np.flatnonzero(~held & ~overlapping & ~_twins_of_holdout(rows, held, findings))
    fewest_firms = _FEWEST_LEFT_OUT if settings.scheme == "leave_one_out" else settings.folds
    _check_enough(rows.iloc[development], classes, fewest_firms)
    rng = np.random.default_rng([experiment.seed, 1])
    plan = Plan({FINAL: Split(development, np.flatnonzero(held))})
    plan.outer = plan.tuning = plan.add("", _random_splits(rows, development, settings, rng))
    if settings.scheme == "leave_one_out":
        plan.outer = plan.add("one/", _leave_one_out(rows, development))
    elif settings.scheme != "monte_carlo" and settings.folds >= _FEWEST_AVERAGED:
        plan.averaged = plan.outer[: settings.folds]
        plan.paired = plan.add("pair/", pairs_of_folds([plan.splits[key] for key in plan.averaged]))
    if settings.scheme == "nested":
        for key in plan.outer:
            plan.inner[key] = plan.add(
                f"{key}/", folds_of_firms(rows, plan.splits[key].train, INNER_FOLDS, rng)
            )
    _check_firms_apart(plan, rows, findings)
    return plan


def _random_splits(
    rows: pd.DataFrame, among: np.ndarray, settings: Validation, rng: np.random.Generator
) -> list[Split]:
    splits = []
    if settings.scheme == "monte_carlo":
        for repeat in range(max(settings.repeats or _MONTE_CARLO_DRAWS, 2)):
            tested = draw_firms(rows.iloc[among], _MONTE_CARLO_SHARE, rng)
            splits.append(Split(among[~tested], among[tested], repeat))
        return splits
    usual = _REPEATS if settings.scheme == "repeated" else 1
    for repeat in range(settings.repeats or usual):
        splits += folds_of_firms(rows, among, settings.folds, rng, repeat)
    return splits


def _looks_into_holdout(
    rows: pd.DataFrame, held: np.ndarray, left_out: int, findings: Findings
) -> np.ndarray:
    """Where a holdout column marks the latest periods, the rows whose labels reach into them."""
    none = np.zeros(len(rows), bool)
    if not left_out or "marked" not in rows or held.all() or not held.any():
        return none
    if rows["time"][held].min() <= rows["time"][~held].max():
        return none
    period = rows["period_number"].to_numpy()
    overlapping = ~held & (period >= period[held].min() - left_out)
    findings.note(
        "split",
        f"Left out {plural(int(overlapping.sum()), 'row')} whose labels look into the holdout.",
    )
    return overlapping


def _twins_of_holdout(rows: pd.DataFrame, held: np.ndarray, findings: Findings) -> np.ndarray:
    """Whoever marked the holdout did not know the twins. A later holdout may hold known firms."""
    is_later = "time" in rows and rows["time"][held].min() > rows["time"][~held].max()
    if "named_firm" not in rows or is_later:
        return np.zeros(len(rows), bool)
    is_joined, is_named = (rows[key].isin(rows[key][held]) for key in ("firm", "named_firm"))
    is_twin = (is_joined & ~is_named).to_numpy()
    if is_twin.any():
        count = plural(int(is_twin.sum()), "row")
        findings.note("split", f"Left out {count} whose twin is in the holdout.")
    return is_twin


def _leave_one_out(rows: pd.DataFrame, among: np.ndarray) -> list[Split]:
    firm = pd.factorize(rows["firm"].iloc[among], sort=True)[0]
    among = among.astype(np.int32)
    if firm.max() >= _MOST_LEFT_OUT:
        raise InputError(
            f"leave_one_out takes up to {_MOST_LEFT_OUT:,} firms, and there are "
            f"{firm.max() + 1:,}. Use kfold."
        )
    return [Split(among[firm != k], among[firm == k], 0, k) for k in range(firm.max() + 1)]


def _check_enough(development: pd.DataFrame, classes: list[str], least: int) -> None:
    firms = development.groupby("band")["firm"].nunique().reindex(range(len(classes)), fill_value=0)
    if (firms >= least).sum() < 2:
        raise InputError(
            f"The folds need at least {least} firms with a {classes[firms.argmin()]} outside the "
            f"holdout, and there are {firms.min()}. Add data, or lower validation.folds or "
            "validation.holdout."
        )


def _check_firms_apart(plan: Plan, rows: pd.DataFrame, findings: Findings) -> None:
    firm = rows["firm"].to_numpy()
    for key, split in plan.splits.items():
        tested = firm[split.test]
        shared = len(np.unique(tested[np.isin(tested, firm[split.train])]))
        if not shared:
            continue
        if key != FINAL:
            raise RunError(
                f"The split {key} shares firms between its sides. This is a fault in credit-bench."
            )
        if (
            "time" not in rows
            or rows["time"].iloc[split.test].min() <= rows["time"].iloc[split.train].max()
        ):
            raise InputError(
                f"The holdout column puts rows of {plural(shared, 'firm')} on both sides, which "
                "would flatter every model. Mark whole firms, or mark the latest periods and "
                "name --time. If each row is another borrower, add --group none."
            )
        findings.remark(
            "split",
            f"The holdout is later in time, and {plural(shared, 'firm')} appear in it again.",
        )
