"""A model's whole life on loans as lenders keep them, against a truth that is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ask, cli, refused, slow_but
from tapes import Lending, as_spans, in_form, workouts

import credit_bench

WORLD = Lending(months=36, level=-4.0)
QUICK = {"trials": 0, "validation": {"folds": 3, "bootstrap": 100}, "report": {"explain": []}}
LIFE = {"outcome": "lifetime", "horizon": 6}


def simulated(seed, loans, world=WORLD):
    rng = np.random.default_rng(seed)
    panel = world.panel(rng, world.applications(rng, loans))
    return panel.assign(loan=f"{seed}" + panel["loan"])


def saved(settings, prefix=""):
    """Writes the tables, and gives the flags that read them."""
    flags = {}
    for key, value in settings.items():
        if isinstance(value, pd.DataFrame):
            value.to_csv(f"{prefix}{key}.csv", index=False)
            value = f"{prefix}{key}.csv"
        flags[key] = f"--{key.replace('_', '-')}={value}"
    return flags


PANEL = simulated(0, 9000)
FRESH = WORLD.applications(np.random.default_rng(9), 4000)


@pytest.fixture(scope="module")
def curves(desk):
    flags = saved(in_form(PANEL, "two tables") | {"outcome": "lifetime", "horizon": 18})
    ask("run", *flags.values(), "--models=logit", "--trials=0", "--name=curves")
    return credit_bench.load_run("curves")


def test_the_curve_has_the_right_shape_where_arrears_cure(curves):
    served, truth = curves.score(FRESH), WORLD.true_pds(FRESH, 18)
    for in_arrears in (0, 1):
        at = (FRESH["in_arrears"] == in_arrears).to_numpy()
        ours = served[["pd_1", "pd_6", "pd_12"]][at].mean()
        np.testing.assert_allclose(ours, truth[at][:, [0, 5, 11]].mean(axis=0), rtol=0.13)
    late = FRESH[(FRESH["in_arrears"] == 1) & (FRESH["risk"].abs() < 0.5)]
    assert curves.score(late, reasons=1)["reason_1"].str.startswith("in_arrears").all()


def test_a_curves_grades_go_by_one_year(curves):
    served = curves.score(FRESH)
    bounds = 0.001 * 2 ** np.arange(9)
    assert list(served["grade"]) == [f"R{k + 1}" for k in np.searchsorted(bounds, served["pd_12"])]
    uri = curves.promote()["uri"]
    floored = credit_bench.calibrate(uri, floor=0.0001)
    grades = credit_bench.load_model(floored["uri"]).score(PANEL.drop_duplicates("loan"))["grade"]
    shares = {line["grade"]: line["share"] for line in floored["grades"]}
    assert grades.eq("R9").mean() == pytest.approx(shares["R9"], abs=0.03)
    own = credit_bench.calibrate(uri, master_scale={"A": 0.2, "B": 1})["uri"]
    answers = credit_bench.load_model(own).score(FRESH)
    assert answers["grade"].eq("A").equals(answers["pd"] <= 0.2)


def test_the_loss_of_a_panel_is_totalled_by_period(curves):
    PANEL[PANEL["month"] > 32].sort_values("month").to_csv("book.csv", index=False)
    score = ["score", "book.csv", f"--model=runs:/{curves.leaderboard['run_id'][0]}/model"]
    score += ["--out=s.csv", "--loss-rate=0.5", "--keep=month"]
    found = ask(*score)
    scored = pd.read_csv("s.csv")
    totals = scored.groupby("month")["expected_loss"].sum()
    by_period = {line["period"]: line["expected_loss"] for line in found["expected_loss_by_period"]}
    assert by_period == pytest.approx(totals.rename(str).to_dict())
    assert sum(line["expected_loss"] for line in found["expected_loss"]) == pytest.approx(
        totals[36]
    )
    assert "In the last, 36" in cli(*score).out
    one = ask(*score, "--as-of=34")
    expected = scored[scored["month"] == 34].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv("s.csv"), expected)
    assert "expected_loss_by_period" not in one and one["rows"] == len(expected)
    np.testing.assert_allclose(curves.score("book.csv", as_of=34)["pd"], expected["pd"])
    assert "Choose from: 36, 35" in refused(*score, "--as-of=7")


def test_the_loss_of_a_tape_has_no_total_over_loans_that_have_ended(fresh_desk):
    tape = in_form(PANEL, "tape")
    result = credit_bench.run(**tape, horizon=6, models=["logit"], **QUICK)
    score = ["score", "book.csv", f"--model=runs:/{result.leaderboard['run_id'][0]}/model"]
    score += ["--out=s.csv", "--loss-rate=0.5"]

    def totals_of(book):
        book.to_csv("book.csv", index=False)
        return ask(*score)

    loans = tape["data"]
    counts = [line["rows"] for line in totals_of(loans)["expected_loss_by_period"]]
    assert counts == list(loans.groupby("month").size())
    assert totals_of(loans.drop(columns="month"))["expected_loss"] == []
    running = loans[loans["end"].isna()]
    for book in (running, running.assign(end=36)):
        assert sum(line["rows"] for line in totals_of(book)["expected_loss"]) == len(running)


def test_customers_with_several_loans_are_no_panel(curves):
    FRESH.assign(loan=np.arange(4000) // 2).to_csv("book.csv", index=False)
    model = f"--model=runs:/{curves.leaderboard['run_id'][0]}/model"
    found = ask("score", "book.csv", model, "--out=s.csv", "--loss-rate=0.5")
    assert sum(line["rows"] for line in found["expected_loss"]) == 4000


@pytest.mark.parametrize("cell", [-999, 40])
def test_one_wrong_loss_rate_is_refused_by_its_cell(curves, cell):
    FRESH[:50].assign(lgd=[0.4] * 30 + [cell] + [0.4] * 19).to_csv("rates.csv", index=False)
    model = f"--model=runs:/{curves.leaderboard['run_id'][0]}/model"
    score = ["score", "rates.csv", model, "--out=none.csv", "--loss-rate=lgd"]
    assert f"'{cell}.0' on line 32" in refused(*score) and not Path("none.csv").exists()
    assert "blank on 1 row" in str(ask(*score[:-2], "--out=s.csv", score[-1], f"--missing={cell}"))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["tape", "panel"])
def test_maturity_counts_once_in_the_loss_and_faults_no_back_test(fresh_desk, form):
    world = Lending(months=36, level=-4.0, terms=(4, 8, 12), seasoning=0)
    given = in_form(simulated(1, 20_000, world).drop(columns="noise"), form)
    result = credit_bench.run(**given, outcome="lifetime", horizon=12, models="logit", **QUICK)
    fresh = world.applications(np.random.default_rng(2), 4000).assign(age=0)
    fresh.assign(revolving=[0, *fresh["term"][1:]]).to_csv("fresh.csv", index=False)
    uri = result.promote()["uri"]
    score = ["score", "fresh.csv", f"--model={uri}", "--out=s.csv", "--loss-rate=1"]
    assert "--term" in refused(*score)
    assert "blank on 1 row" in str(ask(*score, "--term=revolving")["warnings"])
    ask(*score, "--term=term")
    owed = (1 - np.arange(12) / fresh[["term"]].to_numpy()).clip(min=0)
    truth = (np.diff(world.true_pds(fresh, 12), prepend=0) * owed).sum()
    assert pd.read_csv("s.csv")["expected_loss"].sum() == pytest.approx(truth, rel=0.05)
    last = credit_bench.backtest(in_form(simulated(3, 20_000, world), form)["data"], model=uri)
    assert last["curve"][-1]["mean_pd"] == pytest.approx(last["curve"][-1]["default_rate"], rel=0.1)
    # Only the short loans get worse, and none of them is seen at the horizon.
    short = simulated(4, 9000, replace(world, level=-3.0)).query("term < 12")
    panel = pd.concat([short, simulated(5, 9000, world).query("term == 12")], ignore_index=True)
    later = in_form(panel, form)["data"]
    assert credit_bench.backtest(later, model=uri).light == "red"
    level = credit_bench.load_model(credit_bench.calibrate(uri, later)["uri"])
    loans = panel.assign(default=panel.groupby("loan")["default"].transform("max"))
    loans = loans.drop_duplicates("loan").query("month <= 24")
    curves = level.score(loans).filter(like="pd_").to_numpy()
    at_the_term = curves[np.arange(len(loans)), loans["term"] - 1]
    assert at_the_term.mean() == pytest.approx(loans["default"].mean(), rel=0.1)


def _durations(panel):
    settings = in_form(panel, "tape")
    tape = settings.pop("data")
    tape["end"] = tape["end"].fillna(36) - tape.pop("month") + 1
    return {"data": tape} | {key: value for key, value in settings.items() if key != "time"}


CASES = [(form, kind) for form in ("two tables", "tape", "durations") for kind in ("flag", "curve")]


@pytest.mark.parametrize("case", slow_but(CASES[:1], CASES), ids=" ".join)
def test_the_gate_the_back_test_and_calibrate_read_the_same_form(fresh_desk, case):
    form, kind = case
    make = _durations if form == "durations" else lambda panel: in_form(panel, form)
    label = LIFE if kind == "curve" else {"horizon": 6}
    given = make(simulated(0, 3000)) | label | QUICK | {"name": "loans"}
    credit_bench.run(**given, models="logit", only=["noise", "risk"]).promote()
    result = credit_bench.run(**given, models="logit")
    truth = WORLD.true_pds(FRESH, 6)[:, -1].mean()
    assert result.score(FRESH)["pd"].mean() == pytest.approx(truth, rel=0.12)

    later = saved(make(simulated(1, 3000)), "later_")
    payments = [later["performance"]] if "performance" in later else []
    promoted = ask("promote", later["data"], *payments)
    assert promoted["alias"] == "champion" and promoted["comparison"]["rows"] > 2400
    model = "--model=models:/loans@champion"
    assert ask("backtest", "later_data.csv", model, *payments)["light"] != "red"

    worse = saved(make(simulated(2, 3000, Lending(months=36, level=-3.2))), "worse_")
    payments = [worse["performance"]] if "performance" in worse else []
    found = ask("backtest", "worse_data.csv", model, *payments)
    assert found["advice"] == "recalibrate" and set(payments) <= set(found["advice_command"])
    level = ask("calibrate", model, worse["data"], *payments)
    truth = Lending(months=36, level=-3.2).true_pds(FRESH, 6)[:, -1].mean()
    served = credit_bench.load_model(level["uri"]).score(FRESH)["pd"].mean()
    assert served == pytest.approx(truth, rel=0.12)
    result.report("report.html")
    assert "could not be drawn" not in Path("report.html").read_text()


@pytest.mark.slow
def test_a_model_of_the_past_is_tested_on_the_same_files(fresh_desk):
    flags = saved(in_form(PANEL, "two tables") | LIFE)
    run = ["run", *flags.values(), "--models=logit", "--trials=0", "--name=past"]
    first_months = PANEL.groupby("loan")["month"].min()
    assert ask(*run, "--as-of=20", "--scheme=out_of_time")["rows"] == (first_months <= 20).sum()
    ask("promote", "--refit")
    model = "--model=models:/past@champion"
    found = ask("backtest", "data.csv", model, flags["performance"])
    assert found["periods"][0]["period"] == "21" and found["light"] != "red"
    assert "--performance" in str(ask("backtest", "data.csv", model)["warnings"])
    assert "would be lost" in refused("report", "--out=performance.csv")
    again = ["run", "models:/past@champion", flags["data"]]
    assert "--performance" in refused(*again)
    assert ask(*again, flags["performance"])["rows"] == len(first_months)
    assert ask("promote")["comparison"]["better"] is not None


@pytest.mark.slow
def test_a_tape_with_no_ids_and_with_dates_of_maturity(fresh_desk):
    world = Lending(months=36, level=-4.0, terms=(4, 8, 30))
    tape = in_form(simulated(1, 4000, world), "tape")["data"].drop(columns=["loan", "prepaid"])
    tape = tape.assign(matures=tape["month"] + tape["term"] - 1)
    tape.to_csv("tape.csv", index=False)
    roles = {"target": "default", "time": "month", "end": "end", "term": "matures"}
    result = credit_bench.run(data="tape.csv", **roles, **LIFE, as_of=20, models="logit", **QUICK)
    model = f"--model={result.promote()['uri']}"
    found = ask("backtest", "tape.csv", model)
    assert found["holdout_rows"] == (result.predictions()["fold"] == -1).sum()
    assert all(each["is_holdout"] == (int(each["period"]) <= 20) for each in found["periods"])
    score = ["score", "tape.csv", model, "--out=s.csv", "--loss-rate=0.5"]
    by_date, by_count = (ask(*score, f"--term={name}") for name in ("matures", "term"))
    assert by_date["expected_loss"] == by_count["expected_loss"]


def test_the_profile_needs_no_horizon_and_no_bound(desk):
    flags = saved(in_form(PANEL, "two tables"), "own_")
    flags = [flags[key] for key in ("performance", "group", "time", "exit", "target")]
    found = ask("profile", "own_data.csv", *flags, "--out=profile.html")
    *vintages, whole = found["vintages"]
    assert whole["loans"] == sum(each["loans"] for each in vintages) == 9000
    first = PANEL.drop_duplicates("loan")
    assert whole["default_rates"][0] == pytest.approx(first["default"].mean())
    early = first[first["month"] <= 5]
    assert (vintages[0]["vintage"], len(vintages[0]["default_rates"])) == ("1 to 5", 32)
    truth = WORLD.true_pds(early, 12)[:, -1].mean()
    assert vintages[0]["default_rates"][11] == pytest.approx(truth, rel=0.15)
    late = PANEL.assign(later=PANEL.groupby("loan")["default"].shift(-1))
    late = late[(late["in_arrears"] == 1) & (late["default"] == 0) & (late["month"] < 36)]
    (roll,) = (each for each in found["roll_rates"] if each["bucket"] == "30-59")
    assert roll["rows"] == len(late) and sum(roll["to"].values()) == pytest.approx(1)
    assert roll["to"]["90-119"] == pytest.approx((late["later"] == 1).mean())
    assert "Vintage curves" in Path("profile.html").read_text()


@pytest.mark.slow
def test_a_model_of_workouts_is_right_for_late_defaults_and_in_its_back_test(fresh_desk):
    def table(seed, **world):
        return workouts(np.random.default_rng(seed), 6000, drift=0.4, **world)

    roles = {"outcome": "loss_rate", "target": "lost", "time": "month", "end": "end"}
    result = credit_bench.run(data=table(0), drop="truth", models="linear", **roles, **QUICK)
    late = table(1).query("month > 48")
    assert result.score(late)["loss_rate"].mean() == pytest.approx(late["truth"].mean(), rel=0.06)
    result.report("report.html")
    assert "a weighted mean loss rate of" in Path("report.html").read_text()
    uri = result.promote()["uri"]
    assert credit_bench.backtest(table(2), model=uri).light == "green"
    assert credit_bench.backtest(table(3, level=1.4), model=uri).advice == "recalibrate"
    # The late periods alone hold only quick workouts, which would halve the level.
    with pytest.raises(credit_bench.InputError, match="nothing to calibrate to"):
        credit_bench.calibrate(uri, late)


def test_the_slow_workouts_that_end_after_a_benchmark_do_not_set_its_level(fresh_desk):
    table = workouts(np.random.default_rng(2), 6000, months=72)
    roles = {"outcome": "loss_rate", "target": "lost", "time": "month", "end": "end"}
    then = {"as_of": 40, "outcomes_until": 40}
    result = credit_bench.run(data=table, drop="truth", models="linear", **roles, **then, **QUICK)
    uri = result.promote()["uri"]
    assert credit_bench.backtest(table, model=uri, correlation=0).advice == "keep"
    assert result.score(table)["loss_rate"].min() < 0  # a gain, which must not stop a new level
    calibrated = credit_bench.load_model(credit_bench.calibrate(uri, table)["uri"])
    served = calibrated.score(table)["loss_rate"].mean()
    assert served == pytest.approx(table["truth"].mean(), rel=0.04)


def aalen_johansen(steps, defaults, leaves, horizon):
    """The estimate from its definition, with the interval of a bootstrap of the loans."""

    def estimate(at):
        curve, staying = [0.0], 1.0
        for step in range(1, horizon + 1):
            at_risk, ends = (steps[at] >= step).sum(), steps[at] == step
            curve.append(curve[-1] + staying * (ends & defaults[at]).sum() / at_risk)
            staying *= 1 - (ends & (defaults | leaves)[at]).sum() / at_risk
        return curve[1:]

    draws = np.random.default_rng(0).integers(len(steps), size=(400, len(steps)))
    return np.quantile([estimate(at) for at in draws], [0.025, 0.975], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["tape", "two tables"])
def test_the_mortgages_give_the_curve_of_aalen_and_johansen(fresh_desk, public_data, form):
    panel = pd.read_csv(public_data / "mortgage_panel.csv.gz").sort_values(["id", "time"])
    names = {"id": "loan", "time": "month", "default_time": "default", "payoff_time": "prepaid"}
    panel = panel.drop(columns=["res_time", "recovery_res", "lgd_time", "status_time"])
    panel = panel.rename(columns=names).reset_index(drop=True)
    panel[["default", "prepaid"]] = panel.groupby(["loan", "month"])[
        ["default", "prepaid"]
    ].transform("max")
    tape = as_spans(panel, ~panel["loan"].duplicated())
    events = ["month", "default", "prepaid"]
    given = {"data": tape, "end": "end"}
    if form == "two tables":
        given = {
            "data": tape.drop(columns=[*events, "end"]),
            "performance": panel[["loan", *events]],
        }
    roles = {"group": "loan", "time": "month", "target": "default", "exit": "prepaid"}
    roles["keep"] = ["first_time", "hpi_time", "gdp_time", "uer_time"]
    result = credit_bench.run(
        **given, **roles, outcome="lifetime", horizon=12, models=["logit", "lightgbm"], trials=0
    )
    steps = (tape["end"].fillna(60) - tape["month"] + 1).to_numpy()
    low, high = aalen_johansen(steps, *(tape[["default", "prepaid"]] == 1).to_numpy().T, 12)
    for model in ("logit", "lightgbm"):
        curve = result.score(tape, model).filter(like="pd_").mean().to_numpy()
        assert ((low < curve) & (curve < high)).all(), (model, curve, low, high)
