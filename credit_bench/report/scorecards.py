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
from credit_bench.report.plots import PALETTE, PERCENT, bars, chart, ticks

_MOST_DRAWN = 40  # variables of one card; the others get their table only
_LONGEST_LABEL = 200
_PARTS = {"Development": "", "Holdout": "holdout_"}
_USUAL_ODDS = 50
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
    """The chosen card and the edited ones come first.

    Only the first card is drawn, and the others are folded tables.
    """
    cards = {
        line.model: benchmark.results[line.model].details.scorecard for line in benchmark.ranked
    }
    found = [(name, card) for name, card in cards.items() if card]
    blocks: list[Block] = []
    for name, card in sorted(
        found, key=lambda pair: (pair[0] != benchmark.chosen, not pair[1].is_edited)
    ):
        blocks += _card(benchmark, name, card, in_full=not blocks)
    return blocks


def _card(benchmark: Benchmark, name: str, card: ScorecardFacts, in_full: bool) -> list[Block]:
    base, *lines = benchmark.results[name].details.table or []
    labels = _labels(benchmark)
    blocks: list[Block] = [Text(_how_to_read(name, card, base["points"]))]
    if card.is_edited:
        blocks.append(
            Text(
                "The modeller has edited these bins, so they have seen the development rows. "
                "That flatters the card's cross-validated figures.",
                "warning",
            )
        )
    if card.reversed:
        names = listing((labels.get(each, each) for each in card.reversed), most=30)
        blocks.append(
            Text(
                f"The points of {names} run against their own default rates, because the effect "
                "is the opposite once the other variables are known. To leave one out, give it "
                "`use: false` in features.bins.",
                "note",
            )
        )
    if not in_full:
        rows = [_row(line) | {"term": labels.get(line["term"], line["term"])} for line in lines]
        columns = [Column("Variable", key="term"), *_COLUMNS]
        blocks.append(Table(titled(f"Points of {name}"), columns, rows, folded=True))
    else:
        by_variable = [(term, list(own)) for term, own in groupby(lines, lambda line: line["term"])]
        by_variable.sort(key=lambda pair: -_spread(pair[1]))
        for number, (term, own) in enumerate(by_variable):
            label = labels.get(term, term)
            table = Table(words("card_table", variable=label), _COLUMNS, map(_row, own))
            if number < _MOST_DRAWN:
                blocks.append(_rates(number, label, own))
                table.width = "half"
            blocks.append(table)
    if card.left_out:
        reasons = [[labels.get(each, each), reason] for each, reason in card.left_out.items()]
        columns = columns_of_words("Variable", "Why")
        blocks.append(Table(titled(f"Left out of {name}"), columns, reasons, folded=not in_full))
    return blocks


def _labels(benchmark: Benchmark) -> dict[str, str]:
    size = benchmark.experiment.features.scale_by
    variables = benchmark.facts.variables
    return {
        each.name: f"{each.label} / {size}" if each.is_scaled else each.label for each in variables
    }


def _how_to_read(name: str, card: ScorecardFacts, base: int) -> str:
    doubling = -math.log(2) / card.per_point
    at_usual_odds = (-math.log(_USUAL_ODDS) - card.offset) / card.per_point
    text = (
        f"In {name}, every borrower starts with {base} points and gets those of one bin per "
        "variable. More points are safer."
    )
    if not card.holds_calibration:
        return f"{text} The PD follows the total through the isotonic calibration."
    return (
        f"{text} The total gives the PD: 1 / (1 + {_USUAL_ODDS} × 2^((total − "
        f"{at_usual_odds:.8g}) / {doubling:.8g}))."
    )


def _spread(lines: list[Row]) -> float:
    """How much a variable's points vary among the borrowers."""
    total = sum(line["rows"] for line in lines)
    mean = sum(line["rows"] * line["points"] for line in lines) / total
    return sum(line["rows"] * (line["points"] - mean) ** 2 for line in lines) / total


def _rate(line: Row, prefix: str) -> float | None:
    rows = line[f"{prefix}rows"]
    return line[f"{prefix}defaults"] / rows if rows else None


def _row(line: Row) -> Row:
    rates = {f"{prefix}rate": _rate(line, prefix) for prefix in _PARTS.values()}
    return line | rates | {"bin": shortened(line["bin"], _LONGEST_LABEL)}


def _rates(number: int, label: str, lines: list[Row]) -> Chart:
    filled = [line for line in lines if line["rows"] or line["holdout_rows"]]
    traces = [
        bars(part, [_rate(line, prefix) for line in filled], colour)
        for (part, prefix), colour in zip(_PARTS.items(), PALETTE, strict=False)
        if any(line[f"{prefix}rows"] for line in filled)
    ]
    names = ticks(
        [f"{line['bin']} ({line['points']:+d})" for line in filled], downward=True, most=34
    )
    said = words("card_variable", variable=label)._replace(name=f"card_{number}")
    return chart(said, traces, PERCENT, names, height=100 + 26 * len(filled))


class _Dumper(yaml.SafeDumper):
    """Puts all text in quotes, since our reader takes words such as 1e3 for numbers."""


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def bins_as_yaml(card: ScorecardFacts) -> str:
    """Of all variables."""
    return f"{_ADVICE}features:\n{_bins(card, edited=card.bins)}"


def experiment_to_edit(card: ScorecardFacts, settings: dict[str, Any]) -> str:
    """A whole experiment file, where the bins that the modeller has not set are comments."""
    others = dict(settings)
    features = dict(others.pop("features", {}))
    edited = features.pop("bins", {})
    text = f"{_ADVICE}{_SWITCH_ON}{_block(others, '')}features:\n"
    if features:
        text += _block(features, "  ")
    return text + _bins(card, [found for name in edited for found in matching(name, card.bins)])


def _bins(card: ScorecardFacts, edited: Collection[str]) -> str:
    lines = ["  bins:"]
    for name, setting in card.bins.items():
        entries = ", ".join(f"{key}: {_flow(_short(value))}" for key, value in setting.items())
        switch = "" if name in edited else "# "
        remark = f"  # Not on the card. {card.left_out[name]}" if name in card.left_out else ""
        lines.append(f"    {switch}{_flow(name)}: {{{entries}}}{remark}")
    return "\n".join(lines) + "\n"


def _block(values: dict[str, Any], indent: str) -> str:
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
    return textwrap.indent(text, indent)


def _flow(value: Any) -> str:
    text = yaml.dump(
        [value], Dumper=_Dumper, default_flow_style=True, allow_unicode=True, width=sys.maxsize
    )
    return text.strip()[1:-1]


def _short(value: Any) -> Any:
    """Whole edges without their .0."""
    if isinstance(value, list):
        return [_short(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
