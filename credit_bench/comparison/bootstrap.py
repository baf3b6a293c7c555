"""A bootstrap of whole firms. All models get the same draws, so differences are paired."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from credit_bench.validation.measures import Draws, Measures
from credit_bench.validation.outcome import Outcome
from credit_bench.validation.splits import HOLDOUT, rows_where

_CELLS = 2_000_000  # draws times rows that are handled at once
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 4, 100  # draws
PARTS = ("cv", "holdout")


def bootstrap(
    outcome: Outcome, tables: dict[str, pd.DataFrame], part: str, draws: int, threads: int = 1
) -> dict[str, Draws]:
    """Per model and metric, the estimate followed by its `draws`.

    `tables` are joined predictions of the same rows.
    """
    sample = _rows_of(part, next(iter(tables.values())))
    if sample.empty:
        return {
            name: {key: np.full(1 + draws, np.nan) for key in outcome.metrics} for name in tables
        }
    firm, distinct = pd.factorize(sample["firm"], sort=True)
    firms = len(distinct)
    repeats = [sample["repeat"] == repeat for repeat in np.unique(sample["repeat"])]
    measures = {}
    for name, table in tables.items():
        rows = _rows_of(part, table)
        development = _rows_of("cv", table)
        measures[name] = [
            outcome.measures(rows_where(rows, wanted), firm[wanted], firms, development)
            for wanted in repeats
        ]
    return resample(measures, firm, outcome.experiment.seed, draws, threads)


def resample(
    measures: Mapping[str, Sequence[Measures]],
    firm: np.ndarray,
    seed: int,
    draws: int,
    threads: int = 1,
) -> dict[str, Draws]:
    """Per name, the mean of its measures on the sample and then on each draw of the firms."""
    firms = int(firm.max()) + 1
    at_once = int(np.clip(_CELLS // len(firm), _FEWEST_AT_ONCE, _MOST_AT_ONCE))

    def measure(start: int) -> dict[str, Draws]:
        numbers = range(start, min(start + at_once, draws + 1))
        counts = np.array([_counts(firms, seed, number) for number in numbers])
        return {
            name: _mean([each.draws(counts) for each in per_repeat])
            for name, per_repeat in measures.items()
        }

    with ThreadPoolExecutor(threads) as pool:
        chunks = list(pool.map(measure, range(0, draws + 1, at_once)))
    return {name: _joined([chunk[name] for chunk in chunks]) for name in measures}


def _rows_of(part: str, table: pd.DataFrame) -> pd.DataFrame:
    held = table["fold"] == HOLDOUT
    return rows_where(table, held if part == "holdout" else ~held)


def _joined(chunks: list[Draws]) -> Draws:
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def _counts(firms: int, seed: int, draw: int) -> np.ndarray:
    """How often each firm is drawn. Draw 0 is the sample itself."""
    if not draw:
        return np.ones(firms)
    drawn = np.random.default_rng([seed, draw]).integers(firms, size=firms)
    return np.bincount(drawn, minlength=firms).astype(float)


def _mean(repeats: list[Draws]) -> Draws:
    if len(repeats) == 1:
        return repeats[0]
    return {
        key: pd.DataFrame([each[key] for each in repeats]).mean().to_numpy() for key in repeats[0]
    }


def interval(values: np.ndarray) -> tuple[float, float]:
    """The 95% percentile interval, unless over half of the draws have no value."""
    known = values[1:][np.isfinite(values[1:])]
    if len(known) < max(len(values) / 2, 2):
        return np.nan, np.nan
    low, high = np.quantile(known, [0.025, 0.975])
    return float(low), float(high)
