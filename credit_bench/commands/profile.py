"""`credit-bench profile`: audits one file, and screens its variables."""

from itertools import groupby
from pathlib import Path
from typing import Any

from credit_bench.commands.terminal import Document, print_table, say
from credit_bench.config.loading import load_experiment
from credit_bench.data.dataset import Dataset, open_table
from credit_bench.errors import plural, printable
from credit_bench.features.profile import (
    by_class,
    correlations,
    default_rates,
    screen,
    screen_by_order,
)
from credit_bench.files.output import check_destination, write_table
from credit_bench.judging.outcome import outcome_for
from credit_bench.records import Row, plain
from credit_bench.report.notes import scale_sentence
from credit_bench.report.page import page, write_page
from credit_bench.report.profile import profile_sections, rate_table, screening


def profile_file(file: str, settings: dict[str, Any], out: Path | None) -> Document:
    """Describes a file's variables, and writes them to `out` as a table or a page."""
    if out:
        check_destination(out, Path(file))
    experiment = load_experiment(None, settings | {"path": file})
    outcome = outcome_for(experiment)
    dataset = outcome.dataset(open_table(experiment.data))
    findings = dataset.findings
    # A profile has no money figures, so the note on a missing --amount would only confuse.
    findings.items = [each for each in findings.items if each.kind != "no_amount"]
    if dataset.weights is not None:
        population = outcome.population(dataset.y, dataset.weights)
        findings.note("weight", scale_sentence(len(dataset.y), population))
    bands = outcome.bands(dataset.y)
    defaults = outcome.count_defaults(dataset.y)
    summary = f"{plural(len(dataset.y), 'row')}, with {outcome.describe(dataset.y)}"
    if defaults is None:
        table = screen_by_order(dataset, bands)
    else:
        dataset.rows["y"] = bands
        table = screen(dataset)
    matrix, inflation = correlations(dataset)
    table["vif"] = table["variable"].map(inflation)
    classes = by_class(dataset, bands, outcome.band_names)
    if out and out.suffix.lower() in (".html", ".htm"):
        sections = profile_sections(dataset, table, classes, matrix)
        write_page(page(f"Profile: {Path(file).name}", summary, sections), out)
    elif out:
        write_table([table], out)
    return plain(
        {
            "rows": len(dataset.y),
            "defaults": defaults,
            "features": dataset.schema.names,
            "variables": table.to_dict("records"),
            "categories": [] if defaults is None else _rates_by_category(dataset),
            "notes": findings.settled + findings.messages("remark"),
            "warnings": findings.messages("warning"),
            "summary": summary,
            "by_class": classes,
            "correlations": matrix.to_dict(),
            "questions": [question.document() for question in findings.questions],
        }
    )


def _rates_by_category(dataset: Dataset) -> list[Row]:
    lines = []
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        if variable.levels is not None:
            lines += default_rates(variable, values, dataset.y, dataset.weights).to_dict("records")
    return lines


def show_profile(document: Document) -> None:
    say(f"{document['summary']}.")
    table = screening(document["variables"])
    print_table(table)
    say(table.words.caption)
    for name, rates in groupby(document["categories"], lambda line: line["variable"]):
        print()
        say(f"{name}:")
        print_table(rate_table(name, rates))
    for question in document["questions"]:
        print()
        say(f"A run will ask: {question['message']}")
        for answer in question["answers"]:
            print(printable(f"   {answer['meaning']}: {answer['flags']}"))
