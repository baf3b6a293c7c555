from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import ask, cli, rated, setup_of
from pytest import approx
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from credit_bench import InputError
from credit_bench.scoring.scorer import Description, Scorer, StoredModel
from credit_bench.scoring.shapley import shapley_values
from credit_bench.training.tasks import Finish, Fit

GRADES = ["AA", "A", "BBB", "BB"]


@pytest.mark.slow
def test_ratings_from_file_to_scores(fresh_desk):
    frame = rated()
    frame.loc[:3, "rating"] = ["NR", "WD", None, "Z9"]
    frame.to_csv("ratings.csv", index=False)
    (fresh_desk.folder / "flat.yaml").write_text(
        "name: flat\nestimator: sklearn.dummy.DummyClassifier\ngrades: true"
    )
    found = ask(
        "run",
        "--data=ratings.csv",
        "--target=rating",
        "--grades",
        "--group=firm",
        "--registry=.",
        "--models=ordered_logit,lightgbm,flat,blend",
        "--trials=0",
    )
    assert (found["rows"], found["classes"]) == (596, GRADES) and all(
        word in str(found["audit"]) for word in ("NR", "WD", "Z9")
    )
    best, flat = found["leaderboard"][0], found["leaderboard"][-1]
    assert flat["holdout_gini_auc"] == approx(0.5) and None not in [
        value for key, value in flat.items() if key.startswith("holdout_")
    ]
    held = pd.read_parquet(fresh_desk.artifact(best["run_id"], "predictions.parquet")).query(
        "fold == -1"
    )
    stored = held[[f"p_{grade}" for grade in GRADES]].to_numpy()
    assert best["holdout_macro_auc"] == approx(roc_auc_score(held["y"], stored, multi_class="ovr"))
    assert best["holdout_kappa"] == approx(
        cohen_kappa_score(held["y"], stored.argmax(axis=1), weights="quadratic")
    )
    ask(
        "score",
        "ratings.csv",
        "--model",
        ask("promote")["uri"],
        "--out=scores.parquet",
        "--reasons=1",
    )
    scored = pd.read_parquet("scores.parquet").iloc[held["row"]]
    assert scored.filter(like="p_").to_numpy() == approx(stored)
    assert list(scored["grade"]) == list(np.array(GRADES)[stored.argmax(axis=1)])
    assert scored.query("grade == 'BB'")["reason_1"].str.match("debt is high|margin is low").all()
    page = (
        fresh_desk.artifact(found["run_id"], "report.html")
        .read_text()
        .split('<script id="data"')[0]
    )
    assert "Mahalanobis" in page and "could not be" not in page
    assert max(map(len, cli("leaderboard").out.splitlines())) <= 100


@pytest.mark.parametrize(
    ("spelt", "settings", "classes"),
    [
        (["Aa1", "A3", "Baa2", "Caa1"], {}, None),
        (["AA+", "AA-", "BBB+", "BBB-"], {"fold_notches": True}, ["AA", "BBB"]),
        (["2", "9", "10", "11"], {}, None),
        (
            ["strong", "fair", "weak", "awful"],
            {"classes": ["strong", "fair", "weak", "awful"]},
            None,
        ),
    ],
)
def test_grades_are_ordered_by_their_scale(spelt, settings, classes):
    frame = rated().replace({"rating": dict(zip(GRADES, spelt, strict=True))})
    assert setup_of(frame, target="rating", grades=True, **settings).dataset.classes == (
        classes or spelt
    )


def test_an_unknown_scale_is_not_sorted_by_alphabet():
    with pytest.raises(InputError, match="classes"):
        setup_of(
            rated().replace(
                {"rating": dict(zip(GRADES, ["strong", "fair", "weak", "awful"], strict=True))}
            ),
            target="rating",
            grades=True,
        )


def test_a_rare_grade_joins_its_neighbour():
    frame = rated()
    frame.loc[0, "rating"] = "D"
    dataset = setup_of(frame, target="rating", grades=True, group="firm").dataset
    assert dataset.classes[-1] == "BB/D" and "BB/D" in dataset.findings.settled[0]


def scorer_of(frame, models):
    """Gives an even blend of small models, and some rows to explain."""
    setup = setup_of(frame, target="rating", grades=True, group="firm", models=list(models))
    inputs = setup.inputs()
    finals = []
    for entry in setup.entries:
        member = Fit(entry, models[entry.name], "0.0", rounds=30, keep=True).run(inputs).member
        finals.append(Finish(entry, {}, None, [member]).run(inputs))
    description = Description(
        name="model",
        columns=setup.dataset.schema,
        policy=setup.outcome.policy(),
        parts=[final.part.model_copy(update={"weight": 1 / len(finals)}) for final in finals],
        background=setup.background,
    )
    stored = StoredModel(description, [final.content for final in finals])
    return Scorer(stored, is_trusted=True), setup.dataset.x[:60]


def by_enumeration(scorer, x):
    """Gives the expected grade's Shapley values by their definition, from predictions alone."""
    background = np.array(scorer.description.background, float)
    variables = range(x.shape[1])

    def mean_grade(known):
        rows = np.where(np.isin(variables, known), x[:, None], background)
        return scorer.risk(rows.reshape(-1, x.shape[1])).reshape(len(x), -1).mean(axis=1)

    orders = list(permutations(variables))
    values = np.zeros(x.shape)
    for order in orders:
        steps = [mean_grade(order[:count]) for count in range(len(order) + 1)]
        values[:, order] += np.diff(steps, axis=0).T / len(orders)
    return values


FEW_TREES = {"n_estimators": 10}


@pytest.mark.parametrize(
    ("models", "grades", "is_exact"),
    [
        ({"lightgbm": {}}, GRADES, False),
        ({"lightgbm": {}}, ["A", "A", "BB", "BB"], True),
        ({"xgboost": {}, "catboost": {}}, GRADES, False),
        ({"random_forest": FEW_TREES}, GRADES, True),
        ({"decision_tree": {}, "ordered_logit": {}}, GRADES, False),
        ({"lightgbm": {"objective": "multiclassova"}}, GRADES, False),
    ],
    ids=["lightgbm", "two grades", "boosters", "forest", "mixed", "no softmax"],
)
def test_shapley_values_add_up_to_the_grade_and_agree_with_enumeration(models, grades, is_exact):
    frame = rated().replace({"rating": dict(zip(GRADES, grades, strict=True))})
    scorer, x = scorer_of(frame, models)
    found = shapley_values(scorer, x)
    assert found.exact == is_exact
    assert found.base[0] + found.values.sum(axis=1) == approx(scorer.risk(x), abs=1e-5)
    assert shapley_values(scorer, x[:1]).values == approx(found.values[:1])
    expected = by_enumeration(scorer, x)
    assert np.abs(found.values - expected).mean() < 0.2 * np.abs(expected).mean()
    second, first = np.sort(expected)[:, -2:].T
    is_clear = first - second > 0.15
    assert (found.values.argmax(axis=1) == expected.argmax(axis=1))[is_clear].all()
