"""A search space: where a value lies in its range, and which value lies at a place."""

import math
from typing import Any

import numpy as np

from credit_bench.config.settings import Dimension

Space = dict[str, Dimension]


def is_whole(dimension: Dimension) -> bool:
    return isinstance(dimension.low, int) and isinstance(dimension.high, int)


def position(dimension: Dimension, value: Any) -> float:
    """Where a value lies in its range, from 0 to 1; NaN if it is not in it."""
    choices = dimension.choices
    if choices:
        if value not in choices:
            return math.nan
        return choices.index(value) / max(len(choices) - 1, 1)
    low, high = np.array([dimension.low, dimension.high], float)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:
        return math.nan
    if dimension.log:
        low, high, value = np.log([low, high, value])
    return float((value - low) / (high - low))


def value_at(dimension: Dimension, share: float) -> Any:
    choices = dimension.choices
    if choices:
        return choices[min(int(share * len(choices)), len(choices) - 1)]
    low, high = np.array([dimension.low, dimension.high], float)
    value = low * (high / low) ** share if dimension.log else low + share * (high - low)
    if is_whole(dimension):
        return round(value)
    short = float(f"{value:.4g}")  # people read these settings, and type them into cards
    return float(np.clip(short, low, high))
