"""The bounds for few defaults, and the search for a scale."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from credit_bench import InputError
from credit_bench.config.settings import Data
from credit_bench.judging.master_scale import add_tests, build_scale, grade_lines
from credit_bench.judging.recalibration import upper_bound
from credit_bench.metrics import pluto_tasche
from credit_bench.outcomes.pds.yardstick import PdYardstick


@pytest.mark.parametrize(
    "defaults, correlation, percent",
    [
        ([0, 0, 0], 0, [0.2874, 0.3284, 0.7646]),
        ([0, 0, 0], 0.12, [0.8643, 0.9618, 1.8913]),
        ([0, 2, 1], 0, [0.8332, 0.9519, 1.2903]),
        ([0, 2, 1], 0.12, [2.4910, 2.7617, 3.1813]),
    ],
)
def test_the_bounds_of_pluto_and_tasche(defaults, correlation, percent):
    bounds = pluto_tasche([100, 400, 300], defaults, 0.9, correlation)
    np.testing.assert_allclose(100 * bounds, percent, atol=6e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_scale_is_the_best_of_all_that_are_allowed(seed):
    rng = np.random.default_rng(seed)
    levels = np.sort(rng.uniform(0.01, 0.3, 14))
    pds = rng.choice(levels, 3000)
    y = (rng.random(3000) < pds).astype(int)

    def information(bounds):
        grade = np.searchsorted(bounds, pds)
        rows, bads = np.bincount(grade), np.bincount(grade, y)
        if bads.min() < 5 or rows.max() > 900 or (np.diff(bads / rows) <= 0).any():
            return -np.inf
        good, bad = (rows - bads) / (rows - bads).sum(), bads / bads.sum()
        return (good - bad) @ np.log(good / bad)

    scale = build_scale(pd.DataFrame({"pd": pds, "y": y}), 5)
    best = max(map(information, combinations(levels[:-1], 4)))
    assert len(scale) == 5 and information(list(scale.values())[:-1]) == pytest.approx(best)


def test_a_firms_repeated_rows_add_no_evidence_to_the_tests_of_a_scale():
    rng = np.random.default_rng(0)
    pds = rng.choice([0.002, 0.02, 0.03], 2000)
    once = pd.DataFrame({"pd": pds, "y": (rng.random(2000) < pds) * 1, "is_known": True})
    once["firm"] = once.index
    found = []
    for rows in (once, pd.concat([once.assign(period_number=k // 2) for k in range(12)])):
        lines = grade_lines(rows, {"A": 0.01, "B": 0.025, "C": 1})
        add_tests(lines, rows, 0.9, 0, horizon=6)
        found.append([[line.riskier_p, line.upper_bound] for line in lines[1:]])
    np.testing.assert_allclose(*found)


def bound(rates, horizon=1):
    rows = pd.DataFrame(
        {"period_number": np.arange(len(rates)).repeat(2), "y": [0, 1] * len(rates)}
    )
    rows["weight"] = np.column_stack([1 - rates, rates]).ravel()
    return upper_bound(rows, 0.9, PdYardstick(Data(horizon=horizon), None))


def test_overlapping_periods_do_not_narrow_the_bound_of_the_long_run_rate():
    """Each year's rate stands for twelve monthly starts, whose labels look a year ahead."""
    yearly = np.array([0.01, 0.03, 0.02, 0.05, 0.015, 0.012])
    probits, separate = stats.norm.ppf(yearly), 6 * 0.7 / 1.3
    upper = stats.t.ppf(0.9, separate - 1, probits.mean(), probits.std(ddof=1) / separate**0.5)
    assert bound(yearly) == pytest.approx(stats.norm.cdf(upper / (1 + probits.var(ddof=1)) ** 0.5))
    assert bound(yearly.repeat(12), horizon=12) == pytest.approx(bound(yearly))
    with pytest.raises(InputError, match="24 periods, and there are 18"):
        bound(yearly.repeat(3), horizon=12)


def test_the_bound_covers_about_what_it_says():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(300, 10))
    for year in range(1, 10):
        factor[:, year] = 0.3 * factor[:, year - 1] + 0.91**0.5 * factor[:, year]
    rates = stats.norm.cdf((stats.norm.ppf(0.02) + 0.12**0.5 * factor) / 0.88**0.5)
    assert 0.82 < np.mean([bound(each) >= 0.02 for each in rates]) < 0.95
