"""Builds a card's estimator, and fits it on prepared rows, for classes or for a number."""

import inspect
import warnings
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from credit_bench.config.objects import build_object, class_of, classes_in, construct
from credit_bench.errors import InputError, RunError
from credit_bench.features.preparation import Preparation
from credit_bench.learners.base import Watch
from credit_bench.learners.entries import Entry
from credit_bench.learners.families import family_of
from credit_bench.learners.member import Member, fit_scale
from credit_bench.learners.storage import install_sources
from credit_bench.metrics.weighting import (
    Weights,
    in_rare_rows,
    of_rows,
    or_ones,
    rank_shares,
    within_classes,
)
from credit_bench.models.protocols import Clustering, TwoStage

_BANDS = 20  # of a number's ranks, which stand for its risk
# By a regressor's link, the map from its answer to the sum of its trees, and the map back.
_LINKS: dict[str, tuple[Any, Any]] = {"log": (np.log, np.exp), "logit": (logit, expit)}
_NO_LINK = np.asarray, np.asarray


@dataclass
class Prepared:
    """Holds a split's rows after their preparation and sampler."""

    preparation: Preparation
    x: Any
    y: np.ndarray
    amount: np.ndarray
    firm: np.ndarray
    weights: Weights
    tested: Watch
    period: np.ndarray | None = None
    # What a fit has worked out from these rows, and the next trial may use again.
    shared: dict[str, Any] = field(default_factory=dict)


@dataclass
class Job:
    """Says what is to be fitted. A booster stops early on the tested rows, or runs for `rounds`."""

    entry: Entry
    params: dict[str, Any]
    seed: int
    stops_early: bool = False
    rounds: int | None = None
    may_be_stored: bool = False  # and not only measured
    first_stage: Any = None


class Objective(Protocol):
    """Says how a kind of label is learnt. It goes to the workers, which never read a label."""

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        """Gives a number per row that rises with risk, for transforms that learn from labels."""

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Gives the weights on the scale that a learner's penalties expect."""

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        """Returns a member, and a booster's loss per round on the tested rows if it stops early."""


@dataclass
class Classification:
    """Learns the numbers of ordered classes. Its members give a probability for each."""

    classes: int

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        return y

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Lets the defaults keep their count, so that penalties and leaf sizes keep their sense."""
        if entry.sampling:  # weights that differ by class would undo the sampler's work
            return within_classes(weights, y)
        return or_ones(in_rare_rows(weights, y), len(y))

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        entry = job.entry
        seen, y = np.unique(rows.y, return_inverse=True)
        estimator = _estimator_for(job, rows.preparation)
        if isinstance(estimator, TwoStage):
            risk = job.first_stage or estimator.first_stage(rows.x, y, rows.amount, rows.weights)
            # Its costs balance the classes, so the defaults need no help to keep their count.
            weights = None if rows.weights is None else rows.weights / rows.weights.mean()
            estimator, arguments = estimator.second_stage(risk, y, weights)
        elif entry.weights == "class_ratio":
            _require_weights(estimator, "Remove 'weights: class_ratio' from its card.")
            counts = np.bincount(y)
            balanced = (counts.max() / counts)[y] * within_classes(or_ones(rows.weights, len(y)), y)
            arguments = _arguments_of_fit(estimator, rows, balanced)
        else:
            if rows.weights is not None and self.classes > 2:
                advice = "No calibration of grades makes up for that, so use another model."
                _require_weights(estimator, advice)
            arguments = _arguments_of_fit(estimator, rows, rows.weights)
            if rows.weights is not None:
                family_of(estimator).keep_penalty(estimator, rows.weights.mean())
        family = family_of(estimator)
        # Its probabilities suit the resampled rows, so a loss on real ones would mislead.
        if entry.sampling and family.watch_auc:
            estimator.set_params(**family.watch_auc)
        watch = _watchable(rows.tested, seen) if job.stops_early else None
        fitted, curve = family.train(estimator, rows.x, y, arguments, watch, job.rounds)
        scale = fit_scale(fitted, rows.x, y, rows.weights, self.classes)
        return Member(rows.preparation, fitted, seen, self.classes, scale=scale), curve


class RateMember(Member):
    """Holds a fitted regressor. Its output has one column."""

    def from_prepared(self, prepared: Any) -> np.ndarray:
        found = np.asarray(self.estimator.predict(prepared), float).reshape(len(prepared), 1)
        if not np.isfinite(found).all():
            raise RunError("The model gave predictions that are missing or infinite.")
        return found

    def margin(self, prepared: Any) -> np.ndarray:
        to_margin, _ = _LINKS.get(self.learner.link, _NO_LINK)
        return to_margin(self.from_prepared(prepared)[:, 0])

    def from_margin(self, margin: np.ndarray) -> np.ndarray:
        """Returns the rates that follow from these sums of its trees."""
        _, to_rate = _LINKS.get(self.learner.link, _NO_LINK)
        return to_rate(margin)


class Regression:
    """Learns labels that are numbers, as they are."""

    def risk_of(self, y: np.ndarray) -> np.ndarray:
        return (_BANDS * rank_shares(y, None)).astype(int)

    def weights_of(self, entry: Entry, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights / weights.mean()

    def fit(self, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
        estimator = _estimator_for(job, rows.preparation)
        arguments = _arguments_of_fit(estimator, rows, rows.weights)
        watch = rows.tested if job.stops_early else None
        family = family_of(estimator)
        fitted, curve = family.train(estimator, rows.x, rows.y, arguments, watch, job.rounds)
        return RateMember(rows.preparation, fitted, np.zeros(1, int), 1), curve


def build(entry: Entry, params: dict[str, Any], seed: int) -> Any:
    """Builds a card's unfitted estimator, with these parameters and this seed.

    A key such as `params.max_depth` sets one item of the estimator's argument `params`. A key such
    as `model__C` sets a parameter of a pipeline's step.
    """
    install_sources(entry.sources)
    arguments: dict[str, Any] = {}
    of_steps: dict[str, Any] = {}
    for key, value in (entry.params | params).items():
        outer, _, inner = key.partition(".")
        if inner:
            arguments[outer] = arguments.get(outer, {}) | {inner: value}
        elif "__" in key:
            of_steps[key] = build_object(value)
        else:
            arguments[key] = value
    estimator = construct(entry.estimator, arguments)
    if of_steps:
        estimator.set_params(**of_steps)
    declared = inspect.signature(class_of(entry.estimator)).parameters
    accepted = {*declared, *estimator.get_params(deep=False)}
    if "random_state" in accepted and not {"random_state", "random_seed", "seed"} & set(arguments):
        estimator.set_params(random_state=seed)
    if any(classes_in(arguments)):
        for key, value in estimator.get_params().items():
            if key.endswith("__random_state") and value is None:
                estimator.set_params(**{key: seed})
    return estimator


def _estimator_for(job: Job, preparation: Preparation) -> Any:
    """Builds the estimator, with the settings that follow from the prepared columns."""
    entry = job.entry
    params = dict(job.params)
    if entry.monotone and any(preparation.directions):
        params[entry.monotone] = tuple(preparation.directions)
    if entry.scorecard and any(preparation.recipe.special):
        codes = [preparation.recipe.codes_of(j) for j in preparation.origins]
        of_no_variable = len(preparation.names) - len(codes)  # such as a hazard's step
        params["special"] = (*codes, *[()] * of_no_variable)
    if entry.own_bins:
        chosen = {name: own.model_dump(exclude_none=True) for name, own in entry.own_bins.items()}
        params["own_bins"] = {name: chosen[name] for name in preparation.names if name in chosen}
    return build(entry, params, job.seed)


def _arguments_of_fit(estimator: Any, rows: Prepared, weights: Weights) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if "amount" in inspect.signature(estimator.fit).parameters:
        arguments["amount"] = rows.amount
    if isinstance(estimator, Clustering):
        arguments["names"] = rows.preparation.names
        if np.bincount(rows.firm).max() > 1:
            arguments[estimator.clusters_argument] = rows.firm
    if weights is not None and _takes_weights(estimator):
        last_step = f"{estimator.steps[-1][0]}__" if hasattr(estimator, "steps") else ""
        arguments[f"{last_step}sample_weight"] = weights.copy()  # a plugin may write into it
    elif weights is not None:
        from credit_bench.models import FitWarning  # it loads scikit-learn

        message = "It cannot take weights, so it is fitted without them and calibrated with them."
        warnings.warn(message, FitWarning, stacklevel=2)
    return arguments


def _require_weights(estimator: Any, advice: str) -> None:
    if not _takes_weights(estimator):
        raise InputError(f"Its estimator cannot take weights in fit. {advice}")


def _takes_weights(estimator: Any) -> bool:
    """Tells whether `fit` takes weights. After a pipeline's sampler, they would not match."""
    steps = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
    if any(hasattr(step, "fit_resample") for step in steps):
        return False
    return "sample_weight" in inspect.signature(steps[-1].fit).parameters


def _watchable(watch: Watch, seen: np.ndarray) -> Watch | None:
    """Gives the rows of the classes that the booster knows, numbered as it numbers them.

    One class gives no curve.
    """
    known = np.isin(watch.y, seen)
    if len(np.unique(watch.y[known])) < 2:
        return None
    y = np.searchsorted(seen, watch.y[known])
    return Watch(watch.x[known], y, of_rows(watch.weights, known))
