"""Says whether two models differ, and which may be the best, by a bootstrap of whole firms.

All models get the same draws, so their differences are paired.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.judging.measures import LEVEL, Draws, Measures
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.splits import development_rows, holdout_rows, rows_where
from credit_bench.metrics.significance import two_sided_p

# A matrix product rounds by its shape, so other sizes would move the last bits of some figures.
_CELLS = 2_000_000  # draws times rows that are handled at once
_MEASURED_ROWS = 1_200_000  # of all models that are measured at once; each takes 150 bytes
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 4, 100  # draws
PARTS = {"cv": development_rows, "holdout": holdout_rows}  # what picks the rows of each
_NO_DIFFERENCE = 1e-12


def bootstrap(
    outcome: Outcome, tables: dict[str, pd.DataFrame], part: str, draws: int, threads: int = 1
) -> dict[str, Draws]:
    """Gives per model and metric the estimate, followed by its bootstrap draws.

    `tables` are joined predictions of the same rows.
    """
    sample = PARTS[part](next(iter(tables.values())))
    if sample.empty:
        blank = np.full(1 + draws, np.nan)
        return {name: dict.fromkeys(outcome.metrics, blank) for name in tables}
    firm, distinct = pd.factorize(sample["firm"], sort=True)
    firms = len(distinct)
    repeats = [sample["repeat"] == repeat for repeat in np.unique(sample["repeat"])]

    def measures_of(table: pd.DataFrame) -> list[Measures]:
        rows = PARTS[part](table)
        development = development_rows(table)
        return [
            outcome.measures(rows_where(rows, wanted), firm[wanted], firms, development)
            for wanted in repeats
        ]

    def draws_of(names: list[str]) -> dict[str, Draws]:
        measures = {name: measures_of(tables[name]) for name in names}
        return resample(measures, firm, outcome.experiment.seed, draws, threads)

    # The seed fixes each draw, so models that are measured in turn still get the same ones.
    names, at_once = list(tables), math.ceil(_MEASURED_ROWS / len(sample))
    turns = [draws_of(names[start : start + at_once]) for start in range(0, len(names), at_once)]
    return {name: found for turn in turns for name, found in turn.items()}


def resample(
    measures: Mapping[str, Sequence[Measures]],
    firm: np.ndarray,
    seed: int,
    draws: int,
    threads: int = 1,
) -> dict[str, Draws]:
    """Gives per name the mean of its measures, on the sample and then on each draw of the firms."""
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


def _joined(chunks: list[Draws]) -> Draws:
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def _counts(firms: int, seed: int, draw: int) -> np.ndarray:
    """Counts how often each firm is drawn. Draw 0 is the sample itself."""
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
    """Gives the 95% percentile interval, unless over half of the draws have no value."""
    known = values[1:][np.isfinite(values[1:])]
    if len(known) < max(len(values) / 2, 2):
        return np.nan, np.nan
    low, high = np.quantile(known, [LEVEL / 2, 1 - LEVEL / 2])
    return float(low), float(high)


def paired_p(difference: np.ndarray) -> float:
    """Gives the two-sided p-value of a difference, from its estimate followed by its draws."""
    draws = difference[1:]
    known = draws[np.isfinite(draws)]
    error = known.std(ddof=1) if len(known) > 1 else np.nan
    return two_sided_p(difference[0], error)


class Gap(NamedTuple):
    """Holds the paired difference between two models, with its 95% interval."""

    difference: float
    low: float
    high: float
    p_value: float

    @classmethod
    def between(cls, values: np.ndarray, reference: np.ndarray) -> "Gap":
        difference = values - reference
        return cls(difference[0], *interval(difference), paired_p(difference))

    def lies_on(self, side: int) -> bool:
        """Tells whether the whole interval is above 0, for a `side` of 1, or under 0, for -1."""
        return bool(side * self.low > 0 and side * self.high > 0)


class Shortfall(NamedTuple):
    """Says how far a model trails the leader: the estimate, and the most that is likely at 95%."""

    estimate: float
    largest: float


def _shortfalls(gains: np.ndarray, rivals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives each rival's lead, its standard error, and its centred draws in standard errors."""
    leads = rivals - gains
    draws = leads[:, 1:][:, np.isfinite(leads[:, 1:]).all(axis=0)]
    if draws.shape[1] < 2:
        return leads[:, 0], np.full(len(leads), np.inf), np.zeros((len(leads), 1))
    errors = np.maximum(draws.std(axis=1, ddof=1), _NO_DIFFERENCE)
    centred = draws - draws.mean(axis=1, keepdims=True)
    return leads[:, 0], errors, centred / errors[:, None]


def p_against_best(gains: dict[str, np.ndarray]) -> dict[str, float]:
    """Gives per model the p-value of the claim that no other is better, by Hsu's method.

    A model's largest standardised shortfall to any other is set against that same maximum in the
    centred draws. The models with a p-value of `LEVEL` or more hold the truly best one 95% of the
    time.
    """
    measured = {name: draws for name, draws in gains.items() if np.isfinite(draws[0])}
    p_values = dict.fromkeys(gains, 1.0)
    for name, draws in measured.items():
        rivals = [other for rival, other in measured.items() if rival != name]
        if not rivals:
            continue
        leads, errors, by_chance = _shortfalls(draws, np.array(rivals))
        if leads.max() <= _NO_DIFFERENCE:
            continue
        as_large = (by_chance.max(axis=0) >= (leads / errors).max()).sum()
        p_values[name] = float((as_large + 1) / (by_chance.shape[1] + 1))
    return p_values


def largest_gaps(leader: np.ndarray, others: dict[str, np.ndarray]) -> dict[str, float]:
    """Says how far each model may trail the leader, at one-sided 95% for all of them together.

    Among many models that are each a little too weak, one would pass a test of its own by luck.
    """
    measured = {name: draws for name, draws in others.items() if np.isfinite(draws[0])}
    bounds = dict.fromkeys(others, np.inf)
    if measured and np.isfinite(leader[0]):
        advantages, errors, by_chance = _shortfalls(leader, np.array(list(measured.values())))
        critical = np.quantile(by_chance.max(axis=0), 1 - LEVEL)
        margins = np.where(np.isfinite(errors), critical * np.nan_to_num(errors, posinf=0), np.inf)
        bounds |= dict(zip(measured, (margins - advantages).tolist(), strict=True))
    return bounds


def simpler_candidates(
    leader: np.ndarray, simpler: dict[str, np.ndarray], tied: list[str], negligible: float | None
) -> dict[str, Shortfall]:
    """Finds the simpler models that the leader has not beaten by enough to earn its complexity.

    Their estimated gap is negligible. They are also tied with the leader, or else the data is so
    plentiful that the gap is shown to be both real and negligible.
    """
    if negligible is None:
        return {}
    candidates = {}
    for name, largest in largest_gaps(leader, simpler).items():
        estimate = float(leader[0] - simpler[name][0])
        if estimate < negligible and (name in tied or largest < negligible):
            candidates[name] = Shortfall(estimate, largest)
    return candidates
