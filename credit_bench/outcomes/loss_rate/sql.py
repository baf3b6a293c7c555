"""Writes the steps of a query from its variables to a loss rate."""

import numpy as np

from credit_bench.learners.member import Member
from credit_bench.outcomes.loss_rate.policy import LossPolicy
from credit_bench.scoring.sql import case, clipped, number, operand, total
from credit_bench.scoring.sql_models import logistic
from credit_bench.scoring.sql_query import Writer

# The normal tail by formula 26.2.17 of Abramowitz and Stegun, since SQL has no error function.
_TAIL = (0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429)
_TAIL_SCALE = 0.2316419
_FARTHEST_Z = 30


def answer(writer: Writer) -> dict[str, str]:
    """Writes each column of the answer as SQL."""
    shares = []
    for part, members in writer.scorer.parts:
        each = [_of_member(writer, member, part.name) for member in members]
        score = writer.add(
            "score", f"The prediction of {part.name}.", f"({total(each)}) / {len(each)}"
        )
        shares.append(f"{number(part.weight)} * {writer.calibrated(score, part.calibration)}")
    blend = writer.add("blend", "The weighted mean of the models.", total(shares))
    policy = writer.scorer.policy
    assert isinstance(policy, LossPolicy)
    rate = writer.calibrated(blend, policy.calibration)
    if policy.level_shift or policy.floor:
        factor = np.exp(policy.level_shift)
        scaled = writer.add("scaled", "At the level that was set.", f"{number(factor)} * ({rate})")
        lowest = policy.floor or policy.lowest
        rate = writer.add("limited", "Within its limits.", clipped(scaled, lowest, policy.highest))
    return {"loss_rate": rate}


def _of_member(writer: Writer, member: Member, name: str) -> str:
    if member.sql_form == "trees":
        return writer.sum_of_trees(member, f"One model of {name}.")
    estimator = member.estimator
    index = writer.sum_of_slopes(member, "index")
    form = getattr(estimator, "form", "identity")
    if form == "logistic":
        return writer.add("rate", "The index as a rate.", logistic(index, writer.sql))
    if form == "two_stage":
        chance = writer.add("chance", "The chance of any loss.", logistic(index, writer.sql))
        size = writer.sum_of_slopes(member, "size", 1)
        rate = f"{chance} * {size} + (1 - {chance}) * {operand(estimator.otherwise_)}"
        return writer.add("rate", "That chance, times the size of a loss.", rate)
    if form == "tobit":
        rate = _mean_above(writer, index, estimator.scale_)
        if estimator.is_capped_:
            rate += f" - {_mean_above(writer, f'({index} - 1)', estimator.scale_)}"
        return writer.add("rate", "The mean of the censored rate.", rate)
    return index


def _mean_above(writer: Writer, centre: str, scale: float) -> str:
    """Writes the mean of a normal variable whose negative values count as 0."""
    distance = clipped(f"ABS({centre} / {number(scale)})", 0, _FARTHEST_Z)
    z = writer.add(
        "z", "The distance to the limit, in standard deviations.", writer.sql.double(distance)
    )
    step = writer.add("tail_step", "For the normal tail.", f"1 / (1 + {_TAIL_SCALE} * {z})")
    series = "0"
    for factor in reversed(_TAIL):
        series = f"{step} * ({operand(factor)} + {series})"
    density = f"EXP(-{z} * {z} / 2) / {number(np.sqrt(2 * np.pi))}"
    beyond = f"{number(scale)} * {density} * (1 - {z} * {series})"
    whole = f"{case([(f'{centre} > 0', centre)], '0')} + {beyond}"
    return writer.add("above", "The mean of what lies above the limit.", whole)
