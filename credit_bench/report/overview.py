"""Writes the words around a report's figures: verdict, data, split, settings and users' notes."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import yaml
from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

from credit_bench.errors import listing, plural
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.splits import HOLDOUT, TRAINING_ONLY, UNUSED
from credit_bench.records import VariableFacts
from credit_bench.report import notes
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Column,
    Table,
    Text,
    as_warnings,
    columns_of_words,
    titled,
    without_tips,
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
    "leave_one_out": "Each firm is predicted by a model fitted on all the others.",
    "out_of_time": (
        "The holdout is the latest periods, and each fold is predicted from earlier ones, so "
        "firms recur."
    ),
}
_PARTS = {HOLDOUT: "Holdout", TRAINING_ONLY: "Training only", UNUSED: "Unused"}
_LISTS = ("bullet_list", "ordered_list")
_INDENT = "\u2003"  # a wide space, which a browser does not take out


def verdict(benchmark: Benchmark) -> list[Block]:
    lines = benchmark.standings.leaderboard
    problems = [f"{each.model} failed: {each.reason}" for each in lines if each.status == "failed"]
    if skipped := [each.model for each in lines if each.status == "skipped"]:
        problems.append(f"Skipped, and so not compared: {listing(skipped, 60)}.")
    blocks: list[Block] = [Text(benchmark.standings.verdict, "lead")]
    if used := notes.in_use(benchmark):
        blocks.append(Text(used))
    if benchmark.facts.population:
        blocks.append(Text(notes.scale_of(benchmark), "note"))
    return blocks + as_warnings(benchmark.warnings + problems)


def data(benchmark: Benchmark) -> list[Block]:
    facts = benchmark.facts
    outcomes = benchmark.outcome.describe_rows(benchmark.rows)
    roles = "; ".join(f"{role.replace('_', ' ')} '{name}'" for role, name in facts.roles.items())
    firms = f" of {plural(facts.firms, 'firm')}" if "group" in facts.roles else ""
    warned = len(facts.messages("warning"))
    raised = f"{plural(warned, 'warning')}, shown above" if warned else "no warning"
    summary = (
        f"{plural(facts.rows, 'row')}{firms}, with {outcomes} and "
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
    sentences = [_SCHEMES[scheme], "Transforms use a fold's training rows.", _choices(benchmark)]
    if scheme != "out_of_time":
        is_panel = benchmark.facts.firms < benchmark.facts.rows
        sentences.append("A firm's rows stay together." if is_panel else "Each row is a firm.")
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
    columns = [Column("Part"), Column("Rows", COUNT), Column("Firms", COUNT), Column("Outcomes")]
    if "time" in rows:
        columns.append(Column("Periods"))
    return [Text(" ".join(sentences)), Table(titled("Rows per part"), columns, lines)]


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
    if experiment.tuning.budget:
        note += " Under a time budget, the number of trials depends on the machine."
    listed = yaml.safe_dump(
        settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
    return [Text(how), Text(listed, "code", "The settings"), Text(note, "note")]


def blocks_of_notes(markdown: str) -> list[Block]:
    """Turns a user's notes in Markdown into plain paragraphs and tables."""
    # Without these rules, tags, addresses, entities and a backslash in a path stay as typed.
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    parser.disable(["link", "image", "autolink", "reference", "entity", "escape"])
    return [_block(node) for node in SyntaxTreeNode(parser.parse(markdown)).children]


def _block(node: SyntaxTreeNode) -> Block:
    if node.type == "heading":
        return Text(_words(node), "heading")
    if node.type == "table":
        lines = [line for part in node.children for line in part.children]
        head, *rows = ([_words(cell) for cell in line.children] for line in lines)
        return Table(titled(), columns_of_words(*head), rows)
    if node.type in ("fence", "code_block"):
        return Text(node.content.rstrip(), "code")
    return Text("\n".join(_lines(node)), "lines")


def _lines(node: SyntaxTreeNode) -> Iterator[str]:
    if node.type in _LISTS:
        for item in node.children:
            first, *others = [line for part in item.children for line in _lines(part)] or [""]
            mark = f"{item.info}." if node.type == "ordered_list" else "•"
            yield f"{mark} {first}"
            yield from (_INDENT + line for line in others)
    elif node.type == "blockquote":
        for part in node.children:
            yield from _lines(part)
    else:
        yield _words(node)


def _words(node: SyntaxTreeNode) -> str:
    """Gives a node's text without bold marks.

    Single stars and underscores stay, since formulas and names hold them.
    """
    if node.type in ("softbreak", "hardbreak"):
        return "\n"  # as a writer of plain text expects
    if not node.children:
        return node.content
    inner = "".join(map(_words, node.children))
    is_kept = node.type == "em" or (node.type == "strong" and node.markup == "__")
    return f"{node.markup}{inner}{node.markup}" if is_kept else inner
