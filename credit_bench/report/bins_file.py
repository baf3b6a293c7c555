"""A scorecard's bins as the YAML of `features.bins`, for the modeller to edit."""

import sys
import textwrap
from collections.abc import Collection
from typing import Any

import yaml

from credit_bench.files.layout import matching
from credit_bench.records import ScorecardFacts

_ADVICE = """\
# Under features.bins, a value at an edge is in the lower bin. Change the edges or the groups, or
# replace them by a shape: increasing, decreasing, peak or valley. `use: true` forces a variable
# in, and `use: false` leaves it out. A variable that is not listed is binned automatically.
"""
_SWITCH_ON = """\
# Remove the # only before the variables that you change. The others are then still binned inside
# each fold, which keeps the cross-validated figures fairer.
"""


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
