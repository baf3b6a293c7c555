"""Learns what the economy does to the hazard of default, from out-of-fold hazards.

A variable adds two terms to the log-odds. One is its change since the start, which the start's
features cannot know. The other is its level, as far as the features have not taken that up. With
the change alone, a book that starts in a boom or a slump would get the hazards of an average year.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from credit_bench.data.economy import Economy
from credit_bench.judging.measures import LEVEL
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.survival import DEFAULTS, steps_and_state
from credit_bench.metrics.time_series import covariance_of_errors
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.records import Effect, PeriodHazards, Record

_ROUNDS = 5  # of Newton's method
_MOST_STRETCHES = 120  # beyond which neighbouring periods are joined
_PERIODS_A_VARIABLE, _FURTHER_PERIODS = 4, 6  # that are needed to learn anything
_OF_A_TERM = 0.005  # the chance that its lower end is too high
_STILL = 1e-9  # of a variable's size


class Response(Record):
    """Says how a model's hazards of default follow the economy."""

    effects: list[Effect]
    # They make each step's mean hazard in development's own economy what it is without one.
    step_shifts: list[float]

    def if_steady(self, start: np.ndarray) -> np.ndarray:
        """Gives the log-odds that each step gains if the economy stays as it is at the start."""
        of_level = (start - self._means) @ [each.of_level for each in self.effects]
        return np.add.outer(of_level, self.step_shifts)

    def severity(self, values: np.ndarray) -> np.ndarray:
        """Gives what a step gains from a change, as the difference of two of these numbers."""
        return np.asarray((values - self._means) @ [each.effect for each in self.effects])

    @property
    def _means(self) -> list[float]:
        return [each.mean for each in self.effects]

    def shifts(self, economy: Economy) -> np.ndarray:
        """Gives the log-odds that the economy which came adds, by place of the start and step."""
        series = economy.values[[each.variable for each in self.effects]].ffill().bfill().to_numpy()
        severity = self.severity(series)
        changes = severity[economy.places_of_steps(len(self.step_shifts))] - severity[:, None]
        return np.asarray(self.if_steady(series) + changes)


@dataclass
class AtRisk:
    """Holds one line for each step that a start is seen in."""

    start: np.ndarray  # the place of its period in the economy
    step: np.ndarray  # from 0
    period: np.ndarray  # the place that the step falls in
    firm: np.ndarray
    weight: np.ndarray
    defaults: np.ndarray
    log_odds: np.ndarray  # of the model's hazard

    @classmethod
    def of(cls, rows: pd.DataFrame, hazards: np.ndarray, economy: Economy) -> "AtRisk":
        steps, state = steps_and_state(rows["y"].to_numpy())
        row, step = np.nonzero(np.arange(hazards.shape[1]) < steps[:, None])
        start = economy.places_of(rows["period_number"])[row]
        return cls(
            start=start,
            step=step,
            period=economy.places_of_steps(hazards.shape[1])[start, step],
            firm=rows["firm"].to_numpy()[row],
            weight=or_ones(weights_in(rows), len(rows))[row],
            defaults=(state[row] == DEFAULTS) & (step == steps[row] - 1),
            log_odds=log_odds(hazards[row, step]),
        )

    def hazards(self, shifts: np.ndarray | None = None) -> np.ndarray:
        """Gives the hazards, moved by a shift for each period of a start and each step."""
        return expit(self.log_odds + (0 if shifts is None else shifts[self.start, self.step]))

    def summed(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Gives the weighted sums by the period of the start and the step."""
        cell = self.start * shape[1] + self.step
        return np.bincount(cell, self.weight * values, shape[0] * shape[1]).reshape(shape)


def learn_response(at_risk: AtRisk, economy: Economy, horizon: int) -> Response:
    """Fits each variable's effect in its given direction, on the periods of these starts alone."""
    is_known = economy.is_known
    periods = np.unique(at_risk.period[is_known[at_risk.start] & is_known[at_risk.period]])
    seen = economy.series[periods if len(periods) else at_risk.start[:1]]
    effects = [
        _unfitted(*each, len(periods)) for each in zip(economy.worse.items(), seen.T, strict=True)
    ]
    response = Response(effects=effects, step_shifts=np.zeros(horizon))
    moving = [k for k, each in enumerate(response.effects) if each.finding != "no_movement"]
    if len(periods) < _FURTHER_PERIODS + _PERIODS_A_VARIABLE * len(moving):
        for effect in response.effects:
            effect.finding = "too_few_periods"
    elif moving:
        _fit(response, moving, at_risk, economy, periods)
    return response


def _unfitted(named: tuple[str, str], values: np.ndarray, periods: int) -> Effect:
    name, worse = named
    moves = np.diff(values)
    # A straight line cannot be told from the loans' ageing, and from a drift of the vintages.
    is_still = not len(moves) or np.ptp(moves) <= _STILL * np.abs(values).max()
    return Effect(
        variable=name,
        worse=worse,
        finding="no_movement" if is_still else "uncertain",
        periods=periods,
        effect=0.0,
        of_level=0.0,
        low=None,
        high=None,
        mean=values.mean(),
        lowest=values.min(),
        highest=values.max(),
        largest_move=np.abs(moves).max(initial=0),
    )


def _fit(
    response: Response, moving: list[int], at_risk: AtRisk, economy: Economy, periods: np.ndarray
) -> None:
    """Regresses the periods' errors on the terms, with one point for each period."""
    from scipy.optimize import lsq_linear  # slow to import

    effects = [response.effects[k] for k in moving]
    # In these units, a variable's range is 1 and its coefficients cannot be negative.
    units = np.array([each.sign * (each.highest - each.lowest) for each in effects])
    levels = (economy.series[:, moving] - [each.mean for each in effects]) / units
    places = economy.places_of_steps(len(response.step_shifts))
    terms = np.concatenate([levels[places] - levels[:, None], levels[places]], axis=2)
    stretches = _Stretches(at_risk, places, np.isin(places, periods) & economy.is_known[:, None])
    coefficients = np.zeros(terms.shape[2])
    shifts = np.zeros(terms.shape[:2])
    for _ in range(_ROUNDS):
        means, errors, variances = stretches.measure(terms, shifts)
        design = np.column_stack([means, np.ones(len(means))])
        values = errors + means @ coefficients
        covariance = covariance_of_errors(design, values, variances, stretches.numbers)
        scale = np.diag(covariance) ** -0.5
        bounds = [*np.zeros(len(coefficients)), -np.inf], np.inf
        coefficients = lsq_linear(design * scale[:, None], values * scale, bounds, "bvls").x[:-1]
        step_shifts = _keeping_the_means(at_risk, terms @ coefficients)
        shifts = terms @ coefficients + step_shifts
    response.step_shifts = step_shifts.tolist()

    of_changes, of_levels = np.split(coefficients, 2)
    intervals = _intervals(design, values, covariance)
    for k, (effect, (lowest, highest)) in enumerate(zip(effects, intervals, strict=True)):
        size = of_changes[k] + of_levels[k]
        ends = np.array([min(lowest, size), max(highest, size)])
        finding = "uncertain" if size > 0 else "wrong_sign"
        if ends[0] > 0:
            finding = "shown"
        low, high = sorted(ends / units[k])
        effect.update(finding=finding, low=low, high=high)
        effect.update(effect=size / units[k], of_level=of_levels[k] / units[k])


def _intervals(design: np.ndarray, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Gives each effect's interval, from the fit without bounds, since those push it away from 0.

    A slow cycle may show one term clearly and the other hardly at all. Neither is negative, so the
    sum is at least as large as each. The three ways to a lower end share its chance of error.
    """
    scale = np.diag(covariance) ** -0.5
    to_terms = (np.linalg.pinv(design * scale[:, None]) * scale)[:-1]
    freedom = len(values) - design.shape[1]

    def bound(weights: np.ndarray, chance: float) -> np.ndarray:
        errors = np.sqrt(np.diag(weights @ covariance @ weights.T))
        return np.asarray(weights @ values + stdtrit(freedom, chance) * errors)

    to_sums = np.add(*np.split(to_terms, 2))
    of_a_term = np.maximum(*np.split(bound(to_terms, _OF_A_TERM), 2))
    lowest = bound(to_sums, LEVEL / 2 - 2 * _OF_A_TERM)
    lowest = np.where(of_a_term > 0, np.maximum(lowest, of_a_term), lowest)
    return np.column_stack([lowest, bound(to_sums, 1 - LEVEL / 2)])


class _Stretches:
    """Joins the steps by the period that they fall in, whose luck they share."""

    def __init__(self, at_risk: AtRisk, places: np.ndarray, is_used: np.ndarray) -> None:
        self._at_risk, self._is_used, self._shape = at_risk, is_used, places.shape
        width = np.ptp(places[is_used]) // _MOST_STRETCHES + 1
        self.numbers, self._place = np.unique(places[is_used] // width, return_inverse=True)
        # In a panel, one default ends several starts of its loan.
        together = pd.Series(at_risk.weight).groupby([at_risk.firm, at_risk.period])
        self._repeats = together.transform("sum").to_numpy()

    def _summed(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self._place, cells[self._is_used])

    def measure(self, terms: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Gives each one's mean terms, its error in log-odds, and that error's variance."""
        at_risk = self._at_risk
        hazards = at_risk.hazards(shifts)
        slopes = hazards * (1 - hazards)
        weights, misses, variances = (
            at_risk.summed(each, self._shape)
            for each in (slopes, at_risk.defaults - hazards, slopes * self._repeats)
        )
        # Each step has a level of its own, which takes the step's mean of each term.
        shares = weights / np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
        centred = terms - np.einsum("ps,pst->st", shares, terms)
        total = self._summed(weights)
        means = [self._summed(weights * term) / total for term in np.moveaxis(centred, 2, 0)]
        return (
            np.column_stack(means),
            self._summed(misses) / total,
            self._summed(variances) / total**2,
        )


def _keeping_the_means(at_risk: AtRisk, shifts: np.ndarray) -> np.ndarray:
    """Gives for each step the further shift with which its mean hazard stays as it was."""
    steps = at_risk.step.max() + 1
    wanted = np.bincount(at_risk.step, at_risk.weight * at_risk.hazards())
    further = np.zeros(shifts.shape[1])
    for _ in range(_ROUNDS):
        found = np.bincount(at_risk.step, at_risk.weight * at_risk.hazards(shifts + further))
        further[:steps] += np.log(wanted / found)
    further[steps:] = further[steps - 1]
    return further


def period_hazards(at_risk: AtRisk, economy: Economy, response: Response) -> list[PeriodHazards]:
    """Sets each period's observed hazard against the model's, without and with the economy."""
    shifts = response.shifts(economy)
    weights = np.bincount(at_risk.period, at_risk.weight)
    observed, without, with_it = (
        np.bincount(at_risk.period, at_risk.weight * each)
        for each in (at_risk.defaults, at_risk.hazards(), at_risk.hazards(shifts))
    )
    return [
        PeriodHazards(
            period=economy.labels[at],
            observed=observed[at] / weights[at],
            without_economy=without[at] / weights[at],
            with_economy=with_it[at] / weights[at] if economy.is_known[at] else None,
        )
        for at in np.flatnonzero(weights)
    ]
