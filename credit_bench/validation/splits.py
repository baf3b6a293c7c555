"""The holdout and the folds. Firms stay whole, except out of time, where they recur on purpose."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.config.settings import Validation
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError, plural

HOLDOUT, TRAINING_ONLY, UNUSED = -1, -2, -3
FINAL = "final"
_INNER_FOLDS, _MONTE_CARLO_SHARE, _MOST_LEFT_OUT = 3, 0.3, 5000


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


def make_plan(rows: pd.DataFrame, classes: list[str], settings: Validation, seed: int, findings: Findings) -> Plan:
    if settings.scheme == "out_of_time":
        return _out_of_time(rows, classes, settings, findings)
    held = (
        rows["marked"].to_numpy()
        if "marked" in rows
        else _draw(rows, settings.holdout, np.random.default_rng([seed, 0]))
    )
    development, rng = np.flatnonzero(~held), np.random.default_rng([seed, 1])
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


def _out_of_time(rows: pd.DataFrame, classes: list[str], settings: Validation, findings: Findings) -> Plan:
    if "time" not in rows:
        raise InputError("The scheme out_of_time needs the column of periods. Name it with --time.")
    period = pd.factorize(rows.groupby("period")["time"].transform("min"), sort=True)[0]
    before = np.r_[0, np.bincount(period).cumsum()]
    first_held = (
        int(np.abs(before[:-1] - (1 - settings.holdout) * len(rows)).argmin()) if settings.holdout else len(before) - 1
    )
    if "marked" in rows:
        first_held = int(period[rows["marked"]].min(initial=len(before) - 1))
        if (rows["marked"] != (period >= first_held)).any():
            raise InputError(
                "Out of time, the holdout column must mark the latest periods, whole. Correct it, or drop it."
            )
    end = first_held - settings.gap * (first_held < len(before) - 1)
    folds = min(settings.folds, end - settings.gap - 1)
    if folds < 2:
        raise InputError(
            f"Out-of-time folds need {3 + settings.gap} periods before the holdout and its gap, and there are "
            f"{max(end, 0)}. Add periods, or lower validation.holdout or validation.gap."
        )
    if folds < settings.folds:
        findings.note("split", f"The periods allow {folds} walk-forward folds, not {settings.folds}.")
    blocks = np.array_split(np.arange(settings.gap, end), folds + 1)[1:]
    splits = [
        Split(np.flatnonzero(period < block[0] - settings.gap), np.flatnonzero(np.isin(period, block)), 0, fold)
        for fold, block in enumerate(blocks)
    ]
    for what, among in (("earliest", splits[0].train), ("validation", np.concatenate([s.test for s in splits]))):
        if (np.bincount(rows["y"].iloc[among], minlength=len(classes)) >= 2).sum() < 2:
            raise InputError(f"The {what} periods have too few defaults for out-of-time folds. Lower validation.folds.")
    plan = Plan({FINAL: Split(np.flatnonzero(period < end), np.flatnonzero(period >= first_held))})
    plan.outer = plan.tuning = plan.add("", splits)
    return plan
