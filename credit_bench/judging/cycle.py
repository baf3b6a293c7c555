"""Measures the economic cycle: how far periods stray from their predictions, and what that excuses.

The borrowers of one period share its luck. So however many they are, one bad year is no fault of
a model whose earlier years strayed as far.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from credit_bench.judging.measures import STRICT_LEVEL
from credit_bench.judging.yardstick import Yardstick, periods_of
from credit_bench.metrics.levels import NO_SWING, Swing
from credit_bench.metrics.stability import psi_by_chance
from credit_bench.metrics.weighting import independent_rows, weights_in
from credit_bench.scoring.development import Cycle, Norm
from credit_bench.scoring.drift import Histogram

PERSISTENCE = 0.3  # the least correlation that is assumed between two adjacent years
_LENIENT_LEVEL = 0.1  # of Cochran's test, since a missed cycle gives false alarms

_FEWEST_TO_STEADY = 6  # stretches; one step would explain fewer, cycle or not
_FAR_LESS = 0.5  # of a spread; two estimates of one cycle seldom differ by so much
_EVENTS_A_STRETCH = 20  # with fewer, a gap is far from normal
_MOST_STRETCHES = 60
FEWEST_STRETCHES = 3  # that a reference needs, or the tested periods show the cycle themselves


class Stretch(NamedTuple):
    """Joins adjacent periods that are measured together, since each alone has too few events."""

    first: float
    width: int
    rows: pd.DataFrame


class Strayed(NamedTuple):
    """Holds one stretch's figure, with its standard error."""

    first: float
    width: int
    value: float
    error: float


def stretches_of(rows: pd.DataFrame, yardstick: Yardstick) -> list[Stretch]:
    """Cuts rows with outcomes into stretches, and keeps only the columns that a yardstick reads."""
    if rows.empty:
        return []
    period = periods_of(rows)
    span = np.ptp(period) + 1
    wanted = np.clip(yardstick.count_events(rows) / _EVENTS_A_STRETCH, 1, _MOST_STRETCHES)
    width = int(np.ceil(span / wanted))
    first = period.min() + (period - period.min()) // width * width
    needed = rows.filter(["y", "firm", "weight", "period_number", yardstick.column])
    return [Stretch(number, width, each) for number, each in needed.groupby(first)]


def gaps_of(stretches: list[Stretch], yardstick: Yardstick) -> list[Strayed]:
    """Measures how far each stretch's outcomes lie from its predictions."""
    levels = ((each, yardstick.level(each.rows)) for each in stretches)
    return [Strayed(each.first, each.width, *level.gap()) for each, level in levels if level]


def cycle_of(figures: list[Strayed], yardstick: Yardstick) -> Cycle:
    """Estimates the spread that is left once chance is taken out, and makes Cochran's test of it.

    It is DerSimonian and Laird's estimate, for periods that are correlated through the cycle and
    through their overlapping labels.
    """
    if len(figures) < 2:
        return Cycle()
    first, _, values, errors = np.array(figures).T
    weights = errors**-2 / (errors**-2).sum()
    strays = values - weights @ values
    squares = weights @ strays**2
    by_chance, freedom = _expected(weights, np.outer(errors, errors) * _overlap(first, yardstick))
    p_value = chdtrc(freedom, freedom * squares / by_chance)
    persistence = _persistence(first, strays, figures[0].width, yardstick)
    between = _between(first, persistence, yardstick)
    per_variance, freedom = _expected(weights, between)
    return Cycle(
        spread=np.sqrt(max(squares - by_chance, 0) / per_variance),
        p_value=p_value,
        freedom=freedom,
        persistence=persistence,
        in_reference=weights @ between @ weights,
    )


def if_shown(cycle: Cycle, level: float = _LENIENT_LEVEL) -> Cycle:
    """Gives the cycle if its test is significant at this level, and else a cycle with no spread."""
    return cycle if cycle.p_value < level else Cycle()


def allowed_cycle(reference: Cycle | None, later: list[Strayed], yardstick: Yardstick) -> Cycle:
    """Gives the cycle that a back-test allows for, from its reference and its tested periods.

    A few calm years understate a cycle, so the later periods help to measure it.
    """
    if len(later) >= _FEWEST_TO_STEADY:
        own = _beside_a_fault(later, yardstick)
    elif reference is None:
        own = if_shown(cycle_of(later, yardstick), STRICT_LEVEL)
    else:
        return if_shown(reference)
    if reference is None or reference.freedom is None:
        return own.model_copy(update={"in_reference": 0.0})  # they have not set the level
    freedom = [reference.freedom, own.freedom or 0]
    variance = np.average([reference.spread**2, own.spread**2], weights=freedom)
    # The degrees do not add up, since the later periods are also the ones that are tested.
    both = {"spread": variance**0.5, "freedom": max(freedom)}
    return reference.model_copy(update=both | {"p_value": min(reference.p_value, own.p_value)})


def calmer_cycle(
    reference: Cycle | None, later: list[Strayed], yardstick: Yardstick
) -> Cycle | None:
    """Gives the later periods' own cycle, if they are many and far calmer than the reference."""
    if reference is None or len(later) < _FEWEST_TO_STEADY:
        return None
    own = cycle_of(later, yardstick).model_copy(update={"in_reference": 0.0})
    return own if own.spread < _FAR_LESS * if_shown(reference, STRICT_LEVEL).spread else None


def _beside_a_fault(figures: list[Strayed], yardstick: Yardstick) -> Cycle:
    """Gives the cycle without one step or one trend, where that explains most of the spread.

    A fault that begins halfway, or that grows, would else pass for a cycle and excuse itself.
    """
    plain = cycle_of(figures, yardstick)
    steadied = [_without_a_step(figures, yardstick), _without_a_trend(figures)]
    least = min((cycle_of(each, yardstick) for each in steadied), key=lambda each: each.spread)
    return least if least.spread < _FAR_LESS * plain.spread else plain


def _without_a_trend(figures: list[Strayed]) -> list[Strayed]:
    first, _, values, errors = np.array(figures).T
    line = np.polynomial.Polynomial.fit(first, values, 1, w=1 / errors)
    return [each._replace(value=each.value - line(each.first)) for each in figures]


def changes_of(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Says at each value but the first by how many standard errors the mean rises from there on."""
    weights = errors**-2
    before = weights.cumsum()[:-1]
    after = weights[::-1].cumsum()[::-1][1:]
    excess = (weights * (np.average(values, weights=weights) - values)).cumsum()[:-1]
    return excess * np.sqrt(1 / before + 1 / after)


def _without_a_step(figures: list[Strayed], yardstick: Yardstick) -> list[Strayed]:
    """Takes from each figure the mean of its side of the likeliest change."""
    first, _, values, errors = np.array(figures).T
    change = int(np.abs(changes_of(values, errors)).argmax()) + 1
    # A label that looks ahead takes a whole horizon to pass from one level to the other.
    is_passing = np.abs(first - first[change] + 0.5) < (yardstick.horizon - 1) / 2
    kept = []
    for side in np.split(np.arange(len(figures)), [change]):
        at = side[~is_passing[side]]
        for k in at:
            stray = values[k] - np.average(values[at], weights=errors[at] ** -2)
            kept.append(figures[k]._replace(value=stray))
    return kept


def given_cycle(correlation: float, yardstick: Yardstick) -> Cycle:
    """Gives the cycle that an asset correlation stands for."""
    return Cycle(
        spread=np.sqrt(correlation / (1 - correlation)),
        persistence=PERSISTENCE ** (1 / yardstick.periods_a_year),
    )


def swing_of(cycle: Cycle, rows: pd.DataFrame, yardstick: Yardstick) -> Swing:
    """Works out how far the cycle moves the mean of these rows."""
    if not cycle.spread or rows.empty:
        return NO_SWING
    numbers, place = np.unique(periods_of(rows), return_inverse=True)
    sizes = np.bincount(place, weights_in(rows))
    shares = sizes / sizes.sum()
    own = shares @ _between(numbers, cycle.persistence, yardstick) @ shares
    variance = cycle.spread**2
    return Swing(variance * own, variance * cycle.in_reference, cycle.freedom or np.inf)


def _overlap(numbers: np.ndarray, yardstick: Yardstick) -> np.ndarray:
    """Gives for each pair of periods the share of their labels' windows that overlaps."""
    return (1 - np.abs(numbers[:, None] - numbers) / yardstick.horizon).clip(min=0)


def _between(numbers: np.ndarray, persistence: float, yardstick: Yardstick) -> np.ndarray:
    """Gives the correlation of each pair of periods."""
    lag = np.abs(numbers[:, None] - numbers)
    return np.maximum(persistence**lag, _overlap(numbers, yardstick))


def _expected(weights: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """Gives the expected mean square about the mean, and the degrees of its nearest chi-square."""
    centred = weights[:, None] * (covariance - weights @ covariance)
    mean = np.trace(centred)
    return float(mean), float(mean**2 / (centred * centred.T).sum())


def _persistence(first: np.ndarray, strays: np.ndarray, width: int, yardstick: Yardstick) -> float:
    """Gives the correlation of stretches whose labels just do not overlap, or the assumed least."""
    lag = width * np.ceil(yardstick.horizon / width)
    later = pd.Series(strays, first).reindex(first + lag, fill_value=0).to_numpy()
    seen = max(strays @ later / (strays @ strays or 1), 0) ** (1 / lag)
    return max(seen, PERSISTENCE ** (1 / yardstick.periods_a_year))


def level_cycle_of(stretches: list[Stretch], yardstick: Yardstick) -> Cycle | None:
    """Gives the cycle of the level, or None if too few stretches can show one."""
    gaps = gaps_of(stretches, yardstick)
    return cycle_of(gaps, yardstick) if len(gaps) >= FEWEST_STRETCHES else None


def norm_of(rows: pd.DataFrame, judged: pd.DataFrame, yardstick: Yardstick) -> Norm:
    """Measures how far the periods of `rows` lie apart, and how `judged` rank. All are known."""
    norm = Norm(ranking=yardstick.ranking(judged))
    stretches = stretches_of(rows, yardstick)
    if len(stretches) < 2:
        return norm
    rankings = [(each, yardstick.ranking(each.rows)) for each in stretches]
    measured = [
        Strayed(each.first, each.width, ranking.value, ranking.error)
        for each, ranking in rankings
        if ranking.value is not None and ranking.error
    ]
    norm.level_cycle = level_cycle_of(stretches, yardstick)
    norm.ranking_cycle = if_shown(cycle_of(measured, yardstick))
    whole = Histogram.of(rows[yardstick.column].to_numpy(), None, weights_in(rows))
    excess = [psi_beyond_chance(whole, each.rows, yardstick.column) for each in stretches]
    norm.psi = max(float(np.mean(excess)), 0.0)
    return norm


def psi_beyond_chance(reference: Histogram, rows: pd.DataFrame, column: str) -> float:
    """Gives the PSI of a column, less what chance alone would give."""
    counts = reference.count(rows[column].to_numpy(), weights_in(rows), independent_firms(rows))
    scale, degrees = psi_by_chance(np.array(reference.counts), counts)
    return reference.psi(counts) - scale * degrees


def independent_firms(rows: pd.DataFrame) -> float:
    """Counts the firms of equal weight that would say as much as these rows."""
    return independent_rows(weights_in(rows), rows["firm"].to_numpy(), len(rows))
