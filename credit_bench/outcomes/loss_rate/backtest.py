"""The back-test of a model of loss rates: its level, its ranking and its population."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, stdtr

from credit_bench.config.backtest import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, listing, plural
from credit_bench.evaluation.seen import Seen
from credit_bench.metrics.stability import psi_by_chance
from credit_bench.metrics.weighting import independent_rows, mean, or_ones, weights_in
from credit_bench.monitoring.advice import advise
from credit_bench.monitoring.lights import (
    ALARMS,
    PSI_SHARE,
    TOGETHER,
    light_of,
    population_light,
    reach_of,
    worst,
)
from credit_bench.monitoring.results import Backtest, Light, ReferenceFacts
from credit_bench.monitoring.tested_rows import new_rows, set_aside_seen_rows
from credit_bench.outcomes.loss_rate.backtest_page import LossPeriod, sections, short_table
from credit_bench.outcomes.loss_rate.measures import figures_of
from credit_bench.scoring.scorer import Description

__all__ = ["of_model", "sections", "short_table"]
_FEWEST_FIRMS = 10  # for a t-test of rates that pile up at both ends
_REAL_RATIO = 1.3  # a real fault: realised losses of this many times the predicted ones
_RANKING_TOLERANCE = 0.04  # of Spearman's correlation


def of_model(
    book: Book, description: Description, settings: BacktestSettings, findings: Findings
) -> Backtest[LossPeriod]:
    if settings.correlation or book.data.protected:
        raise InputError(
            "--correlation and --protected are for PDs, and not for loss rates. Remove them."
        )
    _keep_to_defaulted_loans(book, findings)
    set_aside_seen_rows(book, description.columns.history is not None, findings)
    if blank := int((~book.rows["is_known"]).sum()):
        findings.note(
            "open",
            f"The loss of {plural(blank, 'row')} is not known, so only their stability is tested.",
        )
    periods = [
        _examined(str(rows["period"].iloc[0]), rows, description, settings)
        for _, rows in book.rows.groupby("period_number")
    ]
    tested = list(periods)
    if len(periods) > 1:
        tested.append(_examined(TOGETHER, new_rows(book.rows), description, settings))
    counted = sum(
        (each.level_p is not None)
        + (each.ranking_p is not None)
        + PSI_SHARE * (each.psi_p is not None)
        for each in tested
    )
    share = 1 / (counted or 1)
    for period in tested:
        _light_up(period, share, settings)
    overall = tested[-1]
    advice, reason = advise(
        [period.lights for period in tested],
        _blind_spots(overall, share, settings),
        _is_too_high(overall, share, settings),
    )
    if advice == "recalibrate":
        reason += " For loss rates, a new benchmark on the latest losses sets a new one."
    light = worst([period.light for period in tested])
    figures = description.development.figures if description.development else {}
    unknown = dict.fromkeys(["auc", "grade_auc", "herfindahl", "concentration_index"])
    source = (
        "The model's benchmark: its holdout for the ranking, and its development rows for the PSI"
    )
    return Backtest[LossPeriod](
        name=description.name,
        light=light,
        summary=_summary(light, periods, overall),
        periods=periods,
        overall=overall,
        reference=ReferenceFacts(
            name="development", source=source, spearman=figures.get("spearman"), **unknown
        ),
        master_scale={},
        thresholds=settings.thresholds,
        correlation=None,
        trained_rows=0,
        data_sha256=book.table.sha256,
        tolerance=settings.tolerance,
        two_sided=settings.two_sided,
        advice=advice,
        advice_reason=reason,
    )


def _keep_to_defaulted_loans(book: Book, findings: Findings) -> None:
    """In a panel of all loans, a blank is a loan that has not defaulted, and no open workout."""
    has_loss = book.rows["y"].notna()
    if 0 < has_loss.mean() < 0.5:
        findings.note(
            "label",
            f"Most rows have no loss rate, so those {int((~has_loss).sum()):,} are taken for loans "
            "that have not defaulted, and are set aside.",
        )
        book.rows = book.rows[has_loss]


def _examined(
    name: str, rows: pd.DataFrame, description: Description, settings: BacktestSettings
) -> LossPeriod:
    period = LossPeriod(
        period=name, rows=len(rows), predicted=mean(rows["loss_rate"].to_numpy(), weights_in(rows))
    )
    period.is_holdout = bool((rows["seen"] == Seen.HOLDOUT).all())
    known = rows[rows["is_known"]]
    if len(known):
        figures = figures_of(known)
        period.update(
            predicted=figures["mean_predicted"],
            realised=figures["mean_realised"],
            **{key: figures[key] for key in ("rmse", "spearman", "loss_shortfall")},
        )
    if period.is_holdout:
        return period
    _test_population(period, rows, description)
    if known["firm"].nunique() >= _FEWEST_FIRMS:
        _test_level(period, known, settings.tolerance)
        _test_ranking(period, known, description)
    return period


def _test_level(period: LossPeriod, rows: pd.DataFrame, tolerance: float) -> None:
    """One-sided t-tests of realised less predicted, in which each firm counts once."""
    weights = or_ones(weights_in(rows), len(rows))
    gaps = (rows["y"] - rows["loss_rate"]).to_numpy()
    gap = mean(gaps, weights)
    per_firm = pd.Series(weights * (gaps - gap)).groupby(rows["firm"].to_numpy()).sum()
    firms = len(per_firm)
    error = max(
        np.sqrt(per_firm @ per_firm * firms / (firms - 1)) / weights.sum(), np.finfo(float).eps
    )
    freedom = min(firms, independent_rows(weights, rows["firm"].to_numpy(), len(rows))) - 1
    allowed = tolerance * abs(period.predicted)
    period.update(
        level_error=error,
        t_p=stdtr(freedom, -gap / error),
        level_p=stdtr(freedom, (allowed - gap) / error),
        level_high_p=stdtr(freedom, (allowed + gap) / error),
    )


def _test_ranking(period: LossPeriod, rows: pd.DataFrame, description: Description) -> None:
    """Both correlations have an error of at most about 1 over the root of their firms."""
    figures = description.development.figures if description.development else {}
    reference, firms = figures.get("spearman"), figures.get("firms")
    if reference is None or not firms or period.spearman is None:
        return
    own = independent_rows(weights_in(rows), rows["firm"].to_numpy(), len(rows))
    fall = reference - period.spearman
    period.update(spearman_fall=fall, ranking_p=ndtr(-fall / np.sqrt(1 / firms + 1 / own)))


def _test_population(period: LossPeriod, rows: pd.DataFrame, description: Description) -> None:
    weights = weights_in(rows)
    borrowers = independent_rows(weights, rows["firm"].to_numpy(), len(rows))
    if borrowers < _FEWEST_FIRMS or rows["loss_rate"].nunique() < 2:
        return
    shifts = []
    for histogram in description.output_histograms:
        counts = histogram.count(rows["loss_rate"].to_numpy(), weights, borrowers)
        scale, degrees = psi_by_chance(np.array(histogram.counts), counts)
        shifts.append((histogram.psi(counts), chdtrc(degrees, histogram.psi(counts) / scale)))
    if shifts:
        period.update(psi=min(shifts)[0], psi_p=min(shifts)[1])


def _light_up(period: LossPeriod, share: float, settings: BacktestSettings) -> None:
    thresholds = settings.thresholds
    sides = [period.level_p, period.level_high_p] if settings.two_sided else [period.level_p]
    ranking = light_of(period.ranking_p, share, thresholds)
    if ranking in ALARMS and (period.spearman_fall or 0) <= _RANKING_TOLERANCE:
        ranking = "green"
    by_chance = light_of(period.psi_p, PSI_SHARE * share, thresholds)
    period.lights = {
        "calibration": worst(
            [light_of(p_value, share / len(sides), thresholds) for p_value in sides]
        ),
        "ranking": ranking,
        "population": population_light(period.psi or 0, by_chance, thresholds),
    }
    period.light = worst(list(period.lights.values()))
    period.cause = _cause(period, _is_too_high(period, share, settings))


def _is_too_high(period: LossPeriod, share: float, settings: BacktestSettings) -> bool:
    """Whether a test that sets no light shows that."""
    is_shown = light_of(period.level_high_p, share, settings.thresholds) == "red"
    return is_shown and not settings.two_sided


def _summary(light: Light, periods: list[LossPeriod], overall: LossPeriod) -> str:
    if light == "none":
        return overall.cause
    if len(periods) == 1:
        return f"The light is {light}. {overall.cause}"
    lit = [each for each in periods if each.light == light and light in ALARMS]
    sentences = [f"The light is {light}."]
    if lit:
        sentences = [f"The light is {light} in {listing([each.period for each in lit], 12)}."]
    if lit and overall.light != light:
        sentences.append(f"In {lit[-1].period}: {lit[-1].cause}")
    return " ".join([*sentences, f"In {TOGETHER}: {overall.cause}"])


def _cause(period: LossPeriod, is_too_high: bool) -> str:
    if period.is_holdout:
        return "These rows are the holdout of the model's benchmark, so they set no light."
    sentences = ["Too few losses are known to test the level."]
    if period.level_p is not None:
        reading = "No fault of the level is shown."
        if period.lights["calibration"] in ALARMS:
            reading = "That is clearly off."
        elif is_too_high:
            reading = "The predictions are too high, which sets no light."
        sentences = [
            f"The mean predicted loss rate is {period.predicted:.1%}, and {period.realised:.1%} "
            f"was lost. {reading}"
        ]
    if period.lights["ranking"] in ALARMS:
        sentences.append(f"Spearman's correlation has fallen by {period.spearman_fall:.2f}.")
    if period.lights["population"] in ALARMS:
        sentences.append(
            f"The predictions are spread unlike in development (PSI {period.psi:.2f})."
        )
    return " ".join(sentences)


def _blind_spots(overall: LossPeriod, share: float, settings: BacktestSettings) -> list[str]:
    if overall.level_error is None:
        return ["no outcome was tested"]
    findable = (
        settings.tolerance * overall.predicted
        + reach_of(share, settings.thresholds) * overall.level_error
    )
    if findable > (_REAL_RATIO - 1) * overall.predicted:
        return [f"losses {_REAL_RATIO - 1:.0%} above the predicted ones could have been missed"]
    return []
