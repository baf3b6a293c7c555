"""Carries a monotone constraint on a column over to the ratios that are built from it."""

import numpy as np

from credit_bench.data.dataset import Dataset
from credit_bench.data.ratios import RatioRebuilder
from credit_bench.errors import InputError, listing
from credit_bench.features.recipe import Recipe

_MOST_ROWS = 5000
_PROBED_QUANTILES = np.linspace(0, 1, 11)
_WORDS = {1: "increasing", -1: "decreasing"}


def constrain_ratios(recipe: Recipe, dataset: Dataset, development: np.ndarray) -> None:
    """A PD that must rise with debt must also rise with debt / assets.

    Where no direction does it, this refuses the constraint.
    It reads no label: it only moves the column, and watches what the model's inputs do.
    """
    rebuilder = RatioRebuilder(dataset.schema, list(dataset.ratio_inputs))
    rows = development[:: len(development) // _MOST_ROWS + 1]
    x = np.column_stack(
        [dataset.x[rows], *(values[rows] for values in dataset.ratio_inputs.values())]
    )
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
                    f"'{recipe.names[other]}' is held {_WORDS[needed]}, so that "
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
    """Per variable, whether it rises on some row as variable `j` rises, and whether it falls on
    some.
    """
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
