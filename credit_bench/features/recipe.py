"""Says what the `features` settings ask of every model, before anything is learnt."""

from dataclasses import dataclass, field

import numpy as np

from credit_bench.config.settings import Features
from credit_bench.data.schema import Schema
from credit_bench.errors import InputError
from credit_bench.features.selection import WIDE, linked_columns
from credit_bench.files.layout import matching, resolve

LARGEST_RATIO = 1e300  # a ratio to a tiny size must stay finite


@dataclass
class Recipe:
    """Holds the `features` settings, with columns as positions. It learns nothing from data."""

    names: list[str]
    levels: list[list[str] | None]
    directions: list[int]
    size: int | None = None
    scaled: list[int] = field(default_factory=list)
    max_correlation: float | None = None
    stepwise: bool = False
    special: tuple[tuple[float, ...], ...] = ()  # per variable, or empty for none
    screens: bool = False
    never_screened: tuple[int, ...] = ()  # the variables that the user has given a rule

    def divided(self, x: np.ndarray) -> np.ndarray:
        """Divides the amounts by the size. Special codes stay, and a coded size divides nothing."""
        if self.size is None:
            return x
        is_code = self.is_code(x)
        ratios = np.array(x, order="F")
        size = np.where((x[:, self.size] > 0) & ~is_code[:, self.size], x[:, self.size], np.nan)
        with np.errstate(over="ignore"):
            ratios[:, self.scaled] /= size[:, None]
        np.clip(ratios, -LARGEST_RATIO, LARGEST_RATIO, out=ratios)
        by_chance = self.is_code(ratios) & ~is_code  # such as 196 / 2, where 98 is a code
        ratios[by_chance] = np.nextafter(ratios[by_chance], np.inf)
        ratios[is_code] = x[is_code]
        return ratios

    def restored(self, divided: np.ndarray) -> np.ndarray:
        """Gives the raw rows behind these ratios, so that an explanation can change one alone."""
        if self.size is None:
            return divided
        x = np.array(divided, order="F")
        x[:, self.scaled] *= x[:, [self.size]]
        return np.where(self.is_code(divided), divided, x)

    def codes_of(self, j: int) -> tuple[float, ...]:
        return self.special[j] if self.special else ()

    def is_code(self, x: np.ndarray) -> np.ndarray:
        """Tells which cells hold a special code."""
        found = np.zeros(x.shape, bool, order="F")
        for j, codes in enumerate(self.special):
            if codes:
                found[:, j] = np.isin(x[:, j], codes)
        return found

    def measured(self, x: np.ndarray) -> np.ndarray:
        """Returns the rows with blanks in place of special codes."""
        return np.where(self.is_code(x), np.nan, x) if any(self.special) else x

    def may_pair(self, j: int) -> bool:
        """Tells whether a variable is a free number. A pair could escape a monotone constraint."""
        return self.levels[j] is None and not self.directions[j]

    def screened(self, x: np.ndarray, y: np.ndarray) -> list[int]:
        """Gives the variables that these training rows give models, where the table `screens`."""
        is_category = [levels is not None for levels in self.levels]
        return sorted({*linked_columns(self.divided(x), y, is_category), *self.never_screened})


def make_recipe(schema: Schema, features: Features) -> Recipe:
    """Checks the `features` settings against the schema, and turns their names into positions."""

    def number(name: str, role: str) -> int:
        position = schema.names.index(resolve(name, schema.names, f"{role} among the features"))
        if schema.variables[position].levels is not None:
            raise InputError(
                f"'{name}' is a category, and features.{role} needs a number. Name another column."
            )
        return position

    levels = [variable.levels for variable in schema.variables]
    recipe = Recipe(schema.names, levels, directions=[0] * len(levels))
    recipe.max_correlation = features.max_correlation
    recipe.stepwise = features.stepwise
    recipe.special = tuple(tuple(variable.special) for variable in schema.variables)
    for name, direction in features.monotone.items():
        recipe.directions[number(name, "monotone")] = 1 if direction == "increasing" else -1
    if features.scale and not features.scale_by:
        raise InputError(
            "features.scale lists the columns to divide. Name the size column in features.scale_by."
        )
    if features.scale_by:
        recipe.size = number(features.scale_by, "scale_by")
        plain = [j for j, variable in enumerate(schema.variables) if variable.is_own_number]
        asked = [number(name, "scale") for name in features.scale]
        recipe.scaled = [j for j in asked or plain if j != recipe.size]
    recipe.screens = len(schema.names) > WIDE if features.screen is None else features.screen
    ruled = [*features.monotone, *features.bins, *features.ratios]
    recipe.never_screened = tuple(
        schema.names.index(found) for name in ruled for found in matching(name, schema.names)
    )
    return recipe
