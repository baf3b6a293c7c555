"""A champion gets a level and a scale, and the new version is used like any other."""

import re
import shlex
from pathlib import Path

import mlflow
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, cli, logistic_labels, refused
from scipy import stats
from scipy.special import logit

import credit_bench
from credit_bench.judging.master_scale import Rating
from credit_bench.report.rating import summary, tables

CHAMPION = "models:/firms@champion"
pytestmark = pytest.mark.filterwarnings("ignore:These ", "ignore:The default rate falls")


def book(years, level, seed, firms=2500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(firms * len(years), 2)), columns=["debt", "=cash"])
    frame["firm"] = np.tile([f"F{number}" for number in range(firms)], len(years))
    frame["year"] = np.repeat(years, firms)
    return frame.assign(bad=logistic_labels(level + frame["debt"] - 0.5 * frame["=cash"], rng))


def versions():
    return len(mlflow.MlflowClient().search_model_versions("name = 'firms'"))


@pytest.fixture(scope="module")
def result(desk):
    book([2015, 2016, 2017, 2018], -3.3, 0).to_csv("firms.csv", index=False)
    book([2019, 2020, 2021], -2.5, 1).to_csv("later.csv", index=False)
    roles = {"target": "bad", "group": "firm", "time": "year"}
    result = credit_bench.run(data="firms.csv", models=["logit", "scorecard"], trials=0, **roles)
    result.promote("scorecard")
    return result


@pytest.fixture(scope="module")
def rated(result):
    flags = [
        "--long-run-rate=auto",
        "--since=2019",
        "--scale=7",
        "--floor=0.01",
        "--margin=0.1",
        "--confidence=0.9",
    ]
    return ask("calibrate", "--model=models:/firms/1", "--data=later.csv", *flags)


def test_the_level_the_floor_and_the_margins(rated):
    later = pd.read_csv("later.csv")
    before, after = (
        credit_bench.load_model(uri).score(later) for uri in ("models:/firms/1", rated["uri"])
    )
    rates = later.groupby("year")["bad"].mean()
    assert after["pd"].mean() == pytest.approx(rates.mean()) and after["pd"].min() == 0.01
    free = after["pd"] > 0.01
    assert np.ptp(logit(after["pd"][free]) - logit(before["pd"][free])) < 1e-9
    pd.testing.assert_frame_equal(after[["decision", "points"]], before[["decision", "points"]])
    probits = stats.norm.ppf(rates)
    upper = stats.t.ppf(0.9, 1, probits.mean(), probits.std(ddof=1) / (3 * 0.7 / 1.3) ** 0.5)
    error = stats.norm.cdf(upper / (1 + probits.var(ddof=1)) ** 0.5) / rates.mean() - 1
    grades = (
        after.join(later["bad"])
        .groupby("grade")
        .agg({"pd": "mean", "grade_pd": "first", "bad": "mean"})
    )
    np.testing.assert_allclose(grades["grade_pd"], grades["pd"] * (1.1 + error))
    assert len(grades) == 7 and grades["bad"].is_monotonic_increasing
    assert after["grade"].value_counts(normalize=True).max() <= 0.3
    even, halving = (
        float(rated["points"].split(mark)[1].split()[0]) for mark in ("even at", "points, and")
    )
    np.testing.assert_allclose(
        after["pd"][free], 1 / (1 + 2 ** ((after["points"][free] - even) / halving)), rtol=1e-3
    )
    served = mlflow.pyfunc.load_model(rated["uri"]).predict(later.head())
    np.testing.assert_allclose(served["grade_pd"], after["grade_pd"].head())


def test_a_policy_waits_to_be_confirmed(rated):
    assert (rated["alias"], rated["parent"]) == ("challenger", "models:/firms/1")
    assert "The two rank alike" in rated["reason"] and "confirm" in rated["reason"]
    assert ask("promote", "--model", rated["uri"], "--confirm")["alias"] == "champion"
    ask("promote", "--rollback", "--name=firms")


@pytest.mark.slow
def test_the_advice_is_a_command_that_repairs_the_level(result):
    book([2022], -2.5, 2, firms=8000).to_csv("next.csv", index=False)
    advice = cli("backtest", "later.csv", "--model", CHAMPION, "--outcomes-until=2021").out
    program, *arguments = shlex.split(advice.splitlines()[-1])
    assert (program, arguments[0]) == ("credit-bench", "calibrate")
    assert ask(*arguments)["alias"] == "champion"
    assert ask("backtest", "next.csv", "--model", CHAMPION, "--two-sided")["light"] == "green"
    assert "No row is left" in refused("backtest", "later.csv", "--model", CHAMPION)
    assert ask("calibrate", "--model", CHAMPION, "--data=next.csv")["alias"] == "challenger"
    assert ask("promote", "--model=models:/firms/1", "--data=next.csv")["alias"] == "challenger"
    ask("promote", "--rollback", "--name=firms")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The benchmark recommends")
def test_a_challenger_is_judged_on_the_file_that_set_the_champions_level(result):
    uri = result.promote("scorecard", "levelled")["uri"]
    assert credit_bench.calibrate(uri, "later.csv")["alias"] == "champion"
    assert result.promote("logit", "levelled", data="later.csv")["comparison"]["rows"] == 7500


def test_without_a_file_it_uses_the_out_of_fold_scores(result):
    scale = "A=0.0001,B=0.003,C=0.05,D=1"
    found = ask("calibrate", "--model", CHAMPION, "--long-run-rate=0.02", "--master-scale", scale)
    assert found["rows"] == len(result.predictions("scorecard").query("fold >= 0"))
    fresh = credit_bench.load_model(found["uri"]).score(book([2030], 0, 3, firms=20_000))
    assert fresh["pd"].mean() == pytest.approx(0.02, rel=0.05)
    assert "These grades are empty: A." in found[
        "warnings"
    ] and "over 30% of the borrowers: C" in str(found["warnings"])
    counts = [[line[key] for line in found["grades"]] for key in ("borrowers", "defaults")]
    bounds = [line["upper_bound"] for line in found["grades"]]
    np.testing.assert_allclose(bounds, credit_bench.metrics.pluto_tasche(*counts))
    again = credit_bench.calibrate(found["uri"], margin=0.2)
    assert again["mean_pd"] == pytest.approx(0.02) and again["margins"] == {"own": 0.2}


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--long-run-rate=2"], "2% is 0.02"),
        (["--long-run-rate=2%"], "2% is 0.02"),
        (["--data=few.csv", "--scale=20"], "fewer grades"),
        (["--long-run-rate=0.02", "--floor=0.03"], "Lower --floor"),
        (["--data=firms.csv"], "training rows"),
        (["--data=few.csv", "--long-run-rate=auto", "--since=2019"], "two periods"),
        (["--long-run-rate=0"], "long_run_rate (--long-run-rate): "),
        (["--margin=10"], "10% is 0.1"),
        ([], "nothing to calibrate"),
    ],
    ids=range(9),
)
def test_bad_input_registers_nothing(result, flags, words):
    pd.read_csv("later.csv").head(500).to_csv("few.csv", index=False)
    before = versions()
    assert words in refused("calibrate", "--model", CHAMPION, *flags)
    assert versions() == before


@pytest.mark.slow
def test_rows_that_a_sample_left_behind_set_no_level(desk):
    """Development took every default and a tenth of the good, so the rest of its years are good."""
    whole, later = book([2015, 2016], -3, 6, firms=4000), book([2017], -3, 7, firms=4000)
    whole, later = (each.drop(columns="firm") for each in (whole, later))
    sample = whole[(whole["bad"] == 1) | (whole.index % 10 == 0)]
    settings = {"validation": {"population_rate": whole["bad"].mean()}, "report": {"explain": []}}
    uri = credit_bench.run(
        data=sample, target="bad", time="year", models=["logit"], name="sampled", **settings
    ).promote()["uri"]
    with pytest.raises(credit_bench.InputError, match="far too low a level"):
        credit_bench.calibrate(uri, whole)
    found = credit_bench.calibrate(uri, pd.concat([whole, later]))
    assert found["rows"] == len(later) and found["mean_pd"] == pytest.approx(later["bad"].mean())


def test_a_stored_rating_that_does_not_say_so_is_known_to_be_weighted(rated):
    stored = mlflow.artifacts.load_dict(f"runs:/{rated['run_id']}/rating.json")
    assert stored.pop("is_weighted") is False
    assert "Rows" in [each.head for each in tables(Rating.model_validate(stored))[-1].columns]
    stored["grades"][0]["borrowers"] *= 5
    assert "weighted mean PD" in summary(Rating.model_validate(stored))


def test_the_report_about_a_version(rated):
    book([2023], -2.5, 4).to_csv("last.csv", index=False)
    ask("backtest", "last.csv", "--model", rated["uri"])
    Path("notes.md").write_text(
        "# Purpose\n=HYPERLINK(1) <script>alert(1)</script>\n\nSmall firms."
    )
    for out in ("version.html", "version.xlsx"):
        assert (
            ask("report", "--model", rated["uri"], "--notes=notes.md", "--out", out)["model"]
            == "scorecard"
        )
    assert "holds a web page" in str(ask("report", "--out=report.pdf")["warnings"])
    page = Path("version.html").read_text()
    assert "A PD under the floor of 1% is raised to it" in page and "master_scale" not in page
    assert "&lt;script&gt;alert(1)" in page and "could not be drawn" not in page
    assert all(
        words in page
        for words in ("Cut-offs of scorecard", "firms, version 1", "Calibrated by", "Back-tests")
    )
    sheets = openpyxl.load_workbook("version.xlsx").worksheets
    cells = [cell for sheet in sheets for row in sheet for cell in row]
    assert not any(cell.data_type == "f" for cell in cells) and any(
        cell.value == "=cash" for cell in cells
    )
    scale = next(sheet for sheet in sheets if "grades after" in sheet.title)
    pds = [row[7].value for row in list(scale.rows)[3:10]]
    np.testing.assert_allclose(pds, [line["grade_pd"] for line in rated["grades"]], atol=1e-5)
    tested = next(sheet for sheet in sheets if "per grade" in sheet.title)
    assert [row[0].value for row in list(tested.rows)[3:11]] == [
        *(f"R{k}" for k in range(1, 8)),
        None,
    ]


@pytest.mark.slow
def test_a_refit_has_learnt_from_the_latest_rows(fresh_desk):
    table = pd.concat(
        [book(range(2010, 2017), -3.5, 0, 1000), book(range(2017, 2020), -2.5, 1, 1000)]
    )
    settings = {
        "target": "bad",
        "group": "firm",
        "time": "year",
        "validation": {"scheme": "out_of_time", "folds": 3, "bootstrap": 100},
        "report": UNEXPLAINED,
    }
    result = credit_bench.run(
        data=table, models=["logit", "lightgbm", "blend"], trials=1, name="firms", **settings
    )
    with pytest.raises(credit_bench.InputError, match="own table"):
        result.promote(refit=True)
    for name in ("blend", "lightgbm"):
        outcome = result.promote(name, name, refit=True, data=table)
        assert "Its figures are its parent's" in outcome["reason"]
        fresh = credit_bench.load_model(outcome["uri"]).score(book([2030], 0, 5, firms=20_000))
        assert fresh["pd"].mean() == pytest.approx(table["bad"].mean(), rel=0.05)
    assert "already" in result.promote(name, name, refit=True, data=table)["reason"]
    with pytest.raises(credit_bench.InputError, match="No row is left"):
        credit_bench.backtest(table, model=outcome["uri"])
    assert credit_bench.calibrate(outcome["uri"], scale=5)["rows"] == len(table)
    result.report("refit.html", outcome["uri"])
    assert "fitted again on all labelled rows" in Path("refit.html").read_text()
    # The new level is for the refit's scores, so the benchmark's rows must not be given it.
    moved = credit_bench.calibrate(outcome["uri"], long_run_rate=0.3, confirm=True)
    result.report("moved.html", moved["uri"])
    mean_pd = result.predictions("lightgbm").query("fold == -1")["pd"].mean()
    assert re.findall(
        r"holdout, (.*?) gives a mean PD of (\S+),", Path("moved.html").read_text()
    ) == [("lightgbm", f"{mean_pd:.2%}")]
