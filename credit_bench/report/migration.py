"""The migration matrix, as the report and the back-test's page show it."""

import numpy as np

from credit_bench.records import Migration
from credit_bench.report.blocks import Block, Text, shown, words
from credit_bench.report.plots import heatmap, ticks

_LEVEL = 0.05


def migration_blocks(migration: Migration, grades: list[str], model: str) -> list[Block]:
    counts = np.array(migration.counts, float)
    with np.errstate(invalid="ignore"):
        percents = 100 * counts / counts.sum(axis=1, keepdims=True)
    matrix = heatmap(words("migration", winner=model), percents.round(1), grades, ".1f")
    matrix.layout["xaxis"] |= ticks([*grades, "Default", "Exit"])
    matrix.width = "full"
    sentences = (
        f"The bandwidth of the moves is {shown(migration.upper_bandwidth, '.2f')} towards riskier "
        f"grades and {shown(migration.lower_bandwidth, '.2f')} towards safer ones, where 1 means "
        f"that everyone who moves goes as far as possible. {_odd_cells(migration, grades)}"
    )
    return [matrix, Text(sentences)]


def odd_moves(migration: Migration, grades: list[str]) -> list[str]:
    """The moves that are clearly commoner than a shorter one, given how many are tested."""
    p_values = np.array(migration.p_values, float)
    tests = max(np.isfinite(p_values).sum(), 1)
    return [
        f"{grades[start]} to {grades[end]}" for start, end in np.argwhere(p_values < _LEVEL / tests)
    ]


def _odd_cells(migration: Migration, grades: list[str]) -> str:
    if odd := odd_moves(migration, grades):
        return f"These moves are clearly commoner than the next shorter one: {', '.join(odd)}."
    return "No move is clearly commoner than the next shorter one."
