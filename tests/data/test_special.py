"""Numbers that are codes: a state of their own for every model, and pointed out by the audit."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels, results_of
from pytest import approx
from scipy.special import expit

from credit_bench import InputError
from credit_bench.data.special import likely_codes
from credit_bench.features.preparation import Preparation
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer

RNG = np.random.default_rng(0)
SIZE = 6000
# Risk rises with debt. The code -7 is very risky and 98 is safe, against that order.
DEBT = RNG.choice([np.nan, -7, 98, 0], SIZE, p=[0.05, 0.1, 0.1, 0.75])
DEBT = np.where(DEBT == 0, RNG.uniform(0, 50, SIZE).round(1), DEBT)
LOG_ODDS = np.select([DEBT == -7, DEBT == 98, np.isnan(DEBT)], [0.5, -4, -1.5], DEBT / 25 - 3)
BOOK = pd.DataFrame(
    {"debt": DEBT, "assets": RNG.uniform(1, 9, SIZE), "bad": logistic_labels(LOG_ODDS, RNG)}
)
PROBES = pd.DataFrame({"debt": [-7, 98, np.nan, 1, 49], "assets": 5})


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "logit",
        "scorecard",
        "lightgbm",
        "xgboost",
        "random_forest",
        {"model": "logit", "encoder": "woe"},
    ],
    ids=str,
)
def test_each_code_has_its_own_risk_whatever_the_constraint(model):
    settings = {"special": [-7, 98, -999], "features": {"monotone": {"debt": "increasing"}}}
    (result,) = results_of(BOOK, models=[model], trials=0, **settings).values()
    scorer = Scorer(result.model)
    answer = answer_rows(scorer, PROBES, reasons=1)
    assert answer["pd"].to_numpy() == approx(expit([0.5, -4, -1.5, -2.96, -1.04]), abs=0.11)
    assert answer["reason_1"][0].split(":")[0] == "debt is the code -7"
    assert 0 < answer_rows(scorer, {"debt": -999, "assets": 5})["pd"][0] < 0.3


def test_codes_stay_out_of_ratios_rules_scaling_and_samplers():
    frame = BOOK.copy()
    frame.loc[:2, ["debt", "assets"]] = [[196, 2], [98, 2], [10, -1]]
    features = {"ratios": {"cover": "debt / assets"}, "scale_by": "assets", "rules": ["debt >= 0"]}
    setup = results_of(
        frame, only_setup=True, special={"debt": [-7, 98], "assets": -1}, features=features
    )
    x, y = setup.dataset.x, setup.dataset.y
    assert len(x) == SIZE
    assert x[:3, 2] == approx([98, np.nan, np.nan], nan_ok=True)
    preparation = Preparation(setup.recipe, "trees")
    drawn = pd.DataFrame(
        preparation.fit(x, y, np.arange(SIZE), "smote").x, columns=preparation.names
    )
    assert drawn["debt"][:3].tolist() == approx([98, np.nan, np.nan], nan_ok=True)
    assert drawn["debt is 98"][:3].tolist() == [0, 1, 0]
    assert drawn["debt"].min() >= 0 and drawn["debt is -7"][SIZE:].mean() > 0.2


def test_a_code_among_percentages_needs_no_sign(tmp_path):
    cells = [f"{value:g}" if value == 98 else f"{value:.1f}%" for value in BOOK["debt"].fillna(0)]
    BOOK.assign(debt=cells).to_csv(tmp_path / "book.csv", index=False)
    model = results_of(None, path=tmp_path / "book.csv", special=98)["logit"].model
    answer = answer_rows(Scorer(model), {"debt": ["98", "98%"], "assets": [5, 5]})
    assert answer["pd"][0] < 0.05 < answer["pd"][1] and (answer["notes"] == "").all()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"special": [-7], "missing": ["-7"]}, "both list -7"),
        ({"special": {"dept": [1]}}, "Did you mean 'debt'"),
        ({"special": {"debt": [1]}, "categorical": "debt"}, "levels already"),
        ({"special": ["none"]}, "valid number"),
    ],
)
def test_wrong_declarations_are_refused(settings, said):
    with pytest.raises(InputError, match=said):
        results_of(BOOK, only_setup=True, **settings)


@pytest.mark.parametrize(
    ("amounts", "codes"),
    [
        (RNG.poisson(1, 2000), [96, 98]),
        (RNG.normal(size=2000), [-999]),
        (RNG.lognormal(9, 1, 2000).round(), [9999]),
        (RNG.poisson(8, 2000), [-9, -8, -7]),
        (RNG.poisson(8, 2000), [-1]),
        (RNG.integers(18, 100, 2000), []),
        (RNG.normal(0, 1.2, 2000).round(), []),
        (RNG.normal(0, 30, 2000).round(), []),
        (RNG.integers(0, 10, 2000), []),
    ],
)
def test_likely_codes(amounts, codes):
    assert likely_codes(np.r_[amounts, np.repeat(codes, 30)].astype(float)) == codes


def test_the_remark_names_the_flag_until_the_codes_are_declared():
    def remarks(**settings):
        return results_of(BOOK, only_setup=True, **settings).dataset.findings.messages("remark")

    assert any("debt (-7, 98)" in each and "--special=-7,98" in each for each in remarks())
    assert not any("look like codes" in each for each in remarks(special=[-7, 98]))
