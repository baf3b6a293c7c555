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
    if dimension.choices:
        return (
            dimension.choices.index(value) / max(len(dimension.choices) - 1, 1)
            if value in dimension.choices
            else math.nan
        )
    ends = np.array([dimension.low, dimension.high], float)
    if isinstance(value, bool) or not isinstance(value, int | float) or not ends[0] <= value <= ends[1]:
        return math.nan
    low, high, at = np.log([*ends, value]) if dimension.log else [*ends, value]
    return float((at - low) / (high - low))


def value_at(dimension: Dimension, share: float) -> Any:
    if dimension.choices:
        return dimension.choices[min(int(share * len(dimension.choices)), len(dimension.choices) - 1)]
    low, high = np.array([dimension.low, dimension.high], float)
    value = low * (high / low) ** share if dimension.log else low + share * (high - low)
    return round(value) if is_whole(dimension) else float(np.clip(float(f"{value:.4g}"), low, high))
