"""Turns a search, a blend or a column of PDs into predictions, figures and a stored model."""

import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.features.constraints import schema_without
from credit_bench.garbage import give_back_memory
from credit_bench.judging.benchmark import INCUMBENT, Result
from credit_bench.judging.predictions import decide, final_policy, joined
from credit_bench.judging.reference import development_of
from credit_bench.judging.scores import ModelScores, Versions
from credit_bench.judging.seen import hashes_of
from credit_bench.judging.splits import FINAL, HOLDOUT, Plan
from credit_bench.judging.standings import add_own_figures, add_training_figures
from credit_bench.learners.entries import Entry
from credit_bench.metrics.weighting import of_rows, or_ones, weights_in
from credit_bench.models.protocols import ScorecardVariable
from credit_bench.records import (
    Details,
    FoldChoice,
    LearningCurve,
    Row,
    ScorecardFacts,
    TrialRecord,
)
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import Description, Part, StoredModel
from credit_bench.training.model_scores import blend, development_scores, is_averaged
from credit_bench.training.search import Fitter, Search, curve_of
from credit_bench.training.setup import Setup
from credit_bench.training.tasks import BinnedRows, Finish, Fitted, in_sample_rows

_CURVE_POINTS = 200
_CHECKED_ROWS = 8  # whose answers a stored model compares when it is loaded
_MOST_WARNINGS = 3  # of a model's own
# A model's figures take half a gigabyte per million rows, and are no quicker side by side.
_one_model_at_a_time = threading.Lock()
EDITED = (
    "Its bins were chosen after a look at the development rows, which flatters its cross-validated "
    "figures. If that look took in the holdout, it flatters those too."
)
NOT_CALIBRATED = (
    "An isotonic calibration cannot be put into points, so the PD follows the total but is not "
    "the one that the card's scale gives. For a card that holds its PD, use the calibration "
    "platt."
)


def model_result(setup: Setup, fitter: Fitter, search: Search, trials: int) -> Result:
    """Fits and stores the final model of a search, and judges its scores."""
    entry = fitter.entry
    trial = search.trials[search.chosen]
    scores = development_scores(setup, fitter, search, trials)
    fits = _final_fits(setup, fitter, search)
    finish = Finish(entry, trial.params, trial.rounds, [fit.member for fit in fits])
    finish.made_up = setup.background[:_CHECKED_ROWS]
    if len(fits) == 1:  # it may be a scorecard
        folds = setup.scored[setup.scored["fold"] != HOLDOUT]
        finish.calibration = final_policy(setup.outcome, folds, scores.at(-1)).calibration
    (final,) = fitter.at_once().run([finish])
    holdout = setup.outcome.policy().score_of(final.holdout)
    scores.versions = Versions(np.concatenate([version, holdout]) for version in scores.versions)
    scores.in_sample = setup.outcome.policy().score_of(final.in_sample)

    warnings = _warnings(search, fits, final.part)
    if entry.complexity:  # a baseline of none is flat on purpose
        warnings += _flat_warning(setup, scores.at(-1))
    details = Details(
        table=final.table,
        gain=final.gain,
        trials=_trial_records(setup, search),
        card=card_of(entry),
        fold_choices=_fold_choices(search, setup.plan),
        params=entry.params | trial.params,
        warnings=warnings,
        fit_seconds=fitter.spent.fit_seconds,
    )
    tuning = setup.experiment.tuning
    if tuning.budget and len(search.trials) < tuning.usual_trials and not search.is_used_up:
        details.is_cut_short = True
    if final.binned:
        _describe_scorecard(details, final.binned, entry, setup)
    if trial.rounds:
        details.params["rounds"] = trial.rounds
    if (curve := curve_of(search.fits[search.chosen], search.folds)) is not None:
        details.curve = _learning_curve(curve)
    parts = [(final.part, final.content)]
    result = _result(setup, entry.name, scores, fitter.spent.seconds, details, parts)
    if result.model and entry.left_out:
        _do_without(result.model, entry.left_out, setup)
    return result


def _final_fits(setup: Setup, fitter: Fitter, search: Search) -> list[Fitted]:
    """Returns the fits that are stored: one on all development rows, or those of the folds."""
    trial = search.trials[search.chosen]
    if not is_averaged(setup, fitter):
        return fitter.fit(trial.params, [FINAL], rounds=trial.rounds)
    fits = {split: search.fits[search.chosen][split] for split in setup.plan.averaged}
    # A fold that stopped early has fewer rounds than the models that the map has learnt from.
    short = [split for split, fit in fits.items() if _is_short(fit, trial.rounds)]
    longer = fitter.fit(trial.params, short, rounds=trial.rounds, keep=True)
    fits.update(zip(short, longer, strict=True))
    return list(fits.values())


def _is_short(fit: Fitted, rounds: int | None) -> bool:
    return rounds is not None and (fit.curve is None or len(fit.curve) < rounds)


def _do_without(model: StoredModel, left_out: list[int], setup: Setup) -> None:
    """Makes a stored model neither ask for the columns `left_out`, nor watch them for drift."""
    description = model.description
    description.columns = schema_without(description.columns, left_out)
    x = setup.dataset.x.copy()
    x[:, left_out] = np.nan
    description.histograms = list(description.histograms)
    for position in left_out:
        variable = description.columns.variables[position]
        description.histograms[position] = Histogram.of(x[:, position], variable)
    hashes = hashes_of(replace(setup.dataset, x=x), setup.plan.splits[FINAL])
    model.known_rows = hashes.to_parquet(index=False)


def _fold_choices(search: Search, plan: Plan) -> list[FoldChoice]:
    """Lists what each fold was judged with, where the search ran on the folds that are judged."""
    if plan.outer != plan.tuning or plan.inner:
        return []
    return [
        FoldChoice(fold=key, trial=number, rounds=search.trials[number].rounds_of_split[key])
        for key, number in zip(plan.outer, search.fold_choices, strict=True)
    ]


def _trial_records(setup: Setup, search: Search) -> list[TrialRecord]:
    sign = setup.outcome.metrics[setup.outcome.tuned].sign
    return [
        TrialRecord(
            trial=number,
            status=trial.status,
            value=sign * trial.gain,
            chosen=number == search.chosen,
            rounds=trial.rounds,
            seconds=trial.seconds,
            reason=trial.reason,
            params=trial.params,
        )
        for number, trial in enumerate(search.trials)
    ]


def _learning_curve(loss: np.ndarray) -> LearningCurve:
    shown = np.unique(np.linspace(0, len(loss) - 1, _CURVE_POINTS).astype(int))
    return LearningCurve(round=(shown + 1).tolist(), loss=loss[shown].tolist())


def _warnings(search: Search, final_fits: list[Fitted], part: Part) -> list[str]:
    # The folds' warnings repeat each other with other details, and the last is the stored model's.
    fits = [*search.fits[search.chosen].values(), *final_fits]
    by_opening = {text.split(". ")[0]: text for fit in fits for text in fit.warnings}
    warnings = list(by_opening.values())[:_MOST_WARNINGS]
    if failed := [trial.reason for trial in search.trials if trial.status == "failed"]:
        warnings.append(f"{len(failed)} of {len(search.trials)} trials failed: {failed[0]}")
    if part.stored_as == "pickle":
        warnings.append("It is stored as a pickle, since skops cannot hold it.")
    return warnings


def _flat_warning(setup: Setup, score: np.ndarray) -> list[str]:
    """Warns of equal scores. Trees that may not split on so few rows still fit without a word."""
    scored = setup.scored[setup.scored["fold"] >= 0]
    folds = [score[at] for at in scored.groupby(["repeat", "fold"]).groups.values() if len(at) > 1]
    if folds and all((scores == scores[0]).all() for scores in folds):
        return [
            "It gives every borrower of a fold the same score. Give it more rows, or allow "
            "smaller leaves."
        ]
    return []


def blend_result(setup: Setup, entry: Entry, others: list[Result]) -> Result:
    """Blends those of the `others` that have a stored model, and judges the blend."""
    started = time.perf_counter()
    details = Details(card=card_of(entry))
    if entry.params.get("exportable"):
        others = [each for each in others if each.model and each.model.description.parts[0].has_sql]
    models = {other.name: other.model for other in others if other.model}
    if len(models) < min(2, len(setup.entries) - 1):  # a refitted blend may hold one model
        return Result(
            entry.name, "skipped", "Fewer than two of its models finished.", details=details
        )
    scores = {other.name: other.scores for other in others if other.model and other.scores}
    blended, shares = blend(setup.outcome, setup.scored, scores)
    parts = []
    for name, share in shares.items():
        part = models[name].description.parts[0].model_copy(update=share._asdict())
        parts.append((part, models[name].files[0]))
    details.weights = {name: share.weight for name, share in shares.items()}
    details.params = {f"weight.{name}": weight for name, weight in details.weights.items()}
    return _result(setup, entry.name, blended, time.perf_counter() - started, details, parts)


def incumbent_result(setup: Setup) -> Result:
    """Judges the user's own column of PDs, as they are."""
    rows = setup.dataset.rows
    score = rows["incumbent"].to_numpy()[np.searchsorted(rows["row"], setup.scored["row"])]
    card = {
        "summary": f"The existing PDs in '{setup.dataset.roles['incumbent']}', as they are",
        "complexity": 0,
    }
    return _result(
        setup, INCUMBENT, ModelScores.alike(score, setup.steps), 0.0, Details(card=card), []
    )


def card_of(entry: Entry) -> dict[str, Any]:
    """Returns the keys of an entry that a run stores as its card."""
    return entry.model_dump(exclude_defaults=True) | {
        "complexity": entry.complexity,
        "prepare": entry.prepare,
    }


def _result(
    setup: Setup,
    name: str,
    scores: ModelScores,
    seconds: float,
    details: Details,
    parts: list[tuple[Part, bytes]],
) -> Result:
    """Judges a model's scores and describes it. An incumbent has no `parts`, and is not stored."""
    dataset = setup.dataset
    with _one_model_at_a_time:
        predictions, policy = decide(setup.outcome, setup.scored, scores, as_is=not parts)
        table = joined(predictions, dataset.rows)
        add_own_figures(details, setup.outcome, table)
        give_back_memory()  # or the next model's thread would take as much again
    result = Result(name, seconds=seconds, details=details, predictions=predictions, scores=scores)
    if not parts:
        return result
    fold = setup.scored["fold"].to_numpy()
    risk = policy.risk(scores.at(-1))
    unseen = (fold != HOLDOUT) & ~np.isnan(risk)
    weights = weights_in(setup.scored)
    firm = setup.scored["firm"].to_numpy()
    in_sample = in_sample_rows(setup.plan.splits[FINAL].train)
    trained = pd.concat(
        [dataset.rows.iloc[in_sample].reset_index(drop=True), policy.evidence(scores.in_sample)],
        axis=1,
    )
    add_training_figures(details, setup.outcome, trained, table)
    description = Description(
        name=name,
        columns=setup.dataset.schema,
        policy=policy,
        parts=[part for part, _ in parts],
        histograms=setup.histograms,
        risk_histogram=Histogram.of(risk[unseen], None, of_rows(weights, unseen), firm[unseen]),
        in_sample_histogram=Histogram.of(
            policy.risk(scores.in_sample),
            None,
            of_rows(dataset.weights, in_sample),
            dataset.firm[in_sample],
        ),
        background=setup.background,
        has_points=details.scorecard is not None,
    )
    description.development = development_of(setup.outcome, setup.facts, table)
    if dataset.economy:
        with _one_model_at_a_time:
            setup.outcome.add_economy(
                description, details, dataset.economy, setup.scored, scores.at(-1)
            )
    files = [content for _, content in parts]
    result.model = StoredModel(description, files, known_rows=setup.known_rows)
    if details.checks.score_psi is not None:
        held = fold == HOLDOUT
        shifts = [
            histogram.psi(histogram.count(risk[held], of_rows(weights, held)))
            for histogram in description.output_histograms
        ]
        details.checks.update(score_psi=min(shifts))
    return result


def _describe_scorecard(details: Details, binned: BinnedRows, entry: Entry, setup: Setup) -> None:
    """Adds each bin's counts to the table of points, and says what the table does not show."""
    scorecard = binned.scorecard
    base, *lines = details.table or []
    counts = [line for variable in scorecard.used for line in _counts(variable, binned, setup)]
    table = [base, *(line | counted for line, counted in zip(lines, counts, strict=True))]
    for line in table:
        line["points"] = int(line["points"])
    left_out = {
        binned.names[each.column]: each.left_out for each in scorecard.variables if each.left_out
    }
    for name in setup.dataset.schema.names:
        if name not in binned.names:
            left_out[name] = "screen, stepwise or max_correlation has dropped it."
    facts = ScorecardFacts(
        bins={
            binned.names[each.column]: _as_setting(each, binned, entry)
            for each in scorecard.variables
        },
        left_out=left_out,
        reversed=[binned.names[each.column] for each in scorecard.used if each.is_reversed],
        offset=scorecard.offset,
        per_point=scorecard.per_point,
        holds_calibration=scorecard.calibration is not None,
        is_edited=bool(entry.own_bins),
    )
    details.update(table=table, scorecard=facts)
    if facts.is_edited:
        details.warnings.append(EDITED)
    if not facts.holds_calibration:
        details.warnings.append(NOT_CALIBRATED)


def _counts(variable: ScorecardVariable, binned: BinnedRows, setup: Setup) -> list[Row]:
    """Counts each bin's rows and defaults. A weighted row counts as the borrowers it stands for."""
    dataset = setup.dataset
    final = setup.plan.splits[FINAL]
    weights = or_ones(dataset.weights, len(dataset.y))
    size = len(variable.labels)
    columns = {}
    for prefix, rows, numbers in (
        ("", final.train, binned.development),
        ("holdout_", final.test, binned.holdout),
    ):
        place = numbers[:, variable.column]
        columns[f"{prefix}rows"] = np.bincount(place, weights[rows], size)
        columns[f"{prefix}defaults"] = np.bincount(place, weights[rows] * dataset.y[rows], size)
    return [{key: values[place] for key, values in columns.items()} for place in range(size)]


def _as_setting(variable: ScorecardVariable, binned: BinnedRows, entry: Entry) -> dict[str, Any]:
    """Returns a variable's bins in the form of features.bins."""
    setting: dict[str, Any] = {"edges": variable.edges}
    if variable.groups is not None:
        setting = {"groups": [group for group in variable.groups if group]}
    own = entry.own_bins.get(binned.names[variable.column])
    if own and own.use is not None:
        setting["use"] = own.use
    return setting
