"""Protected groups and swap sets, against fairlearn and counts by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, false_positive_rate, selection_rate
from helpers import ask, cli, logistic_labels, refused, setup_of
from pytest import approx
from sklearn.metrics import roc_auc_score

import credit_bench
from credit_bench.judging.groups import GroupComparison, swap_sets


def people(rows=4000):
    rng = np.random.default_rng(0)
    sex = rng.choice(["man", "woman", "other"], rows, p=[0.59, 0.405, 0.005])
    frame = pd.DataFrame(
        {"sex": sex, "age": rng.integers(18, 80, rows), "debt": rng.normal(size=rows)}
    )
    frame["hours"] = rng.normal(size=rows) - 1.2 * (sex == "woman")
    frame["loan"] = rng.lognormal(8, 0.5, rows).round()
    frame["old_pd"] = 1 / (1 + np.exp(2.5 - frame["debt"]))
    return frame.assign(bad=logistic_labels(frame["debt"] - frame["hours"] - 3, rng))


PEOPLE = people()


@pytest.fixture(scope="module")
def document(desk):
    PEOPLE.to_csv("people.csv", index=False)
    Path("quick.yaml").write_text("report: {explain: []}\nvalidation: {bootstrap: 200}")
    flags = ["--protected=SEX,age", "--bands=age=30,60", "--incumbent=old_pd", "--amount=loan"]
    return ask(
        "run",
        "quick.yaml",
        "--data=people.csv",
        "--target=bad",
        "--models=logit,lda",
        "--jobs=1",
        *flags,
    )


def holdout(document, model):
    held = credit_bench.load_run(document["run_id"]).predictions(model).query("fold == -1")
    return held.join(PEOPLE, on="row").reset_index(drop=True)


def test_group_rates_are_those_of_fairlearn(document):
    rows = holdout(document, "logit")
    rates = MetricFrame(
        metrics={"declined": selection_rate, "good": false_positive_rate},
        y_true=rows["y"],
        y_pred=rows["declined"].astype(int),
        sensitive_features=rows["sex"],
    ).by_group
    lines = pd.DataFrame(document["fairness"]).query("model == 'logit'").set_index("group")
    woman, approved = lines.loc["woman"], 1 - rates["declined"]
    assert woman["approval_rate"] == approx(approved["woman"])
    assert woman["approval_ratio"] == approx(approved["woman"] / approved["man"])
    assert woman["approval_ratio_low"] < woman["approval_ratio"] < woman["approval_ratio_high"] < 1
    assert woman["good_refusal_rate"] == approx(rates["good"]["woman"])
    women = rows.query("sex == 'woman'")
    assert woman["auc"] == approx(roc_auc_score(women["y"], women["score"]))
    assert lines.loc["under 30", "rows"] == (rows["age"] < 30).sum()
    assert lines.loc["other", "too_small"] and np.isnan(lines.loc["other", "mean_pd"])
    assert {line["model"] for line in document["fairness"]} == {"logit", "lda", "incumbent"}


def test_protected_columns_are_no_features_and_their_proxies_are_named(document):
    assert document["features"] == ["debt", "hours", "loan"]
    assert [(each["column"], each["feature"]) for each in document["proxies"]] == [("sex", "hours")]
    text = " ".join(cli("leaderboard", document["run_id"]).out.split())
    assert "stand in for sex: hours" in text and "other (too small)" in text
    ask("report", document["run_id"], "--out=report.html")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    assert (
        "30 to under 60" in page and "Newly accepted" in page and "could not be drawn" not in page
    )


def test_no_stored_table_has_a_rows_group(document, desk):
    tables = [pd.read_parquet(path) for path in Path("mlruns").rglob("*.parquet")]
    assert len(tables) >= 5
    for table in tables:
        assert not {"sex", "age"} & set(table)
        assert all(kind.kind in "biuf" for kind in table.dtypes)


def test_swap_sets_counted_by_hand(document):
    new, old = (holdout(document, model) for model in ("logit", "incumbent"))
    accepts = new["score"].rank() <= (~old["declined"]).sum()
    swaps = next(each for each in document["swaps"] if each["model"] == "logit")
    for key, rows in (
        ("newly_accepted", new[accepts & old["declined"]]),
        ("newly_refused", new[~accepts & ~old["declined"]]),
    ):
        expected = [len(rows), rows["loan"].sum(), rows["y"].sum(), rows["y"].mean()]
        assert list(swaps[key].values()) == approx(expected)


def test_tied_scores_at_the_cut_count_in_proportion():
    old = pd.DataFrame({"y": [0, 0, 1, 1], "amount": 10.0, "declined": [False, True, False, True]})
    swaps = swap_sets({"new": old.assign(score=[0, 1, 1, 1]), "old": old}, "new", "old")
    assert [swaps.newly_accepted.borrowers, swaps.newly_refused.borrowers] == approx([2 / 3] * 2)
    assert (swaps.newly_accepted.default_rate, swaps.newly_refused.default_rate) == approx((0.5, 1))


def test_the_gate_keeps_its_swap_sets_and_the_back_test_its_groups(document, desk):
    ask("promote", document["run_id"], "--model=lda", "--name=people")
    swaps = ask("promote", document["run_id"], "--model=logit", "--name=people")["comparison"][
        "swaps"
    ]
    assert swaps["approval_rate"] == approx(1 - holdout(document, "lda")["declined"].mean())
    assert (
        json.loads(desk.client.get_model_version("people", "2").tags["comparison"])["swaps"]
        == swaps
    )
    later = ask("backtest", "people.csv", "--model=models:/people/2")["fairness"]
    earlier = [line for line in document["fairness"] if line["model"] == "logit"]
    for key in ("group", "rows", "approval_rate"):
        assert [line[key] for line in later] == [line[key] for line in earlier]


def test_a_tied_model_that_treats_the_groups_more_alike_is_found():
    def table(score):
        return pd.DataFrame(
            {
                "y": PEOPLE["bad"],
                "firm": PEOPLE.index,
                "score": score,
                "pd": 0.1,
                "declined": score > score.quantile(0.8),
            }
        )

    noise = np.random.default_rng(1).normal(0, 0.05, len(PEOPLE))
    tables = {
        "leader": table(-PEOPLE["hours"]),
        "twin": table(noise - PEOPLE["hours"]),
        "even": table(PEOPLE["debt"]),
    }
    comparison = GroupComparison.of(tables, "sex", pd.Categorical(PEOPLE["sex"]), draws=200)
    assert [each.model for each in comparison.more_alike("leader", ["twin", "even"])] == ["even"]


def test_a_column_of_pds_is_compared_at_its_cut_off():
    found = credit_bench.backtest(PEOPLE, pd="old_pd", protected="sex", cutoff=0.2).fairness
    men = PEOPLE.query("sex == 'man'")
    assert found.set_index("group").loc["man", "approval_rate"] == approx(
        (men["old_pd"] <= 0.2).mean()
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keep": "sex"}, "cannot be a feature"),
        ({"features": {"ratios": {"r": "debt / age"}}}, "cannot be a feature"),
        ({"segment": "sex"}, "stored with each row"),
        ({"bands": {"debt": [0]}}, "not protected"),
        ({"bands": {"age": [60, 30]}}, "must rise"),
        ({"bands": {"sex": [1]}}, "must hold numbers"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(credit_bench.InputError, match=message):
        setup_of(PEOPLE, target="bad", protected=["sex", "age"], **settings)


def test_bands_need_their_column(desk):
    assert "NAME=VALUE" in refused("run", "--bands=30,60")
