"""A later file is read as the model's own table was."""

import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, logistic_labels, monthly
from loans import LOSS_ROLES, workouts

import credit_bench
from credit_bench import InputError

QUICK = {"report": UNEXPLAINED, "quiet": True, "validation": {"bootstrap": 100}}


def loans(seed, rows=2000):
    """Some loans are of 98, which is a code in `dpd`. Those with a negative age break a rule."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"debt": rng.normal(size=rows), "age": rng.normal(1, 1, rows)})
    frame = frame.assign(dpd=rng.choice([0, 5, 30, 98], rows), loan=rng.choice([50, 98], rows))
    return frame.assign(bad=logistic_labels(frame["debt"] - 2, rng))


def test_amounts_and_rules_are_the_same_in_the_gate_the_back_test_and_calibrate(desk):
    settings = QUICK | {"target": "bad", "amount": "loan", "special": {"dpd": [98]}, "name": "pd"}
    settings |= {
        "features": {"rules": ["age >= 0"]},
        "models": ["logit"],
        "metric": "lgd",
        "drop": "loan",
    }
    credit_bench.run(data=loans(0), **settings).promote()
    later = loans(1)
    counted = later[later["age"] >= 0]
    challenger = credit_bench.run(data=loans(2), **settings)
    gate, doubled = (
        challenger.promote(data=table)["comparison"]
        for table in (later, later.assign(loan=2 * later["loan"]))
    )
    assert (gate["rows"], 2 * gate["champion"]) == (len(counted), doubled["champion"])
    tested = credit_bench.backtest(later, model="models:/pd@champion")["overall"]
    assert (tested["rows"], tested["defaults"]) == (len(counted), counted["bad"].sum())
    version = credit_bench.calibrate("models:/pd@champion", later)["uri"]
    pds = credit_bench.load_model(version).score(counted)["pd"]
    assert pds.mean() == pytest.approx(counted["bad"].mean(), rel=1e-3)


def test_a_label_that_the_model_never_saw_is_asked_about(desk):
    def labelled(seed):
        table = loans(seed)
        return table.assign(
            bad=np.where(table["bad"], "gone", np.where(table["age"] > 2, "sold", "ok"))
        )

    labels = {"target": "bad", "positive": "gone", "negative": "ok"}
    result = credit_bench.run(data=labelled(0), models=["logit"], name="words", **labels, **QUICK)
    uri, later = result.promote()["uri"], labelled(1)
    defaults = credit_bench.backtest(later, model=uri)["overall"]["defaults"]
    renamed = later.assign(
        bad=later["bad"].mask((later["bad"] == "gone") & (later["dpd"] > 0), "abgang")
    )
    with pytest.raises(InputError, match="--positive gone,abgang --negative ok") as stopped:
        credit_bench.calibrate(uri, renamed)
    answer = stopped.value.questions[0].answers[0].settings
    assert credit_bench.backtest(renamed, model=uri, **answer)["overall"]["defaults"] == defaults


@pytest.mark.slow
def test_the_gate_takes_a_snapshot_whose_outcomes_are_said_to_be_complete(desk):
    settings = QUICK | {"target": "bad", "time": "month", "horizon": 3, "name": "ahead"}
    table = loans(0).assign(month=np.arange(2000) % 12)
    credit_bench.run(data=table, models=["logit"], **settings).promote()
    challenger = credit_bench.run(data=table, models=["lda"], **settings)
    snapshot = loans(1).assign(month=30)
    assert "--outcomes-until" in challenger.promote(data=snapshot)["reason"]
    assert challenger.promote(data=snapshot, outcomes_until=30)["comparison"]["rows"] == 2000


@pytest.mark.slow
def test_the_gate_takes_a_horizon_of_one_as_an_answer(desk):
    settings = QUICK | {"target": "bad", "group": "firm", "time": "month", "name": "runs"}
    own = monthly(1500).drop_duplicates("firm")
    credit_bench.run(data=own, models=["logit"], **settings).promote()
    challenger = credit_bench.run(data=own, models=["lda"], **settings)
    later = monthly(seed=1).assign(firm=lambda rows: "new " + rows["firm"])
    with pytest.raises(InputError, match="come in runs"):
        challenger.promote(data=later)
    assert challenger.promote(data=later, horizon=1)["comparison"]["rows"] == len(later)


def test_a_later_file_of_small_losses_keeps_the_models_unit_and_codes(desk):
    def in_percent(seed, share):
        table = workouts(np.random.default_rng(seed), 1000).drop(columns="truth")
        table["lost"] = (100 * share * table["lost"]).mask(table.index % 10 == 0, -99)
        return table

    own, later = in_percent(0, 1), in_percent(1, 0.02)
    result = credit_bench.run(
        data=own, models=["linear"], special={"lost": [-99]}, **LOSS_ROLES, **QUICK
    )
    assert result.predictions()["y"].min() == 0
    uri = result.promote(name="loss")["uri"]
    realised = credit_bench.backtest(later, model=uri)["overall"]["realised"]
    assert realised == pytest.approx(later.loc[later["lost"] >= 0, "lost"].mean() / 100)
    with pytest.raises(InputError, match="were percentages"):
        credit_bench.backtest(in_percent(1, 0.01), model=uri)
