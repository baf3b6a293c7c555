"""Sets a model's level, scale, floor and margins from labelled rows. It fits no model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from credit_bench.config.monitoring import TOLERANCE, CalibrateSettings
from credit_bench.errors import InputError, listing
from credit_bench.judging.cycle import PERSISTENCE
from credit_bench.judging.master_scale import (
    Rating,
    add_grade_pds,
    add_tests,
    build_scale,
    grade_lines,
)
from credit_bench.judging.scores import scores_of, without_economy
from credit_bench.judging.splits import borrowers_in
from credit_bench.judging.yardstick import Yardstick, with_outcomes
from credit_bench.metrics.binary import auc
from credit_bench.metrics.probabilities import shift_to
from credit_bench.metrics.significance import herfindahl
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.scoring.policy import GRADED_PD, LevelledPolicy, Policy, grades_of
from credit_bench.scoring.scorer import Description, LongRun, PeriodMeans

_FOLDS = 10
_USUAL_CONFIDENCE = 0.9
_ROUNDING = 1e-9
OWN, ERROR = "own", "long_run_error"  # the margins
IN_ECONOMY = ", in the economy that came"  # ends the words on where such a level comes from
_OF_GRADES = ("scale", "master_scale", "margin", "confidence", "correlation")


@dataclass
class Sample:
    """Holds rows that the model has not learnt from, as a book has them and with its raw scores."""

    rows: pd.DataFrame
    source: str
    is_new: bool  # whether the model's level has not been fitted on them before
    yardstick: Yardstick
    # Gives such rows of all the periods that are known, in parts that are each of one table.
    all_years: Callable[[], list[pd.DataFrame]]


def answered(rows: pd.DataFrame, policy: Policy) -> pd.DataFrame:
    """Gives rows that have raw scores this policy's predictions, in place of any others."""
    evidence = policy.evidence(scores_of(rows)).set_axis(rows.index)
    return rows.drop(columns=[*evidence.columns, GRADED_PD], errors="ignore").join(evidence)


class WantedLevel(NamedTuple):
    """Holds the mean prediction that is wanted, and the rows that are to have it."""

    rate: float
    rows: pd.DataFrame
    yardstick: Yardstick  # whose horizon the rate is for
    reason: str = ""
    long_run: LongRun | None = None

    def shift_of(self, policy: LevelledPolicy) -> float:
        """Finds the shift at which a policy, with its floor, gives the rows this mean."""
        at_level = policy.levels(scores_of(self.rows), self.yardstick.steps_of(self.rows))
        weights = weights_in(self.rows)
        try:
            return shift_to(self.rate, lambda shift: mean(at_level(shift, policy.floor), weights))
        except ValueError:
            raise InputError(
                f"No level gives these rows a mean {self.yardstick.risk_name} of "
                f"{self.rate:{self.yardstick.form}}. Check the outcomes, or give a --long-run-rate."
            ) from None


def as_equal_periods(rows: pd.DataFrame) -> np.ndarray:
    """Gives weights with which each period counts the same, however many borrowers it has."""
    weights = pd.Series(borrowers_in(rows))
    return (weights / weights.groupby(rows["period_number"].to_numpy()).transform("sum")).to_numpy()


def long_run_weights(rows: pd.DataFrame, yardstick: Yardstick) -> np.ndarray:
    if yardstick.counts_periods:
        return as_equal_periods(rows)
    return borrowers_in(rows)


def _mean_of(rows: pd.DataFrame, column: str) -> float:
    return mean(rows[column].to_numpy(), weights_in(rows))


def period_means(rows: pd.DataFrame, column: str) -> dict[str, float]:
    """Gives each period's mean of a column, by the period's name."""
    if "period" not in rows:
        return {}
    return {
        str(each["period"].iloc[0]): _mean_of(each, column)
        for _, each in rows.filter([column, "period", "weight"]).groupby(rows["period_number"])
    }


def upper_bound(rows: pd.DataFrame, confidence: float, yardstick: Yardstick) -> float:
    """Gives Student's bound for the long-run default rate, from the probits of the years' rates.

    The rates themselves are skewed, so a history with no crisis would have both too low a mean
    and too small a spread. Adjacent years are correlated, and count as fewer.
    """
    numbers, place = np.unique(rows["period_number"], return_inverse=True)
    window = max(yardstick.horizon, yardstick.periods_a_year)
    years = int(len(numbers) / window)
    if years < 2:
        raise InputError(
            f"--confidence needs two years, or two whole horizons if they are longer. That is "
            f"{2 * window:.0f} periods, and there are {len(numbers)}. Give more periods with "
            "--data, or your own --margin."
        )
    # The chance in a month's few defaults is no part of the cycle, so periods join into years.
    weighted = rows[["y"]].assign(weight=as_equal_periods(rows))
    probits = ndtri(weighted.groupby(place * years // len(numbers)).apply(_rate_of).to_numpy())
    separate = years * (1 - PERSISTENCE) / (1 + PERSISTENCE)
    variance = np.var(probits, ddof=1)
    margin = stdtrit(max(separate - 1, 1), confidence) * np.sqrt(variance / separate)
    return float(ndtr((np.mean(probits) + margin) / np.sqrt(1 + variance)))


def _rate_of(rows: pd.DataFrame) -> float:
    """Gives a year's default rate. One with none gets half a default, to keep its probit finite."""
    rate = _mean_of(rows, "y")
    return rate if 0 < rate < 1 else abs(rate - 0.5 / (len(rows) + 1))


def cross_fitted(rows: pd.DataFrame, policy: LevelledPolicy, yardstick: Yardstick) -> pd.DataFrame:
    """Predicts each row at a level that is fitted on other firms only."""
    known = yardstick.known(rows)
    parts = []
    for number, part in rows.groupby(rows["firm"] % _FOLDS):
        others = known[known["firm"] % _FOLDS != number]
        shift = 0.0
        if len(others):
            with suppress(InputError):  # as where the others have no default
                shift = WantedLevel(_mean_of(others, "y"), others, yardstick).shift_of(policy)
        parts.append(answered(part, policy.model_copy(update={"level_shift": shift})))
    return pd.concat(parts).loc[rows.index]


def levelled_policy(description: Description) -> LevelledPolicy:
    """Gives the policy whose level can move. Every outcome that supports `calibrate` has one."""
    assert isinstance(description.policy, LevelledPolicy)
    return description.policy


def choices_of(description: Description) -> dict[str, Any]:
    """Lists what a user has chosen for a model, by the name that messages give it."""
    lineage = description.lineage
    if lineage is None or lineage.change != "calibrated":
        return {}
    policy = levelled_policy(description)
    chosen = {
        "a long-run level": lineage.long_run and lineage.long_run.rate,
        "a scale of its own": lineage.has_own_scale and policy.scale,
        "a floor": policy.floor,
        "a margin": lineage.margins,
    }
    return {name: value for name, value in chosen.items() if value}


def keeps_long_run(parent: Description, settings: CalibrateSettings) -> bool:
    """Tells whether the user changes only other things, so that a long-run level stays."""
    has_long_run = parent.lineage and parent.lineage.long_run
    return bool(has_long_run and settings.chosen() and not settings.long_run_rate)


class Rater:
    """Works out one new rating system from its parent's."""

    def __init__(self, parent: Description, sample: Sample, settings: CalibrateSettings) -> None:
        self._parent = parent
        self._sample = sample
        self._settings = settings
        self._before = levelled_policy(parent)
        self._whole = sample.yardstick  # at the model's horizon
        self._seen = sample.yardstick.as_far_as(sample.rows)
        self._years = pd.DataFrame()
        if not self._before.scale and (flags := settings.chosen(_OF_GRADES)):
            raise InputError(
                f"A model of loss rates has no grades, so it takes no {listing(flags)}. It takes "
                "--data, --long-run-rate and --floor."
            )

    def rate(self) -> Rating:
        settings = self._settings
        policy = self._before.model_copy(deep=True)
        policy.floor = policy.floor if settings.floor is None else settings.floor
        if settings.scale or settings.master_scale:  # such a scale is for the answer's `pd`
            policy.graded_step = None
        if settings.long_run_rate == "auto" or settings.confidence:
            self._years = self._all_years()
        wanted = self._wanted()
        floor_so_far = policy.floor * wanted.yardstick.horizon
        if policy.floor and floor_so_far >= wanted.rate * self._whole.horizon:
            raise InputError(
                f"The floor of {policy.floor:.2%} is not under the mean that is wanted, "
                f"{wanted.rate:.2%}. Lower --floor. It is a share, so 0.03% is 0.0003."
            )
        shift = wanted.shift_of(policy)
        if abs(shift - policy.level_shift) > _ROUNDING:  # or a rerun would make another version
            policy.level_shift = shift
        policy.shift_in_economy = self._shift_in_economy(policy) if wanted.long_run else None
        before, after = (self._observed(each) for each in (self._before, policy))
        shown_years = self._years if len(self._years) else with_outcomes(after)
        rating = Rating(
            source=self._sample.source,
            rows=len(self._sample.rows),
            level=wanted.reason,
            is_policy=bool(settings.chosen()) or not self._sample.is_new,
            mean_before=self._mean(before),
            mean_after=self._mean(after),
            risk_name=self._whole.risk_name,
            shift=policy.level_shift,
            shift_in_economy=policy.shift_in_economy,
            long_run_rate=wanted.long_run and wanted.long_run.rate,
            period_rates=period_means(shown_years, "y"),
            floor=policy.floor,
            margins=self._margins(),
            confidence=settings.confidence or _USUAL_CONFIDENCE,
            is_weighted="weight" in after,
        )
        if after["is_known"].any() and not isinstance(settings.long_run_rate, float):
            rating.rows_with_outcomes = int(after["is_known"].sum())
        if settings.long_run_rate == "auto":
            rating.period_means = self._period_means(policy)
        elif wanted.long_run:
            rating.period_means = wanted.long_run.periods
        if policy.scale:
            self._add_grades(rating, policy, before, after)
        return rating

    def _shift_in_economy(self, policy: LevelledPolicy) -> float | None:
        """Gives the level of scenarios beside a long-run one: that of new rows, or the parent's."""
        if not policy.effects:
            return None
        known = self._seen.known(answered(self._sample.rows, self._before))
        if self._sample.is_new and self._settings.long_run_rate and known["y"].any():
            return WantedLevel(_mean_of(known, "y"), known, self._seen).shift_of(policy)
        before = self._before
        return before.level_shift if before.shift_in_economy is None else before.shift_in_economy

    def _observed(self, policy: LevelledPolicy) -> pd.DataFrame:
        """Gives the rows with the PDs that the model serves, which know no later economy."""
        rows = without_economy(self._sample.rows, policy.work)
        return self._whole.observed(answered(rows, policy))

    def _mean(self, rows: pd.DataFrame) -> float:
        """Gives the mean prediction of the rows with outcomes, or of all if the level was given."""
        if rows["is_known"].any() and not isinstance(self._settings.long_run_rate, float):
            rows = with_outcomes(rows)
        return _mean_of(rows, self._whole.column)

    def _all_years(self) -> pd.DataFrame:
        tables = self._sample.all_years()
        parts = [self._whole.known(answered(rows, self._before)) for rows in tables]
        years = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        periods = years["period_number"].nunique() if len(years) else 0
        if periods < 2:
            flag = "--confidence" if self._settings.confidence else "--long-run-rate auto"
            raise InputError(
                f"{flag} needs the outcomes of two periods or more, and there are {periods}. "
                "Give a file of several periods with --data, and name its periods with --time."
            )
        return years.fillna({"weight": 1.0})

    def _period_means(self, policy: LevelledPolicy) -> dict[str, PeriodMeans]:
        years = self._years.assign(predicted=self._whole.predicted(answered(self._years, policy)))
        predicted = period_means(years, "predicted")
        observed = period_means(self._years, "y")
        weights = pd.Series(long_run_weights(self._years, self._whole))
        totals = weights.groupby(self._years["period"].astype(str)).sum()
        return {key: PeriodMeans(predicted[key], observed[key], totals[key]) for key in observed}

    def _wanted(self) -> WantedLevel:
        settings, whole = self._settings, self._whole
        rows = self._observed(self._before)
        if isinstance(given := settings.long_run_rate, float):
            reason = "the long-run rate that was given"
            return WantedLevel(given, rows, whole, reason, LongRun(rate=given))
        if settings.long_run_rate:
            return self._over_all_years()
        long_run = self._parent.lineage.long_run if self._parent.lineage else None
        known = self._seen.known(answered(self._sample.rows, self._before))
        if self._sample.is_new and len(known) and not keeps_long_run(self._parent, settings):
            reason = f"the {whole.outcome_name} of these rows"
            if self._seen.horizon < whole.horizon:
                reason += f" up to step {self._seen.horizon}"
            if self._before.effects:
                reason += IN_ECONOMY
            rate = self._possible(_mean_of(known, "y"))
            return WantedLevel(rate, known, self._seen, reason)
        if not settings.chosen(("scale", "master_scale", "floor", "margin", "confidence")):
            raise InputError(
                "There is nothing to calibrate to. Give new rows with outcomes as --data, or a "
                "--long-run-rate, a --scale, a --floor or a --margin."
            )
        reason = f"the parent's mean {whole.risk_name}"
        return WantedLevel(_mean_of(rows, whole.column), rows, whole, reason, long_run)

    def _over_all_years(self) -> WantedLevel:
        """Asks that both means be equal over all periods, as predictions may follow the cycle."""
        rows = self._years.assign(weight=long_run_weights(self._years, self._whole))
        rate = self._possible(_mean_of(rows, "y"))
        names = list(period_means(self._years, "y"))
        reason = (
            f"the mean {self._whole.outcome_name} of {len(names)} periods from {names[0]} "
            f"to {names[-1]}, which is {rate:{self._whole.form}}. Over those periods, the mean "
            f"{self._whole.risk_name} is now the same"
        )
        return WantedLevel(rate, rows, self._whole, reason, LongRun(rate=rate))

    def _possible(self, rate: float) -> float:
        if not 0 < rate < 1:
            bounds = " The grades then get Pluto and Tasche's bounds." if self._before.scale else ""
            raise InputError(
                f"The {self._whole.outcome_name} is {rate:.0%}, which no level can give. Give a "
                f"--long-run-rate.{bounds}"
            )
        return rate

    def _margins(self) -> dict[str, float]:
        settings = self._settings
        margins = dict(self._parent.lineage.margins) if self._parent.lineage else {}
        if settings.margin is not None:
            margins[OWN] = settings.margin
        if settings.confidence:
            rate = self._over_all_years().rate
            bound = upper_bound(self._years, settings.confidence, self._whole)
            # A level that is not the long-run one has the same error, as a share of it.
            margins[ERROR] = max(bound / rate - 1, 0)
        return {name: share for name, share in margins.items() if share}

    def _add_grades(
        self, rating: Rating, policy: LevelledPolicy, before: pd.DataFrame, after: pd.DataFrame
    ) -> None:
        settings = self._settings
        known = with_outcomes(after)
        grades = settings.master_scale or policy.scale
        if settings.scale:
            if known["y"].nunique() < 2:
                raise InputError(
                    "--scale needs both defaults and good borrowers, followed up to the horizon. "
                    "Give rows that have them, or give your own scale with --master-scale."
                )
            grades = build_scale(known.assign(pd=known.get(GRADED_PD, known["pd"])), settings.scale)
        rating.mean_pd_before, rating.mean_pd = rating.mean_before, rating.mean_after
        rating.grades_before = grade_lines(before, self._before.scale)
        rating.grades = grade_lines(after, grades)
        rating.herfindahl = herfindahl(np.array([line.borrowers for line in rating.grades]))
        rating.is_built = bool(settings.scale)
        rating.graded_step = policy.graded_step
        years = self._whole.horizon / (policy.graded_step or self._whole.horizon)
        add_grade_pds(rating.grades, policy.floor, sum(rating.margins.values()), years)
        if len(known):
            horizon = self._whole.horizon
            add_tests(rating.grades, known, rating.confidence, settings.correlation, horizon)
            self._add_fits(rating, policy, grades)
        if known["y"].nunique() > 1:
            pds = known["pd"].to_numpy()
            no_floor = policy.model_copy(update={"floor": 0.0})
            unfloored = self._whole.predicted(answered(known, no_floor))
            scores = {"auc": unfloored, "floored_auc": pds, "grade_auc": grades_of(known, grades)}
            for key, each in scores.items():
                setattr(rating, key, auc(known["y"], each, sample_weight=weights_in(known)))

    def _add_fits(self, rating: Rating, policy: LevelledPolicy, grades: dict[str, float]) -> None:
        """Tests each grade's level, unless it is a long-run one and not meant to fit these rows."""
        if rating.long_run_rate or not self._sample.is_new:
            return
        known = self._whole.known(answered(self._sample.rows, policy))
        members = known.groupby(grades_of(known, grades))
        for number, rows in members:
            if fit := self._whole.level(rows):
                rating.grades[number].fit_p = min(2 * min(fit.p_values(TOLERANCE)), 1.0)


def rated(parent: Description, rating: Rating) -> Description:
    """Gives the parent the new policy, and moves its references for back-tests to the new level."""
    description = parent.model_copy(deep=True)
    policy = levelled_policy(description)
    moved = rating.shift - policy.level_shift
    policy.level_shift, policy.floor = rating.shift, rating.floor
    policy.shift_in_economy = rating.shift_in_economy
    policy.scale = {line.grade: line.highest_pd for line in rating.grades}
    policy.graded_step = rating.graded_step
    policy.grade_pds = [float(line.grade_pd or 0) for line in rating.grades]
    for name in ("risk_histogram", "in_sample_histogram"):
        if histogram := getattr(description, name):
            edges = policy.moved(np.array(histogram.edges), moved)
            setattr(description, name, histogram.at_level(edges, rating.floor))
    if development := description.development:
        development.grade_counts = [line.borrowers for line in rating.grades]
        if development.bands:
            pds = policy.moved(np.array(development.bands.pds), moved)
            development.bands.pds = pds.clip(min=rating.floor).tolist()
        if norm := development.norm:
            norm.grade_auc = None
            if norm.ranking.value and rating.auc and rating.grade_auc:
                norm.grade_auc = norm.ranking.value - rating.auc + rating.grade_auc
    return description
