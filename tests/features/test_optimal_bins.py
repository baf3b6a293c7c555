"""The dynamic programme against brute force, and edges that people can read."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from credit_bench.features.binning import round_edges, shortest_between
from credit_bench.features.optimal_bins import SHAPES, FineBins, Limits, best_merging

LIMITS = Limits(least_share=0.1, least_defaults=3, most_bins=5)


def information(goods, bads, starts, shape):
    """None for a merging that breaks a limit or the shape."""
    goods, bads = np.add.reduceat(goods, starts), np.add.reduceat(bads, starts)
    steps = SHAPES[shape][0] * np.sign(np.diff(bads / (goods + bads)))
    fits = steps.all() and (np.diff(steps) <= 0).all() and (SHAPES[shape][1] or (steps > 0).all())
    is_large = (goods + bads >= 0.1 * (goods + bads).sum()).all() and (bads >= 3).all()
    if not fits or not (is_large or len(starts) == 1):
        return None
    good_share, bad_share = goods / goods.sum(), bads / bads.sum()
    return (good_share - bad_share) @ np.log(good_share / bad_share)


@given(
    st.lists(st.tuples(st.integers(1, 60), st.integers(1, 12)), min_size=1, max_size=9),
    st.sampled_from(list(SHAPES)),
)
def test_it_equals_brute_force(counts, shape):
    goods, bads = np.array(counts, float).T
    everything = (
        [0, *cuts] for bins in range(5) for cuts in combinations(range(1, len(goods)), bins)
    )
    values = [information(goods, bads, starts, shape) for starts in everything]
    found = best_merging(
        FineBins(goods, bads, goods + bads, np.zeros(len(goods), bool)), LIMITS, shape
    )
    assert found.information == approx(max(value for value in values if value is not None))
    assert information(goods, bads, found.starts, shape) == approx(found.information)


def turns(rates, seed):
    bads = np.random.default_rng(seed).binomial(150, rates).astype(float)
    found = best_merging(FineBins(150 - bads, bads, np.full(40, 150), np.zeros(40, bool)), Limits())
    merged = [bads[start:end].mean() for start, end in pairwise([*found.starts, 40])]
    return len(set(np.sign(np.diff(merged)))) > 1


def test_a_turn_is_taken_where_it_is_real_and_seldom_by_chance():
    along = np.linspace(-1, 1, 40)
    assert all(turns(0.03 + 0.1 * along**2, seed) for seed in range(10))
    assert np.mean([turns(0.06 + 0.03 * along, seed) for seed in range(40)]) <= 0.05
    assert np.mean([turns(0.06 + 0 * along, seed) for seed in range(40)]) <= 0.15


@pytest.mark.parametrize(
    ("low", "high", "near", "edge"),
    [
        (0.3412, 0.3587, 0.346, 0.35),
        (-0.2, 0.1, -0.1, 0),
        (1234, 2100, 1500, 2000),
        (-57.3, -56.1, -57.2, -57),
    ],
)
def test_the_shortest_number(low, high, near, edge):
    assert shortest_between(low, high, near) == edge


def test_edges_are_short_and_keep_a_common_value_apart():
    values = np.r_[np.random.default_rng(0).lognormal(8, 1, 5000), np.zeros(900)]
    edges = round_edges(values, 40)
    assert edges[0] == 0 and len(edges) > 30
    assert all(edge == float(f"{edge:.2g}") for edge in edges)
    assert np.bincount(np.searchsorted(edges, values)).min() > 0
    assert round_edges(np.repeat([36.0, 60.0], 50), 40).tolist() == [36]
