"""`credit-bench profile`: audits one file, and screens its variables."""

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.commands.terminal import Document, print_table, say
from credit_bench.config.loading import load_experiment
from credit_bench.config.settings import Data, Experiment
from credit_bench.data.book import read_book, read_panel
from credit_bench.data.dataset import Dataset, open_table
from credit_bench.data.findings import Findings
from credit_bench.data.vintages import Roll, Vintage, roll_rates, usual_bound, vintage_curves
from credit_bench.errors import plural, printable
from credit_bench.features.profile import (
    by_class,
    correlations,
    default_rates,
    screen,
    screen_by_order,
)
from credit_bench.files.layout import matching
from credit_bench.files.output import check_destination, write_table
from credit_bench.files.table import Table
from credit_bench.judging.outcome import outcome_class, outcome_for
from credit_bench.outcomes.pds.bounds import holds_arrears
from credit_bench.records import Row, plain
from credit_bench.report.notes import scale_sentence
from credit_bench.report.page import page, write_page
from credit_bench.report.profile import (
    loan_sections,
    loan_tables,
    profile_sections,
    rate_table,
    screening,
)

_USUAL_HORIZON = 12


@dataclass
class _Loans:
    """Holds what became of a table's loans, and what had to be assumed to see that."""

    vintages: list[Vintage] = field(default_factory=list)
    rolls: list[Roll] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


def profile_file(file: str, settings: dict[str, Any], out: Path | None) -> Document:
    """Describes a file's variables, and writes them to `out` as a table or a page."""
    experiment = load_experiment(None, settings | {"path": file})
    if out:
        check_destination(out, file, experiment.data.performance)
    cells = open_table(experiment.data)
    loans = _follow_loans(cells, experiment)
    outcome = outcome_for(experiment)
    dataset = outcome.dataset(cells)
    findings = dataset.findings
    if findings.has_doubts_of_windows and experiment.data.follows_loans:
        findings.warn("profile", "Until the questions are answered, only the first period counts.")
    for assumed in loans.assumed:
        findings.warn("profile", assumed)
    # A profile has no money figures, so the note on a missing --amount would only confuse.
    findings.items = [each for each in findings.items if each.kind != "no_amount"]
    if dataset.weights is not None:
        population = outcome.population(dataset.y, dataset.weights)
        findings.note("weight", scale_sentence(len(dataset.y), population))
    bands = outcome.bands(dataset.y)
    defaults = outcome.count_defaults(dataset.y)
    summary = f"{plural(len(dataset.y), 'row')}, with {outcome.describe_rows(dataset.rows)}"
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
        sections[1:1] = loan_sections(loans.vintages, loans.rolls)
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
            "vintages": loans.vintages,
            "roll_rates": loans.rolls,
        }
    )


def _follow_loans(table: Table, experiment: Experiment) -> _Loans:
    """Follows the loans, if a label is built from them. It fills in a lacking bound or horizon."""
    data = experiment.data
    loans = _Loans()
    events = table.performance or table
    arrears = _arrears_in(events, data)
    is_unlabelled = arrears is not None and not (data.positive or data.negative)
    if is_unlabelled and not (data.follows_loans or data.event):
        data.event = "within"
        loans.assumed.append("The target counts arrears, so this profile takes --event within.")
    if not data.target or not (data.follows_loans or arrears is not None):
        return loans
    if arrears is not None and is_unlabelled:
        data.positive = [usual_bound(arrears)]
        loans.assumed.append(
            f"No bound is given, so this profile takes --positive '{data.positive[0]}'. The roll "
            "rates help to choose one."
        )
    first_step = experiment.model_copy(deep=True)
    first_step.data.horizon = 1
    if not data.follows_loans:
        first_step.data.event = "within"
    labels = outcome_for(first_step)
    findings = Findings()
    with findings.asking_first():
        book = read_book(table, first_step.data, first_step.features, labels, findings)
    if not findings.has_doubts_of_windows and len(book.rows):
        loans.vintages = vintage_curves(book)
        if arrears is not None:
            loans.rolls = roll_rates(book.panel or read_panel(table, book.data, labels, findings))
    if data.horizon is None and data.follows_loans:
        followed = [len(each.default_rates) for each in loans.vintages] or [1]
        data.horizon = int(np.clip(np.median(followed), 1, _USUAL_HORIZON))
        loans.assumed.append(
            f"No horizon is given, so the variables are screened with --horizon {data.horizon}. "
            "The vintage curves help to choose one."
        )
    return loans


def _arrears_in(table: Table, data: Data) -> pd.Series | None:
    """Returns the target of a panel, if it counts arrears."""
    found = matching(data.target or "", table.frame)
    is_panel = (
        data.has_group and data.time and not data.end and outcome_class(data.kind.key).is_flag
    )
    if is_panel and found and holds_arrears(table.frame[found[0]]):
        return table.frame[found[0]]
    return None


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
    vintages = [Vintage.model_validate(each) for each in document["vintages"]]
    for table in loan_tables(
        vintages, [Roll.model_validate(each) for each in document["roll_rates"]]
    ):
        print()
        say(f"{table.words.title}:")
        print_table(table)
        say(table.words.caption)
    for question in document["questions"]:
        print()
        say(f"A run will ask: {question['message']}")
        for answer in question["answers"]:
            print(printable(f"   {answer['meaning']}: {answer['flags']}"))
