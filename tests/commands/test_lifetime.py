"""Labels from a panel, lifetime PDs and the expected loss."""

from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import ask, cli, refused, results_of, setup_of
from loans import LOSS_ROLES, PANEL_ROLES, lives, true_pds, workouts
from sklearn.metrics import roc_auc_score

import credit_bench
from credit_bench import InputError
from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.windows import follow_loans
from credit_bench.metrics import survival
from credit_bench.outcomes.default.outcome import default_within_horizon

PANEL = lives(np.random.default_rng(0), 3000, 24)
LATER = lives(np.random.default_rng(1), 2000, 12).assign(month=lambda each: each["month"] + 50)
MODELS = ["logit", "scorecard", "lightgbm", "blend"]
LIFETIME = PANEL_ROLES | {"outcome": "lifetime", "horizon": 4}
FEW = {"validation": {"folds": 3, "bootstrap": 100}}


def followed(loans, event, has_exits=True):
    """Each loan is a line of periods: . is good, D a default, X an exit, and a space a gap."""
    cells = [
        (firm, time, mark)
        for firm, line in enumerate(loans)
        for time, mark in enumerate(line)
        if mark != " "
    ]
    rows = pd.DataFrame(cells, columns=["firm", "time", "mark"]).sample(frac=1, random_state=0)
    rows = rows.assign(period_number=rows["time"], y=(rows["mark"] == "D") * 1, is_known=True)
    rows = rows.assign(is_blank=False, is_used=True, is_closed=True)
    if has_exits:
        rows["exit"] = rows["mark"] == "X"
    data = Data(group="g", time="t", horizon=3, event=event)
    spells = follow_loans(rows, data, Findings())
    rows = rows.assign(is_used=spells.is_start, life=spells.life, room=spells.room)
    default_within_horizon(rows, data, Findings())
    marks = rows["y"].map({-1: "?", 0: "0", 1: "1"}).sort_index()
    return ["".join(marks[rows["firm"].sort_index() == firm]) for firm in range(len(loans))]


def test_a_default_within_the_horizon():
    loans = ["........", "....D..", "..X", "....", "     ..D", ".  .D"]
    assert followed(loans, "within") == ["000000??", "00111??", "000", "00??", "1??", "011"]
    assert followed(loans, "within", has_exits=False)[3] == "0000"


def test_a_status_looks_at_the_next_rows_and_may_be_cured():
    loans = ["........", "....DD..", ".D.....D", "..X", "...."]
    assert followed(loans, "status") == ["00000???", "0111????", "1?001???", "000", "0???"]


def test_repeated_rows_keep_their_default():
    rows = pd.DataFrame({"firm": 0, "time": [0, 1, 1, 2], "y": [0, 1, 0, 0], "is_known": True})
    spells = follow_loans(
        rows.assign(period_number=rows["time"], is_blank=False, is_closed=True),
        Data(group="g", time="t", horizon=2),
        Findings(),
    )
    assert list(spells.is_start) == [True, False, True, False]
    assert list(spells.life[[0, 2]]) == [21, 11]


def test_the_case_by_hand():
    """Of the loans at risk, 2% default and 10% leave in each step."""
    assert survival.pd_curves(np.full(3, 0.02), np.full(3, 0.1 / 0.98))[-1] == pytest.approx(
        0.053088, abs=1e-6
    )
    assert survival.pd_curves(np.full(3, 0.02), np.zeros(3))[-1] == pytest.approx(0.058808)


def test_the_observed_curve_equals_lifelines(reference):
    spells, expected = reference("spells.csv"), reference("spells.json")["aalen_johansen"]
    y = survival.label_of(spells["steps"].to_numpy(), spells["state"].to_numpy())
    weighted = [
        np.average(flags, weights=weights)
        for flags, weights in (survival.defaults_by(y, step) for step in range(1, 7))
    ]
    np.testing.assert_allclose(weighted, expected, atol=1e-9)


def test_early_starts_never_stand_for_late_ones():
    """A tenth of the first period's loans default. Half of the second's do, in one step."""
    y = np.r_[[11] * 5, [21] * 5, [20] * 90, [11] * 50, [10] * 50]
    period = np.repeat([0, 1], 100)
    flags, stands_for = survival.defaults_by(y, 2, period=period)
    assert np.average(flags, weights=stands_for) == 0.1 and not stands_for[100:].any()
    flags, stands_for = survival.defaults_by(y, 1, period=period)
    assert np.average(flags, weights=stands_for) == 55 / 200


def test_with_a_status_the_exits_of_the_last_period_close_no_window():
    rows = pd.DataFrame({"firm": [0, 0, 1, 1], "time": [0, 1, 0, 1], "y": 0, "is_known": True})
    rows = rows.assign(period_number=rows["time"], is_blank=False, exit=[False, True, False, False])
    spells = follow_loans(rows, Data(group="g", time="t", horizon=2, event="status"), Findings())
    assert list(spells.life) == [10, 0, 10, 0]


@pytest.fixture(scope="module")
def result(desk):
    PANEL.to_csv("panel.csv", index=False)
    LATER.to_csv("later.csv", index=False)
    return credit_bench.run(data="panel.csv", models=MODELS, trials=0, **FEW, **LIFETIME)


@pytest.mark.parametrize("name", MODELS)
def test_the_served_curve_is_near_the_truth(result, name):
    served = result.score(LATER, name, reasons=1)
    np.testing.assert_allclose(
        served.filter(like="pd_").mean(), true_pds(LATER, 4).mean(axis=0), rtol=0.07
    )
    assert served["pd"].equals(served["pd_4"]) and (
        served.filter(like="pd_").diff(axis=1).iloc[:, 1:] > 0
    ).all(axis=None)
    assert served["reason_1"][LATER["risk"] > 1.5].str.startswith("risk is high").all()


def test_the_report_and_the_audit(result):
    result.report("report.html")
    page = Path("report.html").read_text()
    assert "ignored prepayment" in page and "could not be drawn" not in page
    assert "The first step by decile" in page
    assert "prepaid" not in ask("leaderboard")["features"]
    flags = [f"--{key}={value}" for key, value in LIFETIME.items()]
    assert (
        ask("profile", "panel.csv", *flags, "--out=profile.html")["variables"][0]["variable"]
        == "risk"
    )


@pytest.mark.slow
def test_a_horizon_of_one_is_the_default_flag(desk):
    settings = PANEL_ROLES | {"models": ["logit"], "data": PANEL, "report": {"explain": []}} | FEW
    one = credit_bench.run(**settings, outcome="lifetime", horizon=1, name="one")
    flag = credit_bench.run(**settings | {"exit": None}, drop=["prepaid"], name="flag")
    np.testing.assert_allclose(one.predictions()["pd"], flag.predictions()["pd"], rtol=0.01)
    held = one.predictions().query("fold == -1")
    assert one.leaderboard["holdout_auc"][0] == pytest.approx(
        roc_auc_score(held["y"] == 11, held["pd"])
    )


@pytest.mark.slow
def test_the_gate_serving_and_the_back_test(result):
    uri = result.promote("logit")["uri"]
    assert result.promote("lightgbm", data="later.csv")["comparison"]["rows"] == len(LATER)
    served = mlflow.pyfunc.load_model(uri).predict(LATER.head())
    assert list(served) == ["pd", "grade", "pd_1", "pd_2", "pd_3", "pd_4", "notes"]
    found = credit_bench.backtest(LATER, model=uri, out="backtest.html")
    assert found.light == "green" and [point["step"] for point in found["curve"]] == [1, 2, 3, 4]
    worse = lives(np.random.default_rng(2), 2000, 12, level=2).assign(
        month=lambda each: each["month"] + 50
    )
    assert credit_bench.backtest(worse, model=uri).advice == "recalibrate"
    with pytest.warns(match="up to that step"):
        assert credit_bench.backtest(worse, model=uri, outcomes_until="52").light == "red"
    assert "credit-bench score" in refused("export", "--model", uri, "--out=q.sql")


@pytest.mark.slow
def test_a_built_label_is_built_again_for_the_back_test(result):
    built = credit_bench.run(
        data=PANEL, models=["logit"], event="within", horizon=4, name="built", **FEW, **PANEL_ROLES
    )
    assert built.score(LATER)["pd"].mean() == pytest.approx(
        true_pds(LATER, 4)[:, -1].mean(), rel=0.07
    )
    uri = built.promote()["uri"]
    found = credit_bench.backtest(LATER, model=uri)
    first = LATER[LATER["month"] == 51]["loan"]
    seen = LATER[LATER["loan"].isin(first) & (LATER["month"] <= 54)]["default"].sum()
    # A few loans are lost to view, and the others stand for them.
    assert seen < found["periods"][0]["defaults"] < 1.02 * seen
    assert found.light == "green" and found["periods"][-1]["defaults"] is None


def test_the_expected_loss(result):
    book = (
        LATER.drop_duplicates("loan")
        .head(300)
        .reset_index(drop=True)
        .assign(
            left=np.arange(300) % 7, share="40%", ltv=0.5, income=0, region="North", exposure=1e5
        )
    )
    book.to_csv("book.csv", index=False)
    model = f"--model=runs:/{result.leaderboard['run_id'][0]}/model"
    found = ask(
        "score",
        "book.csv",
        model,
        "--out=s.csv",
        "--loss-rate=share",
        "--discount=0.01",
        "--term=left",
    )
    scored = pd.read_csv("s.csv")
    expected = []
    for (_, answer), (_, loan) in zip(scored.iterrows(), book.iterrows(), strict=True):
        pds = [0, *answer.filter(like="pd_")]
        steps = range(1, min(loan["left"], 4) + 1)
        expected.append(
            sum(
                (pds[h] - pds[h - 1])
                * 0.4
                * loan["balance"]
                * (1 - (h - 1) / loan["left"])
                / 1.01**h
                for h in steps
            )
        )
    np.testing.assert_allclose(scored["expected_loss"], expected)
    assert sum(line["expected_loss"] for line in found["expected_loss"]) == pytest.approx(
        sum(expected)
    )
    assert "passes the model's horizon" in str(found["warnings"])
    losses = credit_bench.run(
        data=workouts(np.random.default_rng(0), 800).drop(columns="truth"),
        models=["linear"],
        **LOSS_ROLES,
    )
    assert (
        "Total"
        in cli(
            "score", "book.csv", model, "--out=s.csv", "--loss-rate", losses.promote()["uri"]
        ).out
    )
    expected = scored["pd"] * book["balance"] * losses.score(book)["loss_rate"]
    np.testing.assert_allclose(pd.read_csv("s.csv")["expected_loss"], expected)
    assert "5% is 0.05" in refused("score", "book.csv", model, "--out=s.csv", "--loss-rate=45")
    ask("score", "book.csv", model, "--out=s.csv", "--loss-rate=45%")
    expected = scored["pd"] * book["balance"] * 0.45
    np.testing.assert_allclose(pd.read_csv("s.csv")["expected_loss"], expected)
    book.assign(region=["Atlantis", *book["region"][1:]]).to_csv("odd.csv", index=False)
    ask("score", "odd.csv", model, "--out=s.csv", "--loss-rate", losses.promote()["uri"])
    notes = pd.read_csv("s.csv")["notes"].fillna("")
    assert list(notes.index[notes.str.contains("For the loss rate: region")]) == [0]


@pytest.mark.parametrize("settings", [{"outcome": "lifetime"}, {"event": "within"}])
def test_a_horizon_longer_than_the_panel(settings):
    with pytest.raises(InputError, match="Lower it to --horizon 24"):
        setup_of(PANEL, horizon=30, **PANEL_ROLES, **settings)
    with pytest.raises(InputError, match="Give --horizon"):
        setup_of(PANEL, **PANEL_ROLES, **settings)


@pytest.mark.slow
def test_out_of_time_nothing_has_seen_a_later_period():
    """From a fold's first period on, every loan's fate changes. Its predictions must not."""
    panel = lives(np.random.default_rng(3), 700, 36)
    settings = LIFETIME | {"models": ["logit", "lightgbm", "blend"], "trials": 2}
    settings |= {"validation": {"scheme": "out_of_time", "folds": 3}, "holdout_column": "late"}
    panel["late"] = panel["month"] > 28
    before = results_of(panel, **settings)
    for fold in (-1, 1):
        rows = before["logit"].predictions.query(f"fold == {fold}")["row"]
        is_later = (panel["month"] >= panel["month"][rows].min()).to_numpy()
        swapped = panel.copy()
        swapped.loc[is_later, ["default", "prepaid"]] = panel.loc[
            is_later, ["prepaid", "default"]
        ].to_numpy()
        after = results_of(swapped, **settings)
        for name in settings["models"]:
            pds = [
                each[name].predictions.query(f"fold == {fold}")["pd"] for each in (before, after)
            ]
            np.testing.assert_allclose(*pds, atol=1e-12, err_msg=f"{name} in fold {fold}")


@pytest.mark.slow
def test_the_gate_knows_one_outcome_under_two_schemes_and_tells_others_apart(desk):
    """Out of time, the stored labels are cut where the training periods end."""
    panel = lives(np.random.default_rng(4), 1200, 24)
    quick = {"models": ["logit"], "name": "schemes", "report": {"explain": []}} | FEW

    def challenge(table, **settings):
        result = credit_bench.run(data=table, **quick | LIFETIME | settings)
        return result.promote(data=LATER)["comparison"]

    challenge(panel, validation={"scheme": "out_of_time", "folds": 2, "bootstrap": 100})
    assert challenge(panel)["rows"] == len(LATER)
    assert "looks ahead 2 periods" in challenge(panel, horizon=2)["summary"]
    flag = challenge(panel, outcome="default", event="within")
    assert flag["better"] is None and "lifetime PDs for the champion" in flag["summary"]
