"""Proposes the next settings. They depend only on the trials so far, so a search can replay."""

import math
from itertools import product
from typing import Any

import numpy as np

from credit_bench.training.trials import Space, Trial, value_at

_ATTEMPTS = 30  # at settings that are new, before the space counts as used up
_GUIDED_ATTEMPTS = 2  # a sampler that repeats itself this often gives way to chance
_LARGEST_GRID = 1000


def propose(
    space: Space, trials: list[Trial], method: str, wanted: int, seed: int
) -> dict[str, Any] | None:
    """Returns settings that are not yet tried, or None when there seem to be none."""
    tried = [trial.params for trial in trials]
    if method == "grid":
        return next(
            (params for params in _grid(space, wanted - 1, seed) if params not in tried), None
        )
    from credit_bench.training.optuna_search import ask

    for attempt in range(_ATTEMPTS):
        sampler = method if attempt < _GUIDED_ATTEMPTS else "random"
        own_seed = hash((seed, len(trials), attempt)) % 2**32
        params = ask(space, trials, sampler, own_seed)
        if params not in tried:
            return params
    return None


def _grid(space: Space, points: int, seed: int) -> list[dict[str, Any]]:
    """Returns the coarsest even grid with enough points, shuffled in case not all are reached."""
    sizes = {name: len(dimension.choices) or 2 for name, dimension in space.items()}
    ranges = [name for name, dimension in space.items() if not dimension.choices]
    while ranges and math.prod(sizes.values()) < min(points, _LARGEST_GRID):
        sizes[min(ranges, key=sizes.__getitem__)] += 1
    axes = []
    for name, size in sizes.items():
        middles = [(step + 0.5) / size for step in range(size)]
        axes.append(dict.fromkeys(value_at(space[name], share) for share in middles))
    grid = [dict(zip(space, values, strict=True)) for values in product(*axes)]
    return [grid[k] for k in np.random.default_rng(seed).permutation(len(grid))]
