"""`credit-bench calibrate`: a new version of a model, with a new level and scale."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from credit_bench.commands.crowning import POLICY, Candidate, put_forward, refuse_void, void_of
from credit_bench.commands.gate import Terms
from credit_bench.commands.level_rows import Samples
from credit_bench.commands.rivals import against, model_of
from credit_bench.comparison.levels import compare_levels
from credit_bench.config.calibrate import CalibrateSettings
from credit_bench.data.findings import Findings
from credit_bench.errors import FORMAT, InputError
from credit_bench.formats.models import OLD_LEVEL
from credit_bench.rating import wording
from credit_bench.rating.level import Sample, answered, cross_fitted
from credit_bench.rating.records import Rating
from credit_bench.rating.system import Rater, levelled_policy, policy_of, rated
from credit_bench.records import plain
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import Description, Lineage, LongRun, Scorer, StoredModel
from credit_bench.tracking.derived import RATING, log_derived
from credit_bench.tracking.descriptions import signed
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import RegisteredModel, default_name, name_in, version_at
from credit_bench.validation.outcome import outcome_class
from credit_bench.validation.yardstick import with_outcomes


def calibrate_model(source: Any, settings: CalibrateSettings) -> dict[str, Any]:
    """`source` is a path, a table in memory, or None for the model's out-of-fold scores."""
    reader = Reader(writes=True)
    parent = download_model(settings.model)
    outcome_class(parent.description.policy.kind).require("calibrate")
    Scorer(parent)  # a model that is refused gets no new version, even from its stored scores
    registered = RegisteredModel(reader.store, _name(reader, parent, settings))
    refuse_void(void_of(reader, registered, parent), force=False)
    findings = Findings()
    caveats = parent.description.caveats
    parent.description.caveats = [each for each in caveats if each != OLD_LEVEL]
    if reader.source_of(parent.run_id):
        reader.complete(parent)
    if settings.long_run_rate == "auto" and (lineage := parent.description.lineage):
        # The error of the old long-run rate is not that of the new one.
        settings = settings.model_copy(
            update={"confidence": settings.confidence or lineage.confidence}
        )
    samples = Samples(reader, parent, settings, findings)
    sample = samples.out_of_fold() if source is None else samples.of_file(source)
    rating = Rater(parent.description, sample, settings).rate()
    rating.points = _points(parent, rating)
    address = _address(reader, settings.model)
    child = _child(parent, address, rating, settings)
    child.known_rows = samples.known_rows
    summary = wording.summary(rating)
    files = {RATING: {"format": FORMAT} | plain(rating)} | samples.files()
    tags = {
        "model": child.description.name,
        "parent": address,
        POLICY: str(rating.is_policy).lower(),
    }
    origin = f"{signed('Calibrated')}, from {as_text(address)}. {as_text(summary)}"
    if parent.run_id and _is_same(child.description, parent.description):
        # Nothing changes, as in the rerun of a command that has moved the alias already.
        candidate = Candidate(parent.run_id, {}, "", rating.is_policy)
    else:
        run_id = log_derived(reader, child, registered.name, summary, files)
        candidate = Candidate(run_id, tags, origin, rating.is_policy)
    if sample.is_new:
        candidate.compare = lambda rival: (
            _on_the_file(child, rival, sample, samples)
            or _by_ranking(reader, candidate.run_id, rival, source, settings)
        )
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


def _is_same(child: Description, parent: Description) -> bool:
    return child.policy == parent.policy and policy_of(child) == policy_of(parent)


def _child(
    parent: StoredModel, address: str, rating: Rating, settings: CalibrateSettings
) -> StoredModel:
    description = rated(parent.description, rating)
    had_own_scale = bool(description.lineage and description.lineage.has_own_scale)
    confidence = description.lineage.confidence if description.lineage else None
    description.format = FORMAT
    description.lineage = Lineage(
        change="calibrated",
        parent=address,
        parent_run_id=parent.run_id,
        members_format=parent.description.members_format,
        margins=rating.margins,
        confidence=settings.confidence or confidence,
        has_own_scale=had_own_scale or bool(settings.scale or settings.master_scale),
    )
    if rating.long_run_rate:
        long_run = LongRun(rate=rating.long_run_rate, periods=rating.period_means)
        description.lineage.long_run = long_run
    return replace(parent, description=description)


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


def _points(parent: StoredModel, rating: Rating) -> str:
    if not parent.description.has_points:
        return ""
    member: Any = Scorer(parent).scorecard
    card = member.estimator.card()
    if card.calibration is None:
        return "The scorecard keeps its points."
    return wording.odds_of_points(card.offset, card.per_point, rating)


def _on_the_file(
    child: StoredModel, rival: Any, sample: Sample, samples: Samples
) -> dict[str, Any] | None:
    """None where the rival ranks otherwise."""
    champion = model_of(rival)
    if champion is None or champion.files != child.files:
        return None
    # The champion's own level may rest on some of them, which only makes it harder to replace.
    rows = samples.able_to_judge(champion, with_outcomes(sample.rows))
    policy = levelled_policy(child.description)
    yardstick = sample.yardstick.as_far_as(rows)
    if rows.empty or (child.description.lineage and child.description.lineage.long_run):
        ours = answered(rows, policy)
    else:
        ours = cross_fitted(rows, policy, yardstick)
    comparison = compare_levels(yardstick, ours, answered(rows, champion.description.policy))
    return comparison | {"champion_version": int(rival.version)}


def _by_ranking(
    reader: Reader, run_id: str, rival: Any, source: Any, settings: CalibrateSettings
) -> dict[str, Any] | None:
    """None where the rival cannot read the file, so that the gate looks for other rows."""
    reading = settings.data.model_dump(exclude_unset=True)
    terms = Terms(source, settings.data.horizon, confirmed=settings.confirm, reading=reading)
    with suppress(InputError):
        return against(reader, run_id, rival, terms)
    return None
