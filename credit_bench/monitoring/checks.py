"""The statistical tests of one period: calibration, ranking, stability and concentration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from credit_bench.config.backtest import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.evaluation.seen import Seen
from credit_bench.metrics.probabilities import shift_for_mean, shifted, uncertain
from credit_bench.metrics.significance import correlated_tail, grade_tests, herfindahl
from credit_bench.metrics.stability import concentration_index, psi_by_chance
from credit_bench.metrics.weighting import independent_rows, mean, or_ones, weights_in
from credit_bench.monitoring.cycle import add_up
from credit_bench.monitoring.expected_auc import allowance
from credit_bench.monitoring.level import LevelTests
from credit_bench.monitoring.migration import migration_of
from credit_bench.monitoring.reference import Reference
from credit_bench.monitoring.results import Calibration, Grade, Period, Shift
from credit_bench.scoring.development import Bands, Discrimination
from credit_bench.scoring.drift import Histogram

_CRITICAL_LEVEL = 0.05
FEWEST_DEFAULTS = 5  # for an AUC's standard error to mean anything


@dataclass
class Examiner:
    """Tests any set of a book's rows against one reference."""

    book: Book
    reference: Reference
    grades: list[str]
    settings: BacktestSettings

    def examine(self, name: str, rows: pd.DataFrame, parts: list[Period] | None = None) -> Period:
        """`parts` are the periods that the rows consist of, if there are several.

        Rows of the reference itself are compared with it only where there are no others.
        """
        later = rows[rows["period_number"] != self.reference.period_number]
        is_holdout = bool((rows["seen"] == Seen.HOLDOUT).all())
        is_reference = later.empty or is_holdout
        compared = rows if is_reference else later
        counts = np.bincount(rows["grade"], weights_in(rows), len(self.grades))
        portfolio, *per_grade = self._calibration(rows)
        figures = {
            "period": name,
            "is_reference": is_reference,
            **portfolio,
            "is_holdout": is_holdout,
            **self._ranking(compared, is_reference, parts or []),
            **self._population(compared, is_reference),
            "herfindahl": herfindahl(counts),
            "concentration_index": concentration_index(counts),
            "grades": [
                Grade.model_validate({"grade": grade} | found)
                for grade, found in zip(self.grades, per_grade, strict=True)
            ],
            "variables": [] if is_reference else self._variables(compared),
            "migration": migration_of(rows, len(self.grades)),
        }
        period = Period.model_validate(figures)
        if self.settings.correlation and period.default_rate is not None:
            period.factor_error = np.sqrt(self.settings.correlation)
            if parts:
                numbers = np.unique(rows["period_number"])
                add_up(period, parts, numbers, self.book, self.settings.correlation)
        if not is_holdout:
            for each in (period, *period.grades):
                self._test_level(each)
        return period

    def _calibration(self, rows: pd.DataFrame) -> list[dict[str, Any]]:
        """For all the rows, and then for each grade."""
        is_known = rows["is_known"].to_numpy()
        weights = or_ones(weights_in(rows), len(rows))
        pds = rows["pd"].to_numpy()
        grade = rows["grade"].to_numpy()
        overlap = min(self.book.horizon, rows.loc[is_known, "period_number"].nunique())
        tests = LevelTests(rows, pds, overlap)
        found = []
        for among in (np.ones(len(rows), bool), *(grade == k for k in range(len(self.grades)))):
            figures: dict[str, Any] = {"rows": among.sum(), "borrowers": weights[among].sum()}
            figures["mean_pd"] = mean(pds[among], weights[among]) if among.any() else None
            if (among & is_known).any():
                figures |= self._with_other_tails(tests.of(np.flatnonzero(among & is_known)))
            found.append(figures)
        return found

    def _with_other_tails(self, figures: dict[str, Any]) -> dict[str, Any]:
        size = figures["independent_rows"]
        defaults = size * figures["default_rate"]
        mean_pd = uncertain(figures["mean_pd"])
        correlation = self.settings.correlation
        figures["too_high_p"] = _tail(size, size - defaults, 1 - mean_pd, correlation)
        if correlation is not None:
            figures["correlated_p"] = _tail(size, defaults, mean_pd, correlation)
        return figures

    def _test_level(self, rows: Calibration) -> None:
        """Sets the p-values of the light, which ask for a difference beyond the tolerance."""
        rate, size = rows.default_rate, rows.independent_rows
        if rate is None or size is None or rows.mean_pd is None:
            return
        tolerance = self.settings.tolerance
        highest = float(uncertain(np.array(rows.mean_pd * (1 + tolerance))))
        lowest = float(uncertain(np.array(rows.mean_pd * (1 - tolerance))))
        if self.settings.correlation:  # beside the swing of the factor, the tolerance is small
            rows.level_p = rows.correlated_p if rate > highest else 1.0
            rows.level_high_p = rows.too_high_p if rate < lowest else 1.0
        else:
            rows.level_p = _tail(size, size * rate, highest)
            rows.level_high_p = _tail(size, size * (1 - rate), 1 - lowest)

    def _ranking(
        self, rows: pd.DataFrame, is_reference: bool, parts: list[Period]
    ) -> dict[str, Any]:
        known = rows[rows["is_known"]]
        now = Discrimination.of(known)
        then = self.reference.discrimination
        figures = {"auc": now.auc, "auc_error": now.error, "grade_auc": now.grade_auc}
        if is_reference or now.auc is None or then.auc is None:
            return figures
        allowed = allowance(self.reference.bands, Bands.of(rows[rows["is_closed"]]))
        expected = then.auc - allowed.fall
        if measured := [part for part in parts if part.expected_auc]:
            # A good year does not make up for a bad one, since most defaults are of the bad.
            each = np.array([(part.expected_auc, part.defaults) for part in measured], float)
            expected = min(expected, mean(*each.T))
        figures["expected_auc"] = expected
        firms = min(now.firms, then.firms)
        if firms < FEWEST_DEFAULTS:
            return figures
        # With no firm ids, the errors cannot see that overlapping windows repeat a default.
        overlap = min(self.book.horizon, known["period_number"].nunique())
        stretch = 1 if "group" in self.book.roles else np.sqrt(overlap)
        if then.grade_auc and (grade_error := stretch * (now.grade_error or 0)):
            gain = (now.grade_auc or 0) - then.grade_auc
            figures["auc_p"] = special.ndtr(gain / grade_error)
        if error := np.hypot(stretch * (now.error or 0), allowed.error_factor * (then.error or 0)):
            figures["auc_fall_error"] = error
            figures["auc_fall_p"] = special.stdtr(firms - 1, (now.auc - expected) / error)
        return figures

    def _population(self, rows: pd.DataFrame, is_reference: bool) -> dict[str, Any]:
        if not self.reference.pd_histograms:
            return {}
        shift = self._shift_of_pds(rows["pd"].to_numpy(), rows)
        figures = {"psi": shift.psi, "psi_critical": shift.critical}
        if is_reference:
            return figures
        figures["psi_p"] = shift.p_value
        known = rows[rows["is_known"]]
        if shift.psi > self.settings.thresholds.psi_amber and known["y"].nunique() == 2:
            weights = weights_in(known)
            rate = mean(known["y"].to_numpy(), weights)
            level = shift_for_mean(known["pd"].to_numpy(), rate, weights)
            figures["psi_at_level"] = self._shift_of_pds(
                shifted(rows["pd"].to_numpy(), level), rows
            ).psi
        return figures

    def _shift_of_pds(self, pds: np.ndarray, rows: pd.DataFrame) -> Shift:
        borrowers = _borrowers(rows)
        shifts = [_shift("PD", each, pds, rows, borrowers) for each in self.reference.pd_histograms]
        return min(shifts, key=lambda shift: shift.psi)

    def _variables(self, rows: pd.DataFrame) -> list[Shift]:
        # How many changes are blank depends on where a file starts, which is no drift.
        watched = zip(self.book.variables, self.reference.histograms, self.book.x.T, strict=False)
        borrowers = _borrowers(rows)
        return [
            _shift(variable.name, histogram, values[rows.index], rows, borrowers)
            for variable, histogram, values in watched
            if not variable.change_of
        ]


def _tail(rows: float, defaults: float, pd: float, correlation: float | None = None) -> float:
    """The chance of so many defaults or more."""
    if correlation:
        return correlated_tail(rows, defaults, pd, correlation)
    return float(grade_tests(np.array(rows), np.array(defaults), np.array(pd))["binomial_p"])


def _borrowers(rows: pd.DataFrame) -> float:
    return independent_rows(weights_in(rows), rows["firm"].to_numpy(), len(rows))


def _shift(
    name: str, histogram: Histogram, values: np.ndarray, rows: pd.DataFrame, borrowers: float
) -> Shift:
    counts = histogram.count(values, weights_in(rows), borrowers)
    psi = histogram.psi(counts)
    scale, degrees = psi_by_chance(np.array(histogram.counts), counts)
    return Shift(
        name=name,
        psi=psi,
        critical=scale * special.chdtri(degrees, _CRITICAL_LEVEL),
        p_value=special.chdtrc(degrees, psi / scale),
    )
