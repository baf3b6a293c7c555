"""Finds the code of each kind of outcome. Only that code knows what the kind's labels mean."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, Literal, NamedTuple

from credit_bench.errors import InputError

PLUGIN_GROUP = "credit_bench.outcomes"


class Kind(NamedTuple):
    """Where a kind's code is, and what it is called in stored models."""

    module: str
    key: str
    follows_loans: bool = False  # whether each label is always built from a loan's later rows


KINDS = {  # by the value of --outcome
    "default": Kind("credit_bench.outcomes.default", "defaults"),
    "grades": Kind("credit_bench.outcomes.grades", "grades"),
    "loss_rate": Kind("credit_bench.outcomes.loss_rate", "loss_rate"),
    "lifetime": Kind("credit_bench.outcomes.lifetime", "lifetime", follows_loans=True),
}


def kind_named(name: str) -> Kind | None:
    """Gives one of our kinds, or else that of an installed plug-in."""
    if name in KINDS:
        return KINDS[name]
    points = entry_points(group=PLUGIN_GROUP, name=name)
    return next((Kind(point.module, name) for point in points), None)


def part_of(key: str, part: Literal["outcome", "policy", "pages", "sql"]) -> Any:
    """Imports one module of a kind's folder alone, so that a served model loads little.

    A kind that is a single module holds all its parts.
    """
    kind = next((each for each in KINDS.values() if each.key == key), None) or kind_named(key)
    if kind is None:
        raise InputError(
            f"This credit-bench knows no models of '{key}'. Upgrade credit-bench, or install the "
            "plug-in of that outcome."
        )
    module = import_module(kind.module)
    return import_module(f"{kind.module}.{part}") if hasattr(module, "__path__") else module
