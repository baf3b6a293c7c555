"""Splits by period: the holdout is the latest, and each fold trains on earlier ones."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError
from credit_bench.validation.splits import (
    FINAL,
    INNER_FOLDS,
    Plan,
    Split,
    folds_of_firms,
)

_TOO_FEW = "The {} periods have too few defaults for out-of-time folds. Lower validation.folds."
_FINAL_FOLDS = 5  # the stored model's map is worth more fits than that of a fold
_HOW_FOLDS_LEARN = (
    "Each fold takes its settings from earlier folds. The first takes each model's default "
    "settings. Every calibration and cut-off is learnt on folds of firms within the model's own "
    "training periods."
)


def walk_forward(
    rows: pd.DataFrame, experiment: Experiment, findings: Findings, cuts_windows: bool
) -> Plan:
    """With `cuts_windows`, models also train on the rows whose labels reach into a test part."""
    if "time" not in rows:
        raise InputError("The scheme out_of_time needs the column of periods. Name it with --time.")
    left_out = experiment.periods_left_out
    period = rows["period_number"].to_numpy()
    first_held = _first_held_period(rows, experiment.validation.holdout)
    gap = experiment.validation.gap if cuts_windows else left_out
    development = period < first_held - gap
    splits = [
        Split(
            np.flatnonzero(period < block[0] - gap),
            np.flatnonzero(np.isin(period, block)),
            0,
            fold,
        )
        for fold, block in enumerate(
            _blocks_of_periods(np.unique(period[development]), experiment, findings)
        )
    ]
    band = rows["band"].to_numpy()
    tested = np.concatenate([split.test for split in splits])
    for what, among in (("earliest", splits[0].train), ("validation", tested)):
        if not _has_two_bands(band[among], least=2):
            raise InputError(_TOO_FEW.format(what))
    plan = Plan({FINAL: Split(np.flatnonzero(development), np.flatnonzero(period >= first_held))})
    plan.outer = plan.tuning = plan.add("", splits)
    rng = np.random.default_rng([experiment.seed, 2])
    for key, folds in (dict.fromkeys(plan.outer, INNER_FOLDS) | {FINAL: _FINAL_FOLDS}).items():
        inner = _folds_within(rows, plan.splits[key].train, folds, rng)
        plan.within[key] = plan.add(f"{key}/", inner)
    plan.initial = plan.within[plan.outer[0]]
    findings.remark("split", _HOW_FOLDS_LEARN)
    for key in plan.outer:
        known_until = period[plan.splits[key].test].min() - left_out
        closed = [
            other for other in plan.outer if period[plan.splits[other].test].max() < known_until
        ]
        plan.earlier[key] = [
            other for other in closed if _has_two_bands(band[plan.splits[other].test], least=1)
        ]
    return plan


def _has_two_bands(band: np.ndarray, least: int) -> bool:
    return bool((np.bincount(band) >= least).sum() >= 2)


def _first_held_period(rows: pd.DataFrame, share: float) -> float:
    """Infinite where there is no holdout."""
    period = rows["period_number"].to_numpy()
    if "marked" in rows:
        first_held = period[rows["marked"]].min(initial=np.inf)
        if (rows["marked"] != (period >= first_held)).any():
            raise InputError(
                "Out of time, the holdout column must mark the latest periods, whole. Correct "
                "it, or drop it."
            )
        return float(first_held)
    if not share:
        return np.inf
    periods, sizes = np.unique(period, return_counts=True)
    rows_before = sizes.cumsum() - sizes
    return float(periods[np.abs(rows_before - (1 - share) * len(rows)).argmin()])


def _blocks_of_periods(
    periods: np.ndarray, experiment: Experiment, findings: Findings
) -> list[np.ndarray]:
    """The periods that each fold tests.

    One more block, and the periods left out, come before the first.
    """
    left_out = experiment.periods_left_out
    wanted = experiment.validation.folds
    usable = periods[periods >= periods.min(initial=np.inf) + left_out]
    folds = min(wanted, len(usable) - 1)
    if folds < 2:
        raise InputError(
            f"Out-of-time folds need {3 + left_out} periods before the holdout and its gap, and "
            f"there are {len(periods)}. Add periods, or lower validation.holdout or "
            "validation.gap, or check --horizon."
        )
    if folds < wanted:
        findings.note("split", f"The periods allow {folds} walk-forward folds, not {wanted}.")
    return np.array_split(usable, folds + 1)[1:]


def _folds_within(
    rows: pd.DataFrame, train: np.ndarray, wanted: int, rng: np.random.Generator
) -> list[Split]:
    firms = rows.iloc[train].groupby("band")["firm"].nunique()
    folds = min(wanted, firms.nlargest(2).min())
    if folds < 2:
        raise InputError(_TOO_FEW.format("earliest"))
    return folds_of_firms(rows, train.astype(np.int32), folds, rng)
