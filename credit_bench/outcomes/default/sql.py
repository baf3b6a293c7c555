"""Writes the last steps of a query: the PD, the decision and the grade."""

import numpy as np
from scipy.special import expit

from credit_bench.models.protocols import PointsTable
from credit_bench.outcomes.default.policy import LendingPolicy
from credit_bench.scoring.policy import LEAST_PD
from credit_bench.scoring.sql import case, clipped, edge, number, operand
from credit_bench.scoring.sql_models import logistic
from credit_bench.scoring.sql_query import Writer


def answer(writer: Writer) -> dict[str, str]:
    """Writes each column of the answer as SQL."""
    sql = writer.sql
    policy = writer.scorer.policy
    assert isinstance(policy, LendingPolicy)
    member = writer.scorer.scorecard
    points = {}
    if member is None:
        pd, declined = _from_score(writer, policy, writer.score())
    else:
        scorecard = member.estimator.card()
        points["points"] = writer.add_sum(writer.point_terms(member), scorecard.base, "points")
        pd, declined = _from_points(writer, policy, scorecard, points["points"])
    if policy.grade_pds:
        pd = _at_level(writer, policy, pd)
    columns = {
        "pd": pd,
        "decision": case([(declined, "'decline'")], "'accept'"),
        "grade": _by_grade(pd, policy, [sql.text(grade) for grade in policy.scale]),
    }
    if policy.grade_pds:
        columns["grade_pd"] = sql.double(_by_grade(pd, policy, list(map(number, policy.grade_pds))))
    return columns | points


def _by_grade(pd: str, policy: LendingPolicy, values: list[str]) -> str:
    conditions = [f"{pd} <= {edge(highest)}" for highest in policy.scale.values()]
    return case(list(zip(conditions, values, strict=True))[:-1], values[-1], indent="  ")


def _at_level(writer: Writer, policy: LendingPolicy, fitted: str) -> str:
    moved = f"({writer.logit(fitted)} + {operand(policy.level_shift)})"
    pd = writer.add("at_level", "The PD at the level that was set.", logistic(moved, writer.sql))
    if not policy.floor:
        return pd
    return writer.add("floored", "No PD is under the floor.", clipped(pd, policy.floor, 1))


def _from_points(
    writer: Writer, policy: LendingPolicy, scorecard: PointsTable, points: str
) -> tuple[str, str]:
    """Writes the PD, and the condition for declining, which is a least number of points."""
    if scorecard.calibration is None:
        log_odds = writer.add(
            "log_odds", "The points as log-odds of default.", writer.raw(scorecard, points)
        )
        pd, _ = _from_score(
            writer,
            policy,
            writer.add("score", "The model's score.", logistic(log_odds, writer.sql)),
        )
    else:
        doubling = -np.log(2) / scorecard.per_point
        even = -scorecard.offset / scorecard.per_point
        halvings = f"({writer.sql.double(points)} - {operand(even)}) / {float(f'{doubling:.12g}')}"
        exact = f"1 / (1 + {writer.sql.call('POWER(CAST(2 AS DOUBLE), arg0)', halvings)})"
        purpose = (
            f"The odds are even at {even:.2f} points, and {doubling:.6g} points more halve them."
        )
        pd = writer.add(
            "pd",
            "No PD is certain.",
            clipped(writer.add("card_pd", purpose, exact), LEAST_PD, 1 - LEAST_PD),
        )
    lowest = scorecard.base + sum(each.points.min() for each in scorecard.used)
    highest = scorecard.base + sum(each.points.max() for each in scorecard.used)
    totals = np.arange(lowest, highest + 1)
    is_declined = policy.evidence(expit(scorecard.raw_log_odds(totals)))["declined"]
    return pd, f"{points} < {number(lowest + is_declined.sum())}"


def _from_score(writer: Writer, policy: LendingPolicy, score: str) -> tuple[str, str]:
    """Writes the PD, and the condition for declining."""
    pd = writer.calibrated(score, policy.calibration)
    if policy.shift:
        shifted = f"({writer.logit(pd)} + {operand(policy.shift)})"
        pd = writer.add(
            "shifted", "The PD at the population's default rate.", logistic(shifted, writer.sql)
        )
    return pd, f"{pd if policy.cutoff_on == 'pd' else score} > {edge(policy.cutoff)}"
