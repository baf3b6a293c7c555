"""A later file is read as the model's own table was."""

import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, logistic_labels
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
    settings |= {"features": {"rules": ["age >= 0"]}, "models": ["logit"], "metric": "lgd"}
    credit_bench.run(data=loans(0), **settings).promote()
    later = loans(1)
    counted = later[later["age"] >= 0]
    challenger = credit_bench.run(data=loans(2), **settings)
    gate = challenger.promote(data=later, force=True)["comparison"]
    is_accepted = challenger.score(counted)["decision"] != "decline"
    lost = (counted["loan"] * counted["bad"])[is_accepted].sum()
    assert (gate["rows"], gate["challenger"]) == (len(counted), lost)
    tested = credit_bench.backtest(later, model="models:/pd@champion")["overall"]
    assert (tested["rows"], tested["defaults"]) == (len(counted), counted["bad"].sum())
    version = credit_bench.calibrate("models:/pd@champion", later)["uri"]
    pds = credit_bench.load_model(version).score(counted)["pd"]
    assert pds.mean() == pytest.approx(counted["bad"].mean(), rel=1e-3)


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
