"""Each firm's change since its previous period, in training and by every route to a score."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import UNEXPLAINED, ask, logistic_labels, refused, results_of
from pytest import approx

import credit_bench
from credit_bench import InputError
from credit_bench.data.history import FIRST_OBSERVATION
from credit_bench.files import text

ROLES = {"target": "bad", "group": "firm", "time": "month"}
FLAGS = [f"--{role}={name}" for role, name in ROLES.items()]
# No test here is about the search, the workers or an interval's width.
QUICK = {"models": ["logit"], "trials": 0, "jobs": 1, "validation": {"bootstrap": 100}}
pytestmark = pytest.mark.usefixtures("desk")


def loans(firms=700, seed=0):
    """Six months across a new year.

    The risk lies in how the balance moved, and not in its level.
    """
    rng = np.random.default_rng(seed)
    growth = rng.normal(0, 0.2, (firms, 6))
    frame = pd.DataFrame(
        {
            "firm": np.repeat([f"F{seed}-{k}" for k in range(firms)], 6),
            "month": np.tile([202010, 202011, 202012, 202101, 202102, 202103], firms),
            "balance": np.exp(rng.normal(8, 1.5, (firms, 1)) + growth.cumsum(axis=1))
            .ravel()
            .round(2),
            "usage": rng.random(6 * firms).round(3),
        }
    )
    return frame.assign(bad=logistic_labels(7 * growth.ravel() - 3, rng))


BOOK = loans()


def dataset_of(frame, **settings):
    return results_of(frame, only_setup=True, **(ROLES | {"history": True} | settings)).dataset


@pytest.fixture(scope="module")
def result(desk):
    BOOK.to_csv("book.csv", index=False)
    return credit_bench.run(data="book.csv", history=True, quiet=True, **QUICK, **ROLES)


def test_changes_are_those_of_adjacent_periods_whatever_is_set_aside():
    frame = BOOK.drop(index=8).assign(weight=1)
    frame.loc[1, "weight"] = 0
    frame.loc[3, "bad"] = np.nan
    frame.loc[4, "balance"] = 0
    dataset = dataset_of(frame.sample(frac=1, random_state=0), weight="weight")
    assert dataset.schema.names == ["balance", "usage", "balance_change", "usage_change"]
    before = frame.groupby("firm")[["balance", "usage"]].shift().drop(index=9).reindex(frame.index)
    expected = frame.assign(
        a=frame["balance"] / before["balance"] - 1, b=frame["usage"] - before["usage"]
    )
    expected.loc[5, "a"] = 1
    order = frame.sample(frac=1, random_state=0).index.drop([1, 3])
    assert dataset.x[:, 2:] == approx(expected.loc[order, ["a", "b"]].to_numpy(), nan_ok=True)


def test_later_rows_and_labels_change_no_earlier_feature_or_pd(result):
    later = BOOK["month"] > 202012
    changed = BOOK.assign(balance=BOOK["balance"].mask(later, 5.0), bad=1 - BOOK["bad"])
    assert dataset_of(changed, positive="1").x[~later] == approx(
        dataset_of(BOOK).x[~later], nan_ok=True
    )
    before, after = (result.score(frame)["pd"] for frame in (BOOK, changed))
    assert before[~later].equals(after[~later]) and (before[later] != after[later]).mean() > 0.9


def test_every_route_and_row_order_gives_the_pds_of_the_benchmark(result, monkeypatch):
    held = result.predictions().query("fold == -1").set_index("row")["pd"]
    shuffled = BOOK.sample(frac=1, random_state=1)
    as_dates = pd.to_datetime(shuffled["month"].astype(str), format="%Y%m").dt.strftime("28/%m/%Y")
    shuffled.assign(month=as_dates).to_csv("shuffled.csv", index=False)
    uri = f"runs:/{result.leaderboard['run_id'][0]}/model"
    monkeypatch.setattr(text, "BLOCK", 20_000)  # so that a row's previous one is in another chunk
    printed = ask("score", "shuffled.csv", "--model", uri, "--out=scores.parquet")
    by_command = pd.read_parquet("scores.parquet").set_axis(shuffled.index)
    assert printed["warnings"] == []
    for answer in (
        by_command,
        result.score(shuffled),
        mlflow.pyfunc.load_model(uri).predict(shuffled),
    ):
        assert answer["pd"][held.index].to_numpy() == approx(held.to_numpy(), abs=1e-12)
        assert ((answer["notes"] == FIRST_OBSERVATION) == (shuffled["month"] == 202010)).all()


def test_a_file_without_any_history_draws_a_warning(result):
    first = BOOK[BOOK["month"] == 202010]
    with pytest.warns(UserWarning, match="No row has its previous month"):
        alone = result.score(first.drop(columns=["firm", "month"]))
    assert alone["pd"].equals(result.score(BOOK)["pd"][first.index])


def test_reasons_say_that_a_variable_rose(result):
    rows = {
        "firm": ["A", "A"],
        "month": [202105, 202106],
        "balance": [1000, 1500],
        "usage": [0.5, 0.5],
    }
    assert result.score(rows, reasons=1)["reason_1"][1] == "balance rose by 50%"
    assert "ale_2" in result.charts


@pytest.mark.slow
def test_the_gate_gives_each_model_its_own_history(result):
    plain = credit_bench.run(data="book.csv", report=UNEXPLAINED, quiet=True, **QUICK, **ROLES)
    hints = [each for each in plain._benchmark.facts.audit if "--history" in each.message]
    assert len(hints) == 1
    with pytest.warns(match="beat chance"):
        plain.promote(force=True)
    comparison = result.promote(data=loans(400, seed=1))["comparison"]
    assert comparison["better"] and comparison["challenger"] > 0.75 > 0.6 > comparison["champion"]


def test_a_constraint_binds_the_change_too():
    features = {"history": ["balance"], "monotone": {"balance": "increasing"}}
    setup = results_of(BOOK, only_setup=True, features=features, **ROLES)
    assert setup.recipe.directions == [1, 0, 1]


def test_rows_that_were_sampled_by_their_outcome_are_refused():
    fails = BOOK.groupby("firm")["bad"].transform("max") == 1
    sample = BOOK[fails | (np.random.default_rng(0).random(len(BOOK)) < 0.5)]
    sample = sample.assign(bad=fails.astype(int))
    with pytest.raises(InputError, match="the history gives the label away"):
        dataset_of(sample, positive="1", event="row")
    assert dataset_of(BOOK).findings.messages("warning") == []


def test_bad_input_is_refused_before_any_fit():
    pd.concat([BOOK, BOOK.iloc[[20, 7]]]).to_csv("twice.csv", index=False)
    said = refused("run", "--data=twice.csv", *FLAGS, "--history")
    assert "line 4,202 has the 'firm' and the period of line 22" in said
    assert "--group and --time" in refused("run", "--data=twice.csv", *FLAGS[:2], "--history")
