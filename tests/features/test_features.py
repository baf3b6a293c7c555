import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, panel, study_of
from pytest import approx
from scipy.stats import norm, rankdata

from credit_bench.features.encoders import fit_encoder
from credit_bench.features.preparation import Preparation, Recipe
from credit_bench.features.samplers import resample

RNG = np.random.default_rng(0)
VALUES = RNG.lognormal(size=800)
Y = (RNG.random(800) < VALUES / (VALUES + 8)).astype(int)


def test_rank_gauss_is_frozen_and_clipped():
    code = fit_encoder("rank_gauss", VALUES, Y)
    assert code(VALUES) == approx(norm.ppf((rankdata(VALUES) - 0.5) / 800))
    assert code(np.array([-1e9, 1e9])) == approx(norm.ppf([0.5 / 800, 799.5 / 800]))


@pytest.mark.parametrize("name", ["uniform", "copula", "logistic", "winsorise", "log", "woe", "standard"])
def test_encoders_keep_the_order(name):
    coded = fit_encoder(name, VALUES, Y)(np.sort(VALUES))
    assert (np.diff(coded) >= -1e-12).all() and coded[-1] > coded[0]


def test_scaling_keeps_the_size_and_blanks_a_bad_one():
    x = np.array([[4.0, 2], [4, 0], [4, -1]])
    assert Recipe(["a", "size"], [None, None], [0, 0], 1, [0]).divided(x) == approx(
        np.array([[2, 2], [np.nan, 0], [np.nan, -1]]), nan_ok=True
    )


def test_blanks_get_the_median_and_an_indicator():
    x = np.r_[np.arange(1.0, 12), [np.nan] * 5][:, None]
    preparation = Preparation(Recipe(["a"], [None], [0]), "dense")
    assert preparation.fit(x, np.arange(16) % 2, np.arange(16)).x[-1].tolist() == [6, 1]


def test_a_category_of_many_levels_does_not_learn_its_own_label():
    level = RNG.integers(200, size=(4000, 1)).astype(float)
    y = (RNG.random(4000) < 0.2).astype(int)
    coded = Preparation(Recipe(["zip"], [[str(k) for k in range(200)]], [0]), "trees").fit(level, y, np.arange(4000)).x
    assert abs(np.corrcoef(coded[:, 0], y)[0, 1]) < 0.05


@pytest.mark.parametrize("sampler", ["undersample", "oversample", "smote", "robrose"])
@pytest.mark.parametrize("defaults", [2, 60])
def test_samplers_balance_and_keep_categories_whole(sampler, defaults):
    x, y = np.column_stack([VALUES, np.arange(800) % 3]), (np.arange(800) < defaults).astype(int)
    drawn, source = resample(sampler, x, y, np.array([False, True]), 0)
    assert y[source].mean() == approx(0.5, abs=0.01) and np.isfinite(drawn).all() and set(drawn[:, 1]) <= {0, 1, 2}


def test_selection_drops_a_twin_and_noise():
    x = np.column_stack([VALUES, VALUES**2, RNG.normal(size=800)])
    preparation = Preparation(
        Recipe(["a", "twin", "noise"], [None] * 3, [0] * 3, max_correlation=0.9, stepwise=True), "linear"
    )
    preparation.fit(x, Y, np.arange(800))
    assert preparation.names in (["a"], ["twin"])


def test_rules_ratios_and_the_last_row_event():
    firms = panel(400)
    labelled = firms.assign(default=firms.groupby("firm_id")["default"].transform("max"))
    features = {"rules": ["leverage <= 0.8"], "tolerance": 0.05, "ratios": {"share": "exposure / total_assets"}}
    dataset = study_of(labelled, **ROLES, event="last_row", features=features).dataset
    kept = firms[firms["leverage"] <= 0.85]
    assert list(dataset.rows["row"]) == list(kept.index) and list(dataset.y) == list(kept["default"])
    assert pd.Series(dataset.x[:, -1], kept.index).equals(kept["exposure"] / kept["total_assets"])
    assert f"drops {len(firms) - len(kept)} rows" in " ".join(dataset.findings.messages("note"))
