import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, panel, setup_of
from pytest import approx
from scipy.stats import norm, rankdata

from credit_bench import InputError
from credit_bench.features.encoders import fit_encoder
from credit_bench.features.preparation import Preparation
from credit_bench.features.recipe import Recipe
from credit_bench.features.resampling import resample

RNG = np.random.default_rng(0)
VALUES = RNG.lognormal(size=800)
Y = (RNG.random(800) < VALUES / (VALUES + 8)).astype(int)


def test_rank_gauss_is_frozen_and_clipped():
    code = fit_encoder("rank_gauss", VALUES, Y)
    assert code(VALUES) == approx(norm.ppf((rankdata(VALUES) - 0.5) / 800))
    assert code(np.array([-1e9, 1e9])) == approx(norm.ppf([0.5 / 800, 799.5 / 800]))


@pytest.mark.parametrize(
    "name", ["uniform", "copula", "logistic", "winsorise", "log", "woe", "standard"]
)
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
    coded = (
        Preparation(Recipe(["zip"], [[str(k) for k in range(200)]], [0]), "trees")
        .fit(level, y, np.arange(4000))
        .x
    )
    assert abs(np.corrcoef(coded[:, 0], y)[0, 1]) < 0.05


@pytest.mark.parametrize("sampler", ["undersample", "oversample", "smote", "robrose"])
@pytest.mark.parametrize("defaults", [2, 60])
def test_samplers_balance_and_keep_categories_whole(sampler, defaults):
    x, y = np.column_stack([VALUES, np.arange(800) % 3]), (np.arange(800) < defaults).astype(int)
    drawn, source = resample(sampler, x, y, np.array([False, True]), 0)
    assert (
        y[source].mean() == approx(0.5, abs=0.01)
        and np.isfinite(drawn).all()
        and set(drawn[:, 1]) <= {0, 1, 2}
    )


@pytest.mark.parametrize(
    "sampler", ["smote", "imblearn.over_sampling.BorderlineSMOTE", "imblearn.over_sampling.SMOTENC"]
)
def test_smote_makes_new_rows_between_neighbouring_defaults(sampler):
    """The defaults lie in two clusters, each with its own level and its own blanks."""
    rng = np.random.default_rng(1)
    x, y = (
        np.column_stack([rng.uniform(0, 100, (800, 2)), np.arange(800) % 2]),
        (np.arange(800) < 60).astype(int),
    )
    x[:60, 0] = rng.uniform(10, 20, 60) + 70 * x[:60, 2]
    x[:60:2, 1] = np.nan
    x[100::6, 1] = np.nan
    drawn, source = resample(sampler, x, y, np.array([False, False, True]), 0)
    made = drawn[800:]
    assert (
        np.array_equal(drawn[:800], x, equal_nan=True)
        and y[source[800:]].all()
        and len(made) == 680
    )
    assert np.isin(made[:, 0], x[:, 0]).mean() < 0.05
    in_own_cluster = np.abs(made[:, 0] - 70 * made[:, 2] - 15) <= 5
    assert in_own_cluster.mean() > 0.95 and list(np.isnan(made[:, 1])) == list(made[:, 2] == 0)


def test_a_sampler_that_only_removes_rows_gives_the_librarys_choice():
    from imblearn.under_sampling import TomekLinks

    x = np.random.default_rng(2).normal(size=(800, 2))
    library = TomekLinks().fit(scores := norm.ppf((rankdata(x, axis=0) - 0.5) / 800), Y)
    library.fit_resample(scores, Y)
    drawn, source = resample(
        {"class": "imblearn.under_sampling.TomekLinks"}, x, Y, np.zeros(2, bool), 0
    )
    assert (
        list(source) == list(library.sample_indices_)
        and len(source) < 800
        and (drawn == x[source]).all()
    )


def test_smoten_makes_the_librarys_rows():
    from imblearn.over_sampling import SMOTEN

    codes = np.random.default_rng(3).integers(8, size=(800, 3)).astype(float)
    expected, labels = SMOTEN(random_state=0).fit_resample(codes, Y)
    drawn, source = resample("imblearn.over_sampling.SMOTEN", codes, Y, np.ones(3, bool), 0)
    assert np.array_equal(drawn, expected) and np.array_equal(Y[source], labels)


def test_smotenc_makes_the_librarys_rows():
    from imblearn.over_sampling import SMOTENC

    rng = np.random.default_rng(3)
    scores = norm.ppf((rankdata(VALUES) - 0.5) / 800)
    x = np.column_stack([scores, rng.integers(8, size=(800, 2))])
    expected, labels = SMOTENC([1, 2], random_state=0).fit_resample(x, Y)
    drawn, source = resample("imblearn.over_sampling.SMOTENC", x, Y, np.arange(3) > 0, 0)
    assert drawn == approx(expected) and np.array_equal(Y[source], labels)


@pytest.mark.parametrize(
    ("sampler", "first_column", "words"),
    [("SMOTENC", np.zeros(800), "only categories"), ("SMOTEN", VALUES, "has numbers")],
)
def test_a_sampler_refuses_a_table_that_it_is_not_for(sampler, first_column, words):
    x = np.column_stack([first_column, np.arange(800) % 5])
    with pytest.raises(InputError, match=words):
        resample(f"imblearn.over_sampling.{sampler}", x, Y, np.array([False, True]), 0)


def test_selection_drops_a_twin_and_noise():
    x = np.column_stack([VALUES, VALUES**2, RNG.normal(size=800)])
    preparation = Preparation(
        Recipe(["a", "twin", "noise"], [None] * 3, [0] * 3, max_correlation=0.9, stepwise=True),
        "linear",
    )
    preparation.fit(x, Y, np.arange(800))
    assert preparation.names in (["a"], ["twin"])


@pytest.mark.parametrize(
    "features",
    [
        {"ratios": {"swing": "leverage * sales_growth"}, "monotone": {"leverage": "increasing"}},
        {"scale_by": "total_assets", "monotone": {"total_assets": "decreasing"}},
    ],
)
def test_a_constraint_that_cannot_hold_is_refused_before_any_fit(features):
    with pytest.raises(InputError, match="monotone cannot hold"):
        setup_of(panel(300), **ROLES, features=features)


def test_rules_ratios_and_the_last_row_event():
    firms = panel(400)
    labelled = firms.assign(default=firms.groupby("firm_id")["default"].transform("max"))
    features = {
        "rules": ["leverage <= 0.8"],
        "tolerance": 0.05,
        "ratios": {"share": "exposure / total_assets"},
    }
    dataset = setup_of(labelled, **ROLES, event="last_row", features=features).dataset
    kept = firms[firms["leverage"] <= 0.85]
    assert list(dataset.rows["row"]) == list(kept.index) and list(dataset.y) == list(
        kept["default"]
    )
    assert pd.Series(dataset.x[:, -1], kept.index).equals(kept["exposure"] / kept["total_assets"])
    assert f"drops {len(firms) - len(kept)} rows" in " ".join(dataset.findings.messages("note"))


def test_a_boosters_numbers_stay_as_they_are_but_fit_into_single_precision():
    preparation = Preparation(Recipe(["amount"], [None], [0]), "trees")
    preparation.fit(VALUES[:, None], Y, np.arange(len(Y)))
    prepared = preparation.transform(np.array([[1.5], [np.nan], [1e200], [-1e200]]))
    assert prepared[:, 0] == approx([1.5, np.nan, 1e30, -1e30], nan_ok=True)
