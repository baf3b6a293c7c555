"""Works out the scores that a model is judged by, and the blend of several models' scores."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.judging.outcome import Outcome
from credit_bench.judging.scores import (
    ENOUGH_TO_CHOOSE,
    ModelScores,
    Versions,
    cross_fitting,
    is_scored,
)
from credit_bench.judging.splits import FINAL, HOLDOUT, TRAINING_ONLY
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.scoring.policy import Calibration
from credit_bench.training.search import Fitter, Search
from credit_bench.training.setup import Setup
from credit_bench.training.trials import Trial

# Of the stored booster's rounds. The last ones hardly move the scores, so a fold that stopped
# among them is not worth a second fit.
_NEAR_ENOUGH = 0.8
_PICKS = 16  # so weights are sixteenths
_MOST_ROWS = 100_000


def is_averaged(setup: Setup, fitter: Fitter) -> bool:
    """Tells whether the stored model is the mean of the fold models, and not one more fit."""
    return fitter.entry.final == "mean" and bool(setup.plan.averaged)


def development_scores(setup: Setup, fitter: Fitter, search: Search, trials: int) -> ModelScores:
    """Returns the scores of all rows but the holdout's, in the version that each fold may see."""
    plan = setup.plan
    if plan.walks_forward:
        return _walking_forward(setup, fitter, search)
    trial = search.trials[search.chosen]
    if plan.outer != plan.tuning:  # leave-one-out uses the settings that are already chosen
        fits = fitter.fit(trial.params, plan.outer, rounds=trial.rounds)
        score = setup.outcome.policy().score_of(np.concatenate([fit.output for fit in fits]))
        return ModelScores.alike(score, setup.steps)
    if plan.inner:
        versions = [_nested(setup, fitter, search, trials)]
        version_of_step = [0] * (setup.steps - 1)
    else:  # folds that chose the same trial share one version of the scores
        chosen, version_of_fold = np.unique(search.fold_choices, return_inverse=True)
        versions = [search.scores[number] for number in chosen]
        version_of_step = version_of_fold.tolist()
    if is_averaged(setup, fitter) and setup.outcome.policy().learns_map:
        # A mean of models is less spread than one of them, so a map must learn from means too.
        final = _unseen_scores(setup, fitter, trial, trial.rounds, plan.paired)
    elif trial.rounds:
        rounds: dict[str, int | None] = dict.fromkeys(search.splits, trial.rounds)
        fits_of_trial = search.fits[search.chosen]
        final = search.scores_at(fitter, trial.params, fits_of_trial, rounds, _NEAR_ENOUGH)
    else:
        final = search.scores[search.chosen]
    return ModelScores(Versions([*versions, final]), [*version_of_step, len(versions)])


def _nested(setup: Setup, fitter: Fitter, search: Search, trials: int) -> np.ndarray:
    """Returns each fold's scores after tuning it again, on its own training rows."""
    trial = search.trials[search.chosen]
    fits = []
    for split, inner in setup.plan.inner.items():
        if fitter.entry.search or fitter.entry.early_stopping:
            inner_search = Search(setup, fitter.entry, inner)
            inner_search.extend(fitter, trials)
            trial = inner_search.trials[inner_search.chosen]
        fits += fitter.fit(trial.params, [split], rounds=trial.rounds)
    return setup.outcome.policy().score_of(np.concatenate([fit.output for fit in fits]))


def _walking_forward(setup: Setup, fitter: Fitter, search: Search) -> ModelScores:
    """Returns the scores out of time, in one version for each fold and one for the final model.

    An earlier fold's model is older than the rows that it scores, so its scores hold the drift
    between periods. A later model has seen those periods, and must not be corrected for it.
    """
    plan = setup.plan
    is_development = (setup.scored["fold"] != HOLDOUT).to_numpy()
    searched = pd.Index(setup.tested_by(search.splits)["row"])
    place = searched.get_indexer(setup.scored["row"][is_development])
    steps = cross_fitting(setup.scored, setup.experiment)
    chosen = [*search.fold_choices, search.chosen]
    versions = Versions()
    for key, step, number in zip([*plan.outer, FINAL], steps, chosen, strict=True):
        trial = search.trials[number]
        is_judged = step.judged[is_development]
        version = search.scores[number][place]
        version[(place < 0) | ~(is_judged | step.learnt_from[is_development])] = np.nan
        if setup.outcome.policy().learns_map:
            rounds = trial.rounds_of_split.get(key, trial.rounds)
            within = _unseen_scores(setup, fitter, trial, rounds, plan.within[key])
            version[~is_judged] = within[~is_judged]
        versions.append(version)
    return ModelScores(versions, list(range(len(versions))))


def _unseen_scores(
    setup: Setup, fitter: Fitter, trial: Trial, rounds: int | None, splits: list[str]
) -> np.ndarray:
    """Returns each development row's mean score from these splits' models that have not seen it.

    The mean is taken as a stored model takes it. A row that none tests is blank.
    """
    rows = setup.dataset.rows
    fits = fitter.fit(trial.params, splits, rounds=rounds)
    tested = np.concatenate([setup.plan.splits[key].test for key in splits])
    score = setup.outcome.policy().score_of(np.concatenate([fit.output for fit in fits]))
    by_row = np.full((len(rows), *score.shape[1:]), np.nan)
    if len(np.unique(tested)) < len(tested):
        additive = pd.DataFrame(setup.outcome.policy().to_additive(score))
        means = additive.groupby(tested).transform("mean").to_numpy().reshape(score.shape)
        score = setup.outcome.policy().from_explained(means)
    by_row[tested] = score
    scored = setup.scored[setup.scored["fold"] != HOLDOUT]
    return by_row[np.searchsorted(rows["row"], scored["row"])]


class Share(NamedTuple):
    """One model's place in a blend."""

    weight: float
    calibration: Calibration


def blend(
    outcome: Outcome, scored: pd.DataFrame, models: dict[str, ModelScores]
) -> tuple[ModelScores, dict[str, Share]]:
    """Returns the blend's scores and final shares. A fold's maps and weights have not seen it."""
    versions = Versions()
    first_pds: dict[str, Versions] = {}  # one array each, which waits on disk
    walks_forward = (scored["fold"] == TRAINING_ONLY).any()
    for number, step in enumerate(cross_fitting(scored, outcome.experiment)):
        has_score = is_scored(next(iter(models.values())).at(number))
        learnt_from = np.flatnonzero(step.learnt_from & has_score)
        sample = learnt_from[:: math.ceil(len(learnt_from) / _MOST_ROWS)]
        rows = scored.iloc[sample]
        maps, evidence = {}, {}
        for name, model in models.items():
            score = model.at(number)
            maps[name] = outcome.policy().fit_map(rows, score[sample], outcome.experiment)
            if walks_forward:
                # A row keeps the PD that it first got, so the weights follow the forecasts.
                earlier = first_pds[name][0] if number else np.nan
                pds = np.where(np.isnan(earlier), maps[name](score), earlier)
                first_pds[name] = Versions([pds])
                evidence[name] = pds[sample]
            else:
                evidence[name] = maps[name](score[sample])
        weights = _choose(outcome, rows, evidence)
        shares = {name: Share(weight, maps[name]) for name, weight in weights.items()}
        versions.append(_mixed(shares, (models[name].at(number) for name in shares)))
    in_sample = _mixed(shares, (models[name].in_sample for name in shares))
    return ModelScores(versions, list(range(len(versions))), in_sample), shares


def _mixed(shares: dict[str, Share], scores: Iterable[np.ndarray]) -> np.ndarray:
    """Adds up the models' scores, which come one by one in the order of the `shares`."""
    pairs = zip(shares.values(), scores, strict=True)
    return np.asarray(sum(share.weight * share.calibration(score) for share, score in pairs))


def _choose(
    outcome: Outcome, rows: pd.DataFrame, calibrated: dict[str, np.ndarray]
) -> dict[str, float]:
    """Returns the weights, found by adding again and again the model that lowers the loss most.

    With few defaults that choice follows chance, so it starts from several of the best models.
    """
    y = rows["y"].to_numpy()
    weights = weights_in(rows)
    losses = {
        name: mean(outcome.policy().losses(y, pds), weights) for name, pds in calibrated.items()
    }
    starters = min(ENOUGH_TO_CHOOSE // max(outcome.informative_rows(y), 1), _PICKS // 2)
    picks = sorted(losses, key=losses.__getitem__)[:starters]
    total = sum(
        (calibrated[name] for name in picks), np.zeros_like(next(iter(calibrated.values())))
    )
    for count in range(len(picks) + 1, _PICKS + 1):
        _, best = min(
            (mean(outcome.policy().losses(y, (total + pds) / count), weights), name)
            for name, pds in calibrated.items()
        )
        picks.append(best)
        total += calibrated[best]
    return {name: count / _PICKS for name, count in Counter(picks).most_common()}
