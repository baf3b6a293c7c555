"""Writes into the descriptions of versions, runs and experiments, which users edit too.

A description is the version's record: one paragraph for each thing that happened to it. A tag
lists what credit-bench wrote. Any other text is a user's, however it starts, and is never changed.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from credit_bench.errors import shortened
from credit_bench.records import digest
from credit_bench.report.notes import as_text
from credit_bench.tracking.links import RunPages, see
from credit_bench.tracking.store import NOTE, Store, user_name

RECORD = "record"  # a version's tag with our paragraphs, also those that found no room
BACKTESTED = "Last back-tested"
_OUR_NOTE = "credit_bench.note"  # a run's tag with the hashes of our paragraphs
BREAK = "\n\n"
_LONGEST = 4900  # in every store
_LONGEST_NOTE = 8000  # MLflow cuts a run's tag there
_LONGEST_PARAGRAPH = 2000
_RUN_ID = re.compile("[0-9a-f]{32}")
_MOST_PARAGRAPHS = 30  # MySQL holds 65,535 bytes in a version's tag


def signed(what: str) -> str:
    """Adds who did `what`, and on which day."""
    return f"{what} by {as_text(user_name())} on {datetime.now(UTC):%Y-%m-%d}"


def as_paragraph(text: str, longest: int = _LONGEST_PARAGRAPH) -> str:
    """Puts a text on one line. One that is too long ends with three dots."""
    return shortened(" ".join(text.split()), longest)


def with_links(text: str, links: dict[str, str]) -> str:
    """Ends a paragraph with links. If it is too long, the text is cut and not they."""
    sentence = see(links)
    start = as_paragraph(text, _LONGEST_PARAGRAPH - len(sentence) - 1)
    return f"{start} {sentence}".strip()


def whole_record(version: ModelVersion) -> list[str]:
    """Gives the description's paragraphs, and then those of ours that it had no room for."""
    paragraphs = _split(version.description)
    return paragraphs + [
        each for each in _split(version.tags.get(RECORD)) if each not in paragraphs
    ]


def add_paragraph(store: Store, name: str, number: str, text: str) -> None:
    """Adds to a version's record, unless that is its latest event already, as in a rerun.

    A back-test's paragraph takes the place of the one before.
    """
    client = store.client
    text = as_paragraph(text)
    with store.guard(registry=True):
        earlier = _split(client.get_model_version(name, number).tags.get(RECORD))
        # The tag goes first, or a kill would leave our paragraph to pass for a user's.
        ours = _with(text, earlier, earlier)
        del ours[1:-_MOST_PARAGRAPHS]
        client.set_model_version_tag(name, number, RECORD, BREAK.join(ours))
        outdated = [each for each in ours if _replaces(text, each)]

        # MLflow can only overwrite a description, so it is read at the last moment.
        found = _split(client.get_model_version(name, number).description)
        paragraphs = [each for each in _with(text, found, ours) if each not in outdated]
        paragraphs = _shortened(paragraphs, ours)
        if paragraphs != found:
            client.update_model_version(name, number, BREAK.join(paragraphs))
        if outdated:
            current = [each for each in ours if each not in outdated]
            client.set_model_version_tag(name, number, RECORD, BREAK.join(current))


def _split(text: str | None) -> list[str]:
    """Splits a text into paragraphs. Joined again, they give the very same text."""
    return text.split(BREAK) if text else []


def _with(text: str, paragraphs: list[str], ours: list[str]) -> list[str]:
    """Adds `text` to the paragraphs, unless it is the latest event among ours."""
    events = [each for each in paragraphs if each in ours and not each.startswith(BACKTESTED)]
    return list(paragraphs) if text in events[-1:] else [*paragraphs, text]


def _replaces(text: str, earlier: str) -> bool:
    return text != earlier and text.startswith(BACKTESTED) and earlier.startswith(BACKTESTED)


def _shortened(paragraphs: list[str], ours: list[str]) -> list[str]:
    """Drops those of our paragraphs that do not fit into the room that the users leave.

    The latest gets room first, then the one that says what the version is, then the next latest.
    """
    room = _LONGEST - sum(len(each + BREAK) for each in paragraphs if each not in ours)
    places = [place for place, each in enumerate(paragraphs) if each in ours]
    left_out = set()
    for place in dict.fromkeys(places[-1:] + places[:1] + places[::-1]):
        size = len(paragraphs[place] + BREAK)
        if size <= room:
            room -= size
        else:
            left_out.add(place)
    return [each for place, each in enumerate(paragraphs) if place not in left_out]


def note_tags(run: Run, text: str) -> dict[str, str]:
    """Gives the tags that put `text` in place of our earlier note, after what users wrote."""
    tags = run.data.tags
    known = tags.get(_OUR_NOTE, "").split()
    theirs = [each for each in _split(tags.get(NOTE)) if _hash(each) not in known]
    room = _LONGEST_NOTE - sum(len(each + BREAK) for each in theirs)
    ours = _split(text[: max(room, 0)])
    return {NOTE: BREAK.join(theirs + ours), _OUR_NOTE: " ".join(map(_hash, ours))}


def _hash(paragraph: str) -> str:
    return digest(paragraph)[:12]


def lead_to(client: MlflowClient, latest: RunPages) -> None:
    """Makes an experiment's description lead to a benchmark's or a suite's results.

    MLflow cannot write an experiment's description and a tag at once. So our paragraph is known by
    its words, which are always the same, and only the run's id in its links changes.
    """
    ours = f"Open the latest [leaderboard]({latest.leaderboard}) or its [report]({latest.report})."
    found = _split(client.get_experiment(latest.experiment_id).tags.get(NOTE))
    paragraphs = [ours if _differ_only_in_ids(each, ours) else each for each in found]
    if ours not in paragraphs:
        paragraphs.append(ours)
    if paragraphs != found:
        with suppress(MlflowException):  # it cuts nothing if the users' text leaves no room
            client.set_experiment_tag(latest.experiment_id, NOTE, BREAK.join(paragraphs))


def _differ_only_in_ids(one: str, other: str) -> bool:
    return _RUN_ID.sub("", one) == _RUN_ID.sub("", other)
