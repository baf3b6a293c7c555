"""Takes a logged model through the gate into the registry, as the champion or a challenger."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from credit_bench.commands.gate import Comparison, Terms, undecided
from credit_bench.commands.rivals import against, policy_changes, run_of
from credit_bench.commands.terminal import Document
from credit_bench.errors import InputError, ModelRefusedError, listing
from credit_bench.records import to_json
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.derived import earlier_refit, links_behind
from credit_bench.tracking.descriptions import signed, with_links
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import CHALLENGER, CHAMPION, RegisteredModel, number_of

IS_POLICY_TAG = "is_policy"  # of a version whose level or scale was set on purpose


@dataclass
class Candidate:
    """A logged model that is put forward, with the tags and the first paragraph of its version."""

    run_id: str
    tags: dict[str, Any]
    origin: str
    is_policy: bool = False  # whether its level or scale was set on purpose
    compare: Callable[[Any], Comparison | None] = lambda rival: None  # in place of the gate
    refit: Callable[[], str] | None = None  # gives the run that is registered if it wins
    void: str | None = None  # why its benchmark is void
    parent_run_id: str | None = None  # of the model that it was made from


@dataclass
class _Entry:
    """What the gate's decision puts into the registry."""

    run_id: str
    tags: dict[str, Any]
    wins: bool
    reason: str


def void_of(reader: Reader, registered: RegisteredModel, model: StoredModel | None) -> str | None:
    """Says why a model's benchmark is void, unless a form of it was forced into use already."""
    if model is None or model.description.void is None:
        return None
    champion = registered.holder(CHAMPION)
    if champion and champion.tags.get("forced") == "true":
        origins = {reader.origin_of(run or "") for run in (run_of(champion), model.run_id)}
        if len(origins) == 1:
            return None
    return model.description.void


def refuse_void(void: str | None, force: bool = False) -> None:
    if void and not force:
        raise InputError(
            f"The model's benchmark is void, so nothing was registered. {void} To put the model "
            "into use all the same, promote it with --force."
        )


def put_forward(
    reader: Reader, registered: RegisteredModel, candidate: Candidate, force: bool, terms: Terms
) -> Document:
    """Judges a model, and again whenever someone else's promotion has changed its rival.

    It first completes what a killed command has left, so a rerun ends as an unbroken run does.
    """
    while True:
        with registered.lock():
            registered.finish()
        rival = registered.rival_of(candidate.run_id)
        comparison = None
        if rival and registered.holder(CHAMPION) and _is_same(reader, rival, candidate):
            if not candidate.refit or rival.tags.get("refit") == "true":
                return document_of(reader, registered, CHAMPION, "It is the champion already.")
        elif rival:
            comparison = _compared(reader, candidate, rival, force, terms)
        entry = _entry(reader, registered, candidate, comparison, force, terms)
        origin = _linked_origin(reader, candidate, entry)
        with registered.lock():
            champion = registered.holder(CHAMPION)
            if number_of(champion or registered.rival_of(candidate.run_id)) != number_of(rival):
                continue
            version = registered.add(entry.run_id, entry.tags, origin)
            if alias := _settle(registered, version, entry, champion):
                return document_of(reader, registered, alias, entry.reason, comparison)


def _compared(
    reader: Reader, candidate: Candidate, rival: Any, force: bool, terms: Terms
) -> Comparison:
    """Compares a candidate with its rival. With `force`, one that cannot be loaded is no error."""
    try:
        found = candidate.compare(rival) or against(reader, candidate.run_id, rival, terms)
    except ModelRefusedError as error:
        summary = f"The gate cannot compare it with version {rival.version}. {error}"
        if not force:
            raise ModelRefusedError(
                f"{summary} To replace that version without a comparison, use --force."
            ) from None
        found = undecided(summary)
    found["champion_version"] = int(rival.version)
    return found | policy_changes(reader, candidate.run_id, rival)


def _is_same(reader: Reader, rival: Any, candidate: Candidate) -> bool:
    """Tells whether the rival is the candidate itself, or the refit that is asked for."""
    run_id = run_of(rival) or ""
    if candidate.refit and rival.tags.get("refit") == "true":
        run_id = reader.origin_of(run_id)
    return run_id == candidate.run_id


def _entry(
    reader: Reader,
    registered: RegisteredModel,
    candidate: Candidate,
    comparison: Comparison | None,
    force: bool,
    terms: Terms,
) -> _Entry:
    """Decides, and refits a winner if that was asked for. The registry is not changed yet."""
    passes, reason = _decision(comparison, candidate, force, terms)
    if comparison and not registered.holder(CHAMPION):
        reason = (
            f"No version has the alias champion, so version {comparison['champion_version']} "
            f"stood in for it. {reason}"
        )
    tags = candidate.tags | ({"comparison": to_json(comparison)} if comparison else {})
    tags |= {"forced": str(force and not passes).lower(), "gate": "passed" if passes else "lost"}
    if candidate.void:
        tags |= {"gate": "void", "void": candidate.void}
    run_id, wins = candidate.run_id, passes or force
    if candidate.refit and wins:
        run_id = earlier_refit(reader, candidate.run_id) or candidate.refit()
        tags |= {"refit": "true", "parent_run_id": candidate.run_id}
        refitted = (
            "The same settings were fitted again on all labelled rows. Its figures are its "
            "parent's, since no row is left to measure it on."
        )
        is_first = all(version.run_id == run_id for version in registered.versions())
        reason = f"{reason} {refitted}" if comparison or is_first else refitted
    elif candidate.refit:
        reason += " So no refitted model was registered."
    return _Entry(run_id, tags, wins, reason)


def _linked_origin(reader: Reader, candidate: Candidate, entry: _Entry) -> str:
    """Ends a new version's first paragraph with the links to where its model comes from."""
    if not candidate.origin:
        return ""
    is_refit = entry.run_id != candidate.run_id
    parent = candidate.run_id if is_refit else candidate.parent_run_id
    links = links_behind(reader, parent or candidate.run_id, is_parent=bool(parent))
    return with_links(candidate.origin, links)


def _decision(
    comparison: Comparison | None, candidate: Candidate, force: bool, terms: Terms
) -> tuple[bool, str]:
    """Says whether the candidate passes the gate, and why."""
    lost = "" if terms.confirmed else _lost_policy(comparison or {})
    if lost and force:
        raise InputError(
            f"{lost} --force does not give a policy up. If you mean to, add --confirm."
        )
    if candidate.void:
        return False, f"Its benchmark is void, and --force overrode that. {candidate.void}"
    if comparison is None:
        return True, "It is the first version."
    passes = bool(comparison["better"])
    is_choice = comparison.get("same_ranking") and (candidate.is_policy or terms.confirmed)
    if is_choice and (terms.confirmed or force):
        passes = True
        decision = "What you have chosen for it is a policy, which was confirmed."
    elif is_choice:
        passes = False
        decision = "What you have chosen is a policy. The champion stays until you confirm it."
    elif lost and (passes or comparison.get("same_ranking")):
        passes = False
        decision = f"{lost} So the champion stays until you accept the new values with --confirm."
        if set(comparison["gives_up"]) - set(comparison.get("sets", [])):
            decision = (
                f"{lost} So the champion stays until you add --confirm. With `calibrate`, you can "
                "first give this model a policy of the same kind."
            )
    elif passes and "sets" in comparison and not (terms.confirmed or force):
        passes = False
        decision = (
            f"It is better, but it brings a policy: {listing(comparison['sets'])}. The champion "
            "stays until you confirm that."
        )
    elif passes:
        decision = "It is better."
    elif force:
        decision = "--force overrode the gate, which is recorded."
    elif comparison["better"] is None:  # the two could not be compared
        decision = "The champion stays."
    else:
        decision = "That is not clearly better. The champion stays."
        if terms.confirmed:
            decision += " --confirm settles a policy, and only --force overrides the gate."
    return passes, f"{comparison['summary']} {decision}"


def _lost_policy(comparison: Comparison) -> str:
    """Says in words which parts of the champion's policy would not stay as they are."""
    gives_up, sets = comparison.get("gives_up", []), comparison.get("sets", [])
    sentences = []
    if lacks := [name for name in gives_up if name not in sets]:
        sentences.append(f"The champion has a policy that this model lacks: {listing(lacks)}.")
    if differs := [name for name in gives_up if name in sets]:
        sentences.append(f"Both have {listing(differs)}, but with other values.")
    return " ".join(sentences)


def _settle(registered: RegisteredModel, version: str, entry: _Entry, champion: Any) -> str | None:
    """Gives a version its alias, and writes down who did that and why.

    It gives None, and moves no alias, if a winner finds that `champion` has been replaced.
    """
    reason = as_text(entry.reason)
    if not entry.wins:
        registered.challenge(version, f"{signed('Put forward as a challenger')}. {reason}")
        return CHALLENGER
    deed = signed("Made the champion")
    if champion:
        deed += f", in place of version {champion.version}"
    return CHAMPION if registered.crown(version, f"{deed}. {reason}", champion) else None


def document_of(
    reader: Reader,
    registered: RegisteredModel,
    alias: str,
    reason: str,
    comparison: Comparison | None = None,
) -> Document:
    """Describes the version that has just been given the alias."""
    version: Any = registered.holder(alias)
    name = version.tags.get("model") or reader.name_of_run(version.run_id)
    return {
        "name": registered.name,
        "version": int(version.version),
        "alias": alias,
        "uri": f"models:/{registered.name}@{alias}",
        "model": name,
        "run_id": version.run_id,
        "reason": reason,
        "comparison": comparison,
        "warnings": reader.warnings,
    }
