"""Shows a scorecard: its bins in the report, and as YAML for the modeller to edit."""

import math
import sys
import textwrap
from collections.abc import Collection
from itertools import groupby
from typing import Any

import yaml

from credit_bench.errors import listing, shortened
from credit_bench.files.layout import matching
from credit_bench.judging.benchmark import Benchmark
from credit_bench.records import Row, ScorecardFacts
from credit_bench.report import plots
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Chart,
    Column,
    Table,
    Text,
    columns_of_words,
    titled,
    words,
)
from credit_bench.report.plots import PALETTE, PERCENT

_LONGEST_BIN = 200  # characters; a bin may list hundreds of levels
_PARTS = {"Development": "", "Holdout": "holdout_"}
_USUAL_ODDS = 50  # good borrowers to one default, at which points are usually quoted
_COLUMNS = [
    Column("Bin", key="bin"),
    Column("Points", ".0f", "points"),
    Column("Rows", COUNT, "rows"),
    Column("Default rate", ".1%", "rate"),
    Column("Holdout rows", COUNT, "holdout_rows"),
    Column("Holdout rate", ".1%", "holdout_rate"),
]
_ADVICE = """\
# Under features.bins, a value at an edge is in the lower bin. Change the edges or the groups, or
# replace them by a shape: increasing, decreasing, peak or valley. `use: true` forces a variable
# in, and `use: false` leaves it out. A variable that is not listed is binned automatically.
"""
_SWITCH_ON = """\
# Remove the # only before the variables that you change. The others are then still binned inside
# each fold, which keeps the cross-validated figures fairer.
"""


def scorecards(benchmark: Benchmark) -> list[Block]:
    """Gives the report's section. The first scorecard is drawn, and the others are folded tables.

    The subject and the edited ones come first.
    """
    found = [
        (line.model, scorecard)
        for line in benchmark.ranked
        if (scorecard := benchmark.results[line.model].details.scorecard)
    ]
    found.sort(key=lambda pair: (pair[0] != benchmark.subject, not pair[1].is_edited))
    blocks: list[Block] = []
    for name, scorecard in found:
        blocks += _described(benchmark, name, scorecard, in_full=not blocks)
    return blocks


def _described(
    benchmark: Benchmark, name: str, scorecard: ScorecardFacts, in_full: bool
) -> list[Block]:
    base, *lines = benchmark.results[name].details.table or []
    labels = _labels(benchmark)
    how_to_read = _how_to_read(name, scorecard, base["points"])
    if name == benchmark.subject and benchmark.version and benchmark.version.floor:
        how_to_read += (
            f" A PD under the floor of {100 * benchmark.version.floor:.4g}% is raised to it."
        )
    blocks: list[Block] = [Text(how_to_read)]
    if in_full or benchmark.facts.population:
        weighted = " They are weighted." if benchmark.facts.population else ""
        note = f"Rows and Default rate are of the rows that {name} has learnt from.{weighted}"
        blocks.append(Text(note, "note"))
    if scorecard.is_edited:
        warning = (
            "The modeller has edited these bins, so they have seen the development rows. That "
            "flatters the card's cross-validated figures."
        )
        blocks.append(Text(warning, "warning"))
    if scorecard.reversed:
        names = listing((labels.get(each, each) for each in scorecard.reversed), most=30)
        note = (
            f"The points of {names} run against their own default rates, because the effect is "
            "the opposite once the other variables are known. To leave one out, give it "
            "`use: false` in features.bins."
        )
        blocks.append(Text(note, "note"))
    rows = [_row(line, labels) for line in lines]
    if in_full:
        blocks += _by_variable(rows)
    else:
        columns = [Column("Variable", key="label"), *_COLUMNS]
        blocks.append(Table(titled(f"Points of {name}"), columns, rows, folded=True))
    if scorecard.left_out:
        reasons = [[labels.get(each, each), reason] for each, reason in scorecard.left_out.items()]
        columns = columns_of_words("Variable", "Why")
        blocks.append(Table(titled(f"Left out of {name}"), columns, reasons, folded=not in_full))
    return blocks


def _labels(benchmark: Benchmark) -> dict[str, str]:
    size = benchmark.experiment.features.scale_by
    variables = benchmark.facts.variables
    return {
        each.name: f"{each.label} / {size}" if each.is_scaled else each.label for each in variables
    }


def _how_to_read(name: str, scorecard: ScorecardFacts, base: int) -> str:
    doubling = -math.log(2) / scorecard.per_point
    at_usual_odds = (-math.log(_USUAL_ODDS) - scorecard.offset) / scorecard.per_point
    text = (
        f"In {name}, every borrower starts with {base} points and gets those of one bin per "
        "variable. More points are safer."
    )
    if not scorecard.holds_calibration:
        return f"{text} The PD follows the total through the isotonic calibration."
    return (
        f"{text} The total gives the PD: 1 / (1 + {_USUAL_ODDS} × 2^((total − "
        f"{at_usual_odds:.8g}) / {doubling:.8g}))."
    )


def _row(line: Row, labels: dict[str, str]) -> Row:
    row = line | {"label": labels.get(line["term"], line["term"])}
    row["bin"] = shortened(line["bin"], _LONGEST_BIN)
    for prefix in _PARTS.values():
        count = line[f"{prefix}rows"]
        row[f"{prefix}rate"] = line[f"{prefix}defaults"] / count if count else None
    return row


def _by_variable(rows: list[Row]) -> list[Block]:
    """Gives a chart and a table of each variable, with the most important one first."""
    variables = [list(bins) for _, bins in groupby(rows, lambda row: row["term"])]
    blocks: list[Block] = []
    for number, bins in enumerate(sorted(variables, key=_spread, reverse=True)):
        table = Table(titled(f"Points for {bins[0]['label']}"), _COLUMNS, bins)
        if number < plots.MOST_CHARTS:
            blocks.append(_default_rates(number, bins))
            table.width = "half"
        blocks.append(table)
    return blocks


def _spread(lines: list[Row]) -> float:
    """Gives the variance of a variable's points among the borrowers."""
    total = sum(line["rows"] for line in lines)
    mean = sum(line["rows"] * line["points"] for line in lines) / total
    return sum(line["rows"] * (line["points"] - mean) ** 2 for line in lines) / total


def _default_rates(number: int, bins: list[Row]) -> Chart:
    filled = [row for row in bins if row["rows"] or row["holdout_rows"]]
    traces = [
        plots.bars(part, [row[f"{prefix}rate"] for row in filled], colour)
        for (part, prefix), colour in zip(_PARTS.items(), PALETTE, strict=False)
        if any(row[f"{prefix}rows"] for row in filled)
    ]
    names = [f"{row['bin']} ({row['points']:+d})" for row in filled]
    said = words("scorecard_variable", variable=bins[0]["label"])._replace(name=f"card_{number}")
    return plots.list_chart(said, traces, PERCENT, names)


class _Dumper(yaml.SafeDumper):
    """Puts all text in quotes, since our reader takes words such as 1e3 for numbers."""


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def bins_as_yaml(scorecard: ScorecardFacts) -> str:
    """Writes the bins of all variables as the settings that would give them."""
    return f"{_ADVICE}features:\n{_bins(scorecard, edited=scorecard.bins)}"


def experiment_to_edit(scorecard: ScorecardFacts, settings: dict[str, Any]) -> str:
    """Writes a whole experiment file, with the bins that the modeller has not set as comments."""
    others = dict(settings)
    features = dict(others.pop("features", {}))
    edited = features.pop("bins", {})
    text = f"{_ADVICE}{_SWITCH_ON}{_block(others, '')}features:\n"
    if features:
        text += _block(features, "  ")
    return text + _bins(
        scorecard, [found for name in edited for found in matching(name, scorecard.bins)]
    )


def _bins(scorecard: ScorecardFacts, edited: Collection[str]) -> str:
    lines = ["  bins:"]
    for name, setting in scorecard.bins.items():
        entries = ", ".join(f"{key}: {_flow(_short(value))}" for key, value in setting.items())
        switch = "" if name in edited else "# "
        remark = (
            f"  # Not on the card. {scorecard.left_out[name]}" if name in scorecard.left_out else ""
        )
        lines.append(f"    {switch}{_flow(name)}: {{{entries}}}{remark}")
    return "\n".join(lines) + "\n"


def _block(values: dict[str, Any], indent: str) -> str:
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
    return textwrap.indent(text, indent)


def _flow(value: Any) -> str:
    """Writes a value as YAML on one line."""
    text = yaml.dump(
        [value], Dumper=_Dumper, default_flow_style=True, allow_unicode=True, width=sys.maxsize
    )
    return text.strip()[1:-1]


def _short(value: Any) -> Any:
    """Drops the .0 of whole edges."""
    if isinstance(value, list):
        return [_short(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
