"""A bootstrap of whole firms, with the same draws for every model so that differences are paired."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from credit_bench.validation.outcomes import Draws, Outcome
from credit_bench.validation.splits import HOLDOUT

_CELLS = 2_000_000  # draws times rows that are handled at once


def bootstrap(
    outcome: Outcome, tables: dict[str, pd.DataFrame], part: str, draws: int, threads: int = 1
) -> dict[str, Draws]:
    """Per model and metric, the estimate followed by its `draws`. `tables` are joined predictions of the same rows."""
    first = next(iter(tables.values()))
    inside = ((first["fold"] == HOLDOUT) == (part == "holdout")).to_numpy()
    if not inside.any():
        return {name: {key: np.full(1 + draws, np.nan) for key in outcome.metrics} for name in tables}
    firm, names = pd.factorize(first["firm"][inside], sort=True)
    repeats = first[inside].groupby("repeat").indices.values()
    measures = {}
    for name, table in tables.items():
        held = table["fold"] == HOLDOUT
        rows, development = table[held == (part == "holdout")], table[~held]
        measures[name] = [outcome.measures(rows.iloc[at], firm[at], len(names), development) for at in repeats]
    step = int(np.clip(_CELLS // len(firm), 4, 100))

    def measure(start: int) -> dict[str, Draws]:
        counts = np.array(
            [_counts(len(names), outcome.experiment.seed, k) for k in range(start, min(start + step, draws + 1))]
        )
        return {name: _mean([each.draws(counts) for each in per_repeat]) for name, per_repeat in measures.items()}

    with ThreadPoolExecutor(threads) as pool:
        chunks = list(pool.map(measure, range(0, draws + 1, step)))
    return {
        name: {key: np.concatenate([chunk[name][key] for chunk in chunks]) for key in chunks[0][name]}
        for name in tables
    }


def _counts(firms: int, seed: int, draw: int) -> np.ndarray:
    """How often each firm is drawn. Draw 0 is the sample itself."""
    if not draw:
        return np.ones(firms)
    return np.bincount(np.random.default_rng([seed, draw]).integers(firms, size=firms), minlength=firms).astype(float)


def _mean(repeats: list[Draws]) -> Draws:
    if len(repeats) == 1:
        return repeats[0]
    return {key: pd.DataFrame([each[key] for each in repeats]).mean().to_numpy() for key in repeats[0]}


def interval(values: np.ndarray) -> tuple[float, float]:
    """The 95% percentile interval of the draws; not available where over half of them have no value."""
    known = values[1:][np.isfinite(values[1:])]
    if len(known) < max(len(values) / 2, 2):
        return np.nan, np.nan
    low, high = np.quantile(known, [0.025, 0.975])
    return float(low), float(high)
