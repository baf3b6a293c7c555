"""Writes the words around a report's figures: verdict, data, split and settings."""

from typing import Any

import pandas as pd
import yaml

from credit_bench.errors import listing, plural
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.splits import HOLDOUT, TRAINING_ONLY, UNUSED
from credit_bench.records import Figures, VariableFacts
from credit_bench.report import notes
from credit_bench.report.blocks import (
    BY_ROW,
    COUNT,
    Block,
    Column,
    Table,
    Text,
    as_warnings,
    columns_of_words,
    titled,
    without_tips,
    words,
)

_SCHEMES = {
    "kfold": "Each fold is predicted by a model fitted on the others.",
    "repeated": (
        "The folds are drawn several times and the figures averaged. The table shows the first "
        "draw."
    ),
    "monte_carlo": (
        "Random splits are drawn several times and the figures averaged. The table shows the first."
    ),
    "nested": "Tuning runs again inside each fold, on that fold's training rows.",
    "leave_one_out": "Each borrower is predicted by a model fitted on all the others.",
    "out_of_time": (
        "The holdout is the latest periods, and each fold is predicted from earlier ones, so "
        "an id may be on both sides."
    ),
}
_PARTS = {HOLDOUT: "Holdout", TRAINING_ONLY: "Training only", UNUSED: "Unused"}


def verdict(benchmark: Benchmark) -> list[Block]:
    """Opens the report on its subject, which need not be the model that the verdict is about."""
    standings = benchmark.standings
    lines = standings.leaderboard
    problems = [f"{each.model} failed: {each.reason}" for each in lines if each.status == "failed"]
    if skipped := [each.model for each in lines if each.status == "skipped"]:
        problems.append(f"Skipped, and so not compared: {listing(skipped, 60)}.")
    warnings = as_warnings(benchmark.warnings + problems)
    if not benchmark.ranked:
        return [Text(standings.verdict, "lead"), *warnings]
    if benchmark.version or benchmark.subject != (standings.recommended or benchmark.leader):
        blocks = _on_the_chosen(benchmark)
    else:
        opening, *evidence = standings.paragraphs
        blocks = [Text(opening, "lead"), *map(Text, evidence), Text(notes.in_use(benchmark))]
    blocks.append(Text(notes.report_basis(benchmark), "note"))
    return [each for each in blocks if not isinstance(each, Text) or each.text] + warnings


def _on_the_chosen(benchmark: Benchmark) -> list[Block]:
    """Gives the figures of a model or a version that the user has named, and then the verdict."""
    line = benchmark.line_of(benchmark.subject)
    version = benchmark.version
    standings = benchmark.standings
    name = f"{version.name}, which is {line.model}" if version else line.model
    advice = f"recommends {standings.recommended or 'no model'}"
    if standings.recommended == line.model:
        advice = "recommends it"
    lead = (
        f"This report is about {name}. It ranked {line.rank} of {len(benchmark.ranked)} in its "
        f"benchmark, which {advice}."
    )
    blocks: list[Block] = [Text(lead, "lead")]
    if version and version.is_refitted:
        blocks.append(Text(words("refitted").caption))
    if version is None or version.figures_before is None:
        title = "The verdict of the benchmark"
        blocks.append(Text(notes.in_use(benchmark)))
    else:
        title = "The verdict of the benchmark, before this version's level was set"
        figures = benchmark.results[line.model].details.metrics
        blocks.append(Text(benchmark.outcome.use_on_holdout(version.name, figures)))
        blocks.append(_at_both_levels(benchmark, figures, version.figures_before))
    return [*blocks, Text(standings.verdict, "note", title)]


def _at_both_levels(benchmark: Benchmark, own: Figures, before: Figures) -> Table:
    outcome = benchmark.outcome
    part = notes.judged_part(benchmark)
    metrics = outcome.in_use | {key: outcome.metrics[key] for key in outcome.headline}
    rows = [
        {"Figure": metric.label, "form": metric.form}
        | {
            "This version": own.get(f"{part}_{key}"),
            "In the benchmark": before.get(f"{part}_{key}"),
        }
        for key, metric in metrics.items()
        if not metric.share_saved_of
    ]
    columns = [Column("Figure"), Column("This version", BY_ROW), Column("In the benchmark", BY_ROW)]
    where = "holdout" if part == "holdout" else "out-of-fold"
    return Table(words("both_levels", part=where), columns, rows)


def notes_on_the_level(benchmark: Benchmark) -> list[Block]:
    """Opens a section whose stored figures cannot be worked out anew for a calibrated version."""
    if benchmark.version is None or benchmark.version.figures_before is None:
        return []
    note = (
        f"This section is the benchmark's. In it, {benchmark.subject} has the level that it was "
        "fitted with, and not that of this version."
    )
    return [Text(note)]


def data(benchmark: Benchmark) -> list[Block]:
    facts = benchmark.facts
    outcomes = benchmark.outcome.describe_rows(benchmark.rows)
    roles = "; ".join(f"{role.replace('_', ' ')} '{name}'" for role, name in facts.roles.items())
    unit = benchmark.outcome.unit
    borrowers = f" of {plural(facts.firms, unit)}" if "group" in facts.roles else ""
    warned = len(facts.messages("warning"))
    raised = f"{plural(warned, 'warning')}, shown above" if warned else "no warning"
    summary = (
        f"{plural(facts.rows, 'row')}{borrowers}, with {outcomes} and "
        f"{plural(len(facts.features), 'feature')}. Roles: {roles}. The table was checked for "
        f"leaks, repeated ids, twins and label faults, which left {raised}."
    )
    rows = [_feature(each) for each in facts.variables]
    columns = [*columns_of_words("Column", "Label", "Type"), Column("Missing", ".1%")]
    table = Table(titled("The features"), columns, rows, folded=True)
    remarks = "\n".join(
        without_tips(each.message)
        for each in facts.audit
        if each.level != "warning" and each.kind != "history_hint"
    )
    if not remarks:
        return [Text(summary), table]
    return [Text(summary), Text(remarks, "note", "How the data was read and used"), table]


def _feature(variable: VariableFacts) -> list[Any]:
    label = "" if variable.label == variable.name else variable.label
    kind = plural(variable.levels, "level") if variable.levels else "number"
    return [variable.name, label, kind, variable.missing]


def split(benchmark: Benchmark) -> list[Block]:
    scheme = benchmark.experiment.validation.scheme
    rows = benchmark.rows
    unit = benchmark.outcome.unit
    sentences = [_SCHEMES[scheme], "Transforms use a fold's training rows.", _choices(benchmark)]
    if scheme != "out_of_time":
        is_panel = benchmark.facts.firms < benchmark.facts.rows
        sentences.append(
            f"A {unit}'s rows stay together." if is_panel else f"Each row is a {unit}."
        )
    has_holdout = (rows["fold"] == HOLDOUT).any()
    sentences.append("The holdout decides nothing." if has_holdout else "There is no holdout.")

    def name_of(fold: int) -> str:
        if fold in _PARTS:
            return _PARTS[fold]
        return "Development" if scheme == "leave_one_out" else f"Fold {fold + 1}"

    folds = sorted(rows["fold"].unique(), key=lambda fold: (fold in (HOLDOUT, UNUSED), fold))
    parts = rows.groupby(rows["fold"].map(name_of))
    names = dict.fromkeys(map(name_of, folds))
    lines = [_part(benchmark, name, parts.get_group(name)) for name in names]
    columns = [Column("Part"), Column("Rows", COUNT), Column(f"{unit.capitalize()}s", COUNT)]
    columns.append(Column("Outcomes"))
    if "time" in rows:
        columns.append(Column("Periods"))
    caption = "The counts are of the rows, without their weights." if "weight" in rows else ""
    return [Text(" ".join(sentences)), Table(titled("Rows per part", caption), columns, lines)]


def _choices(benchmark: Benchmark) -> str:
    """Says which rows have chosen the settings of a fold."""
    scheme = benchmark.experiment.validation.scheme
    if benchmark.outcome.pools_folds:
        return (
            "The folds' scores are pooled, and tuning has seen them, which flatters the "
            "cross-validated figures."
        )
    sources = "earlier periods" if scheme == "out_of_time" else "the other folds"
    return (
        "Scores are compared within a fold, whose settings, calibration and cut-off come from "
        f"{sources}."
    )


def _part(benchmark: Benchmark, name: str, rows: pd.DataFrame) -> list[Any]:
    outcomes = benchmark.outcome.describe_rows(rows)
    cells = [name, len(rows), rows["firm"].nunique(), outcomes]
    if "time" in rows:
        first_and_last = [rows["time"].idxmin(), rows["time"].idxmax()]
        cells.append(" to ".join(rows["period"][first_and_last].unique()))
    return cells


def settings_to_repeat(benchmark: Benchmark) -> dict[str, Any]:
    """Gives what an experiment file needs for the same benchmark."""
    experiment = benchmark.experiment
    settings = experiment.model_dump(exclude_defaults=True, exclude={"jobs", "scheduler"})
    settings["seed"] = experiment.seed
    chosen = [
        choice["model"] if len(choice) == 1 else choice for choice in settings.get("models", [])
    ]
    # The incumbent and the edited cards come from other settings.
    listed = benchmark.standings.listed
    added = {INCUMBENT, *(f"{name}_edited" for name in listed if experiment.features.bins)}
    settings["models"] = chosen or [name for name in listed if name not in added]
    return settings


def reproduce(benchmark: Benchmark) -> list[Block]:
    experiment = benchmark.experiment
    facts = benchmark.facts
    settings = settings_to_repeat(benchmark)
    flag = "" if experiment.data.path or experiment.data.simulate else " --data FILE"
    how = (
        f"With version {facts.version}, save these settings and run: credit-bench run "
        f"experiment.yaml{flag}"
    )
    note = f"The SHA-256 of the data is {facts.data_sha256}."
    if benchmark.version:
        note += " These settings repeat the benchmark. History says how this version followed."
    if experiment.tuning.budget:
        note += " Under a time budget, the number of trials depends on the machine."
    listed = yaml.safe_dump(
        settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
    return [Text(how), Text(listed, "code", "The settings"), Text(note, "note")]
