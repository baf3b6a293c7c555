"""Sets a model's level, scale, floor and margins. It fits no model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.config.calibrate import CalibrateSettings
from credit_bench.errors import InputError
from credit_bench.metrics.binary import auc
from credit_bench.metrics.probabilities import shift_for_mean, shifted
from credit_bench.metrics.significance import herfindahl
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.default_flag.policy import LendingPolicy
from credit_bench.rating import level, scale
from credit_bench.rating.records import Rating
from credit_bench.scoring.scale import grade_numbers
from credit_bench.scoring.scorer import Description

_USUAL_CONFIDENCE = 0.9
OWN, ERROR = "own", "long_run_error"  # the margins


@dataclass
class Sample:
    """Rows that the model has not learnt from: score, y, is_known, firm and any weight."""

    rows: pd.DataFrame
    source: str
    period_rates: dict[str, float]
    is_new: bool  # whether the model's level has not been fitted on them before
    horizon: int = 1  # how many periods the label looks ahead


def rate(parent: Description, sample: Sample, settings: CalibrateSettings) -> Rating:
    policy = lending_policy(parent)
    floor = policy.floor if settings.floor is None else settings.floor
    rows = sample.rows.assign(fitted=policy.fitted_pds(sample.rows["score"].to_numpy()))
    before = rows.assign(pd=policy.at_level(rows["fitted"].to_numpy()))
    target, basis, told = _target(before, sample, settings)
    if floor >= target:
        raise InputError(
            f"The floor of {floor:.2%} is not under the mean PD that is wanted, {target:.2%}. "
            "Lower --floor. It is a share, so 0.03% is 0.0003."
        )
    shift = shift_for_mean(basis["fitted"].to_numpy(), target, weights_in(basis), floor)
    rows["pd"] = shifted(rows["fitted"].to_numpy(), shift, floor)
    known = rows[rows["is_known"]]
    grades = settings.master_scale or policy.scale
    if settings.scale:
        _require_outcomes(known, "--scale")
        grades = scale.build_scale(known, settings.scale)
    margins = _margins(parent, sample, target, settings)
    chosen = settings.model_fields_set - {"model", "name", "data", "confirm"}
    rating = Rating(
        source=sample.source,
        rows=len(rows),
        level=told,
        is_policy=bool(chosen) or not sample.is_new,
        mean_pd_before=mean(before["pd"].to_numpy(), weights_in(rows)),
        mean_pd=mean(rows["pd"].to_numpy(), weights_in(rows)),
        shift=shift,
        long_run_rate=target if settings.long_run_rate else None,
        period_rates=sample.period_rates,
        floor=floor,
        margins=margins,
        confidence=settings.confidence or _USUAL_CONFIDENCE,
        grades_before=scale.grade_lines(before, policy.scale),
        grades=scale.grade_lines(rows, grades),
        herfindahl=0,
        is_built=bool(settings.scale),
    )
    rating.herfindahl = herfindahl(np.array([line.borrowers for line in rating.grades]))
    scale.add_grade_pds(rating.grades, floor, sum(margins.values()))
    if len(known):
        scale.add_tests(
            rating.grades, known, rating.confidence, settings.correlation, sample.horizon
        )
    if known["y"].nunique() > 1:
        _add_aucs(rating, known, grades)
    return rating


def lending_policy(description: Description) -> LendingPolicy:
    """Every outcome that supports `calibrate` has one."""
    assert isinstance(description.policy, LendingPolicy)
    return description.policy


def _target(
    rows: pd.DataFrame, sample: Sample, settings: CalibrateSettings
) -> tuple[float, pd.DataFrame, str]:
    """The mean PD that is wanted, the rows that are to have it, and the reason in words."""
    known = rows[rows["is_known"]]
    if isinstance(settings.long_run_rate, float):
        return settings.long_run_rate, rows, "the long-run rate that was given"
    if settings.long_run_rate:
        target = level.long_run_rate(sample.period_rates)
        told = f"the mean of the default rates of {len(sample.period_rates)} periods"
    elif sample.is_new and len(known):
        target = mean(known["y"].to_numpy(), weights_in(known))
        told = "the default rate of these rows"
    elif (
        settings.scale
        or settings.master_scale
        or {settings.floor, settings.margin, settings.confidence} != {None}
    ):
        return mean(rows["pd"].to_numpy(), weights_in(rows)), rows, "the parent's mean PD"
    else:
        raise InputError(
            "There is nothing to calibrate to. Give new rows with outcomes as --data, or a "
            "--long-run-rate, a --scale, a --floor or a --margin."
        )
    if not 0 < target < 1:
        raise InputError(
            f"The default rate is {target:.0%}, which no PDs can have. Give a --long-run-rate. "
            "The grades then get Pluto and Tasche's bounds."
        )
    return target, known if len(known) else rows, told


def _require_outcomes(known: pd.DataFrame, flag: str) -> None:
    if known["y"].nunique() < 2:
        raise InputError(
            f"{flag} needs both defaults and good borrowers. Give rows that have them, or give "
            "your own scale with --master-scale."
        )


def _margins(
    parent: Description, sample: Sample, target: float, settings: CalibrateSettings
) -> dict[str, float]:
    margins = dict(parent.lineage.margins) if parent.lineage else {}
    if settings.margin is not None:
        margins[OWN] = settings.margin
    if settings.confidence:
        error = level.error_of_rate(sample.period_rates, settings.confidence, sample.horizon)
        margins[ERROR] = error / target
    return {name: share for name, share in margins.items() if share}


def _add_aucs(rating: Rating, known: pd.DataFrame, grades: dict[str, float]) -> None:
    pds = known["pd"].to_numpy()
    scores = {"auc": known["fitted"], "floored_auc": pds, "grade_auc": grade_numbers(pds, grades)}
    weights = weights_in(known)
    rating.update(
        **{key: auc(known["y"], each, sample_weight=weights) for key, each in scores.items()}
    )


def rated(parent: Description, rating: Rating) -> Description:
    """The parent with the new policy, and with its references for back-tests at the new level."""
    description = parent.model_copy(deep=True)
    policy = lending_policy(description)
    moved = rating.shift - policy.level_shift
    policy.level_shift, policy.floor = rating.shift, rating.floor
    policy.scale = {line.grade: line.highest_pd for line in rating.grades}
    policy.grade_pds = [float(line.grade_pd or 0) for line in rating.grades]
    for name in ("risk_histogram", "in_sample_histogram"):
        if histogram := getattr(description, name):
            setattr(description, name, histogram.at_level(moved, rating.floor))
    if development := description.development:
        development.grade_counts = [line.borrowers for line in rating.grades]
        if development.bands:
            development.bands.pds = shifted(
                np.array(development.bands.pds), moved, rating.floor
            ).tolist()
        ranking = development.discrimination
        ranking.grade_auc = None
        if ranking.auc and rating.auc and rating.grade_auc:
            ranking.grade_auc = ranking.auc - rating.auc + rating.grade_auc
    return description
