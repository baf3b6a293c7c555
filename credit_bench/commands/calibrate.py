"""`credit-bench calibrate`: a new version of a model, with a new level and scale."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from credit_bench.commands.crowning import POLICY, Candidate, put_forward, refuse_void, void_of
from credit_bench.commands.gate import Terms
from credit_bench.commands.rivals import model_of
from credit_bench.config.calibrate import CalibrateSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import FORMAT, InputError, plural
from credit_bench.evaluation.evaluate import evaluate
from credit_bench.evaluation.seen import Seen, with_level_rows
from credit_bench.formats.models import OLD_LEVEL
from credit_bench.monitoring.open_outcomes import forget_open_outcomes
from credit_bench.monitoring.tested_rows import chosen_by_outcome, has_earlier_period
from credit_bench.rating import wording
from credit_bench.rating.level import period_rates
from credit_bench.rating.level_test import compare_levels, cross_fitted
from credit_bench.rating.records import Rating
from credit_bench.rating.system import Sample, lending_policy, rate, rated
from credit_bench.records import plain
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import Lineage, Scorer, StoredModel
from credit_bench.tracking.derived import OUT_OF_FOLD, RATING, log_derived
from credit_bench.tracking.descriptions import signed
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import RegisteredModel, default_name, name_in, version_at
from credit_bench.validation.outcome import outcome_class
from credit_bench.validation.predictions import joined
from credit_bench.validation.scores import unseen_scores

_STORED_SCORES = 3  # the first format whose out-of-fold scores are like the stored model's


def calibrate_model(source: Any, settings: CalibrateSettings) -> dict[str, Any]:
    """`source` is a path, a table in memory, or None for the model's out-of-fold scores."""
    reader = Reader(writes=True)
    parent = download_model(settings.model)
    outcome_class(parent.description.policy.kind).require("calibrate")
    registered = RegisteredModel(reader.store, _name(reader, parent, settings))
    refuse_void(void_of(reader, registered, parent), force=False)
    findings = Findings()
    caveats = parent.description.caveats
    parent.description.caveats = [each for each in caveats if each != OLD_LEVEL]
    if reader.source_of(parent.run_id):
        reader.complete(parent)
    known_rows = parent.known_rows
    if source is None:
        sample = _out_of_fold(reader, parent)
    else:
        book = _book(parent, source, settings, findings)
        sample = _new_rows(book, parent, source, findings)
        known_rows = known_rows and with_level_rows(known_rows, book, sample.rows)
    rating = rate(parent.description, sample, settings)
    rating.points = _points(parent, rating)
    address = _address(reader, settings.model)
    child = replace(parent, description=rated(parent.description, rating), known_rows=known_rows)
    child.description.format = FORMAT
    child.description.lineage = Lineage(
        change="calibrated",
        parent=address,
        parent_run_id=parent.run_id,
        members_format=parent.description.members_format,
        margins=rating.margins,
    )
    summary = wording.summary(rating)
    files = {RATING: {"format": FORMAT} | plain(rating)}
    run_id = log_derived(reader, child, registered.name, summary, files)
    tags = {
        "model": child.description.name,
        "parent": address,
        POLICY: str(rating.is_policy).lower(),
    }
    origin = f"{signed('Calibrated')}, from {as_text(address)}. {as_text(summary)}"
    candidate = Candidate(run_id, tags, origin, rating.is_policy)
    if sample.is_new:
        candidate.compare = lambda rival: _on_the_file(child, rival, sample, rating)
    outcome = put_forward(reader, registered, candidate, False, Terms(confirmed=settings.confirm))
    return (
        outcome
        | plain(rating)
        | {
            "uri": f"models:/{registered.name}/{outcome['version']}",
            "parent": address,
            "summary": summary,
            "notes": findings.settled,
            "warnings": findings.messages("warning") + outcome["warnings"] + wording.faults(rating),
        }
    )


def _name(reader: Reader, parent: StoredModel, settings: CalibrateSettings) -> str:
    if name := settings.name or name_in(settings.model):
        return name
    if source := reader.source_of(parent.run_id):
        return default_name(source[0])
    raise InputError(
        "The model's benchmark is not in this store. Name the new version's model with --name."
    )


def _address(reader: Reader, uri: str) -> str:
    """One that will still mean this model when an alias has moved."""
    if name_in(uri):
        _, version = version_at(reader.store, uri)
        return f"models:/{version.name}/{version.version}"
    return Path(uri).name if Path(uri).is_dir() else uri


def _book(
    parent: StoredModel, source: Any, settings: CalibrateSettings, findings: Findings
) -> Book:
    if parent.known_rows is None:
        findings.warn(
            "model",
            "The model's benchmark is not in this MLflow store, so rows that it trained on cannot "
            "be set aside. Make sure that the file has none.",
        )
    book = evaluate(parent, source, settings.data, findings)
    findings.require_answers()
    forget_open_outcomes(book, findings)
    return book


def _new_rows(book: Book, parent: StoredModel, source: Any, findings: Findings) -> Sample:
    """A period's default rate needs no model, so it counts all of the period's rows."""
    rows = book.rows
    is_new = rows["seen"].isin([Seen.NEW, Seen.LEVEL])
    if not is_new.all():
        count = plural(int((~is_new).sum()), "row")
        findings.note("trained", f"Set aside {count} that the model may know from its benchmark.")
    if parent.description.columns.history:
        is_new &= has_earlier_period(rows, findings)
    if not is_new.any():
        raise InputError(
            "The file holds only rows of the model's own benchmark, and its training rows would "
            "give a wrong level. Give new rows, or leave out --data to use the model's "
            "out-of-fold scores."
        )
    is_new &= ~chosen_by_outcome(rows, "they are set aside too", findings)
    if not is_new.any():
        raise InputError(
            "The model's benchmark took most of this file's defaults, so the rows that are left "
            "would give far too low a level. Give later periods, or leave out --data and give a "
            "--long-run-rate."
        )
    name = Path(source).name if isinstance(source, str | os.PathLike) else "a table in memory"
    rates = period_rates(rows) if "time" in book.roles else {}
    return Sample(rows[is_new], name, rates, is_new=True, horizon=book.horizon)


def _out_of_fold(reader: Reader, model: StoredModel) -> Sample:
    lineage = model.description.lineage
    while (
        lineage and lineage.change == "calibrated" and reader.has_run(lineage.parent_run_id or "")
    ):
        model = download_model(f"runs:/{lineage.parent_run_id}/model")
        lineage = model.description.lineage
    source = reader.source_of(model.run_id)
    if source is None or model.description.members_format < _STORED_SCORES:
        raise InputError(
            "This store has no out-of-fold scores that suit the model, because an earlier version "
            "stored it or its benchmark is elsewhere. Give rows that are new to it with --data."
        )
    benchmark, name = source
    if lineage:
        with reader.store.guard():
            rows = reader.store.get(str(model.run_id), OUT_OF_FOLD)
    else:
        reader.load_results(benchmark, [name])
        reader.load_scores(benchmark)
        result = benchmark.results[name]
        assert result.scores is not None
        scored = pd.concat([benchmark.untested, result.predictions]).filter(["row", "fold", "y"])
        rows = unseen_scores(joined(scored, benchmark.rows), result.scores)
    told = "the model's out-of-fold scores"
    horizon = benchmark.experiment.data.horizon or 1
    return Sample(rows, told, period_rates(rows), is_new=False, horizon=horizon)


def _points(parent: StoredModel, rating: Rating) -> str:
    if not parent.description.has_points:
        return ""
    member: Any = Scorer(parent).scorecard
    card = member.estimator.card()
    if card.calibration is None:
        return "The scorecard keeps its points."
    return wording.odds_of_points(card.offset, card.per_point, rating)


def _on_the_file(
    child: StoredModel, rival: Any, sample: Sample, rating: Rating
) -> dict[str, Any] | None:
    """None where the rival ranks otherwise, which is for the usual gate."""
    champion = model_of(rival)
    if champion is None or champion.files != child.files:
        return None
    rows = sample.rows[sample.rows["is_known"]]
    # The champion's own level may rest on some of them, which only makes it harder to replace.
    score = rows["score"].to_numpy()
    policy = lending_policy(child.description)
    pds = policy.risk(score)
    if rating.long_run_rate is None:
        pds = cross_fitted(rows, policy.fitted_pds(score), policy.floor)
    comparison = compare_levels(rows, pds, champion.description.policy.risk(score))
    return comparison | {"same_ranking": True, "champion_version": int(rival.version)}
