"""Checks the modeller's bins against the data, before anything is fitted."""

from credit_bench.config.settings import Features, OwnBins
from credit_bench.data.findings import Findings
from credit_bench.data.schema import Schema, Variable
from credit_bench.errors import InputError, listing, quoted, suggest
from credit_bench.features.recipe import Recipe
from credit_bench.files.layout import resolve

_SHAPES = {1: "increasing", -1: "decreasing"}


def checked_bins(
    features: Features, schema: Schema, recipe: Recipe, findings: Findings
) -> dict[str, OwnBins]:
    """Under the names that the variables have in the table."""
    bins = {}
    for asked, own in features.bins.items():
        name = resolve(asked, schema.names, "bins, among the features")
        variable = schema.named(name)
        if variable.levels is not None:
            _check_groups(variable, own, findings)
        elif own.groups is not None:
            raise InputError(
                f"'{name}' is a number, so its bins are edges, and not groups. Correct "
                "features.bins."
            )
        bound = _SHAPES.get(recipe.directions[schema.names.index(name)])
        if bound and own.shape not in (None, bound):
            raise InputError(
                f"'{name}' has the shape {own.shape} in features.bins, and features.monotone "
                f"holds it {bound}. Remove one of them."
            )
        if own.use and (features.stepwise or features.max_correlation):
            raise InputError(
                f"features.bins forces '{name}' in, but stepwise or max_correlation may drop it "
                "first. Remove those, and leave variables out with use: false."
            )
        bins[name] = own
    if all(name in bins and bins[name].use is False for name in schema.names):
        raise InputError("features.bins leaves every variable out. Keep at least one.")
    return bins


def _check_groups(variable: Variable, own: OwnBins, findings: Findings) -> None:
    name = variable.name
    levels = variable.levels or []
    if own.edges is not None or own.shape:
        raise InputError(
            f"'{name}' is a category, so its bins are groups of levels, such as [[a, b], [c]]. "
            "Correct features.bins."
        )
    if own.groups is None:
        return
    listed = [level for group in own.groups for level in group]
    for level in listed:
        if level not in levels:
            raise InputError(
                f"features.bins lists {quoted(level)}, which is not a level of '{name}'. "
                f"{suggest(level, levels)}"
            )
    if others := sorted(set(levels) - set(listed)):
        findings.note(
            "bins",
            f"In the edited card, these levels of '{name}' share the bin 'any other': "
            f"{listing(others)}.",
        )
