"""The lights of a column of PDs, on books whose faults are known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ask, cli, loan_book, refused
from scipy.special import expit, logit
from scipy.stats import binom

from credit_bench import InputError, backtest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"pd": "pd", "target": "bad", "time": "year", "group": "firm"}
FLAGS = [f"--{role}={name}" for role, name in ROLES.items()]
BOOK = loan_book(4, 5000)
IN_2022 = BOOK["year"] == 2022
TOO_LOW = BOOK.assign(pd=BOOK["pd"].mask(IN_2022, BOOK["pd"] * 0.6))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_true_pds_are_seldom_red():
    lights = [backtest(loan_book(5, 600, seed), **ROLES).light for seed in range(12)]
    assert lights.count("red") <= binom.ppf(0.95, 12, 0.05)
    assert 12 - lights.count("green") <= binom.ppf(0.95, 12, 0.1)


def test_the_cause_names_the_period_and_the_test():
    found = backtest(TOO_LOW, **ROLES)
    assert list(found.periods["light"]) == ["green", "green", "red", "green"]
    assert found.summary.startswith("Red: the PDs were too low in 2022.")
    assert "The ranking held." in found.summary
    assert found.advice == "wait"  # the fault has passed


def test_a_bad_year_is_no_fault_where_defaults_are_correlated():
    period = backtest(TOO_LOW, **ROLES, correlation=0.12)["periods"][2]
    assert period["jeffreys_p"] < 1e-6 and period["correlated_p"] > 0.05
    assert period["lights"]["calibration"] == "green"


def test_a_lost_ranking_and_a_moved_population():
    shuffled = BOOK.copy()
    shuffled.loc[IN_2022, "pd"] = np.random.default_rng(0).permutation(BOOK.loc[IN_2022, "pd"])
    assert "the ranking got worse in 2022" in backtest(shuffled, **ROLES).summary
    moved = BOOK[~IN_2022 | (BOOK["debt"] > -0.5)].drop(columns="bad")
    found = backtest(moved, pd="pd", time="year")
    assert found.summary.startswith("Red: the PDs' distribution moved in 2022.")
    assert found.periods["jeffreys_p"].isna().all()
    assert backtest(moved, pd="pd", time="year", psi_red=9, psi_amber=9).light == "green"


def test_pds_that_are_far_too_high_are_amber():
    cautious = BOOK.assign(pd=(BOOK["pd"] * 3).clip(upper=1))
    found = backtest(cautious, **ROLES)
    assert (found.light, found.advice) == ("amber", "recalibrate")
    assert "too high in 2020, 2021" in found.summary
    assert backtest(cautious, **ROLES, two_sided=True).light == "red"


def test_a_new_level_is_not_advised_where_it_would_leave_grades_far_off():
    steep = BOOK.assign(pd=expit(2.5 * logit(BOOK["pd"]) + 6))
    found = backtest(steep, **ROLES)
    assert found["overall"]["mean_pd"] > 2 * found["overall"]["default_rate"]
    assert found.advice == "redevelop" and "another level than the rest" in found["advice_reason"]


def test_a_new_level_is_not_advised_where_the_ranking_has_probably_faded_too():
    mixed = (BOOK["year"] > 2020) & (np.random.default_rng(0).random(len(BOOK)) < 0.16)
    faded = BOOK.copy()
    faded.loc[mixed, "pd"] = BOOK.loc[mixed, "pd"].to_numpy()[::-1]
    assert backtest(faded, **ROLES).advice == "wait"  # alone, this fall could be one test's luck
    found = backtest(faded.assign(pd=(3 * faded["pd"]).clip(upper=1)), **ROLES)
    assert found.advice == "redevelop" and "probably got worse" in found["advice_reason"]


def test_a_fault_of_the_latest_period_calls_for_a_new_level_from_there():
    found = backtest(TOO_LOW.query("year < 2023"), **ROLES, correlation=0)
    assert (found.advice, found["wrong_since"]) == ("recalibrate", "2022")


def test_whether_a_fault_has_passed_is_not_left_to_chance():
    in_2023 = BOOK["year"] == 2023
    crisis = BOOK.assign(pd=BOOK["pd"] * np.select([IN_2022, in_2023], [0.3, 0.85], 1))
    assert backtest(crisis, **ROLES, correlation=0).advice == "wait"
    few_late_rows = pd.concat([BOOK[~in_2023], BOOK[in_2023 & (BOOK["bad"] == 0)].head(25)])
    lasting = few_late_rows.assign(pd=few_late_rows["pd"] / 2.5)
    assert backtest(lasting, **ROLES).advice == "recalibrate"


def test_no_power_is_claimed_for_a_ranking_that_was_not_tested():
    found = backtest(BOOK[IN_2022].assign(pd=BOOK.loc[IN_2022, "bad"].mean()), **ROLES)
    assert found.advice == "wait" and "in the ranking is not ruled out" in found["advice_reason"]


def test_a_shift_is_red_only_where_no_outcomes_show_that_the_pds_still_hold():
    moved = BOOK[(BOOK["year"] < 2022) | (BOOK["debt"] > 0)]

    def lights(last_known):
        found = backtest(moved, **ROLES, outcomes_until=last_known)
        return [period["lights"]["population"] for period in found["periods"][2:]]

    assert lights(2021) == ["red", "red"]
    assert lights(2022) == ["amber", "amber"]  # the open year is like the one that was tried


def test_open_outcome_windows_are_tested_for_stability_only():
    only_defaults = BOOK.assign(bad=BOOK["bad"].mask((BOOK["year"] == 2023) & (BOOK["bad"] == 0)))
    for found, closed in (
        (backtest(only_defaults, **ROLES), 3),
        (backtest(BOOK, **ROLES, horizon=3), 2),
        (backtest(BOOK, **ROLES, horizon=3, outcomes_until=2023), 4),
        (backtest(BOOK, **ROLES, outcomes_until=2020), 1),
    ):
        assert list(found.periods["defaults"].notna()) == [k < closed for k in range(4)]
        assert found.periods["psi"].notna().all() and found.light != "red"


def test_no_defaults_one_period_and_nothing_to_test():
    calm = backtest(BOOK.assign(bad=BOOK["bad"].mask(IN_2022, 0)), **ROLES)["periods"][2]
    assert (calm["defaults"], calm["auc"], calm["light"]) == (0, None, "amber")
    alone = backtest(BOOK[IN_2022].assign(bad="no"), **ROLES)
    assert alone["overall"]["defaults"] == 0 and "one period only" in " ".join(alone["notes"])
    assert backtest(BOOK[["pd"]], pd="pd").light == "none"


def test_a_baseline_file_is_the_reference():
    BOOK[BOOK["year"] == 2020].to_csv("earlier.csv", index=False)
    BOOK[IN_2022].to_csv("later.csv", index=False)
    (period,) = ask("backtest", "later.csv", "--baseline=earlier.csv", *FLAGS)["periods"]
    expected = backtest(BOOK, **ROLES)["periods"][2]
    for key in ("auc_p", "psi"):
        assert period[key] == pytest.approx(expected[key])
    assert period["variables"][0]["psi"] == pytest.approx(expected["variables"][0]["psi"])


def test_percentages_by_flag_or_by_sign():
    expected = pytest.approx(BOOK["pd"].mean(), rel=1e-4)
    BOOK.assign(pd=100 * BOOK["pd"]).to_csv("plain.csv", index=False)
    BOOK.assign(pd=BOOK["pd"].map("{:.4%}".format)).to_csv("signs.csv", index=False)
    assert "add --percent" in refused("backtest", "plain.csv", *FLAGS)
    for arguments in (["plain.csv", "--percent"], ["signs.csv"], ["signs.csv", "--percent"]):
        assert ask("backtest", *arguments, *FLAGS)["overall"]["mean_pd"] == expected


def test_a_scheduler_gets_exit_3_and_the_whole_result():
    TOO_LOW.rename(columns={"debt": "<b>debt"}).to_csv("book.csv", index=False)
    answer = cli("backtest", "book.csv", *FLAGS, "--fail-on=red", "--json", "--out=page.html")
    assert (answer.code, json.loads(answer.out)["light"]) == (3, "red")
    page = Path("page.html").read_text()
    assert "&lt;b&gt;debt" in page and "<b>debt" not in page
    plain = cli("backtest", "book.csv", *FLAGS)
    assert plain.code == 0 and "too low in 2022" in plain.out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pd": None}, "either --model"),
        ({"pd": "debt"}, "between 0 and 1"),
        ({"pd": "bad"}, "another role"),
        ({"target": "bda"}, "no column 'bda'"),
        ({"outcomes_until": 1999}, "Choose from: 2021"),
        ({"master_scale": {"A": 0.5}}, "rising to 1"),
        ({"correlation": 12}, "less than 1"),
        ({"treshold": 1}, "Unknown setting"),
        ({"out": "page.csv"}, "End it in .html"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(InputError, match=message):
        backtest(BOOK.head(6000), **ROLES | settings)
