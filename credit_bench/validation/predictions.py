"""From raw scores to the table of predictions, where no row's PD or cut-off has seen that row's label."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from credit_bench.validation.outcomes import Outcome
from credit_bench.validation.policies import Policy
from credit_bench.validation.splits import FINAL, HOLDOUT, Plan

KEYS = ["row", "repeat", "fold", "y"]
_ENOUGH_DEFAULTS = 100  # to pin a default rate within about a tenth
_MOST_BLOCKS = 20  # leave-one-out has a fold per firm, and is calibrated in this many blocks


def slots_for(rows: pd.DataFrame, plan: Plan, keys: list[str]) -> pd.DataFrame:
    """The rows that these splits test, one after the other, with their repeat and fold."""
    splits = [plan.splits[key] for key in keys]
    sizes = [len(split.test) for split in splits]
    folds = [HOLDOUT if key == FINAL else split.fold for key, split in zip(keys, splits, strict=True)]
    table = rows[["row", "y", "firm", "amount"]].iloc[np.concatenate([split.test for split in splits])]
    repeat = np.repeat([split.repeat for split in splits], sizes).astype(np.int16)
    return table.reset_index(drop=True).assign(repeat=repeat, fold=np.repeat(folds, sizes).astype(np.int32))


def joined(predictions: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Predictions with each row's firm, amount, period and segment."""
    roles = rows[[name for name in ("firm", "amount", "time", "period", "segment") if name in rows]]
    found = roles.iloc[np.searchsorted(rows["row"], predictions["row"])]
    return pd.concat([predictions.reset_index(drop=True), found.reset_index(drop=True)], axis=1)


def cross_fitting(slots: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of masks: what to learn from, and where to apply it. The last pair is all folds and the holdout."""
    row, development = slots["row"].to_numpy(), slots["fold"].to_numpy() != HOLDOUT
    block = np.where(development, slots["repeat"].to_numpy(int) * _MOST_BLOCKS + slots["fold"] % _MOST_BLOCKS, -1)
    for number in np.unique(block[development]):
        yield development & ~np.isin(row, row[block == number]), block == number
    yield development, ~development


def decide(
    outcome: Outcome, slots: pd.DataFrame, score: np.ndarray, as_is: bool = False
) -> tuple[pd.DataFrame, Policy]:
    """The predictions, and the policy that the final model uses."""
    parts = []
    for learn, apply in cross_fitting(slots):
        if outcome.experiment.validation.scheme == "out_of_time":
            learn = _nearest_folds(slots, learn, apply)
        policy = outcome.fit_policy(slots[learn], score[learn], as_is)
        parts.append(policy.evidence(score[apply]).set_axis(np.flatnonzero(apply)))
    table = pd.concat([slots[KEYS].reset_index(drop=True), pd.concat(parts).sort_index()], axis=1)
    if "sample_pd" in table:
        table["sample_pd"] = table["sample_pd"].fillna(table["pd"])
    return table, policy


def _nearest_folds(slots: pd.DataFrame, learn: np.ndarray, apply: np.ndarray) -> np.ndarray:
    """Walking forward, a fold's scores have the level of its own past, so distant folds would mislead a map."""
    fold, y = slots["fold"].to_numpy(), slots["y"].to_numpy()
    here = fold[apply].max(initial=HOLDOUT)
    distance = np.abs(fold - (fold.max() + 1 if here == HOLDOUT else here))
    for reach in np.unique(distance[learn]):
        near = learn & (distance <= reach)
        if near.sum() - np.bincount(y[near]).max() >= _ENOUGH_DEFAULTS:
            return near
    return learn


def figures(outcome: Outcome, table: pd.DataFrame, training: pd.DataFrame) -> dict[str, float]:
    """Every metric of joined rows, pooled."""
    found = outcome.measures(table, np.zeros(len(table), int), 1, training).draws(np.ones((1, 1)))
    return {key: float(values[0]) for key, values in found.items()}


def objective(outcome: Outcome, slots: pd.DataFrame, score: np.ndarray) -> tuple[float, list[float]]:
    """The tuning metric, pooled within each repeat and averaged; and its value on each fold."""
    quick = outcome.quick(slots[:1], score[:1]) is not None
    table = slots if quick else decide(outcome, slots, score)[0].assign(amount=slots["amount"])

    def value(at: np.ndarray) -> float:
        found = outcome.quick(slots.iloc[at], score[at])
        return figures(outcome, table.iloc[at], table)[outcome.tuned] if found is None else found

    pooled = pd.Series([value(at) for at in slots.groupby("repeat").indices.values()]).mean()
    return float(pooled), [value(at) for at in slots.groupby(["repeat", "fold"]).indices.values()]
