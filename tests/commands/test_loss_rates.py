"""Loss rates, from the table to SQL and the back-test."""

import sqlite3
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import ask, cli, refused, setup_of, slow_but
from loans import LOSS_ROLES, workouts
from scipy import optimize, stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression

import credit_bench
from credit_bench import InputError, models
from credit_bench.testing import check_card

LOANS = workouts(np.random.default_rng(0), 2500).drop(columns="truth")
FRESH = workouts(np.random.default_rng(1), 3000).assign(year=lambda each: each["year"] // 5 + 1620)
EXPORTED = [
    "mean_loss",
    "linear",
    "fractional_logit",
    "tobit",
    "two_stage",
    "lightgbm",
    "xgboost",
    "catboost",
]
X, Y = LOANS[["ltv", "noise"]].to_numpy(), LOANS["lost"].to_numpy()
FLAGS = ["--outcome=loss_rate", "--target=lost", "--models=linear"]


@pytest.fixture(scope="module")
def result(desk):
    LOANS.to_csv("loans.csv", index=False)
    FRESH.to_csv("fresh.csv", index=False)
    forest = {"model": "random_forest", "params": {"n_estimators": 30}}
    return credit_bench.run(
        data="loans.csv",
        models=[*EXPORTED, forest, "blend"],
        trials=0,
        validation={"folds": 2, "bootstrap": 200},
        **LOSS_ROLES,
    )


def test_the_metrics_equal_scikit_learns_and_scipys(result):
    held = result.predictions("tobit").query("fold == -1")
    y, predicted, amount = held["y"], held["loss_rate"], LOANS["exposure"].to_numpy()[held["row"]]
    expected = {
        "rmse": metrics.root_mean_squared_error(y, predicted),
        "mae": metrics.mean_absolute_error(y, predicted),
        "r2": metrics.r2_score(y, predicted),
        "spearman": stats.spearmanr(y, predicted).statistic,
        "loss_shortfall": 1 - (predicted @ amount) / (y @ amount),
    }
    line = result.leaderboard.set_index("model").loc["tobit"]
    assert {key: line[f"holdout_{key}"] for key in expected} == pytest.approx(expected)
    np.testing.assert_array_equal(
        y, pd.read_csv("loans.csv", float_precision="round_trip")["lost"][held["row"]]
    )
    assert y.max() > 1 and result.leaderboard["model"].iloc[-1] == "mean_loss"
    result.report("report.html")
    page = Path("report.html").read_text()
    assert "The error in money" in page and "could not be drawn" not in page


def test_the_fractional_logit_equals_statsmodels():
    import statsmodels.api as sm

    expected = sm.GLM(Y, sm.add_constant(X), sm.families.Binomial()).fit().params
    np.testing.assert_allclose(
        models.FractionalLogitRegressor().fit(X, Y).summary()["estimate"], expected, atol=1e-6
    )


def test_the_tobit_maximises_its_likelihood():
    y = Y.clip(0, 1)

    def loss(values):
        normal = stats.norm(values[0] + X @ values[1:3], values[3])
        return -np.select(
            [y == 0, y == 1], [normal.logcdf(0), normal.logsf(1)], normal.logpdf(y)
        ).sum()

    best = optimize.minimize(loss, [0.4, 0, 0, 0.5], method="Nelder-Mead", tol=1e-9).x
    tobit = models.TobitRegressor().fit(X, y)
    np.testing.assert_allclose([*tobit.summary()["estimate"], tobit.scale_], best, atol=1e-4)
    censored = stats.norm(best[0] + X[0] @ best[1:3], best[3]).expect(
        lambda rate: np.clip(rate, 0, 1)
    )
    assert tobit.predict(X[:1])[0] == pytest.approx(censored, abs=1e-4)


def test_two_stages_and_their_weights():
    chance = LogisticRegression(C=np.inf, tol=1e-10).fit(X, Y > 0).predict_proba(X)[:, 1]
    size = LinearRegression().fit(X[Y > 0], Y[Y > 0]).predict(X)
    np.testing.assert_allclose(
        models.TwoStageRegressor().fit(X, Y).predict(X), chance * size, atol=1e-5
    )
    counts = np.arange(len(Y)) % 3
    for kind in (models.TwoStageRegressor, models.FractionalLogitRegressor, models.TobitRegressor):
        y = Y.clip(0, 1)
        repeated = kind().fit(X.repeat(counts, axis=0), y.repeat(counts)).predict(X)
        np.testing.assert_allclose(kind().fit(X, y, counts).predict(X), repeated, atol=1e-5)


@pytest.mark.parametrize("name", slow_but(["tobit", "lightgbm"], EXPORTED))
def test_the_query_gives_the_served_rates(result, name):
    uri = f"runs:/{result.leaderboard.set_index('model')['run_id'][name]}/model"
    served = result.score(FRESH, name)["loss_rate"]
    assert served.mean() == pytest.approx(FRESH["truth"].mean(), rel=0.05)
    ask("export", "--model", uri, "--dialect=sqlite", "--out=q.sql")
    with sqlite3.connect(":memory:") as database:
        FRESH.to_sql("borrowers", database)
        np.testing.assert_allclose(
            pd.read_sql(Path("q.sql").read_text(), database)["loss_rate"], served, atol=1e-5
        )


@pytest.mark.parametrize("name", ["tobit", "two_stage", "catboost", "random_forest", "blend"])
def test_shapley_values_add_up_to_the_prediction(result, name):
    held = result.predictions(name).query("fold == -1").head(30)
    found = result.shap_values(LOANS.iloc[held["row"]], name)
    np.testing.assert_allclose(
        found.base_values + found.values.sum(axis=1), held["score"], atol=1e-4
    )
    assert found.feature_names[np.abs(found.values).mean(axis=0).argmax()] == "ltv"


@pytest.mark.slow
def test_the_gate_serving_and_the_back_test(result):
    assert result.promote("mean_loss")["alias"] == "champion"
    uri = result.promote("two_stage", data="fresh.csv")["uri"]
    assert uri == "models:/loans@champion" and result.promote("linear")["alias"] == "challenger"
    ask("score", "fresh.csv", "--model", uri, "--out=scores.csv", "--reasons=1")
    scored = pd.read_csv("scores.csv")
    assert scored["reason_1"][FRESH["ltv"] > 2].str.startswith("ltv is high").mean() > 0.9
    np.testing.assert_allclose(
        mlflow.pyfunc.load_model(uri).predict(FRESH.head())["loss_rate"], scored["loss_rate"][:5]
    )
    found = credit_bench.backtest(FRESH, model=uri, out="backtest.html")
    expected = stats.ttest_1samp(
        FRESH["lost"] - scored["loss_rate"], 0, alternative="greater"
    ).pvalue
    assert (found.light, found.advice) == ("green", "keep") and found["overall"][
        "t_p"
    ] == pytest.approx(expected)
    assert (
        credit_bench.backtest(FRESH.assign(lost=130 * FRESH["lost"]), model=uri).advice
        == "recalibrate"
    )
    shuffled = FRESH.assign(lost=FRESH["lost"].to_numpy()[::-1])
    assert credit_bench.backtest(shuffled, model=uri).advice == "redevelop"
    assert "Money" in cli("backtest", "fresh.csv", "--model", uri).out
    assert "has no grades" in refused("calibrate", "--model", uri, "--scale=5")


def test_percentages_leaks_weights_and_history_out_of_time(desk):
    table = LOANS.assign(
        lost=100 * LOANS["lost"] - 2, recovered=1 - LOANS["lost"], counts=1 + LOANS.index % 3
    )
    table["loan"] = "L" + table.groupby("year").cumcount().astype(str)
    table.to_csv("odd.csv", index=False)
    run = ["run", "--data=odd.csv", "--group=loan", "--time=year", "--weight=counts", *FLAGS]
    run += ["--history", "--scheme=out_of_time"]
    assert "--drop recovered\n" in refused(*run)
    told = " ".join(each["message"] for each in ask(*run, "--drop=recovered")["audit"])
    assert "as percentages" in told and "run from -0.02" in told
    profile = ask("profile", "odd.csv", *FLAGS[:2], "--out=profile.html")
    assert profile["variables"][0]["rank_correlation"] == pytest.approx(-1)


def test_what_makes_no_sense_is_refused(result):
    assert "--outcome loss_rate" in refused("run", "--data=loans.csv", "--target=lost")
    assert "does not support" in refused("run", "--data=loans.csv", *FLAGS[:2], "--models=logit")
    for settings in (
        {"models": [{"model": "linear", "sampling": "smote"}]},
        {"money": {"cutoff_pd": 0.1}},
    ):
        with pytest.raises(InputError, match="cannot be used"):
            credit_bench.run(data=LOANS, **LOSS_ROLES, **settings)


@pytest.mark.slow
def test_a_card_of_any_regressor_meets_the_contract_and_joins_a_suite(result):
    Path("cards").mkdir()
    Path("cards/svr.yaml").write_text("{name: svr, estimator: sklearn.svm.SVR}")
    check_card("svr", "cards")
    keys = {"benchmarks": [{"data": {"path": "loans.csv", **LOSS_ROLES}}], "registry": "cards"}
    found = credit_bench.suite(keys, models=["mean_loss", "svr"], out="study")
    assert found.pairs["mean_gap"][0] < -0.03 and found.ranks["model"][0] == "svr"


def test_a_back_test_takes_the_rows_that_training_would_have_taken(desk):
    """A panel also holds loans that never defaulted, and workouts that are still open."""

    def panel(loans):
        is_open = np.arange(len(loans)) % 3 == 0
        defaulted = loans.assign(
            ended=np.where(is_open, np.nan, 1), lost=loans["lost"].mask(is_open, 0.01)
        )
        sound = pd.concat([loans] * 2).assign(lost=np.nan, ltv=-2.0, loan="sound")
        return pd.concat([defaulted, sound], ignore_index=True)

    settings = {"features": {"rules": ["known(ended) == 1"]}, "drop": ["ended"], "name": "panel"}
    uri = credit_bench.run(
        data=panel(LOANS), models=["linear"], **LOSS_ROLES, **settings
    ).promote()["uri"]
    later = panel(FRESH)
    found = credit_bench.backtest(later, model=uri, two_sided=True)
    assert found.light == "green" and found["overall"]["rows"] == later["ended"].count()
    assert found["overall"]["realised"] == pytest.approx(later.query("ended == 1")["lost"].mean())
    with pytest.warns(match="such as open workouts"):
        cautious = credit_bench.backtest(later.drop(columns="ended"), model=uri)
    assert "loss rates were too high" in cautious.summary


def test_percentages_are_known_where_most_loans_lose_almost_nothing():
    rates = np.r_[np.full(70, 0.00001), np.linspace(0.1, 1, 30)]
    for factor in (1, 100):
        table = pd.DataFrame({"ltv": np.arange(100.0) % 7, "lost": factor * rates})
        setup = setup_of(table, target="lost", outcome="loss_rate", models=["linear"])
        np.testing.assert_allclose(setup.dataset.y, rates)
