"""From a search, a blend or a column of PDs to a result: predictions, figures and a stored model."""

import time
from typing import Any

import numpy as np

from credit_bench.catalog.entries import Entry
from credit_bench.comparison.benchmark import INCUMBENT, Result, plain
from credit_bench.comparison.standings import own_figures
from credit_bench.execution.tasks import Finish
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import Description, Part, StoredModel
from credit_bench.training.fitter import Fitter
from credit_bench.training.search import Search
from credit_bench.training.setup import Setup
from credit_bench.validation.blend import blend
from credit_bench.validation.predictions import decide, joined
from credit_bench.validation.scores import ModelScores
from credit_bench.validation.splits import FINAL, HOLDOUT

_CURVE_POINTS = 200


def card_of(entry: Entry) -> dict[str, Any]:
    return entry.model_dump(exclude_defaults=True) | {"complexity": entry.complexity, "prepare": entry.prepare}


def model_result(setup: Setup, fitter: Fitter, search: Search, trials: int) -> Result:
    entry, chosen, plan = fitter.entry, search.chosen, setup.plan
    params, rounds = chosen.trial.params, chosen.trial.rounds
    if plan.outer == plan.tuning and not plan.inner:
        scores = _chosen_scores(search)
        fold_choices = _fold_choices(search, plan.outer)
    else:
        scores = ModelScores.alike(_outer_scores(setup, fitter, search, trials), setup.steps)
        fold_choices = []
    members = [chosen.fits[split].member for split in plan.averaged] if entry.final == "mean" else []
    fitter.warnings = list(chosen.warnings)
    members = members or [fitter.fit(params, [FINAL], rounds=rounds)[0].member]
    (final,) = fitter.run([Finish(entry, params, rounds, members)], follow_up=True)
    holdout = setup.outcome.score_of(final.holdout)
    scores.versions = [np.concatenate([version, holdout]) for version in scores.versions]
    scores.in_sample = setup.outcome.score_of(final.in_sample)
    details = final.details | _history(setup, search) | {"card": card_of(entry), "fold_choices": fold_choices}
    details["params"] = entry.params | params | ({"rounds": rounds} if rounds else {})
    details["warnings"] = list(dict.fromkeys(fitter.warnings))[:3] + _other_warnings(search, final.part)
    details["warnings"] += _flat_warning(setup, scores.at(-1))
    return _result(setup, entry.name, scores, fitter.seconds, details, [(final.part, final.content)])


def _chosen_scores(search: Search) -> ModelScores:
    """Folds that chose the same trial share one version of the scores."""
    wanted = [choice.score for choice in search.choices[:-1]] + [search.final_scores()]
    versions = {id(score): score for score in wanted}
    return ModelScores(list(versions.values()), [list(versions).index(id(score)) for score in wanted])


def _fold_choices(search: Search, folds: list[str]) -> list[dict[str, Any]]:
    """The trial and the round count that each fold was judged with, so that a validator can fit them again."""
    numbers = {id(trial): number for number, trial in enumerate(search.trials)}
    return [
        {"fold": key, "trial": numbers[id(choice.trial)], "rounds": choice.rounds[key]}
        for key, choice in zip(folds, search.choices[:-1], strict=True)
    ]


def _outer_scores(setup: Setup, fitter: Fitter, search: Search, trials: int) -> np.ndarray:
    """Nested folds tune again inside each fold. Leave-one-out uses the settings already chosen."""
    plan, trial = setup.plan, search.chosen.trial
    if not plan.inner:
        fits = fitter.fit(trial.params, plan.outer, rounds=trial.rounds)
    else:
        fits = []
        for split, inner in plan.inner.items():
            if fitter.entry.search or fitter.entry.early_stopping:
                (within := Search(setup, fitter, inner)).extend(trials)
                trial = within.chosen.trial
            fits += fitter.fit(trial.params, [split], rounds=trial.rounds)
    return setup.outcome.score_of(np.concatenate([fit.probabilities for fit in fits]))


def _history(setup: Setup, search: Search) -> dict[str, Any]:
    sign, chosen = setup.outcome.metrics[setup.outcome.tuned].sign, search.chosen
    trials = [
        {"trial": number, "status": trial.status, "value": sign * trial.gain, "chosen": trial is chosen.trial}
        | {"rounds": trial.rounds, "seconds": trial.seconds, "reason": trial.reason, "params": trial.params}
        for number, trial in enumerate(search.trials)
    ]
    if chosen.curve is None:
        return {"trials": trials}
    at = np.unique(np.linspace(0, len(chosen.curve) - 1, _CURVE_POINTS).astype(int))
    return {"trials": trials, "curve": {"round": at + 1, "loss": chosen.curve[at]}}


def _other_warnings(search: Search, part: Part) -> list[str]:
    failed = [trial.reason for trial in search.trials if trial.status == "failed"]
    found = [f"{len(failed)} of {len(search.trials)} trials failed: {failed[0]}"] if failed else []
    return found + ["It is stored as a pickle, since skops cannot hold it."] * (part.stored_as == "pickle")


def _flat_warning(setup: Setup, score: np.ndarray) -> list[str]:
    """Trees that may not split on so few rows still fit without a word."""
    slots = setup.scored[setup.scored["fold"] >= 0]
    folds = [score[at] for at in slots.groupby(["repeat", "fold"]).groups.values() if len(at) > 1]
    if folds and all((scores == scores[0]).all() for scores in folds):
        return ["It gives every borrower of a fold the same score. Give it more rows, or allow smaller leaves."]
    return []


def blend_result(setup: Setup, entry: Entry, others: list[Result]) -> Result:
    started = time.perf_counter()
    models = {other.name: other.model for other in others if other.model}
    if len(models) < 2:
        return Result(entry.name, "skipped", "Fewer than two models finished.", details={"card": card_of(entry)})
    scores = {other.name: other.scores for other in others if other.model and other.scores}
    blended, shares = blend(setup.outcome, setup.scored, scores)
    parts = [
        (models[name].description.parts[0].model_copy(update=share._asdict()), models[name].files[0])
        for name, share in shares.items()
    ]
    weights = {name: share.weight for name, share in shares.items()}
    details = {
        "card": card_of(entry),
        "params": {f"weight.{name}": weight for name, weight in weights.items()},
        "weights": weights,
    }
    return _result(setup, entry.name, blended, time.perf_counter() - started, details, parts)


def incumbent_result(setup: Setup) -> Result:
    rows = setup.dataset.rows
    score = rows["incumbent"].to_numpy()[np.searchsorted(rows["row"], setup.scored["row"])]
    card = {"summary": f"The existing PDs in '{setup.dataset.roles['incumbent']}', as they are", "complexity": 0}
    return _result(setup, INCUMBENT, ModelScores.alike(score, setup.steps), 0.0, {"card": card}, [])


def _result(
    setup: Setup,
    name: str,
    scores: ModelScores,
    seconds: float,
    details: dict[str, Any],
    parts: list[tuple[Part, bytes]],
) -> Result:
    predictions, policy = decide(setup.outcome, setup.scored, scores, as_is=not parts)
    details = details | own_figures(setup.outcome, joined(predictions, setup.dataset.rows))
    result = Result(name, seconds=seconds, predictions=predictions, scores=scores)
    if parts:
        fold = setup.scored["fold"].to_numpy()
        risk = policy.risk(scores.at(-1))
        description = Description(
            name=name,
            columns=setup.dataset.schema,
            policy=policy,
            parts=[part for part, _ in parts],
            histograms=setup.histograms,
            risk_histogram=Histogram.of(risk[fold >= 0]),
            in_sample_histogram=Histogram.of(policy.risk(scores.in_sample)),
            background=setup.background,
        )
        result.model = StoredModel(description, [content for _, content in parts])
        if "score_psi" in details["checks"]:
            references = description.output_histograms
            details["checks"]["score_psi"] = min(each.psi(each.count(risk[fold == HOLDOUT])) for each in references)
    result.details = plain(details)
    return result
