"""Turns raw scores into predictions, so that no row's PD or cut-off has seen its label."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.outcome import Outcome
from credit_bench.judging.scores import ModelScores, Step, cross_fitting, is_scored
from credit_bench.metrics.folds import weighted_mean
from credit_bench.scoring.policy import Policy

KEYS = ["row", "repeat", "fold", "y"]
_ROLES = [
    *("firm", "amount", "weight", "time", "period", "period_number", "chart_period"),
    *("segment", "term"),
]


def joined(predictions: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Adds each row's firm, amount, period and segment to a model's predictions."""
    (table,) = all_joined([predictions], rows)
    return table


def all_joined(predictions: list[pd.DataFrame], rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Joins several models' predictions. Those of the same rows share one copy of the roles."""
    numbers = None
    for table in predictions:
        if numbers is None or not np.array_equal(numbers, table["row"]):
            numbers = table["row"].to_numpy()
            at = np.searchsorted(rows["row"], numbers)
            roles = rows.filter(_ROLES).iloc[at].reset_index(drop=True)
        yield pd.concat([table.reset_index(drop=True), roles], axis=1)


def decide(
    outcome: Outcome,
    scored: pd.DataFrame,
    scores: ModelScores | np.ndarray,
    as_is: bool = False,
    level: dict[str, Any] | None = None,
) -> tuple[pd.DataFrame, Policy]:
    """Gives the predictions of the folds and the holdout, and the final model's policy.

    `level` holds what `calibrate` has set for a version, which each fold's policy then takes.
    """
    steps = cross_fitting(scored, outcome.experiment)
    if not isinstance(scores, ModelScores):
        scores = ModelScores.alike(scores, len(steps))
    parts = []
    for number, step in enumerate(steps):
        score = scores.at(number)
        policy = _policy_of(outcome, scored, score, step, as_is).model_copy(update=level)
        parts.append(policy.evidence(score[step.judged]).set_axis(np.flatnonzero(step.judged)))
    evidence = pd.concat(parts).sort_index()
    keys = scored[KEYS].iloc[evidence.index]
    table = pd.concat([keys.reset_index(drop=True), evidence.reset_index(drop=True)], axis=1)
    return table, policy


def final_policy(outcome: Outcome, scored: pd.DataFrame, score: np.ndarray) -> Policy:
    """Gives the final model's policy as `decide` does, but needs no score of the holdout."""
    last_step = cross_fitting(scored, outcome.experiment)[-1]
    return _policy_of(outcome, scored, score, last_step, as_is=False)


def _policy_of(
    outcome: Outcome, scored: pd.DataFrame, score: np.ndarray, step: Step, as_is: bool
) -> Policy:
    usable = step.learnt_from & is_scored(score)
    return outcome.policy().fitted(scored[usable], score[usable], outcome.experiment, as_is)


def figures(outcome: Outcome, table: pd.DataFrame, training: pd.DataFrame) -> dict[str, float]:
    """Gives every metric of the joined rows of one repeat."""
    found = outcome.measures(table, np.zeros(len(table), int), 1, training).draws(np.ones((1, 1)))
    return {key: float(values[0]) for key, values in found.items()}


def tuning_figures(
    outcome: Outcome, scored: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
) -> np.ndarray:
    """Gives the leaderboard's figure of the tuning metric for each mask in `subsets`."""
    in_folds = scored["fold"].to_numpy() >= 0
    rows = scored[in_folds]
    subsets = subsets[:, in_folds]
    decided = None
    per_repeat = []
    for at in rows.groupby("repeat").indices.values():
        counts = subsets[:, at].astype(float)
        found = outcome.raw_figures(rows.iloc[at], score[in_folds][at], counts)
        if found is None:
            if decided is None:
                decided, _ = decide(outcome, scored, score)
                roles = rows.filter(["amount", "weight", "period_number", "term"])
                decided = decided.join(roles.reset_index(drop=True))
            measures = outcome.measures(decided.iloc[at], np.arange(len(at)), len(at), decided)
            found = measures.draws(counts)[outcome.tuned]
        per_repeat.append(found)
    values = np.array(per_repeat)
    return weighted_mean(values, np.ones_like(values))
