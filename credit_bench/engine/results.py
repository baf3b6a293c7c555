"""From a search, a blend or a column of PDs to a result: predictions, figures and a stored model."""

import time
from typing import Any

import numpy as np

from credit_bench.catalog.entries import Entry
from credit_bench.engine.fitter import Fitter
from credit_bench.engine.search import Search
from credit_bench.engine.study import Study
from credit_bench.engine.tasks import Finish
from credit_bench.validation.benchmark import INCUMBENT, Result, plain
from credit_bench.validation.blend import blend
from credit_bench.validation.drift import Histogram
from credit_bench.validation.predictions import decide, joined
from credit_bench.validation.scorer import Description, Part, StoredModel
from credit_bench.validation.splits import FINAL, HOLDOUT
from credit_bench.validation.standings import own_figures

_CURVE_POINTS = 200


def card_of(entry: Entry) -> dict[str, Any]:
    return entry.model_dump(exclude_defaults=True) | {"complexity": entry.complexity, "prepare": entry.prepare}


def model_result(study: Study, fitter: Fitter, search: Search, trials: int) -> Result:
    entry, chosen, plan = fitter.entry, search.chosen, study.plan
    params, rounds = chosen.trial.params, chosen.trial.rounds
    tuned_on_them = plan.outer == plan.tuning and not plan.inner
    development = chosen.score if tuned_on_them else _outer_scores(study, fitter, search, trials)
    members = [chosen.members[split] for split in plan.averaged] if entry.final == "mean" else []
    fitter.warnings = list(chosen.warnings)
    members = members or [fitter.fit(params, [FINAL], rounds=rounds)[0].member]
    (final,) = fitter.run([Finish(entry, params, rounds, members)], follow_up=True)
    details = final.details | _history(study, search) | {"card": card_of(entry)}
    details["params"] = entry.params | params | ({"rounds": rounds} if rounds else {})
    details["warnings"] = list(dict.fromkeys(fitter.warnings))[:3] + _other_warnings(search, final.part)
    details["warnings"] += _flat_warning(study, development)
    score = np.concatenate([development, study.outcome.score_of(final.holdout)])
    return _result(study, entry.name, score, fitter.seconds, details, [(final.part, final.content)])


def _outer_scores(study: Study, fitter: Fitter, search: Search, trials: int) -> np.ndarray:
    """Nested folds tune again inside each fold. Leave-one-out uses the settings already chosen."""
    plan, trial = study.plan, search.chosen.trial
    if not plan.inner:
        fits = fitter.fit(trial.params, plan.outer, rounds=trial.rounds)
    else:
        fits = []
        for split, inner in plan.inner.items():
            if fitter.entry.search or fitter.entry.early_stopping:
                (within := Search(study, fitter, inner)).extend(trials)
                trial = within.chosen.trial
            fits += fitter.fit(trial.params, [split], rounds=trial.rounds)
    return study.outcome.score_of(np.concatenate([fit.probabilities for fit in fits]))


def _history(study: Study, search: Search) -> dict[str, Any]:
    sign, chosen = study.outcome.metrics[study.outcome.tuned].sign, search.chosen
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


def _flat_warning(study: Study, development: np.ndarray) -> list[str]:
    """Trees that may not split on so few rows still fit without a word."""
    sizes = [len(study.plan.splits[key].test) for key in study.plan.outer]
    folds = [scores for scores in np.split(development, np.cumsum(sizes)[:-1]) if len(scores) > 1]
    flat = bool(folds) and all((scores == scores[0]).all() for scores in folds)
    return ["It gives every borrower of a fold the same score. Give it more rows, or allow smaller leaves."] * flat


def blend_result(study: Study, entry: Entry, others: list[Result]) -> Result:
    started = time.perf_counter()
    models = {other.name: other.model for other in others if other.model}
    if len(models) < 2:
        return Result(entry.name, "skipped", "Fewer than two models finished.", details={"card": card_of(entry)})
    scores = {other.name: study.outcome.scores_in(other.predictions) for other in others if other.model}
    score, shares = blend(study.outcome, study.scored, scores)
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
    return _result(study, entry.name, score, time.perf_counter() - started, details, parts)


def incumbent_result(study: Study) -> Result:
    rows = study.dataset.rows
    score = rows["incumbent"].to_numpy()[np.searchsorted(rows["row"], study.scored["row"])]
    card = {"summary": f"The existing PDs in '{study.dataset.roles['incumbent']}', as they are", "complexity": 0}
    return _result(study, INCUMBENT, score, 0.0, {"card": card}, [])


def _result(
    study: Study, name: str, score: np.ndarray, seconds: float, details: dict[str, Any], parts: list[tuple[Part, bytes]]
) -> Result:
    predictions, policy = decide(study.outcome, study.scored, score, as_is=not parts)
    details = plain(details | own_figures(study.outcome, joined(predictions, study.dataset.rows)))
    result = Result(name, seconds=seconds, details=details, predictions=predictions)
    if parts:
        description = Description(
            name=name,
            columns=study.dataset.schema,
            policy=policy,
            parts=[part for part, _ in parts],
            histograms=study.histograms,
            risk_histogram=Histogram.of(policy.risk(score[study.scored["fold"] != HOLDOUT])),
            background=study.background,
        )
        result.model = StoredModel(description, [content for _, content in parts])
    return result
