"""The books that lenders have, as a column of PDs: no false alarm, and no claim beyond the data."""

import books
import numpy as np
import pandas as pd
import pytest
from helpers import cli, loan_book
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from credit_bench import InputError, backtest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"pd": "true_pd", "target": "bad", "time": "year", "group": "firm"}


def rng(seed=0):
    return np.random.default_rng(seed)


def only_roles(book):
    return book[list(ROLES.values())]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, book in books.BOOKS.items() if book.kept_goods == 1 and not book.run]
)
def test_true_pds_are_not_red(name):
    book = books.BOOKS[name]
    settings = ROLES | {"time": book.time} | book.backtest
    lights = [backtest(only_roles(book.tested(rng(seed))), **settings).light for seed in range(3)]
    assert lights.count("red") <= 1


@pytest.mark.slow
def test_a_bad_year_lowers_the_auc_that_is_expected():
    risk, luck = rng().normal(size=(2, 200_000))
    true_pd = expit(-4.1 + 1.2 * risk)
    factor = np.where(np.arange(len(risk)) % 2, -2, 1.5)
    limit = (books.ndtri(true_pd) - 0.12**0.5 * factor) / 0.88**0.5
    book = pd.DataFrame({"pd": true_pd, "year": 2020 + (factor < 0), "bad": luck < limit})
    book = book.astype({"bad": int})
    found = backtest(book, pd="pd", target="bad", time="year", correlation=0.12)
    good, bad = found["periods"]
    assert good["auc"] - bad["auc"] > 0.05
    assert bad["expected_auc"] == pytest.approx(bad["auc"], abs=0.015)
    assert bad["lights"]["ranking"] == "green" and "too high" not in found.summary


def test_a_cycle_is_allowed_for_with_no_flag():
    cycles = [only_roles(books.in_a_cycle(rng(seed), 0.3)) for seed in range(4)]
    assert [backtest(book, **ROLES).light for book in cycles].count("red") == 0
    assert all(backtest(book, **ROLES, correlation=0).light == "red" for book in cycles[:2])


@pytest.mark.parametrize(
    ("odds", "light"),
    [
        ([1.3, 0.8, 1.1, 0.7, 1.2, 0.9, 1, 1, 10, 12, 9, 11], "red"),
        (np.geomspace(1, 8, 12), "red"),
        ([1, 1, 6, 6], "amber"),  # too few years to tell from a crisis
    ],
)
def test_a_late_or_growing_fault_does_not_pass_for_a_cycle(odds, light):
    year = np.arange(len(odds)).repeat(3000)
    log_odds = rng().normal(-3.8, 1, len(year))
    bad = rng(1).random(len(year)) < expit(log_odds + np.log(odds)[year])
    book = pd.DataFrame({"year": 2000 + year, "pd": expit(log_odds), "bad": bad})
    assert backtest(book, pd="pd", target="bad", time="year").light == light


def test_the_evidence_of_correlated_years_adds_up():
    book = only_roles(books.later(rng(), 8))
    found = backtest(book.assign(true_pd=book["true_pd"] / 3), **ROLES, correlation=0.12)
    assert set(found.periods["light"]) == {"green"}
    assert (found.light, found.advice) == ("red", "recalibrate")
    assert "too low in all periods together" in found.summary


def test_overlapping_labels_are_asked_about():
    book = only_roles(books.monthly(rng(), 1500))
    with pytest.raises(InputError, match="If it looks 12 periods ahead: --horizon 12"):
        backtest(book, **ROLES)
    found = backtest(book, **ROLES, horizon=12)
    assert found["overall"]["independent_rows"] < found["overall"]["rows"] / 5


@pytest.mark.parametrize("has_refused_rows", [True, False])
def test_the_accepted_are_compared_with_the_accepted_part_of_the_reference(has_refused_rows):
    baseline, book = (only_roles(books.later(rng(seed), 8)) for seed in (1, 2))
    accepted = baseline.query("true_pd <= 0.07")
    book = book.assign(bad=book["bad"].mask(book["true_pd"] > 0.07))
    book = book if has_refused_rows else book.dropna()
    found = backtest(book, **ROLES, baseline=baseline, cutoff=0.07)
    expected = roc_auc_score(accepted["bad"], accepted["true_pd"])
    assert found["overall"]["expected_auc"] == pytest.approx(expected, abs=0.015)
    assert expected < roc_auc_score(baseline["bad"], baseline["true_pd"]) - 0.05
    assert found.light == "green"


def test_graded_pds_may_be_nudged_but_not_moved():
    grade = rng().choice([0.003, 0.01, 0.04], 3000)

    def psi(later):
        book = pd.DataFrame({"year": np.repeat([2022, 2023], 3000), "pd": np.r_[grade, later]})
        return backtest(book, pd="pd", time="year")["periods"][1]["psi"]

    assert psi(1.01 * grade) == psi(0.99 * grade) == 0
    assert psi(np.where(grade == 0.04, 0.35, grade)) > 1
    assert psi(np.where(grade == 0.003, 0.0003, grade)) > 1


def test_few_defaults_are_no_evidence_that_the_ranking_held():
    book = loan_book(2, 500)
    later = book["year"] == 2021
    book.loc[later, "pd"] = rng().permutation(book.loc[later, "pd"])
    found = backtest(book, **ROLES | {"pd": "pd"}, red=0.001, amber=0.001)
    assert "ranking held." not in found.summary and found.advice == "wait"
    assert "Too few defaults to tell" in found.summary
    assert f"AUC {found['overall']['auc']:.3f}" in found.summary


@pytest.mark.slow
def test_a_huge_book_is_not_red_for_a_trifle():
    true_pd = expit(rng().normal(-3, 1, 600_000))
    book = pd.DataFrame({"pd": true_pd / 1.04, "bad": rng(1).random(len(true_pd)) < true_pd})
    book = book.astype({"bad": int})
    found = backtest(book, pd="pd", target="bad")
    assert (found.light, found.advice) == ("green", "wait")  # its ranking has no reference
    assert "shown to be too low" in found.summary and "under the tolerance" in found.summary
    assert backtest(book, pd="pd", target="bad", tolerance=0).light == "red"


def test_a_period_with_many_blank_outcomes_is_open():
    book = only_roles(books.partly_open(rng()))
    assert list(backtest(book, **ROLES).periods["defaults"].isna()) == [False] * 3 + [True]
    assert backtest(book, **ROLES, outcomes_until=2021).periods["defaults"].notna().all()


@pytest.mark.parametrize(("factor", "side"), [(0.4, "low"), (2, "high")])
def test_a_wrong_level_alone_is_told_to_recalibrate(factor, side):
    book = only_roles(books.later(rng()))
    is_last = book["year"] == 2021
    book["true_pd"] = book["true_pd"].mask(is_last, (factor * book["true_pd"]).clip(upper=1))
    found = backtest(book, **ROLES, two_sided=True)
    assert found["periods"][-1]["psi"] > 0.25
    assert (
        found.advice == "recalibrate" and f"Red: the PDs were too {side} in 2021" in found.summary
    )


def test_the_terminal_shows_the_tests_that_set_the_lights(tmp_path):
    book = only_roles(books.later(rng()))
    book.to_csv(tmp_path / "book.csv", index=False)
    flags = [f"--{role}={name}" for role, name in ROLES.items()]
    out = cli("backtest", tmp_path / "book.csv", *flags).out
    last = backtest(book, **ROLES)["periods"][-1]
    cells = next(line for line in out.splitlines() if line.startswith("2021")).split()
    assert cells[5:8] == [f"{last[key]:.3f}" for key in ("level_p", "auc", "auc_fall_p")]
    assert "Advice: keep." in out


def test_a_group_with_no_default_has_a_jeffreys_interval():
    from scipy.stats import beta

    book = loan_book(1, 2000).assign(region="north")
    book.loc[book.query("bad == 0").index[:150], "region"] = "south"
    found = backtest(book, pd="pd", target="bad", protected="region").fairness
    south = found.set_index("group").loc["south"]
    assert south["default_rate_low"] == 0
    assert south["default_rate_high"] == pytest.approx(beta.ppf(0.975, 0.5, 150.5))
