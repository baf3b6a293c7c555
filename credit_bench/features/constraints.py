"""Checks what the modeller has set for the features: dropped columns, directions and bins.

All of it happens before anything is fitted.
"""

import numpy as np

from credit_bench.config.settings import Features, OwnBins
from credit_bench.data.dataset import Dataset
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.history import RatioRebuilder
from credit_bench.data.schema import Schema, Variable
from credit_bench.errors import InputError, listing, quoted, suggest
from credit_bench.features.optimal_bins import SHAPE_OF
from credit_bench.features.recipe import Recipe
from credit_bench.files.layout import resolve

_MOST_ROWS = 5000
_PROBED_QUANTILES = np.linspace(0, 1, 11)


def left_out_by(
    drop: list[str], groups: dict[str, list[int]], schema: Schema, recipe: Recipe
) -> list[int]:
    """Gives the positions of the variables that `drop` names, as columns or as `groups`."""
    known = list(dict.fromkeys([*schema.names, *(each.name for each in schema.inputs)]))
    dropped = set()
    for name in drop:
        if name in groups:
            dropped |= {schema.names[position] for position in groups[name]}
        else:
            dropped.add(resolve(name, known, "'drop' list of a model, among the features"))
    for variable in schema.variables:
        if dropped.intersection(_sources(variable, known)):
            dropped.add(variable.name)
    positions = [position for position, name in enumerate(schema.names) if name in dropped]
    if recipe.size in positions:
        raise InputError(
            f"A model drops '{schema.names[recipe.size or 0]}', which the other amounts are "
            "divided by. Keep it, or remove features.scale_by."
        )
    if len(positions) == len(schema.names):
        raise InputError("A model drops every feature. Leave it at least one.")
    return positions


def _sources(variable: Variable, known: list[str]) -> list[str]:
    if variable.formula is not None:
        return list(Expression(variable.formula, known).columns)
    return [variable.change_of] if variable.change_of else []


def schema_without(schema: Schema, left_out: list[int]) -> Schema:
    """Returns a schema where those variables are always blank, so no file needs their columns."""
    known = [*schema.names, *(each.name for each in schema.inputs)]
    narrow = schema.model_copy(deep=True)
    needed = set()
    for position, variable in enumerate(narrow.variables):
        if position in left_out:
            variable.formula = variable.change_of = None
        else:
            needed |= {variable.name, *_sources(variable, known)}
    narrow.inputs = [variable for variable in narrow.inputs if variable.name in needed]
    if not any(variable.change_of for variable in narrow.variables):
        narrow.history = None
    return narrow


def constrain_ratios(recipe: Recipe, dataset: Dataset, development: np.ndarray) -> None:
    """Extends a constraint to ratios: a PD that must rise with debt must rise with debt / assets.

    Where no direction does it, this refuses the constraint.
    It reads no label: it only moves the column, and watches what the model's inputs do.
    """
    rebuilder = RatioRebuilder(dataset.schema, list(dataset.ratio_inputs))
    rows = development[:: len(development) // _MOST_ROWS + 1]
    ratio_inputs = [values[rows] for values in dataset.ratio_inputs.values()]
    x = np.column_stack([dataset.x[rows], *ratio_inputs])
    asked = {j: direction for j, direction in enumerate(recipe.directions) if direction}
    for j, direction in asked.items():
        name = recipe.names[j]
        rising, falling = _movements(recipe, rebuilder, x, j)
        unbound = []
        for other in np.flatnonzero(rising | falling):
            follows = int(rising[other]) - int(falling[other])  # 0 where it goes both ways
            needed = direction * follows
            if other == j or (needed and recipe.directions[other] == needed):
                continue
            # Binding every scaled amount to the size column would undo what the model has learnt
            # about them.
            is_ratio = not dataset.schema.variables[other].is_own_number
            if needed and is_ratio and not recipe.directions[other]:
                recipe.directions[other] = needed
                note = (
                    f"'{recipe.names[other]}' is held {SHAPE_OF[needed]}, so that "
                    f"'{name}' stays monotone."
                )
                dataset.findings.note("monotone", note)
            else:
                unbound.append(recipe.names[other])
        if unbound:
            raise InputError(
                f"features.monotone cannot hold for '{name}'. Changing it also changes "
                f"{listing(unbound)}, which cannot be held to the same direction. Remove that "
                "ratio or scaling, or move the constraint to the ratio."
            )


def _movements(
    recipe: Recipe, rebuilder: RatioRebuilder, x: np.ndarray, j: int
) -> tuple[np.ndarray, np.ndarray]:
    """Tells per variable if it rises on some row as variable `j` rises, and if it ever falls."""
    rising, falling = np.zeros((2, len(recipe.names)), bool)
    known = x[~np.isnan(x[:, j]) & ~np.isin(x[:, j], recipe.codes_of(j)), j]
    if not len(known):
        return rising, falling
    before = None
    for value in np.unique(np.quantile(known, _PROBED_QUANTILES)):
        moved = x.copy()
        moved[:, j] = value
        after = recipe.divided(rebuilder.following(moved, j))
        if before is not None:
            changed = ~np.isclose(after, before, rtol=1e-9, atol=0)
            rising |= (changed & (after > before)).any(axis=0)
            falling |= (changed & (after < before)).any(axis=0)
        before = after
    return rising, falling


def checked_bins(
    features: Features, schema: Schema, recipe: Recipe, findings: Findings
) -> dict[str, OwnBins]:
    """Checks the modeller's bins, and returns them under the table's own names of the variables."""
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
        bound = SHAPE_OF.get(recipe.directions[schema.names.index(name)])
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
