from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, logistic_labels, panel, results_of, setup_of
from pytest import approx
from scipy.special import expit, logit

from credit_bench.learners.base import COVER, FEATURE, LEFT, MISSING_LEFT, RIGHT, SPLIT, VALUE
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.explanations import ale, rgr
from credit_bench.scoring.policy import Calibration
from credit_bench.scoring.scorer import Description, Scorer, StoredModel
from credit_bench.scoring.shapley import shapley_values
from credit_bench.scoring.treeshap import tree_shapley
from credit_bench.training.explaining import Explain
from credit_bench.training.tasks import Finish, Fit

pytestmark = pytest.mark.filterwarnings("ignore")
EXACT = [
    "logit",
    "probit",
    "bgeva",
    "lda",
    "logit_elasticnet",
    "scorecard",
    "decision_tree",
    "random_forest",
    "rusboost",
    "xgboost",
    "lightgbm_extra",
    "catboost",
]
DRIVERS = {"leverage", "return_on_assets", "current_ratio", "sales_growth"}


@pytest.fixture(scope="module")
def setup():
    return setup_of(panel(2500), **ROLES, models=[*EXACT, "mlp"])


def stored(setup, *names):
    inputs, finals = setup.inputs(), []
    for entry in [entry for entry in setup.entries if entry.name in names]:
        members = [
            Fit(entry, {}, split, rounds=80, keep=True).run(inputs).member
            or Fit(entry, {}, "final").run(inputs).member
            for split in ("0.0", "0.1")
        ]
        finals.append(Finish(entry, {}, None, members).run(inputs))
    blended = {
        "weight": 1 / len(names),
        "calibration": Calibration(
            kind="platt", intercept=-0.5, slope=0.9, scores=[1e-9, 1 - 1e-9]
        ),
    }
    parts = [final.part.model_copy(update=blended if len(names) > 1 else {}) for final in finals]
    policy = setup.outcome.policy()
    description = Description(
        name="model",
        columns=setup.dataset.schema,
        policy=policy,
        parts=parts,
        background=setup.background,
    )
    return StoredModel(description, [final.content for final in finals])


def test_ale_matches_aleplot(reference):
    expected = reference("ale.json")
    x = reference(expected["file"])[["x1", "x2", "x3"]].to_numpy()

    def predict(x):
        return expit(-1.5 + x @ [0.9, -0.5, 0.3] + 0.35 * x[:, 1] ** 2 + 0.4 * x[:, 0] * x[:, 1])

    for j, curve in enumerate(expected["curves"].values()):
        found = ale(predict, x, j)
        assert found["x"] == approx(curve["x"], abs=1e-9) and found["effect"] == approx(
            curve["ale"], abs=1e-9
        )
        assert (found["low"] < found["high"]).all()


def test_rgr_matches_safeai(reference):
    x = reference("rga_data.csv")[["x1", "x2", "x3"]].to_numpy()

    def predict(x):
        return expit(-1.5 + x @ [1, -0.6, 0.25])

    for case in reference("rga.json")["rgr"]["cases"]:
        found = [
            rgr(predict, x, predict(x), variables, case["perturbation"])
            for variables in ([0], [1], [2], [0, 1, 2])
        ]
        assert found == approx([*case["single"].values(), case["all_together"]], abs=1e-9)


@pytest.mark.parametrize(
    "names", [*([name] for name in EXACT), ["mlp"], ["logit", "xgboost", "mlp"]], ids="+".join
)
def test_shapley_values_add_up_and_find_the_planted_drivers(setup, names):
    scorer, x = Scorer(stored(setup, *names)), setup.dataset.x[:300]
    found = shapley_values(scorer, x)
    assert found.exact == ("mlp" not in names)
    assert expit(found.base + found.values.sum(axis=1)) == approx(scorer.score(x), abs=1e-5)
    strongest = np.array(setup.dataset.schema.names)[np.argsort(-np.abs(found.values).mean(axis=0))]
    assert len(DRIVERS & set(strongest[:5])) >= 3


def values_by_library(member, x):
    """From a booster's own routine, or from shap's."""
    import shap
    import xgboost

    learner = member.learner
    if learner.name == "XGBoost":
        return learner.model.predict(xgboost.DMatrix(x), pred_contribs=True)[:, :-1]
    if learner.name == "LightGBM":
        return learner.model.predict(x, num_iteration=learner.rounds, pred_contrib=True)[:, :-1]
    trees = []
    for tree in learner.trees():
        left, right, feature = np.where(tree[:, LEFT], tree[:, [LEFT, RIGHT, FEATURE]].T, -1)
        nodes = {"children_left": left, "children_right": right, "features": feature}
        nodes["children_default"] = np.where(tree[:, MISSING_LEFT], left, right)
        nodes |= {"thresholds": tree[:, SPLIT], "values": tree[:, [VALUE]]}
        nodes["node_sample_weight"] = tree[:, COVER]
        trees.append({name: column.copy() for name, column in nodes.items()})
    explainer = shap.TreeExplainer({"trees": trees, "input_dtype": np.float64})
    return explainer.shap_values(x.astype(float), check_additivity=False)


@pytest.mark.parametrize(
    "name", ["xgboost", "lightgbm_extra", "decision_tree", "random_forest", "rusboost"]
)
def test_our_routine_for_trees_gives_the_libraries_values(setup, name):
    _, (member, _) = Scorer(stored(setup, name)).parts[0]
    x = member.preparation.transform(setup.dataset.x[:40])
    assert tree_shapley(member.learner.trees(), x) == approx(values_by_library(member, x), abs=1e-4)


def test_a_blend_that_kept_one_model_adds_up(setup):
    model = stored(setup, "logit")
    model.description.parts[0].calibration = Calibration(
        kind="platt", intercept=-1, slope=0.7, scores=[1e-9, 1 - 1e-9]
    )
    scorer, x = Scorer(model), setup.dataset.x[:100]
    found = shapley_values(scorer, x)
    assert expit(found.base + found.values.sum(axis=1)) == approx(scorer.score(x))


def test_a_logits_values_are_its_terms(setup):
    scorer, x = Scorer(stored(setup, "logit")), setup.dataset.x[[0, 0]]
    x[1, 1] += 0.1
    change = np.diff(shapley_values(scorer, x).values, axis=0)[0]
    assert change[1] == approx(np.diff(logit(scorer.score(x)))[0]) and np.delete(
        change, 1
    ) == approx(0, abs=1e-7)


@pytest.mark.parametrize("known", [1, 0.04])
def test_high_and_low_are_true_of_the_development_data(known):
    """Risk falls with a skewed column and rises with another, which may be mostly blank."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(4000, 2)), columns=["income", "debt"])
    bad = logistic_labels(2 * np.log(frame["debt"] / frame["income"]) - 1, rng)
    frame = frame.mask(rng.random(frame.shape) > known)
    settings = {"group": "none", "trials": 0, "validation": {"folds": 2}}
    scorer = Scorer(results_of(frame.assign(bad=bad), **settings)["logit"].model)
    reasons = answer_rows(scorer, frame, reasons=2).filter(like="reason").fillna("").sum(axis=1)
    share_below = frame.rank(pct=True)
    for name in frame:
        assert (share_below[name][reasons.str.contains(f"{name} is high")] > 0.5).all()
        assert (share_below[name][reasons.str.contains(f"{name} is low")] < 0.5).all()
    if known == 1:
        assert reasons.str.contains("debt is high").any()
        assert reasons.str.contains("income is low").any()


def test_permutation_importance_tells_drivers_from_noise(setup):
    found = Explain(
        "permutation",
        "model",
        list(range(10)),
        stored(setup, "logit"),
        setup.dataset.x,
        setup.dataset.y,
        {},
    ).run()
    drops = dict(zip(setup.dataset.schema.names, found["drop"], strict=True))
    assert drops["return_on_assets"] > 0.03 and abs(drops["asset_turnover"]) < 0.005


def test_shapley_values_take_fewer_rows_when_a_budget_is_running_out(setup):
    x = setup.dataset.x
    model = stored(setup, "logit")
    task = Explain("shapley", "model", [], model, x, setup.dataset.y, {})
    assert task.run()["rows"] == min(len(x), 1000)
    hurried = replace(task, seconds=0).run()
    assert hurried["rows"] == 32
    values = shapley_values(Scorer(model), x[:32]).values
    assert hurried["mean_absolute"] == approx(np.abs(values).mean(axis=0))
    assert hurried["directions"][0]["bands"]


def test_the_other_explanations_then_cover_the_strongest_variable_alone(setup):
    data = setup.dataset
    task = Explain("", "model", [2, 1, 3], stored(setup, "logit"), data.x, data.y, {}, seconds=0)
    found = {kind: replace(task, kind=kind).run() for kind in ("ale", "permutation", "robustness")}
    assert [curve["variable"] for curve in found["ale"]["curves"]] == [2]
    assert found["permutation"]["variables"] == [2] and len(found["permutation"]["drop"]) == 1
    names = [line["name"] for line in found["robustness"]["lines"]]
    assert names == [data.schema.variables[2].label, "All variables"]


def test_a_failed_explanation_is_a_note(setup):
    broken = StoredModel(stored(setup, "logit").description, [b"not a model"])
    assert (
        "error" in Explain("ale", "model", [0], broken, setup.dataset.x, setup.dataset.y, {}).run()
    )


def test_ale_moves_the_ratios_that_are_built_from_a_variable():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(4000, 2)), columns=["debt", "assets"])
    frame["bad"] = logistic_labels(1.5 * np.log(frame["debt"] / frame["assets"]) - 2, rng)
    setup = setup_of(
        frame, target="bad", drop="assets", features={"ratios": {"leverage": "debt / assets"}}
    )
    data = setup.dataset
    (curve,) = Explain(
        "ale", "model", [0], stored(setup, "logit"), data.x, data.y, {}, data.ratio_inputs
    ).run()["curves"]
    truth = ale(
        lambda x: expit(1.5 * np.log(x[:, 0] / x[:, 1]) - 2),
        frame[["debt", "assets"]].to_numpy(),
        0,
    )
    assert curve["effect"][1:-1] == approx(truth["effect"][1:-1], abs=0.03)


def test_sampled_values_of_a_logit_are_its_exact_ones(setup, monkeypatch):
    scorer, x = Scorer(stored(setup, "logit")), setup.dataset.x[:200]
    exact = shapley_values(scorer, x)
    monkeypatch.setattr("credit_bench.scoring.shapley._of_member", lambda *_: None)
    sampled = shapley_values(scorer, x)
    assert exact.exact and not sampled.exact and sampled.values == approx(exact.values, abs=1e-6)


def test_a_tree_too_deep_for_exact_values_gets_sampled_ones():
    """Each of 80 rare columns marks its own defaults, so one path of a tree tests them all."""
    rng = np.random.default_rng(0)
    x = np.zeros((6000, 80))
    y = rng.random(6000) < 0.02
    for j in range(80):
        x[30 * j : 30 * j + 30, j] = 1 + rng.random(30)
        y[30 * j : 30 * j + 30] = rng.random(30) < 0.7
    frame = pd.DataFrame(x).add_prefix("c").add_suffix("x").assign(bad=y)
    deep = {"num_leaves": 100, "max_depth": -1, "min_child_samples": 5, "colsample_bytree": 1.0}
    settings = {"target": "bad", "group": "none", "trials": 0, "validation": {"folds": 2}}
    models = [{"model": "lightgbm", "params": deep | {"n_estimators": 3}}]
    scorer = Scorer(results_of(frame, models=models, **settings)["lightgbm"].model)
    found = shapley_values(scorer, x[:2])
    assert not found.exact
    assert found.base + found.values.sum(axis=1) == approx(logit(scorer.score(x[:2])))
