"""`credit-bench report` and `bins`: write files from a stored benchmark or version."""

import html
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from credit_bench.commands.terminal import Document, as_argument, next_steps, say
from credit_bench.config.encoding import encoding_of
from credit_bench.config.sources import address_in_run, is_model_address, shown_address
from credit_bench.data.dataset import stored_dataset
from credit_bench.errors import InputError, listing
from credit_bench.files.output import check_destination, whole_file
from credit_bench.judging.benchmark import Benchmark, Version
from credit_bench.judging.master_scale import Rating
from credit_bench.judging.standings import move_to_level
from credit_bench.records import Details
from credit_bench.report.blocks import (
    LIGHT,
    Block,
    Column,
    Section,
    Table,
    Text,
    titled,
)
from credit_bench.report.overview import settings_to_repeat
from credit_bench.report.own_notes import blocks_of_notes
from credit_bench.report.page import write_report_of
from credit_bench.report.rating import faults, summary, tables
from credit_bench.report.scorecards import experiment_to_edit
from credit_bench.scoring.policy import LevelledPolicy
from credit_bench.scoring.scorer import Scorer, StoredModel
from credit_bench.tracking.derived import RATING, backtests_of_run, versions_of_run
from credit_bench.tracking.descriptions import whole_record
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import name_in
from credit_bench.training import explaining
from credit_bench.training.workers import cores

_LINKS = re.compile(r"(?: See| and|) \[[^\]]*\]\(#[^)]*\)\.?")  # to MLflow's own pages


def write_report(
    run: str | None,
    out: Path,
    explain: list[str],
    data: str | None,
    model: str | None,
    notes: Path | None,
    performance: str | None = None,
) -> Document:
    """Writes the report. `model` is a name in the benchmark, or the address of a stored model."""
    reader = Reader()
    own_text = _notes_in(notes) if notes else []
    check_destination(out, notes)
    models = []
    if model and is_model_address(model):
        models = _version_and_ancestors(reader, model)
        origin = reader.source_of(models[0].run_id)
        if origin is None:
            raise InputError(
                "The model's benchmark is not in this MLflow store, and a report rests on it. Set "
                "MLFLOW_TRACKING_URI to its store."
            )
        benchmark, name = origin
        benchmark.chosen = name
    else:
        benchmark = reader.benchmark(run)
        benchmark.chosen = benchmark.line_of(model).model if model else None
    stored = benchmark.experiment.data
    stored.performance = performance or stored.performance
    check_destination(out, data or stored.path, stored.performance)
    reader.load_results(benchmark)
    if explain == ["all"]:
        explain = benchmark.stored_models
    if explain:
        _explain_more(reader, benchmark, [benchmark.line_of(each).model for each in explain], data)
    if benchmark.chosen or benchmark.explanations:  # an earlier version explained the leader
        _explain_subject(reader, benchmark, data)
    added = [Section("The modeller's notes", own_text)]
    if models:
        _as_the_version(reader, benchmark, models, str(model))
        added += _version_sections(reader, models)
    write_report_of(benchmark, added, out)
    if out.suffix.lower() in (".pdf", ".docx", ".xls", ".csv"):
        reader.warnings.append(
            f"'{out}' holds a web page, whatever its name says. End the name in .html or .xlsx. "
            "For a PDF, print the page from a browser."
        )
    return {
        "run_id": benchmark.run_id,
        "out": str(out),
        "explained": list(benchmark.explanations),
        "warnings": reader.warnings,
        "model": benchmark.subject if benchmark.ranked else None,
    }


def _notes_in(path: Path) -> list[Block]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check --notes.") from None
    encoding = encoding_of([content])
    text = content.decode(encoding, "replace") if encoding else None
    if text is None or "\x00" in text:
        raise InputError(f"'{path}' is no text file. Save the notes as Markdown or plain text.")
    return blocks_of_notes(text)


def _explain_subject(reader: Reader, benchmark: Benchmark, data: str | None) -> None:
    """Works out the explanations of the report's subject, if the run lacks them."""
    name = benchmark.stored_models[0]
    try:
        if not _explained(benchmark.explanations.get(name)):
            _explain_more(reader, benchmark, [name], data)
    except InputError as error:
        reader.warnings.append(f"The report has no drivers of {name}. {error}")


def _explained(explanations: dict[str, Any] | None) -> bool:
    if explanations is None:
        return False
    return not any("error" in part for part in explanations.values() if isinstance(part, dict))


def _explain_more(reader: Reader, benchmark: Benchmark, names: list[str], data: str | None) -> None:
    """Adds the explanations that these models lack. That reads the benchmark's table again."""
    table = explaining.original_table(benchmark, data)

    def run(tasks: list[explaining.Explain]) -> list[Any]:
        with ThreadPoolExecutor(cores()) as threads:
            return list(threads.map(explaining.Explain.run, tasks))

    for name in names:
        if not _explained(benchmark.explanations.get(name)):
            model = reader.model_of(benchmark, name)
            schema = Scorer(model).schema  # loading it here refuses what must not be explained
            dataset = stored_dataset(table, schema, benchmark.rows)
            benchmark.explanations[name] = explaining.explain(benchmark, dataset, model, run)


def _version_and_ancestors(reader: Reader, uri: str) -> list[StoredModel]:
    """Returns a version and each model that it was made from, back to the benchmark's own."""
    models = [download_model(uri)]
    while lineage := models[-1].description.lineage:
        if not reader.has_run(lineage.parent_run_id or ""):
            break
        models.append(download_model(address_in_run(lineage.parent_run_id)))
    return models


def _as_the_version(
    reader: Reader, benchmark: Benchmark, models: list[StoredModel], uri: str
) -> None:
    """Puts the version's own name, fit, level and scale into its benchmark."""
    description = models[0].description
    details = benchmark.results[benchmark.subject].details
    changes = {each.description.lineage.change: each for each in models if each.description.lineage}
    if refitted := changes.get("refitted"):
        with reader.store.guard():
            own = Details.model_validate(reader.store.get(str(refitted.run_id), "details.json"))
        details.update(table=own.table, scorecard=own.scorecard, params=own.params)
    floor = 0.0
    figures_before = None
    if "calibrated" in changes:
        assert isinstance(description.policy, LevelledPolicy)
        floor = description.policy.floor
        if details.scorecard:
            details.scorecard.offset += description.policy.level_shift
        if not refitted:  # a refit's level is for its own scores, which the benchmark lacks
            figures_before = details.metrics
            reader.load_scores(benchmark)
            move_to_level(benchmark, description.policy)
    name = _name_of(reader, models[0], uri)
    benchmark.version = Version(name, refitted is not None, floor, figures_before)


def _name_of(reader: Reader, model: StoredModel, uri: str) -> str:
    """Names a version by its number, since an alias will later stand for another."""
    versions = versions_of_run(reader.store, str(model.run_id))
    names = [
        f"version {each.version} of {each.name}"
        for each in versions
        if name_in(uri) in (None, each.name)
    ]
    return listing(names) or shown_address(uri)


def _version_sections(reader: Reader, models: list[StoredModel]) -> list[Section]:
    rating: list[Block] = []
    lineage = models[0].description.lineage
    if lineage and lineage.change == "calibrated":
        with reader.store.guard():
            found = Rating.model_validate(reader.store.get(str(models[0].run_id), RATING))
        grades = tables(found)[::-1]
        for before in grades[1:]:
            before.folded = True
        objections = [Text(each, "warning") for each in faults(found)]
        rating = [Text(summary(found)), *objections, *grades]
    return [Section("Level and scale", rating), Section("History", _history(reader, models))]


def _history(reader: Reader, models: list[StoredModel]) -> list[Block]:
    """Lists the registry's record of these models and their back-tests, the oldest first."""
    blocks: list[Block] = []
    tests = []
    for model in reversed(models):
        versions = versions_of_run(reader.store, str(model.run_id))
        names = [f"{version.name}, version {version.version}" for version in versions]
        for name, version in zip(names, versions, strict=True):
            paragraphs = [_LINKS.sub("", each) for each in whole_record(version)]
            blocks.append(Text(name, "heading"))
            blocks += [Text(html.unescape(each)) for each in paragraphs if each]
        for run in backtests_of_run(reader.store, str(model.run_id)):
            day = f"{datetime.fromtimestamp(run.info.start_time / 1000, UTC):%Y-%m-%d}"
            cells = {"Date": day, "Version": "; ".join(names), "MLflow run": run.info.run_id}
            cells["data_sha256"] = run.data.tags["data_sha256"][:12]
            tests.append(run.data.tags | cells)
    columns = [
        Column("Date"),
        Column("Version"),
        Column("Light", LIGHT, "light"),
        Column("Advice", key="advice", blank=""),
        Column("Data's SHA-256", key="data_sha256"),
        Column("MLflow run"),
    ]
    if tests:
        return [*blocks, Table(titled("Back-tests"), columns, tests)]
    return [*blocks, Text("No back-test of it is logged.")]


def write_bins(run: str | None, model: str | None, out: Path) -> Document:
    """Writes a scorecard's bins. An edited one comes first, so each round starts from the last."""
    check_destination(out)
    if out.exists():
        raise InputError(f"'{out}' exists, and may hold your edits. Name a new file for --out.")
    reader = Reader()
    benchmark = reader.benchmark(run)
    reader.load_results(benchmark)
    names = [benchmark.line_of(model).model] if model else benchmark.stored_models
    found = {name: benchmark.results[name].details.scorecard for name in names}
    scorecards = {name: each for name, each in found.items() if each}
    if not scorecards:
        subject = f"'{model}'" if model else "This benchmark"
        raise InputError(
            f"{subject} has no stored bins. Run scorecard on a default flag, with --models."
        )
    name = max(scorecards, key=lambda name: scorecards[name].is_edited)
    text = experiment_to_edit(scorecards[name], settings_to_repeat(benchmark))
    with whole_file(out) as partial:
        partial.write_text(text, "utf-8")
    has_data = bool(benchmark.experiment.data.path or benchmark.experiment.data.simulate)
    return {"model": name, "out": str(out), "needs_data": not has_data, "warnings": reader.warnings}


def show_bins(document: Document) -> None:
    say(f"Wrote the bins of {document['model']} to {document['out']}. Edit them, and run the file.")
    data = " --data FILE" if document["needs_data"] else ""
    next_steps(f"credit-bench run {as_argument(document['out'])}{data}")
