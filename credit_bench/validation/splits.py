"""The holdout and the folds. Firms stay whole, except out of time, where they recur on purpose."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError, plural

HOLDOUT, TRAINING_ONLY, UNUSED = -1, -2, -3
LEAD_IN = TRAINING_ONLY  # the fold of rows that are scored only to teach the first folds
FINAL = "final"
_INNER_FOLDS, _MONTE_CARLO_SHARE, _MOST_LEFT_OUT = 3, 0.3, 5000
_TOO_FEW = "The {} periods have too few defaults for out-of-time folds. Lower validation.folds."
_LEAD_IN_SHARE = 0.3
_LEAD_IN_DEFAULTS = 20  # on each side; fewer give a worse map than folds of firms that use all of them


@dataclass
class Split:
    train: np.ndarray
    test: np.ndarray
    repeat: int = 0
    fold: int = 0


@dataclass
class Plan:
    """Tasks name a split by its key. FINAL trains on all development rows and tests on the holdout."""

    splits: dict[str, Split]
    outer: list[str] = field(default_factory=list)  # give the out-of-fold predictions
    tuning: list[str] = field(default_factory=list)
    inner: dict[str, list[str]] = field(default_factory=dict)  # nested: what each outer split tunes on
    averaged: list[str] = field(default_factory=list)  # whose models may be averaged in place of a refit
    lead_in: list[str] = field(default_factory=list)  # out of time: splits within the first fold's training rows
    earlier: dict[str, list[str]] = field(default_factory=dict)  # out of time: the folds whose outcomes each knows

    def advisers(self, folds: list[str]) -> dict[str, list[str]]:
        """For each split, the splits whose validation curves may choose its round count."""
        if self.lead_in:
            return {key: self.earlier.get(key) or self.lead_in for key in [*self.lead_in, *folds]}
        advisers = {}
        for key in folds:
            others = [other for other in folds if other != key]
            same_repeat = [other for other in others if self.splits[other].repeat == self.splits[key].repeat]
            advisers[key] = same_repeat or others  # a Monte Carlo repeat has one split
        return advisers

    def add(self, prefix: str, splits: list[Split]) -> list[str]:
        named = {f"{prefix}{split.repeat}.{split.fold}": split for split in splits}
        self.splits |= named
        return list(named)

    def fold_columns(self, rows: int) -> dict[str, np.ndarray]:
        """Each row's fold, as `fold` for the first repeat and `fold_1` and so on for the others."""
        blank = np.full(rows, UNUSED, np.int32)
        blank[self.splits[FINAL].train], blank[self.splits[FINAL].test] = TRAINING_ONLY, HOLDOUT
        columns: dict[str, np.ndarray] = {}
        for split in (self.splits[key] for key in self.outer):
            columns.setdefault(f"fold_{split.repeat}" if split.repeat else "fold", blank.copy())[split.test] = (
                split.fold
            )
        return columns


def make_plan(rows: pd.DataFrame, classes: list[str], experiment: Experiment, findings: Findings) -> Plan:
    settings, seed = experiment.validation, experiment.seed
    if settings.scheme == "out_of_time":
        return _out_of_time(rows, classes, experiment, findings)
    held = (
        rows["marked"].to_numpy()
        if "marked" in rows
        else _draw(rows, settings.holdout, np.random.default_rng([seed, 0]))
    )
    development = np.flatnonzero(~held & ~_looks_into_holdout(rows, held, experiment.periods_left_out, findings))
    rng = np.random.default_rng([seed, 1])
    _check_enough(rows.iloc[development], classes, 3 if settings.scheme == "leave_one_out" else settings.folds)
    plan = Plan({FINAL: Split(development, np.flatnonzero(held))})
    if settings.scheme == "monte_carlo":
        drawn = [_draw(rows.iloc[development], _MONTE_CARLO_SHARE, rng) for _ in range(max(settings.repeats or 10, 2))]
        splits = [Split(development[~test], development[test], repeat) for repeat, test in enumerate(drawn)]
    else:
        repeats = settings.repeats or (3 if settings.scheme == "repeated" else 1)
        splits = [
            split for repeat in range(repeats) for split in _folds(rows, development, settings.folds, rng, repeat)
        ]
    plan.outer = plan.tuning = plan.add("", splits)
    plan.averaged = plan.outer[: settings.folds]
    if settings.scheme == "leave_one_out":
        plan.outer, plan.averaged = plan.add("one/", _leave_one_out(rows, development)), []
    if settings.scheme == "nested":
        plan.inner = {
            key: plan.add(f"{key}/", _folds(rows, plan.splits[key].train, _INNER_FOLDS, rng)) for key in plan.outer
        }
    _check_firms_apart(plan, rows, findings)
    return plan


def _looks_into_holdout(rows: pd.DataFrame, held: np.ndarray, left_out: int, findings: Findings) -> np.ndarray:
    """Where a holdout column marks the latest periods, the rows whose labels reach into them."""
    none = np.zeros(len(rows), bool)
    if not left_out or "marked" not in rows or held.all() or not held.any():
        return none
    if rows["time"][held].min() <= rows["time"][~held].max():
        return none
    period = rows["period_number"].to_numpy()
    overlapping = ~held & (period >= period[held].min() - left_out)
    findings.note("split", f"Left out {plural(int(overlapping.sum()), 'row')} whose labels look into the holdout.")
    return overlapping


def _dealing_order(rows: pd.DataFrame, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each row's firm, and each firm's place in a queue where like firms stand together in random order."""
    firm, y = pd.factorize(rows["firm"], sort=True)[0], rows["y"].to_numpy()
    total = np.bincount(firm, y)
    usual = np.ceil(total / np.bincount(firm)) if y.max(initial=0) < 2 else np.round(total / np.bincount(firm))
    stratum = np.zeros(len(total), int)
    if "stratum" in rows:
        stratum[firm] = pd.factorize(rows["stratum"], sort=True)[0]
    return firm, np.argsort(np.lexsort((rng.random(len(total)), total, stratum, usual)))


def _draw(rows: pd.DataFrame, share: float, rng: np.random.Generator) -> np.ndarray:
    firm, place = _dealing_order(rows, rng)
    place = place + rng.random()
    return (np.floor((place + 1) * share) > np.floor(place * share))[firm]


def _folds(rows: pd.DataFrame, among: np.ndarray, folds: int, rng: np.random.Generator, repeat: int = 0) -> list[Split]:
    firm, place = _dealing_order(rows.iloc[among], rng)
    fold = place[firm] % folds
    return [Split(among[fold != k], among[fold == k], repeat, k) for k in range(folds)]


def _leave_one_out(rows: pd.DataFrame, among: np.ndarray) -> list[Split]:
    firm, among = pd.factorize(rows["firm"].iloc[among], sort=True)[0], among.astype(np.int32)
    if firm.max() >= _MOST_LEFT_OUT:
        raise InputError(
            f"leave_one_out takes up to {_MOST_LEFT_OUT:,} firms, and there are {firm.max() + 1:,}. Use kfold."
        )
    return [Split(among[firm != k], among[firm == k], 0, k) for k in range(firm.max() + 1)]


def _check_enough(development: pd.DataFrame, classes: list[str], least: int) -> None:
    firms = development.groupby("y")["firm"].nunique().reindex(range(len(classes)), fill_value=0)
    if (firms >= least).sum() < 2:
        raise InputError(
            f"The folds need at least {least} firms with a {classes[firms.argmin()]} outside the holdout, and there "
            f"are {firms.min()}. Add data, or lower validation.folds or validation.holdout."
        )


def _check_firms_apart(plan: Plan, rows: pd.DataFrame, findings: Findings) -> None:
    firm = rows["firm"].to_numpy()
    for key, split in plan.splits.items():
        if not (shared := len(np.unique(firm[split.test][np.isin(firm[split.test], firm[split.train])]))):
            continue
        if key != FINAL:
            raise RunError(f"The split {key} shares firms between its sides. This is a fault in credit-bench.")
        if "time" not in rows or rows["time"].iloc[split.test].min() <= rows["time"].iloc[split.train].max():
            raise InputError(
                f"The holdout column puts rows of {plural(shared, 'firm')} on both sides, which would flatter every "
                "model. Mark whole firms, or mark the latest periods and name --time."
            )
        findings.note("split", f"The holdout is later in time, and {plural(shared, 'firm')} recur in it.")


def _out_of_time(rows: pd.DataFrame, classes: list[str], experiment: Experiment, findings: Findings) -> Plan:
    if "time" not in rows:
        raise InputError("The scheme out_of_time needs the column of periods. Name it with --time.")
    left_out = experiment.periods_left_out
    period = rows["period_number"].to_numpy()
    first_held = _first_held_period(rows, experiment.validation.holdout)
    development = period < first_held - left_out
    splits = [
        Split(np.flatnonzero(period < block[0] - left_out), np.flatnonzero(np.isin(period, block)), 0, fold)
        for fold, block in enumerate(_blocks_of_periods(np.unique(period[development]), experiment, findings))
    ]
    y = rows["y"].to_numpy()
    tested = np.concatenate([split.test for split in splits])
    for what, among in (("earliest", splits[0].train), ("validation", tested)):
        if not _has_two_classes(y[among], least=2):
            raise InputError(_TOO_FEW.format(what))
    plan = Plan({FINAL: Split(np.flatnonzero(development), np.flatnonzero(period >= first_held))})
    plan.outer = plan.tuning = plan.add("", splits)
    plan.lead_in = plan.add("lead/", _lead_in(rows, splits[0].train, experiment, findings))
    for key in plan.outer:
        known_until = period[plan.splits[key].test].min() - left_out
        closed = [other for other in plan.outer if period[plan.splits[other].test].max() < known_until]
        plan.earlier[key] = [other for other in closed if _has_two_classes(y[plan.splits[other].test], least=1)]
    return plan


def _has_two_classes(y: np.ndarray, least: int) -> bool:
    return bool((np.bincount(y) >= least).sum() >= 2)


def _first_held_period(rows: pd.DataFrame, share: float) -> float:
    """Infinite where there is no holdout."""
    period = rows["period_number"].to_numpy()
    if "marked" in rows:
        first_held = period[rows["marked"]].min(initial=np.inf)
        if (rows["marked"] != (period >= first_held)).any():
            raise InputError(
                "Out of time, the holdout column must mark the latest periods, whole. Correct it, or drop it."
            )
        return float(first_held)
    if not share:
        return np.inf
    periods, sizes = np.unique(period, return_counts=True)
    rows_before = sizes.cumsum() - sizes
    return float(periods[np.abs(rows_before - (1 - share) * len(rows)).argmin()])


def _blocks_of_periods(periods: np.ndarray, experiment: Experiment, findings: Findings) -> list[np.ndarray]:
    """The periods that each fold tests. One more block, and the periods left out, come before the first."""
    left_out, wanted = experiment.periods_left_out, experiment.validation.folds
    usable = periods[periods >= periods.min(initial=np.inf) + left_out]
    folds = min(wanted, len(usable) - 1)
    if folds < 2:
        raise InputError(
            f"Out-of-time folds need {3 + left_out} periods before the holdout and its gap, and there are "
            f"{len(periods)}. Add periods, or lower validation.holdout or validation.gap, or check --horizon."
        )
    if folds < wanted:
        findings.note("split", f"The periods allow {folds} walk-forward folds, not {wanted}.")
    return np.array_split(usable, folds + 1)[1:]


def _lead_in(rows: pd.DataFrame, among: np.ndarray, experiment: Experiment, findings: Findings) -> list[Split]:
    """The first fold has no earlier one to learn from, so its own training rows are split."""
    period = rows["period_number"].to_numpy()[among]
    start = np.quantile(period, 1 - _LEAD_IN_SHARE, method="higher")
    by_time = Split(among[period < start - experiment.periods_left_out], among[period >= start])
    y = rows["y"].to_numpy()
    if all(_has_two_classes(y[side], _LEAD_IN_DEFAULTS) for side in (by_time.train, by_time.test)):
        splits, how = [by_time], "by time"
    else:
        firms = rows.iloc[among].groupby("y")["firm"].nunique()
        folds = min(_INNER_FOLDS, firms.nlargest(2).min())
        if folds < 2:
            raise InputError(_TOO_FEW.format("earliest"))
        splits = _folds(rows, among, folds, np.random.default_rng([experiment.seed, 2]))
        how = "by firm, since they have too few periods or defaults for a split by time"
    findings.note(
        "split",
        "Each fold takes its settings, calibration and cut-off from earlier folds. The first takes each model's "
        f"default settings, and learns the rest from its own training rows, split {how}.",
    )
    return splits
