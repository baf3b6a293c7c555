"""Each statistic of a back-test against a calculation of its own."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import loan_book
from pytest import approx
from scipy import integrate, stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from credit_bench import backtest
from credit_bench.metrics.significance import correlated_tail, delong
from credit_bench.outcomes.default.checks import spiegelhalter_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCALE = {"A": 0.005, "B": 0.02, "C": 0.06, "D": 1}
ROLES = {"pd": "pd", "target": "bad", "time": "year", "group": "firm", "master_scale": SCALE}
BOOK = loan_book().assign(grade=lambda rows: sum(rows["pd"] > edge for edge in SCALE.values()))
FIRST, SECOND = (BOOK[BOOK["year"] == year] for year in (2020, 2021))


@pytest.fixture(scope="module")
def found():
    return backtest(BOOK.drop(columns="grade"), **ROLES, correlation=0.1)


def jeffreys(rows):
    defaults = rows["bad"].sum()
    return stats.beta.cdf(rows["pd"].mean(), defaults + 0.5, len(rows) - defaults + 0.5)


def auc_by_pairs(rows, column):
    bads, goods = (rows.loc[rows["bad"] == label, column].to_numpy() for label in (1, 0))
    wins = (bads[:, None] > goods) + 0.5 * (bads[:, None] == goods)
    variance = wins.mean(1).var(ddof=1) / len(bads) + wins.mean(0).var(ddof=1) / len(goods)
    return wins.mean(), variance


def test_jeffreys_for_the_portfolio_and_each_grade(found):
    period = found["periods"][1]
    assert (period["period"], period["rows"]) == ("2021", 2000)
    assert period["defaults"] == SECOND["bad"].sum()
    assert period["jeffreys_p"] == approx(jeffreys(SECOND))
    assert [grade["jeffreys_p"] for grade in period["grades"]] == approx(
        [jeffreys(rows) for _, rows in SECOND.groupby("grade")]
    )
    assert found["overall"]["jeffreys_p"] == approx(jeffreys(BOOK), rel=0.01)  # firms recur


def test_the_grades_of_r(reference):
    expected = pd.DataFrame(reference("calibration.json")["grades"])
    rows = expected.loc[expected.index.repeat(expected["n"])]
    rows = rows.assign(bad=(rows.groupby("grade").cumcount() < rows["defaults"]).astype(int))
    scale = dict(zip(expected["grade"], [*expected["pd"][:-1] * 1.01, 1], strict=True))
    grades = backtest(rows[["pd", "bad"]], pd="pd", target="bad", master_scale=scale)["overall"][
        "grades"
    ]
    for key in ("jeffreys_p", "binomial_p"):
        assert [grade[key] for grade in grades] == approx(list(expected[key]), rel=1e-7)


@pytest.mark.parametrize(
    ("rows", "defaults", "rho"), [(2000, 90, 0.1), (10**6, 60_000, 0.2), (50, 3, 0)]
)
def test_correlated_defaults(rows, defaults, rho):
    def given(z):
        chance = stats.norm.cdf((stats.norm.ppf(0.03) - rho**0.5 * z) / (1 - rho) ** 0.5)
        return stats.binom.sf(defaults - 1, rows, chance) * stats.norm.pdf(z)

    expected, _ = integrate.quad(given, -8, 8, points=np.arange(-3, 3, 0.25), limit=500)
    assert correlated_tail(rows, defaults, 0.03, rho) == approx(expected, rel=1e-4)


def test_the_auc_against_the_reference(found):
    period = found["periods"][1]
    (then, _), (now, variance) = (auc_by_pairs(rows, "grade") for rows in (FIRST, SECOND))
    assert period["grade_auc"] == approx(now)
    assert period["auc_p"] == approx(stats.norm.sf((then - now) / variance**0.5))
    (then, earlier), (now, variance) = (auc_by_pairs(rows, "pd") for rows in (FIRST, SECOND))
    degrees = min(FIRST["bad"].sum(), SECOND["bad"].sum()) - 1
    assert period["auc"] == approx(now)
    assert period["expected_auc"] == approx(then, abs=0.01)  # the default rates differ a little
    assert period["auc_fall_p"] == approx(
        stats.t.sf((period["expected_auc"] - now) / (earlier + variance) ** 0.5, degrees)
    )
    assert found["periods"][0]["auc_p"] is None


def test_psi_and_concentration(found):
    period = found["periods"][1]
    known = np.log(np.sort(FIRST["pd"]))
    known = np.r_[2 * known[0] - known[1], known, 2 * known[-1] - known[-2]]
    edges = np.r_[0, np.exp((known[::200] + known[1::200]) / 2), 1]
    counts = np.array([np.histogram(rows["pd"], edges)[0] for rows in (FIRST, SECOND)])
    before, after = np.maximum(counts[:, counts.any(axis=0)], 0.5) / 2000
    assert period["psi"] == approx(((after - before) * np.log(after / before)).sum())
    assert period["psi_critical"] == approx(2 / 2000 * stats.chi2.ppf(0.95, len(before) - 1))
    assert [(each["name"], each["psi"]) for each in period["variables"]] == [
        ("debt", approx(period["psi"], abs=0.002))
    ]
    shares = SECOND["grade"].value_counts(normalize=True)
    assert period["herfindahl"] == approx((shares**2).sum())
    assert period["concentration_index"] == approx(1 + np.log((shares**2).sum()) / np.log(4))


def test_migration_counted_by_hand(found):
    later = dict(zip(SECOND["firm"], SECOND["grade"], strict=True))
    moves = Counter(
        (row.grade, 4 if row.bad else later.get(row.firm, 5)) for row in FIRST.itertuples()
    )
    migration = found["periods"][0]["migration"]
    assert migration["counts"] == [[moves[i, j] for j in range(6)] for i in range(4)]
    for key, side in (("upper_bandwidth", 1), ("lower_bandwidth", -1)):
        cells = [(i, j) for i in range(4) for j in range(4) if (j - i) * side > 0]
        moved = sum(abs(j - i) * moves[i, j] for i, j in cells)
        assert migration[key] == approx(moved / sum(max(i, 3 - i) * moves[i, j] for i, j in cells))
    for start, end, nearer in ((1, 3, 2), (3, 1, 2), (2, 1, 2)):
        started = (FIRST["grade"] == start).sum()
        p, q = moves[start, end] / started, moves[start, nearer] / started
        z = (q - p) / np.sqrt((p * (1 - p) + q * (1 - q) + 2 * p * q) / started)
        assert migration["p_values"][start][end] == approx(stats.norm.cdf(z))
    assert found["periods"][-1]["migration"] is None


def test_a_gap_is_an_exit_and_december_leads_to_january():
    rows = [("a", 202011), ("a", 202101), ("b", 202011), ("b", 202012), ("b", 202101)]
    frame = pd.DataFrame(rows, columns=["firm", "month"]).assign(pd=0.01)
    found = backtest(frame, pd="pd", group="firm", time="month", master_scale={"A": 1})
    assert found["overall"]["migration"]["counts"] == [[2, 0, 1]]


def test_weights_give_the_figures_of_repeated_rows_but_not_their_certainty():
    sample = BOOK.assign(w=np.where(BOOK["bad"], 2, 6), pd=BOOK["pd"] / 4)
    roles = {"pd": "pd", "target": "bad", "time": "year", "group": "none"}
    weighted = backtest(sample, weight="w", **roles).periods
    repeated = backtest(sample.loc[sample.index.repeat(sample["w"])], **roles).periods
    for key in ("defaults", "mean_pd", "auc", "herfindahl"):
        assert list(weighted[key]) == approx(list(repeated[key]))
    assert weighted["auc"][1] == approx(roc_auc_score(SECOND["bad"], SECOND["pd"]))
    assert (weighted["jeffreys_p"] > 2 * repeated["jeffreys_p"]).all()


def test_a_borrowers_loans_are_all_tested_but_say_no_more_than_one(found):
    twice = backtest(pd.concat([BOOK, BOOK]), **ROLES, correlation=0.1)
    assert list(twice.periods["defaults"]) == list(2 * found.periods["defaults"])
    for key in ("jeffreys_p", "level_p", "auc", "auc_fall_p", "psi_critical"):
        assert list(twice.periods[key]) == approx(list(found.periods[key]), nan_ok=True, rel=1e-3)
    assert twice["overall"]["migration"] == found["overall"]["migration"]


def test_the_light_asks_for_more_than_the_tolerance():
    period = backtest(BOOK, **ROLES, tolerance=0.2)["periods"][1]
    defaults, mean_pd = SECOND["bad"].sum(), SECOND["pd"].mean()
    assert period["level_p"] == approx(stats.binom.sf(defaults - 1, 2000, 1.2 * mean_pd))
    assert period["level_high_p"] == approx(stats.binom.cdf(defaults, 2000, 0.8 * mean_pd))


def test_correlated_years_together_have_the_variance_of_their_mean_factor(found):
    variance = 0.1 / 0.9 * (3 + 4 * 0.3 + 2 * 0.3**2) / 9
    assert found["overall"]["factor_error"] == approx(variance**0.5)
    assert found["periods"][1]["correlated_p"] == approx(
        correlated_tail(2000, SECOND["bad"].sum(), SECOND["pd"].mean(), 0.1)
    )


def test_the_auc_of_all_periods_compares_borrowers_of_one_period_only(found):
    years = [rows for _, rows in BOOK.groupby("year")]
    aucs = [roc_auc_score(rows["bad"], rows["pd"]) for rows in years]
    defaults = [rows["bad"].sum() for rows in years]
    assert found["periods"][1]["auc"] == approx(aucs[1])
    assert found["overall"]["auc"] == approx(np.average(aucs[1:], weights=defaults[1:]))


def test_twelve_rows_of_a_firm_say_no_more_than_one_in_the_classical_tests():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(2, 600))
    once = pd.DataFrame({"firm": range(600), "tested": expit(scores.sum(axis=0) - 2)})
    once["y"] = (rng.random(600) < once["tested"]) * 1
    found = []
    for at in (np.arange(600), np.arange(600).repeat(12)):
        y, firm = once["y"].to_numpy()[at], at
        paired = delong(y, scores[0, at], scores[1, at], firm=firm)["p"]
        found.append([paired, spiegelhalter_of(once.iloc[at])])
    assert found[1][0] == approx(found[0][0])
    assert found[1][1] == approx(found[0][1], abs=0.03)
