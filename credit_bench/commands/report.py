"""`credit-bench report`: the report of a stored benchmark, with further explanations."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from credit_bench.commands.version_report import (
    as_the_version,
    source_of,
    version_and_ancestors,
    version_sections,
)
from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.config.encoding import encoding_of
from credit_bench.data.dataset import stored_dataset
from credit_bench.errors import InputError
from credit_bench.execution.local import cores
from credit_bench.files.output import check_destination
from credit_bench.report.blocks import Block, Section, Text
from credit_bench.report.own_notes import blocks_of_notes
from credit_bench.report.page import write_report_of
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.reader import Reader


def write_report(
    run: str | None,
    out: Path,
    explain: list[str],
    data: str | None,
    model: str | None = None,
    notes: Path | None = None,
) -> dict[str, Any]:
    """`model` is a name in the benchmark, or the address of a stored model."""
    reader = Reader()
    own_text = _notes_in(notes) if notes else []
    check_destination(out, notes)
    models = []
    if model and (model.startswith(("models:/", "runs:/")) or Path(model, "MLmodel").exists()):
        models = version_and_ancestors(reader, model)
        benchmark, name = source_of(reader, models[0])
        benchmark.chosen = name
    else:
        benchmark = reader.benchmark(run)
        benchmark.chosen = benchmark.line_of(model).model if model else None
    source = data or benchmark.experiment.data.path
    check_destination(out, Path(source) if source else None)
    reader.load_results(benchmark)
    if explain == ["all"]:
        explain = [line.model for line in benchmark.ranked if line.model != INCUMBENT]
    if explain:
        _explain_more(reader, benchmark, [benchmark.line_of(name).model for name in explain], data)
    opening = []
    if benchmark.chosen:
        _explain_chosen(reader, benchmark, data)
        about = _about(benchmark, model if models else None)
        opening.append(Section("This model", about))
        if models:
            about += as_the_version(reader, benchmark, models)
    opening.append(Section("The modeller's notes", own_text))
    if models:
        opening += version_sections(reader, models)
    write_report_of(benchmark, opening, out)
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


def _about(benchmark: Benchmark, uri: str | None) -> list[Block]:
    line = benchmark.line_of(benchmark.chosen)
    name = (
        f"{Path(uri).name if Path(uri).is_dir() else uri}, which is {line.model}"
        if uri
        else line.model
    )
    return [
        Text(
            f"This report is about {name}. It ranked {line.rank} of {len(benchmark.ranked)} in its "
            "benchmark. The tests of grades, the cut-offs and the tables by period are its own.",
            "lead",
        )
    ]


def _explain_chosen(reader: Reader, benchmark: Benchmark, data: str | None) -> None:
    name = benchmark.subject
    try:
        if not _explained(benchmark.explanations.get(name)):
            _explain_more(reader, benchmark, [name], data)
    except InputError as error:
        reader.warnings.append(f"The report has no drivers of {name}. {error}")
    else:
        benchmark.explanations = {name: benchmark.explanations[name]} | benchmark.explanations


def _explained(explanations: dict[str, Any] | None) -> bool:
    if explanations is None:
        return False
    return not any("error" in part for part in explanations.values() if isinstance(part, dict))


def _explain_more(reader: Reader, benchmark: Benchmark, names: list[str], data: str | None) -> None:
    from credit_bench.training.explaining import Explain, explain, original_table

    table = original_table(benchmark, data)

    def run(tasks: list[Explain]) -> list[Any]:
        with ThreadPoolExecutor(cores()) as threads:
            return list(threads.map(Explain.run, tasks))

    for name in names:
        if not _explained(benchmark.explanations.get(name)):
            model = reader.model_of(benchmark, name)
            schema = Scorer(model).schema  # loading it here refuses what must not be explained
            dataset = stored_dataset(table, schema, benchmark.rows)
            benchmark.explanations[name] = explain(benchmark, dataset, model, run)
