"""`credit-bench calibrate`: registers a new version of a model, with a new level and scale."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.commands.crowning import (
    IS_POLICY_TAG,
    Candidate,
    put_forward,
    refuse_void,
    void_of,
)
from credit_bench.commands.gate import Comparison, Terms
from credit_bench.commands.rivals import against, keep_complete_outcomes, model_of, stored_scores
from credit_bench.commands.terminal import Document, as_argument, next_steps, print_table, say
from credit_bench.config.fields import as_flag
from credit_bench.config.monitoring import CalibrateSettings
from credit_bench.config.settings import Data
from credit_bench.config.sources import address_in_run, is_path, shown_address
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar
from credit_bench.errors import FORMAT, InputError, listing, plural
from credit_bench.judging.later_files import evaluate, has_earlier_period, without_outdated
from credit_bench.judging.levels import compare_levels
from credit_bench.judging.master_scale import Rating
from credit_bench.judging.outcome import outcome_class
from credit_bench.judging.predictions import joined
from credit_bench.judging.recalibration import (
    Rater,
    Sample,
    answered,
    choices_of,
    cross_fitted,
    keeps_long_run,
    levelled_policy,
    rated,
)
from credit_bench.judging.scores import scores_of, unseen_scores, with_scores, without_economy
from credit_bench.judging.seen import Seen, before_its_level, with_level_rows
from credit_bench.judging.splits import HOLDOUT
from credit_bench.judging.yardstick import with_outcomes
from credit_bench.records import plain
from credit_bench.report.notes import as_text
from credit_bench.report.rating import faults, odds_of_points, summary, tables
from credit_bench.scoring.policy import LevelledPolicy
from credit_bench.scoring.scorer import Description, Lineage, LongRun, Scorer, StoredModel
from credit_bench.tracking.derived import OUT_OF_FOLD, RATING, log_derived
from credit_bench.tracking.descriptions import signed
from credit_bench.tracking.download import download_model
from credit_bench.tracking.model_formats import OLD_LEVEL
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import RegisteredModel, default_name, name_in, version_at
from credit_bench.tracking.run_formats import suits_its_stored_scores

# Among a calibrated model's files: the periods since development, for a later long-run level.
_LATER_ROWS = "later_rows.parquet"
_KEPT = "^(y|is_known|weight|period|period_number|term|score|raw_.*)$"


class Samples:
    """Finds the rows of one `calibrate`, and what its new version must remember of them."""

    def __init__(
        self, reader: Reader, parent: StoredModel, settings: CalibrateSettings, findings: Findings
    ) -> None:
        self._reader = reader
        self._parent = parent
        self._settings = settings
        self._findings = findings
        self._later = self._later_rows_of_parent()
        self._book: Book | None = None
        self.known_rows = parent.known_rows

    def files(self) -> dict[str, pd.DataFrame]:
        """Returns the files in which the new version keeps the periods since development."""
        return {_LATER_ROWS: pd.concat(self._later, ignore_index=True)} if self._later else {}

    def out_of_fold(self) -> Sample:
        """Returns the sample of the scores that the model's benchmark has stored."""
        rows = self._development_rows()
        source = self._reader.source_of(self._parent.run_id)
        if rows is None or source is None:
            raise InputError(
                "This store has no out-of-fold scores that suit the model, because an earlier "
                "version stored it or its benchmark is elsewhere. Give rows that are new to it "
                "with --data."
            )
        yardstick = source[0].yardstick
        rows = self._all_years()[0] if self._settings.since else rows[rows["fold"] != HOLDOUT]
        return Sample(rows, "the model's out-of-fold scores", False, yardstick, self._all_years)

    def of_file(self, source: Any) -> Sample:
        """Returns the sample of a file's or a table's rows that are new to the model."""
        if self._parent.known_rows is None:
            self._findings.warn(
                "model",
                "The model's benchmark is not in this MLflow store, so rows that it trained on "
                "cannot be set aside. Make sure that the file has none.",
            )
        # A bad year that went into the level would count again in each scenario.
        book = evaluate(
            self._parent,
            source,
            self._settings.data,
            self._findings,
            keeps_scores=True,
            uses_economy=True,
        )
        self._findings.require_answers()
        self._book = book
        rows = self._new_rows(book)
        if book.calendar and rows["is_known"].any():
            self._remember(rows[rows["is_known"]], book.calendar)
        name = Path(source).name if is_path(source) else "a table in memory"
        if since := self._settings.since:
            rows = rows[rows["period_number"] >= _first_period(since, rows)]
            name += f" from {since} on"
        elif not self._settings.long_run_rate:
            rows = rows[without_outdated(rows, pd.Series(True, rows.index), self._findings)]
        if rows.empty:
            raise InputError(
                "The file is older than the rows that set the model's level. Give later periods, "
                "or name the first period to use with --since."
            )
        outcome = outcome_class(self._parent.description.policy.kind)
        yardstick = outcome.yardstick(book.data, book.calendar)
        # Rows that set no level, as those of an open period, can still test it.
        if self.known_rows and not keeps_long_run(self._parent.description, self._settings):
            closed = yardstick.as_far_as(rows).known(rows)["period_number"]
            used = rows[rows["period_number"].isin(closed)]
            if len(used):
                self.known_rows = with_level_rows(self.known_rows, book, used)
        return Sample(rows, name, True, yardstick, self._all_years)

    def able_to_judge(self, champion: StoredModel, rows: pd.DataFrame) -> pd.DataFrame:
        """Keeps those of the file's rows that are not older than the champion's level."""
        development = champion.description.development
        if not (self._book and champion.known_rows and development):
            return rows
        known = pd.read_parquet(io.BytesIO(champion.known_rows))
        is_outdated = before_its_level(self._book, known, development)
        return rows[~rows.index.isin(self._book.rows.index[is_outdated])]

    def _remember(self, rows: pd.DataFrame, calendar: Calendar) -> None:
        """Keeps these rows for a later long-run level.

        They are counted in the model's own periods, since the file may have only every twelfth.
        """
        development = self._parent.description.development
        own = development.calendar if development and development.calendar else calendar
        numbers = own.period_numbers(rows["time"].to_numpy(), calendar.form)
        if own.step != calendar.step and not np.isnan(numbers).any():
            labels = {number: own.label(number) for number in np.unique(numbers)}
            rows = rows.assign(period_number=numbers, period=[labels[each] for each in numbers])
        rows = without_economy(rows, self._parent.description.policy.work).filter(regex=_KEPT)
        earlier = [each[~each["period"].isin(rows["period"])] for each in self._later]
        self._later = [each for each in [*earlier, rows] if len(each)]

    def _new_rows(self, book: Book) -> pd.DataFrame:
        findings = self._findings
        is_chosen = keep_complete_outcomes(book, self._parent, "they are set aside too", findings)
        rows = book.rows
        is_new = rows["seen"].isin([Seen.NEW, Seen.LEVEL])
        if not is_new.all():
            count = plural(int((~is_new).sum()), "row")
            findings.note(
                "trained", f"Set aside {count} that the model may know from its benchmark."
            )
        if self._parent.description.columns.history:
            is_new &= has_earlier_period(rows, findings)
        if not is_new.any():
            raise InputError(
                "The file holds only rows of the model's own benchmark, and its training rows "
                "would give a wrong level. Give new rows, or leave out --data to use the model's "
                "out-of-fold scores."
            )
        if not (is_new & ~is_chosen).any():
            raise InputError(
                "The model's benchmark took most of this file's defaults, so the rows that are "
                "left would give far too low a level. Give later periods, or leave out --data and "
                "give a --long-run-rate."
            )
        return rows[is_new & ~is_chosen]

    def _all_years(self) -> list[pd.DataFrame]:
        """Returns the rows of development and of each later file, from --since on."""
        rows = self._development_rows()
        has_periods = rows is not None and "period" in rows
        return self._since([rows, *self._later] if has_periods else self._later)

    def _since(self, parts: list[Any]) -> list[pd.DataFrame]:
        if not self._settings.since:
            return parts
        if not parts:
            raise InputError("--since needs the column of periods. Name it with --time.")
        named = pd.concat([each[["period", "period_number"]] for each in parts])
        first = _first_period(self._settings.since, named)
        kept = (each[each["period_number"] >= first] for each in parts)
        return [each for each in kept if len(each)]

    def _later_rows_of_parent(self) -> list[pd.DataFrame]:
        store, run_id = self._reader.store, self._parent.run_id
        if not (self._parent.description.lineage and self._reader.has_run(run_id or "")):
            return []
        with store.guard():
            if all(each.path != _LATER_ROWS for each in store.client.list_artifacts(str(run_id))):
                return []
            return [store.get(str(run_id), _LATER_ROWS).fillna({"weight": 1.0})]

    def _development_rows(self) -> pd.DataFrame | None:
        """Returns the out-of-fold scores, where the store has some that suit the model.

        A holdout of later periods comes with them, since a long-run level needs every year.
        """
        reader, model = self._reader, self._parent
        while (lineage := model.description.lineage) and lineage.change == "calibrated":
            if not reader.has_run(lineage.parent_run_id or ""):
                return None
            model = download_model(address_in_run(lineage.parent_run_id))
        source = reader.source_of(model.run_id)
        if source is None or not suits_its_stored_scores(model):
            return None
        if lineage:
            with reader.store.guard():
                rows = reader.store.get(str(model.run_id), OUT_OF_FOLD)
            # In format 3, a refit kept only one of the several scores that a lifetime model has.
            is_whole = scores_of(rows).size == len(rows) * model.description.policy.work
            return rows.assign(fold=0) if is_whole else None
        benchmark, name = source
        scores = stored_scores(reader, benchmark, name)
        scored = pd.concat([benchmark.untested, benchmark.results[name].predictions])
        scored = joined(scored.filter(["row", "fold", "y"]), benchmark.rows)
        rows = unseen_scores(scored, scores).assign(fold=0)
        if "period" not in rows:
            return rows
        held = with_scores(scored.assign(is_known=True), scores.at(-1))
        is_later = (held["fold"] == HOLDOUT) & ~held["period"].isin(rows["period"])
        return pd.concat([rows, held.loc[is_later, rows.columns]])


def _first_period(since: str, rows: pd.DataFrame) -> float:
    """Returns the number of the period that --since names. The rows may be of several tables."""
    numbers = rows.groupby("period")["period_number"].first().sort_values()
    if since not in numbers.index:
        raise InputError(
            f"--since names the period '{since}', which the file lacks. Choose from: "
            f"{listing(numbers.index[::-1], 20)}."
        )
    return float(numbers[since])


def calibrate_model(source: Any, settings: CalibrateSettings) -> Document:
    """Gives a model a new level or scale, and puts it forward as a new version.

    `source` is a path, a table in memory, or None for the model's out-of-fold scores.
    """
    if source is None and (settings.data.performance or settings.data.as_of):
        raise InputError("--performance and --as-of say how to read --data. Name that file too.")
    reader = Reader(writes=True)
    parent = download_model(settings.model)
    if not isinstance(parent.description.policy, LevelledPolicy):
        predicted = outcome_class(parent.description.policy.kind).plural_name
        raise InputError(
            f"`credit-bench calibrate` does not take what predicts {predicted}. It has no level "
            "to move. Run its benchmark again on later rows."
        )
    Scorer(parent)  # a model that is refused gets no new version, even from its stored scores
    registered = RegisteredModel(reader.store, _name(reader, parent, settings))
    refuse_void(void_of(reader, registered, parent))
    findings = Findings()
    caveats = parent.description.caveats
    parent.description.caveats = [each for each in caveats if each != OLD_LEVEL]
    if reader.source_of(parent.run_id):
        reader.complete(parent)
    lineage = parent.description.lineage
    if settings.long_run_rate == "auto" and lineage and lineage.confidence:
        # The error of the old long-run rate is not that of the new one.
        confidence = settings.confidence or lineage.confidence
        settings = settings.model_copy(update={"confidence": confidence})
    samples = Samples(reader, parent, settings, findings)
    sample = samples.out_of_fold() if source is None else samples.of_file(source)
    rating = Rater(parent.description, sample, settings).rate()
    rating.points = _points(parent, rating)
    address = _address(reader, settings.model)
    child = _child(parent, address, rating, settings)
    child.known_rows = samples.known_rows
    in_words = summary(rating)
    files = {RATING: {"format": FORMAT} | plain(rating)} | samples.files()
    tags = {"model": child.description.name, "parent": address}
    tags[IS_POLICY_TAG] = str(rating.is_policy).lower()
    origin = f"{signed('Calibrated')}, from {as_text(address)}. {as_text(in_words)}"
    if parent.run_id and _is_same(child.description, parent.description):
        # Nothing changes, as in the rerun of a command that has moved the alias already.
        candidate = Candidate(parent.run_id, {}, "", rating.is_policy)
    else:
        run_id = log_derived(reader, child, registered.name, in_words, files)
        candidate = Candidate(run_id, tags, origin, rating.is_policy, parent_run_id=parent.run_id)
    if sample.is_new:
        candidate.compare = lambda rival: (
            _on_the_file(child, rival, sample, samples)
            or _by_ranking(reader, candidate.run_id, rival, source, settings)
        )
    document = put_forward(reader, registered, candidate, False, Terms(confirmed=settings.confirm))
    document |= plain(rating)
    return document | {
        "uri": f"models:/{registered.name}/{document['version']}",
        "parent": address,
        "summary": in_words,
        "notes": findings.settled,
        "warnings": findings.messages("warning") + document["warnings"] + faults(rating),
    }


def _is_same(child: Description, parent: Description) -> bool:
    return child.policy == parent.policy and choices_of(child) == choices_of(parent)


def _child(
    parent: StoredModel, address: str, rating: Rating, settings: CalibrateSettings
) -> StoredModel:
    """Returns the parent's fitted model with the new rating, and the record of where it is from."""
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
    """Returns the registered name that the new version goes under."""
    if name := settings.name or name_in(settings.model):
        return name
    if source := reader.source_of(parent.run_id):
        return default_name(source[0])
    raise InputError(
        "The model's benchmark is not in this store. Name the new version's model with --name."
    )


def _address(reader: Reader, uri: str) -> str:
    """Returns an address that will still mean this model when an alias has moved."""
    if name_in(uri):
        _, version = version_at(reader.store, uri)
        return f"models:/{version.name}/{version.version}"
    return shown_address(uri)


def _points(parent: StoredModel, rating: Rating) -> str:
    """Says what the new level means for a scorecard's points. Other models have none."""
    if not parent.description.has_points:
        return ""
    member: Any = Scorer(parent).scorecard
    scorecard = member.estimator.card()
    if scorecard.calibration is None:
        return "The scorecard keeps its points."
    return odds_of_points(scorecard.offset, scorecard.per_point, rating)


def _on_the_file(
    child: StoredModel, rival: Any, sample: Sample, samples: Samples
) -> Comparison | None:
    """Compares the levels on the sample's rows, or gives None if the rival ranks otherwise."""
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
    return compare_levels(yardstick, ours, answered(rows, champion.description.policy))


def _by_ranking(
    reader: Reader, run_id: str, rival: Any, source: Any, settings: CalibrateSettings
) -> Comparison | None:
    """Runs the gate on the file, or gives None if the rival cannot read it.

    The gate then looks for other rows.
    """
    reading = {key: getattr(settings.data, key) for key in settings.data.model_fields_set}
    terms = Terms(source, settings.data.horizon, confirmed=settings.confirm, reading=reading)
    with suppress(InputError):
        return against(reader, run_id, rival, terms)
    return None


def show_calibration(data: Any, reading: Data, document: Document) -> None:
    for table in tables(Rating.model_validate(document)):
        say(f"{table.words.title}:")
        print_table(table)
        say(table.words.caption)
        print()
    say(document["summary"])
    say("It is version {version} of {name}, and the {alias}: {uri}".format_map(document))
    say(document["reason"])
    uri = as_argument(document["uri"])
    steps = [f"credit-bench report --model {uri} --out report.html"]
    comparison = document["comparison"] or {}
    can_be_confirmed = comparison.get("same_ranking") or comparison.get("better")
    if document["alias"] != "champion" and can_be_confirmed:
        was_judged_on_it = data and not comparison.get("same_ranking")
        file = f" --data {as_argument(str(data))}" if was_judged_on_it else ""
        for key in ("performance", "as_of"):
            if was_judged_on_it and (value := getattr(reading, key)):
                file += f" {as_flag(key)} {as_argument(str(value))}"
        steps.append(f"credit-bench promote --model {uri}{file} --confirm")
    next_steps(*steps)
