"""The economy in a lifetime model, scenarios, and provisions."""

import json
import math
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from economies import ROLES, Economy, scenarios_from
from helpers import UNEXPLAINED, ask, cli, refused, results_of, setup_of
from mlflow.exceptions import MlflowException
from scipy.special import expit, logit
from tapes import as_spans

import credit_bench
from credit_bench import InputError
from credit_bench.commands.api_results import LoadedModel
from credit_bench.outcomes.expected_loss import Schedule, Shares
from credit_bench.outcomes.lifetime.outlook import Outlook
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.scoring.answers import read_rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WORLD = Economy(quarters=40)
HISTORY = WORLD.history(np.random.default_rng(0))
TODAY = HISTORY["unemployment"].iloc[-1]
SCENARIOS = scenarios_from(TODAY, 8)
QUICK = {"models": ["logit"], "trials": 0, "validation": {"folds": 2, "bootstrap": 100}}
SETTINGS = ROLES | QUICK | {"horizon": 6, "economy": "unemployment:up", "drop": "sentiment"}


def simulated(seed, loans, world=WORLD, history=HISTORY):
    rng = np.random.default_rng(seed)
    return world.panel(rng, world.loans(rng, loans), history)


def random_book(count=60):
    rng = np.random.default_rng(1)
    return WORLD.as_seen(WORLD.loans(rng, count).assign(quarter=40), HISTORY).assign(
        stage=rng.integers(1, 4, count),
        left=rng.integers(1, 15, count),
        balance=rng.uniform(100, 1000, count).round(),
        lgd=rng.uniform(0.1, 0.9, count).round(2),
        interest=rng.choice([0, 0.01, 0.03], count),
    )


PANEL, BOOK = simulated(0, 4000), random_book()
TERMS = {"loss_rate": "lgd", "amount": "balance", "term": "left", "stage": "stage"}


def model_of(panel, **settings):
    (result,) = results_of(panel, **SETTINGS | settings).values()
    return LoadedModel(result.model), result.details.economy


@pytest.fixture(scope="module")
def result(desk):
    PANEL.to_csv("panel.csv", index=False)
    return credit_bench.run(data="panel.csv", report=UNEXPLAINED, **SETTINGS)


@pytest.fixture(scope="module")
def uri(result):
    return result.promote()["uri"]


@pytest.fixture(scope="module")
def model(uri):
    return credit_bench.load_model(uri)


def command(uri, book=BOOK, scenarios=SCENARIOS):
    book.to_csv("book.csv", index=False)
    scenarios.to_csv("scenarios.csv", index=False)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in TERMS.items()]
    return ["score", "book.csv", f"--model={uri}", "--scenarios=scenarios.csv", *flags]


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_case_by_hand(horizon):
    """The hazards are 0.02 and 0.10. Half of a bullet loan of 1,000 is lost at a default."""
    score = np.repeat([[0.02, 0.1]] * 2, horizon, axis=1)
    steps = Outlook(LifetimePolicy(horizon=horizon), score).steps(3)
    shares = Shares.of(steps, Schedule(np.zeros(2), np.full(2, 3), "bullet"), horizon, np.r_[3, 1])
    assert 500 * shares.provided[0] == pytest.approx([26.599, 10], abs=5e-4)
    assert 500 * shares.past_horizon[0, 0] == pytest.approx(16.599 * (horizon == 1), abs=5e-4)


def by_a_loop(loan, default, leaving, path, repayment, age=0):
    """A loan's provision, and its part past the horizon. The hazards are of a steady economy."""
    if loan.stage == 3:
        return loan.lgd * loan.balance, 0
    owed, running, total, later = loan.balance, 1, 0, 0
    payment = loan.balance / sum((1 + loan.interest) ** -k for k in range(1, loan.left + 1))
    for step in range(loan.left if loan.stage == 2 else min(loan.left, 4)):
        own = slice(age + step, age + step + 1) if age + step < len(default) else slice(-4, None)
        hazard = expit(logit(default[own].mean()) + path[min(step, len(path) - 1)])
        loss = running * hazard * owed * loan.lgd / (1 + loan.interest) ** (step + 1)
        total, later = total + loss, later + loss * (age + step >= len(default))
        running *= (1 - hazard) * (1 - leaving[own].mean())
        paid = {"straight": loan.balance / loan.left, "annuity": payment - owed * loan.interest}
        owed -= paid.get(repayment, 0)
    return total, later


def looped(model, book, path, repayment):
    scorer = model._scorer
    (effect,), shifts = scorer.policy.response.effects, scorer.policy.response.step_shifts
    hazards = scorer.policy.hazards(scorer.score(read_rows(scorer, book)[0]))
    found = []
    for loan, default, leaving in zip(book.itertuples(), *hazards, strict=True):
        steady = expit(
            logit(default) + shifts + effect.of_level * (loan.unemployment - effect.mean)
        )
        changes = effect.effect * (np.array(path) - loan.unemployment)
        found.append(by_a_loop(loan, steady, leaving, changes, repayment, getattr(loan, "age", 0)))
    return np.transpose(found)


@pytest.mark.parametrize("repayment", ["straight", "annuity", "bullet"])
def test_provisions_equal_a_plain_loop(model, repayment):
    book = BOOK.set_axis(BOOK.index[::-1] + 100)
    found = model.score(
        book, scenarios=SCENARIOS, discount="interest", repayment=repayment, **TERMS
    )
    mean = np.zeros((2, len(book)))
    for name, own in SCENARIOS.groupby("scenario"):
        expected = looped(model, book, own["unemployment"], repayment)
        np.testing.assert_allclose(found[f"provision_{name}"], expected[0])
        mean += own["weight"].iloc[0] * expected
    np.testing.assert_allclose(found["provision"], mean[0])
    totals = found.attrs["provision"]
    assert [totals["total"], totals["past_horizon"]] == pytest.approx(mean.sum(axis=1))
    assert found.index.equals(book.index)
    is_within = (book["stage"] == 2) & (book["left"] <= 6)
    np.testing.assert_allclose(found["expected_loss"][is_within], found["provision"][is_within])


def test_the_command_prints_what_it_writes(uri, model):
    found = ask(*command(uri), "--out=s.csv")
    scored = pd.read_csv("s.csv")
    in_python = model.score("book.csv", scenarios="scenarios.csv", **TERMS)
    np.testing.assert_allclose(scored["provision"], in_python["provision"])
    provision = found["provision"]
    for by, parts in (("stage", BOOK["stage"]), ("grade", scored["grade"])):
        sums = {line[by]: line["provision"] for line in provision[f"by_{by}"]}
        assert sums == pytest.approx(scored["provision"].groupby(parts).sum().to_dict())
    for line in found["scenarios"]:
        for loss in ("expected_loss", "provision"):
            assert line[loss] == pytest.approx(scored[f"{loss}_{line['scenario']}"].sum())
    pds = scored[["pd_under_good", "pd_under_base", "pd_under_bad"]]
    assert (pds.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    np.testing.assert_allclose(scored["pd_6"], pds @ [0.2, 0.5, 0.3])
    assert scored["grade"].equals(model.score(BOOK)["grade"])
    assert f"The provision is {provision['total']:,.2f}." in cli(*command(uri), "--out=s.csv").out


def test_the_part_outside_the_economys_range(model):
    highest = HISTORY["unemployment"].max()
    path = {"unemployment": [highest, highest, highest + 1]}
    terms = {"loss_rate": 1, "stage": 2, "repayment": "bullet", "scenarios": path}
    found = model.score(BOOK, term=5, **terms)
    outside = (found["pd_5"] - found["pd_2"]).sum()
    assert found.attrs["provision"]["outside_range"] == pytest.approx(outside)


def test_a_panels_provision_is_that_of_its_last_period(model):
    terms = {"loss_rate": 0.5, "stage": 1, "term": 8}
    whole, last = (
        model.score(PANEL.query("quarter > 37"), **terms),
        model.score(PANEL, as_of=40, **terms),
    )
    assert whole.attrs["provision"]["total"] == pytest.approx(last["provision"].sum())
    assert last.index.equals(PANEL.query("quarter == 40").index)
    with pytest.raises(InputError, match="name today's period with --as-of"):
        model.score(PANEL.query("quarter > 37"), scenarios=SCENARIOS, **terms)


def test_a_loan_with_no_term_is_counted_apart_unless_it_is_in_default(model):
    book = BOOK[:3].assign(stage=["Stage 1", "s2", "3"], left=[4, 0, None])
    with pytest.warns(match="leaves out 1 loan"):
        found = model.score(book, **TERMS)
    assert list(found["provision"].isna()) == [False, True, False]
    assert found.attrs["provision"]["total"] == pytest.approx(found["provision"].sum())


def changed(frame, column, at, value):
    return frame.assign(**{column: frame[column].astype(object).mask(frame.index == at, value)})


BAD_INPUT = {
    "must add up to 1": {"scenarios": SCENARIOS.replace({"weight": {0.5: 0.4}})},
    "one weight": {"scenarios": changed(SCENARIOS, "weight", 2, 0.9)},
    "no column 'unemployment'": {"scenarios": SCENARIOS.rename(columns={"unemployment": "jobs"})},
    "'base' lacks step 3": {"scenarios": SCENARIOS.drop(10)},
    "has step 0 on line 2": {"scenarios": SCENARIOS.assign(step=SCENARIOS["step"] - 1)},
    "a blank on line 5": {"scenarios": changed(SCENARIOS, "unemployment", 3, None)},
    "same unit": {"scenarios": SCENARIOS.assign(unemployment=SCENARIOS["unemployment"] / 100)},
    "not its changes": {"scenarios": SCENARIOS.assign(unemployment=SCENARIOS["step"] / 2)},
    "jumps from": {"scenarios": changed(SCENARIOS, "unemployment", 3, -20)},
    "in one table": {"scenarios": SCENARIOS[:8].drop(columns=["scenario", "weight"])},
    "has the unit 'year'": {"book": BOOK.assign(left=BOOK["left"].astype(str) + " years")},
    "mostly below 0": {"book": BOOK.assign(lgd=-0.5)},
    "go on from one date": {"book": changed(BOOK, "unemployment", 5, 7)},
    "among the loans": {"book": BOOK.assign(unemployment="6%")},
    "the loans lack 'unemployment'": {"book": BOOK.drop(columns="unemployment")},
    "'POCI' on line 9": {"book": changed(BOOK, "stage", 7, "POCI")},
    "up to 100 years": {"book": BOOK.assign(left=9999)},
}


@pytest.mark.parametrize("cause", BAD_INPUT)
def test_bad_input_writes_nothing(uri, cause):
    assert cause in refused(*command(uri, **BAD_INPUT[cause]), "--out=none.csv")
    assert not Path("none.csv").exists()


def test_scenarios_as_a_spreadsheet_has_them(model):
    sheet = SCENARIOS.assign(weight=SCENARIOS["weight"].map("{:.0%}".format))
    sheet.loc[sheet["step"] > 1, ["scenario", "weight"]] = None
    sheet = changed(sheet, "scenario", 2, "GOOD ").rename(columns=str.title)
    sheet.to_csv("sheet.csv", index=False, sep=";", decimal=",")
    found, expected = (model.score(BOOK, scenarios=each) for each in ("sheet.csv", SCENARIOS))
    pd.testing.assert_frame_equal(found, expected)


def test_a_shock_is_taken_and_named(model):
    with pytest.raises(InputError, match="not its changes"):
        model.score(BOOK, scenarios={"unemployment": [0.5, 1.5, 3]})
    with pytest.warns(match="at step 1.*such a shock"):
        shocked = model.score(BOOK, scenarios={"unemployment": [TODAY + 5]})
    assert (shocked["pd"] > 2 * model.score(BOOK, scenarios={"unemployment": [TODAY]})["pd"]).any()


def test_a_rate_of_growth_may_pass_through_zero_but_not_come_as_a_fraction():
    def growth_of(frame):
        return frame.assign(growth=7 - frame["unemployment"]).drop(columns="unemployment")

    model, _ = model_of(growth_of(PANEL), economy="growth:down")
    paths = [[0.1, 0.1], [0.0, 0.0], [0.0, -2.0]]
    pds = [model.score(growth_of(BOOK), scenarios={"growth": each})["pd"].sum() for each in paths]
    assert pds[0] < pds[1] < pds[2]
    with pytest.raises(InputError, match="same unit"):
        model.score(growth_of(BOOK), scenarios={"growth": [-0.04]})


def test_with_a_status_the_first_step_is_the_next_period():
    """In a jagged economy, one period too early would show no effect at all."""
    jagged = HISTORY.assign(
        unemployment=np.random.default_rng(0).permutation(HISTORY["unemployment"])
    )
    panel = simulated(1, 4000, replace(WORLD, direct=0.25, through_strain=0), jagged)
    _, (effect,) = model_of(panel, event="status")
    assert effect.effect == pytest.approx(0.25, abs=0.07) and effect.finding == "shown"


def test_settings_that_do_not_go_together(uri, model):
    for settings, cause in [
        ({"stage": 1}, "goes with --loss-rate"),
        ({"stage": 1, "loss_rate": 1}, "Give --term"),
        (TERMS | {"repayment": "annuity"}, "Give --discount"),
        (TERMS | {"stage": 4}, "A stage is 1, 2 or 3"),
        (TERMS | {"age": 0}, "Remove --age"),
    ]:
        with pytest.raises(InputError, match=cause):
            model.score(BOOK, **settings)
    assert "would be lost" in refused(*command(uri), "--out=scenarios.csv")


def test_a_model_with_no_economy_takes_stages_but_no_scenarios():
    panel = PANEL[PANEL["loan"] < 1200].rename(columns={"quarter": "year_qtr"})
    model, _ = model_of(panel, time="year_qtr", economy={}, drop=["sentiment", "unemployment"])
    with pytest.raises(InputError, match="learnt from the economy"):
        model.score(BOOK, scenarios=SCENARIOS)
    terms = {"loss_rate": 1, "stage": 1, "term": 9, "repayment": "bullet"}
    with pytest.raises(InputError, match="--period month"):
        model.score(BOOK, **terms)
    found = model.score(BOOK, period="quarter", **terms)
    np.testing.assert_allclose(found["provision"], found["pd_4"])


def test_a_column_of_the_period_draws_a_question():
    settings = ROLES | {"horizon": 2}
    panel = PANEL.assign(
        rare=PANEL.index == 5, season=PANEL["quarter"].mod(2).map({0: "a", 1: "b"})
    )
    with pytest.raises(InputError, match="unemployment, sentiment, season are the same") as asked:
        setup_of(panel, **settings)
    for answer in asked.value.questions[0].answers:
        setup = setup_of(panel, **settings | {"drop": "season"} | answer.settings)
        assert ("unemployment" in setup.facts.features) == ("keep" in answer.settings)
    coded = panel["unemployment"].mask(panel["quarter"] == 3, -999)
    panel = panel.assign(jobs=100 - panel["unemployment"], coded=coded)
    for given, cause in [
        ({"economy": "unemployment"}, "the direction that is worse"),
        ({"economy": "unemployment:up,jobs:down"}, "move exactly together"),
        ({"economy": "coded:up"}, "'coded' is -999 in 3"),
        ({"economy": "strain:up"}, "the same for all loans of a period, but 'strain'"),
        (
            {"economy": "unemployment:up", "outcome": "default", "event": "within"},
            "is for lifetime PDs",
        ),
    ]:
        with pytest.raises(InputError, match=cause):
            setup_of(panel, **settings | given)


def test_the_run_and_the_report_say_what_it_does(result):
    (effect,) = result.economy.itertuples()
    assert effect.finding == "shown" and effect.low < WORLD.effect < effect.high
    said = "A rise of 1 in 'unemployment' raises a period's odds of default by"
    assert f"{said} {math.expm1(effect.effect):.1%}" in " ".join(cli("leaderboard").out.split())
    assert "unemployment" not in ask("leaderboard")["features"]
    observed, without, with_it = (each.y for each in result.charts["economy_periods"].data)
    assert np.std(np.subtract(observed, with_it)) < 0.8 * np.std(np.subtract(observed, without))
    assert observed[0] == pytest.approx(PANEL.query("quarter == 1")["default"].mean(), rel=1e-4)


def test_a_slow_cycle_shows_its_effect_within_a_short_horizon():
    """Two steps show hardly any change, but the level alone proves that the variable matters."""
    slow = HISTORY.assign(unemployment=6 + 2 * np.sin(HISTORY.index / 4))
    panel = simulated(1, 2500, replace(WORLD, direct=0.25, through_strain=0), slow)
    _, (effect,) = model_of(panel, horizon=2)
    assert effect.finding == "shown" and effect.low < 0.25 < effect.high


def test_what_cannot_be_learnt_has_no_effect():
    panel = PANEL[PANEL["loan"] < 1500]
    model, (effect,) = model_of(panel, as_of=8, horizon=2)
    assert (effect.finding, effect.effect) == ("too_few_periods", 0)
    with pytest.raises(InputError, match="No effect of unemployment could be learnt"):
        model.score(BOOK, scenarios=SCENARIOS)
    panel = panel.assign(still=2.0, line=panel["quarter"] / 10)
    _, effects = model_of(panel, economy="unemployment:down,still:up,line:up")
    assert [each.finding for each in effects] == ["wrong_sign", "no_movement", "no_movement"]
    assert not any(each.effect for each in effects)


def test_the_served_model_takes_scenarios(uri, model):
    served = mlflow.pyfunc.load_model(uri)
    found = served.predict(BOOK, {"scenarios": SCENARIOS.to_json(orient="records")})
    pd.testing.assert_frame_equal(found, model.score(BOOK, scenarios=SCENARIOS))
    one = served.predict(BOOK, {"scenarios": json.dumps({"unemployment": [TODAY]})})
    np.testing.assert_allclose(one["pd"], found["pd_under_base"])
    with pytest.raises(MlflowException, match="as JSON"):
        served.predict(BOOK, {"scenarios": "scenarios.csv"})


def slump(level=WORLD.level):
    """Later loans, while unemployment rises by four points."""
    world = replace(WORLD, quarters=12, level=level)
    history = HISTORY[:12].assign(unemployment=np.linspace(6, 10, 12).round(1))
    panel = simulated(2, 6000, world, history)
    return panel.assign(quarter=panel["quarter"] + 50, loan=panel["loan"] + 10_000)


def test_a_back_test_judges_the_model_and_not_the_forecast(uri, model):
    later = slump()
    found = credit_bench.backtest(later, model=uri)
    last = found["curve"][-1]
    assert found.light == "green" and last["mean_pd"] == pytest.approx(
        last["default_rate"], rel=0.1
    )
    plain = model.score(later.query("quarter <= 57"))["pd"].mean()
    # The back-test weights the starts that stay in view, as it does for the observed rate.
    assert last["without_economy"] == pytest.approx(plain, rel=0.002)
    assert plain < 0.9 * last["default_rate"]
    share = (last["mean_pd"] - plain) / (last["default_rate"] - plain)
    assert (
        found["economy_explains"] == pytest.approx(share, abs=0.03)
        and "of the miss" in found.summary
    )
    with pytest.raises(InputError, match="the file lacks 'unemployment'"):
        credit_bench.backtest(later.drop(columns="unemployment"), model=uri)


@pytest.mark.slow
def test_a_back_test_makes_up_no_economy(uri):
    later = slump()
    blank = later["unemployment"].mask(later["quarter"].isin([52, *range(57, 62)]))
    found = credit_bench.backtest(later.assign(unemployment=blank), model=uri)
    assert found.light == "green" and "lacks the economy of 57, 58" in str(found["notes"])
    assert "The economy of 52" in str(found["notes"])
    rebased = later["unemployment"] * np.where(later["quarter"] > 56, 2, 1)
    assert "jumps from" in str(
        credit_bench.backtest(later.assign(unemployment=rebased), model=uri).warnings
    )


@pytest.mark.slow
def test_a_long_run_level_counts_no_bad_year_twice(uri, model):
    version = credit_bench.load_model(
        credit_bench.calibrate(uri, long_run_rate=0.3, name="long")["uri"]
    )
    assert version.score(BOOK)["pd"].mean() > 2 * model.score(BOOK)["pd"].mean()
    np.testing.assert_allclose(
        *(each.score(BOOK, scenarios=SCENARIOS)["pd"] for each in (version, model))
    )
    worse = slump(WORLD.level + 0.6)
    version = credit_bench.calibrate(uri, worse, long_run_rate="auto", name="long")
    assert version["shift_in_economy"] == pytest.approx(0.6, abs=0.12)


@pytest.mark.slow
def test_a_new_level_leaves_the_slump_to_the_economy(uri):
    assert abs(credit_bench.calibrate(uri, slump(), name="right")["shift"]) < 0.12
    worse = slump(WORLD.level + 0.6)
    assert credit_bench.backtest(worse, model=uri).advice == "recalibrate"
    version = credit_bench.calibrate(uri, worse, name="worse", floor=0.05)
    assert version["shift"] == pytest.approx(0.6, abs=0.12)
    found = credit_bench.load_model(version["uri"]).score(BOOK, scenarios=SCENARIOS)
    assert found["pd_under_good"].min() == pytest.approx(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logit", "lightgbm"])
def test_each_scenarios_loss_is_near_the_truth(name):
    """The economy acts directly, and a feature nearly gives the period away."""
    world = Economy(shows_the_period=True)
    history = world.history(np.random.default_rng(3))
    model, (effect,) = model_of(simulated(3, 30_000, world, history), models=[name], horizon=8)
    assert effect.effect == pytest.approx(world.effect, rel=0.15)
    loans = world.loans(np.random.default_rng(2), 3000).assign(quarter=60)
    scenarios = scenarios_from(history["unemployment"].iloc[-1], 12)
    terms = {"loss_rate": 1, "term": 12, "repayment": "bullet", "scenarios": scenarios}
    found = model.score(world.as_seen(loans, history), **terms)
    for scenario, path in scenarios.groupby("scenario")["unemployment"]:
        truth = world.true_pds(loans, path)[:, -1].sum()
        assert found[f"provision_{scenario}"].sum() == pytest.approx(truth, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["tape", "two tables"])
def test_an_older_loan_goes_on_from_its_age(form):
    panel = simulated(3, 12_000).rename(columns={"quarter": "month"})
    tape = as_spans(panel, ~panel["loan"].duplicated()).rename(columns={"month": "quarter"})
    settings = {"end": "end"}
    if form == "two tables":
        of_periods = ["month", "default", "prepaid", "unemployment"]
        settings = {"performance": panel[["loan", *of_periods]], "time": "month"}
        settings |= {"period": "quarter", "drop": []}
        tape = tape[["loan", "risk", "strain"]]
    model, (effect,) = model_of(tape, **settings)
    assert effect.low < WORLD.effect < effect.high
    with pytest.raises(InputError, match="--age 0"):
        model.score(BOOK, **TERMS)
    if form == "two tables":
        with pytest.raises(InputError, match="4 periods in a year"):
            model.score(BOOK, age=0, period="month", **TERMS)
    book = BOOK.assign(age=BOOK.index % 9, unemployment=5 + BOOK.index % 3)
    terms = TERMS | {"discount": "interest", "age": "age"}
    found = model.score(book, scenarios={"unemployment": [7, 8]}, **terms)
    np.testing.assert_allclose(found["provision"], looped(model, book, [7, 8], "straight")[0])
    with pytest.raises(InputError, match="loans of all ages have the same"):
        model.score(book.assign(unemployment=7), scenarios={"unemployment": [7, 8]}, **terms)


@pytest.mark.slow
def test_nothing_is_learnt_from_the_holdouts_economy_or_defaults():
    panel = PANEL.assign(late=PANEL["quarter"] > 32)
    settings = {"validation": {"scheme": "out_of_time", "folds": 2}, "holdout_column": "late"}
    other = panel.copy()
    other.loc[panel["late"], "unemployment"] += 3
    swapped = panel.loc[panel["late"], ["prepaid", "default"]].to_numpy()
    other.loc[panel["late"], ["default", "prepaid"]] = swapped
    ours, theirs = (model_of(each, **settings)[0] for each in (panel, other))
    pds = [each.score(BOOK, scenarios=SCENARIOS)["pd"] for each in (ours, theirs)]
    np.testing.assert_allclose(*pds, atol=1e-10)


@pytest.mark.slow
def test_a_refit_keeps_the_economy(result):
    refitted = credit_bench.load_model(result.promote(name="refitted", refit=True)["uri"])
    ours, theirs = (each.score(BOOK, scenarios=SCENARIOS) for each in (refitted, result))
    assert ours["pd_under_bad"].mean() == pytest.approx(theirs["pd_under_bad"].mean(), rel=0.1)
