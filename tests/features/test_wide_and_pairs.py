"""Screening of wide tables, and the search for ratios, on simulated data with a known truth."""

import numpy as np
import pandas as pd
from helpers import logistic_labels, results_of, setup_of
from pytest import approx

from credit_bench.features.pairs import Pair, find_pairs
from credit_bench.features.selection import linked_columns
from credit_bench.judging.splits import FINAL
from credit_bench.metrics.probabilities import log_odds
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import sampled_values, shapley_values


def test_every_kind_of_link_is_kept_and_most_noise_is_not():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 400))
    x[:, 2] = np.where(rng.random(5000) < 0.2, np.nan, x[:, 2])
    x[:, 3] = rng.integers(5, size=5000)
    x[:, 4] = rng.random(5000) < 0.02
    x[:, 5] = 7
    x[:, 6] = np.nan
    risk = 0.4 * x[:, 0] + 0.4 * x[:, 1] ** 2 + np.isnan(x[:, 2]) + (x[:, 3] == 2) + 2 * x[:, 4]
    kept = linked_columns(x, logistic_labels(risk - 3.5, rng), [j == 3 for j in range(400)])
    assert kept[:5] == [0, 1, 2, 3, 4] and not {5, 6} & set(kept) and len(kept) == 30


def test_columns_that_all_matter_all_stay():
    rng = np.random.default_rng(0)
    health = rng.normal(size=3000)
    x = health[:, None] + rng.normal(size=(3000, 250))
    assert len(linked_columns(x, logistic_labels(health - 3, rng), [False] * 250)) == 250


def test_screening_inside_the_folds_finds_nothing_in_noise():
    """Screened on all rows first, this table gives a cross-validated AUC near 0.8."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 300))).add_prefix("x")
    frame["bad"] = rng.random(600) < 0.3
    result = results_of(frame, features={"monotone": {"x7": "increasing"}})["logit"]
    terms = [line["term"] for line in result.details.table]
    assert result.details.metrics["cv_auc"] < 0.58 and len(terms) < 40 and "x7" in terms
    assert not setup_of(frame, target="bad", features={"screen": False}).recipe.screens


def test_a_sampler_finds_no_neighbours_by_a_column_that_was_screened_out():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 40))).add_prefix("x")
    frame["bad"] = logistic_labels(frame["x0"] - 2, rng)
    settings = {"models": [{"model": "logit", "sampling": "smote"}], "features": {"screen": True}}
    table = results_of(frame, **settings)["logit_smote"].details.table
    idle = frame.columns.drop(["bad", *(line["term"] for line in table[1:])])
    # Shuffled within a class of the training rows, they look the same to the screen.
    train = frame.iloc[setup_of(frame, target="bad").plan.splits[FINAL].train]
    for _, rows in train.groupby("bad"):
        frame.loc[rows.index, idle] = rng.permutation(rows[idle].to_numpy())
    assert len(idle) == 10
    assert results_of(frame, **settings)["logit_smote"].details.table == table


def amounts(rows=3000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(8, 2, (rows, 5)), columns=["assets", *"abcd"])
    leverage = rng.normal(0, 0.3, rows)
    frame["debt"] = frame["assets"] * np.exp(leverage)
    return frame.assign(bad=logistic_labels(6 * leverage - 3, rng))


def test_the_planted_ratio_is_found_first_and_lifts_the_booster():
    frame = amounts()
    x, y = frame.drop(columns="bad").to_numpy(), frame["bad"].to_numpy()
    assert find_pairs(x, y, list(range(6)), 3, seed=0)[0] == Pair(0, 5, "/")
    results = results_of(frame, models=["lightgbm", "lightgbm_pairs"], trials=0)
    plain, paired = (
        results[name].details.metrics["holdout_auc"] for name in ("lightgbm", "lightgbm_pairs")
    )
    assert paired > plain + 0.03
    scorer = Scorer(results["lightgbm_pairs"].model)
    found = shapley_values(scorer, x[:100])
    assert found.base + found.values.sum(axis=1) == approx(log_odds(scorer.score(x[:100])))
    assert set(np.argsort(-np.abs(found.values).mean(axis=0))[:2]) == {0, 5} and not found.exact


def test_no_pair_carries_a_column_past_its_constraint():
    settings = {"models": ["lightgbm_pairs"], "features": {"monotone": {"debt": "decreasing"}}}
    scorer = Scorer(results_of(amounts(800), trials=0, **settings)["lightgbm_pairs"].model)
    x = amounts(200).drop(columns="bad").to_numpy()
    assert (scorer.score(x * [1, 1, 1, 1, 1, 3]) <= scorer.score(x)).all()


def test_the_shortcut_through_a_network_gives_the_values_of_the_full_walk():
    frame = amounts(600).assign(a=lambda rows: rows["a"].mask(rows.index % 9 == 0))
    scorer = Scorer(results_of(frame, models=["mlp"], trials=0)["mlp"].model)
    x = frame.drop(columns="bad").to_numpy()[:20]
    background = np.array(scorer.description.background, float)
    walked = sampled_values(lambda rows: log_odds(scorer.score(rows)), x, background, [*range(6)])
    assert shapley_values(scorer, x).values == approx(walked, abs=1e-8)
