"""A champion of each outcome is tested, given a new level and challenged, in a world with time."""

import functools
import itertools
import sqlite3
from pathlib import Path

import life
import numpy as np
import pandas as pd
import pytest
from cycles import ECONOMIES, LENDINGS, NO_FAULT, Economy, Fault
from helpers import UNEXPLAINED, ask, cli, logistic_labels, refused
from pytest import approx
from scipy.special import expit
from scipy.stats import binom
from sklearn.metrics import roc_auc_score

import credit_bench
from credit_bench.config.settings import Data
from credit_bench.judging.levels import Fits
from credit_bench.outcomes.pds.yardstick import PdYardstick

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("desk")]
QUICK = {"trials": 0, "jobs": 1, "quiet": True, "report": UNEXPLAINED}
QUICK |= {"validation": {"bootstrap": 100}}
STEADY = Economy()


def drawn(outcome, years, fault=NO_FAULT, economy=STEADY, seed=0):
    rng = np.random.default_rng([seed, years.start])
    return LENDINGS[outcome].draw(rng, economy, fault, years)


def benchmark(outcome, table, name, **settings):
    lending = LENDINGS[outcome]
    settings = lending.roles | QUICK | {"models": [lending.model], "name": name} | settings
    table.drop(columns="truth").to_parquet(f"{name}.parquet")
    return credit_bench.run(data=f"{name}.parquet", **settings)


@functools.cache
def developed(outcome):
    """The benchmark of the first four years, from which several tests take their champion."""
    return benchmark(outcome, drawn(outcome, range(4)), f"first {outcome}")


def mean_answer(uri, table, outcome):
    return credit_bench.load_model(uri).score(table)[LENDINGS[outcome].answer].mean()


@pytest.mark.slow
def test_correct_champions_are_seldom_red():
    worlds = list(itertools.product(LENDINGS, list(ECONOMIES)[1:]))
    lines = [life.live(*world, seed=0, books=1, faults=[])[0] for world in worlds]
    assert sum(line["red"] for line in lines) <= binom.ppf(0.99, len(worlds), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", LENDINGS)
def test_the_command_of_each_advice_leads_nearer_the_truth(outcome):
    faults = [name for name, fault in LENDINGS[outcome].faults.items() if fault.of_large_loans == 1]
    lines = life.live(outcome, "steady", seed=0, books=0, faults=faults)
    assert all(line["acts"] and line["nearer"] for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", LENDINGS)
def test_a_wrong_level_is_repaired_by_calibrating_or_by_a_new_model(outcome):
    fault = Fault(level=1.4 if outcome == "loss_rate" else 2)
    first = developed(outcome)
    uri = first.promote(name=outcome)["uri"]
    later = pd.concat([drawn(outcome, range(4, 6)), drawn(outcome, range(6, 10), fault)])
    later.drop(columns="truth").to_csv("later.csv", index=False)
    found = ask("backtest", "later.csv", "--model", uri)
    assert (found["light"], found["advice"]) == ("red", "recalibrate")
    assert found["wrong_since"][:4] in ("2005", "2006")
    assert ask(*found["advice_command"][1:])["alias"] == "champion"
    fresh = drawn(outcome, range(10, 12), fault)
    assert mean_answer(uri, fresh, outcome) == approx(fresh["truth"].mean(), rel=0.12)
    assert credit_bench.backtest(fresh, model=uri).light == "green"
    again = ask("calibrate", f"--model=models:/{outcome}/1", "--data=later.csv")
    assert again["alias"] == "challenger"  # the years before the change judge nothing
    cumulative = credit_bench.backtest(pd.concat([later, fresh]), model=uri)
    assert cumulative.light == "green" and cumulative["periods"][0]["period"] > "2009"
    assert cli("report", "--model", uri, "--out=version.html").code == 0
    assert first.promote(name=outcome)["alias"] == "challenger"  # its old holdout cannot judge

    first.promote(name=f"retrained {outcome}")
    second = benchmark(outcome, drawn(outcome, range(6, 12), fault), f"second {outcome}")
    assert second.promote(name=f"retrained {outcome}")["alias"] == "champion"
    back = first.promote(name=f"retrained {outcome}", data=drawn(outcome, range(12, 15), fault))
    assert back["alias"] == "challenger"


@pytest.mark.slow
def test_a_level_does_not_make_up_for_a_clearly_worse_ranking():
    uri = developed("default").promote(name="sharp")["uri"]
    doubled = drawn("default", range(4, 10), Fault(level=4))
    blunt = benchmark("default", doubled, "blunt", drop=["margin"])
    told = blunt.promote(name="sharp", data=drawn("default", range(10, 13), Fault(level=4)))
    fit = told["comparison"]["fit"]
    assert fit["challenger"] < fit["champion"] and told["alias"] == "challenger", uri


@pytest.mark.slow
def test_a_better_ranking_with_a_far_wrong_level_waits_for_a_new_one():
    benchmark("default", drawn("default", range(4)), "level", drop=["margin"]).promote()
    high = benchmark("default", drawn("default", range(4), Fault(level=5), seed=1), "high")
    later = drawn("default", range(4, 8))
    told = high.promote(name="level", data=later)
    assert told["comparison"]["low"] > 0 and "needs a new level" in told["reason"]
    assert told["alias"] == "challenger"
    levelled = credit_bench.calibrate(told["uri"], later)
    assert levelled["alias"] == "champion" and levelled["comparison"]["rows"] == len(later)


@pytest.mark.slow
def test_a_better_lifetime_ranking_does_not_undo_a_new_level():
    table, later = drawn("lifetime", range(3)), drawn("lifetime", range(3, 6), Fault(level=2))
    uri = benchmark("lifetime", table, "blunt_curve", drop=["margin"]).promote()["uri"]
    credit_bench.calibrate(uri, later)
    sharp = benchmark("lifetime", table, "sharp curve")
    told = sharp.promote(name="blunt_curve", data=later)
    assert told["alias"] == "challenger" and "needs a new level" in told["reason"]
    too_short = sharp.promote(name="blunt_curve", data=later.query("period > '2005Q1'"))
    assert too_short["comparison"]["better"] is None and "n/a" not in too_short["reason"]
    assert credit_bench.calibrate(told["uri"], later)["alias"] == "champion"
    assert mean_answer(uri, later, "lifetime") == approx(later["truth"].mean(), rel=0.12)


@pytest.mark.slow
def test_a_second_new_level_leaves_out_the_years_of_the_first():
    uri = developed("default").promote(name="twice")["uri"]
    calm = drawn("default", range(4, 10), Fault(level=0.5))
    credit_bench.calibrate(uri, calm)
    worse = drawn("default", range(10, 12), Fault(level=1.5))
    pd.concat([calm, worse]).to_csv("all.csv", index=False)
    ask(*ask("backtest", "all.csv", "--model", uri)["advice_command"][1:])
    assert mean_answer(uri, worse, "default") == approx(worse["truth"].mean(), rel=0.12)

    unlike = drawn("default", range(12, 13)).assign(bad=np.nan, debt=lambda rows: rows["debt"] + 2)
    unlike.to_csv("open.csv", index=False)
    found = ask("backtest", "open.csv", "--model", uri)
    assert found["advice"] == "redevelop" and "collect them first" in found["advice_reason"]
    assert cli(*found["advice_command"][1:]).code == 0


@pytest.mark.slow
def test_losses_keep_a_level_that_is_right_in_money_and_a_ranking_under_a_floor():
    uri = benchmark("loss_rate", drawn("loss_rate", range(12)), "floor").promote()["uri"]
    later = drawn("loss_rate", range(12, 24))
    is_large = later["exposure"] > later["exposure"].quantile(0.8)
    uneven = later.assign(lost=later["lost"] * np.where(is_large, 0.8, 1.35))
    found = credit_bench.backtest(uneven, model=uri)
    assert abs(found["overall"]["loss_shortfall"]) < 0.1 and found.advice == "redevelop"

    plain = credit_bench.backtest(later, model=uri)["overall"]
    floored = credit_bench.calibrate(uri, floor=0.225)["uri"]
    tied = credit_bench.backtest(later, model=floored)["overall"]
    assert tied["spearman"] < plain["spearman"] - 0.05
    assert tied["spearman_fall"] == approx(plain["spearman_fall"])


@pytest.mark.slow
def test_the_mortgages_figures_are_those_of_the_same_rows_followed_to_the_end(public_data):
    outcomes = ["res_time", "recovery_res", "lgd_time", "status_time"]
    whole = pd.read_csv(public_data / "mortgage_panel.csv.gz").drop(columns=outcomes)
    early = whole.query("time <= 35").reset_index(drop=True)
    roles = {"target": "default_time", "exit": "payoff_time", "group": "id", "time": "time"}
    roles["keep"] = ["hpi_time", "gdp_time", "uer_time"]
    result = credit_bench.run(
        data=early, outcome="lifetime", horizon=8, models=["logit"], **roles, **QUICK
    )
    line = result.leaderboard.iloc[0]
    rows = result.predictions().query("fold >= 0")
    start = early["time"].to_numpy()[rows["row"]]
    fails = early["id"].map(whole.query("default_time == 1").groupby("id")["time"].min())
    defaults = fails.to_numpy()[rows["row"]] < start + 8
    assert line["cv_auc_low"] < roc_auc_score(defaults, rows["pd"]) < line["cv_auc_high"]
    # The later starts meet a crisis that the table does not show, and no figure speaks for them.
    rate = defaults[start <= 28].mean()
    assert line["cv_default_rate_low"] < rate < line["cv_default_rate_high"]


def test_losses_are_tested_in_money_and_scaled_in_sql():
    uri = developed("loss_rate").promote(name="money")["uri"]
    later = drawn("loss_rate", range(4, 16), Fault(of_large_loans=1.95))
    found = credit_bench.backtest(later, model=uri)
    assert found["overall"]["level_p"] > 0.05 and found["overall"]["loss_shortfall"] > 0.1
    assert (found.light, found.advice) == ("red", "redevelop") and "money" in found.summary
    thin = later.groupby("period").head(2).assign(lost=0.0, period=lambda rows: rows["period"] + 20)
    both = pd.concat([later, thin.assign(loan=thin["loan"] + "b")])
    long_run = credit_bench.calibrate(uri, both, long_run_rate="auto", since=2004)
    assert long_run["long_run_rate"] == approx(both["lost"].mean())
    scaled = credit_bench.calibrate(uri, later, long_run_rate=0.5, floor=0.2)["uri"]
    served = credit_bench.load_model(scaled).score(later)["loss_rate"]
    assert (served.mean(), served.min(), served.max()) == approx((0.5, 0.2, 1), abs=0.02)
    ask("export", "--model", scaled, "--dialect=sqlite", "--out=q.sql")
    with sqlite3.connect(":memory:") as database:
        later.to_sql("borrowers", database)
        queried = pd.read_sql(Path("q.sql").read_text(), database)["loss_rate"]
    np.testing.assert_allclose(queried, served, atol=1e-5)


@pytest.mark.slow
def test_a_refitted_lifetime_model_sets_aside_only_what_training_saw():
    panel = drawn("lifetime", range(5))
    earlier = panel[panel["period"] < "2003"]
    result = benchmark("lifetime", earlier, "refitted")
    uri = result.promote(refit=True)["uri"]
    found = credit_bench.backtest(panel, model=uri)
    assert found["trained_rows"] == len(earlier) and found.light == "green"
    assert list(found.periods["rows"]) == [1200] * 8
    rated = credit_bench.calibrate(
        uri, panel, long_run_rate="auto", scale=3, floor=0.02, margin=0.1
    )
    served = credit_bench.load_model(rated["uri"]).score(panel)
    assert (served["pd"].min(), served["pd_1"].min()) == approx((0.02, 0.005))
    assert served["pd"].mean() == approx(rated["long_run_rate"], rel=0.1)
    assert served["grade_pd"].nunique() == 3


def test_riskier_vintages_do_not_make_a_right_lifetime_model_look_wrong():
    panel = drawn("lifetime", range(2), economy=Economy(trend=1.0))
    result = benchmark("lifetime", panel, "vintages", horizon=6)
    line = result.leaderboard.iloc[0]
    rows = result.predictions().query("fold >= 0")
    closed = rows[panel["period"].to_numpy()[rows["row"]] <= "2000Q3"]
    assert line["cv_default_rate"] == approx((closed["y"] % 10 == 1).mean())
    assert line["cv_mean_pd"] == approx(closed["pd"].mean())
    assert "clearly too" not in result.verdict


@pytest.fixture(scope="module")
def macro(desk):
    """The PDs follow the economy, and the last two of twelve years are a recession."""
    rng = np.random.default_rng(0)
    economy = np.array([-1, -0.5, 0, 0.5, 1, 0, -1, -0.5, 0.5, -0.5, 1, 1]).repeat(2000)
    book = pd.DataFrame({"x": rng.normal(size=len(economy)), "economy": economy})
    book["year"] = 2000 + book.index // 2000
    book["bad"] = logistic_labels(-3.5 + 0.8 * book["x"] + economy, rng)
    settings = QUICK | {"target": "bad", "time": "year", "models": ["logit"], "name": "macro"}
    result = credit_bench.run(data=book.query("year < 2010"), **settings)
    return book, result


def test_pds_that_follow_the_economy_are_green_in_a_recession(macro):
    book, result = macro
    found = credit_bench.backtest(book.query("year >= 2010"), model=result.promote()["uri"])
    assert found.light == "green" and found["overall"]["psi"] > 0.25
    assert found["reference"]["auc"] < result.leaderboard["holdout_auc"][0] - 0.03


@pytest.mark.slow
def test_a_long_run_level_has_the_same_years_on_both_sides_and_is_the_users(macro):
    book, result = macro
    uri = result.promote(name="policy")["uri"]
    policy = {"long_run_rate": "auto", "scale": 4, "floor": 0.002, "margin": 0.1}
    rated = credit_bench.calibrate(uri, book.query("year == 2010"), **policy, confirm=True)
    known = book.query("year <= 2010")
    assert abs(rated["shift"]) < 0.05 and len(rated["period_rates"]) == 11
    assert mean_answer(uri, known, "default") == approx(known["bad"].mean(), rel=0.05)

    crisis = book.query("year == 2011").assign(economy=-0.5)
    found = credit_bench.backtest(crisis, model=uri)
    assert (found.light, found.advice) == ("amber", "wait") and "far too low" in found.summary
    crisis.to_csv("crisis.csv", index=False)
    for challenge in (
        ["promote", result.run_id, "--name=policy"],
        ["promote", result.run_id, "--name=policy", "--data=crisis.csv"],
        ["calibrate", "--model", uri, "--data=crisis.csv"],
    ):
        told = ask(*challenge)
        assert told["alias"] == "challenger" and "a long-run level" in told["reason"]
    assert "--confirm" in refused("promote", result.run_id, "--name=policy", "--force")
    assert ask("promote", result.run_id, "--name=policy", "--confirm")["alias"] == "champion"


@pytest.mark.slow
def test_a_better_model_does_not_throw_a_policy_out():
    table = drawn("default", range(5))
    uri = benchmark("default", table, "floored", drop=["debt"]).promote()["uri"]
    credit_bench.calibrate(uri, floor=0.01, confirm=True)
    better = benchmark("default", table, "better")
    told = better.promote(name="floored")
    assert told["comparison"]["better"] and told["comparison"]["gives_up"] == ["a floor"]
    assert told["alias"] == "challenger"
    other = credit_bench.calibrate(told["uri"], floor=0.01, margin=0.5)
    assert other["alias"] == "challenger" and other["comparison"]["sets"] == ["a margin"]
    higher = credit_bench.calibrate(f"models:/floored/{told['version']}", floor=0.012)
    assert "Both have a floor, but with other values" in higher["reason"]
    same_floor = credit_bench.calibrate(f"models:/floored/{told['version']}", floor=0.01)
    assert same_floor["alias"] == "champion"
    assert "policy" not in ask("promote", "--rollback", "--name=floored")["reason"]
    assert "no longer in use: a floor" in ask("promote", "--rollback", "--name=floored")["reason"]


@pytest.mark.slow
def test_a_long_run_level_remembers_its_years_and_is_faulted_by_several():
    uri = developed("default").promote(name="years")["uri"]
    policy = {"long_run_rate": "auto", "confidence": 0.9}
    first = credit_bench.calibrate(uri, drawn("default", range(4, 6)), **policy, confirm=True)
    drawn("default", range(6, 10), Fault(level=2.5)).to_csv("later.csv", index=False)
    credit_bench.calibrate(uri, "later.csv", scale=4, confirm=True)  # its level stays
    found = ask("backtest", "later.csv", "--model", uri)
    assert found["advice"] == "recalibrate" and "--confirm" not in found["advice_command"]
    assert {period["lights"]["calibration"] for period in found["periods"]} <= {"none", "amber"}
    again = ask(*found["advice_command"][1:])
    assert again["alias"] == "challenger" and len(again["period_rates"]) == 10
    afresh = credit_bench.calibrate(uri, "later.csv", **policy)
    assert first["margins"] != again["margins"] == afresh["margins"]


@pytest.mark.slow
def test_a_long_run_level_has_the_holdouts_years_and_an_open_year_can_still_test_it():
    table = drawn("default", range(8))
    table["period"] -= 1999
    uri = benchmark("default", table, "late", scheme="out_of_time").promote()["uri"]
    snapshots = drawn("default", range(8, 11))
    snapshots["period"] = 12 * (snapshots["period"] - 2007)
    is_open = snapshots["period"] == 36
    blanked = snapshots.assign(bad=snapshots["bad"].mask(is_open))
    rated = credit_bench.calibrate(uri, blanked, long_run_rate="auto")
    rates = pd.concat([table, snapshots[~is_open]]).groupby("period")["bad"].mean()
    assert rated["long_run_rate"] == approx(rates.mean())
    assert credit_bench.backtest(snapshots, model=rated["uri"])["overall"]["rows"] == is_open.sum()


def test_two_models_with_the_same_wrong_level_are_no_better_than_each_other():
    rng = np.random.default_rng(0)
    wins = 0
    for _ in range(40):
        risk = rng.normal(size=4000)
        rows = pd.DataFrame({"firm": range(4000), "y": logistic_labels(risk - 2.7, rng)})
        twins = [rows.assign(pd=expit(risk - 3.2 + rng.normal(0, 0.05, 4000))) for _ in range(2)]
        wins += Fits.of(PdYardstick(Data(), None), *twins).challenger_wins
    assert wins <= 4


@pytest.mark.slow
def test_a_wild_development_does_not_excuse_a_steady_miss():
    odds = [0.1, 0.15, 0.5, 1, 1.5, 2, 1.5, 1.3]
    wild = [drawn("default", range(k, k + 1), Fault(each)) for k, each in enumerate(odds)]
    uri = benchmark("default", pd.concat(wild), "wild").promote()["uri"]
    found = credit_bench.backtest(drawn("default", range(8, 16), Fault(1.7)), model=uri)
    assert (found.light, found.advice) == ("amber", "recalibrate")
