"""Fits and holds a model whose label is one number."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from credit_bench.catalog.entries import Entry
from credit_bench.errors import RunError
from credit_bench.learners.families import family_of
from credit_bench.learners.fitting import Job, Prepared, arguments_of_fit, estimator_for
from credit_bench.learners.member import Member
from credit_bench.metrics.weighting import rank_shares

_BANDS = 20


class RateMember(Member):
    """A regressor. Its output has one column."""

    def from_prepared(self, prepared: Any) -> np.ndarray:
        found = np.asarray(self.estimator.predict(prepared), float).reshape(len(prepared), 1)
        if not np.isfinite(found).all():
            raise RunError("The model gave predictions that are missing or infinite.")
        return found

    def margin(self, prepared: Any) -> np.ndarray:
        rates = self.from_prepared(prepared)[:, 0]
        if self.learner.link == "log":
            return np.log(rates)
        if self.learner.link == "logit":
            return logit(rates)
        return rates

    def from_margin(self, margin: np.ndarray) -> np.ndarray:
        """The rates that follow from these sums of its trees."""
        if self.learner.link == "log":
            return np.exp(margin)
        if self.learner.link == "logit":
            return expit(margin)
        return margin


class Regression:
    """Labels are numbers, and are learnt as they are."""

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        return (_BANDS * rank_shares(y, None)).astype(int)

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights / weights.mean()

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        estimator = estimator_for(job, rows.preparation)
        arguments = arguments_of_fit(estimator, rows, rows.weights)
        watch = rows.tested if job.stops_early else None
        family = family_of(estimator)
        fitted, curve = family.train(estimator, rows.x, rows.y, arguments, watch, job.rounds)
        return RateMember(rows.preparation, fitted, np.zeros(1, int), 1), curve
