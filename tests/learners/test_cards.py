import pytest
from helpers import ROLES, panel, rated, results_of, setup_of, slow_but, write_plugin

from credit_bench import InputError
from credit_bench.learners.fitting import build
from credit_bench.testing import card_names, check_card
from credit_bench.training.inputs import execute
from credit_bench.training.tasks import Fit

pytestmark = pytest.mark.filterwarnings("ignore")
QUICK_CARDS = ["logit", "lightgbm", "scorecard", "bgeva", "adaboost", "rcs_xgb1", "tobit"]
MOST_MEMBERS = {
    "EasyEnsembleClassifier": 1,
    "BalancedRandomForestClassifier": 10,
    "RandomForestClassifier": 10,
}


@pytest.fixture
def small_ensembles(monkeypatch):
    """Hundreds of scikit-learn's trees take a minute to store, and show no more than a few."""

    def build_small(*arguments):
        estimator = build(*arguments)
        most = MOST_MEMBERS.get(type(estimator).__name__)
        if most:
            estimator.set_params(n_estimators=min(estimator.n_estimators, most))
        return estimator

    monkeypatch.setattr("credit_bench.learners.fitting.build", build_small)
    monkeypatch.setattr("credit_bench.models._risk._MODELS", {"logit": 10, "gnn": 2, "gat": 2})


@pytest.mark.parametrize("name", slow_but(QUICK_CARDS, card_names()))
def test_every_card_meets_the_contract(name, small_ensembles):
    check_card(name)


def test_the_contract_catches_a_model_that_ignores_its_seed(tmp_path):
    write_plugin(tmp_path, "moody", "import random; self.C = random.random()")
    with pytest.raises(AssertionError, match="seed"):
        check_card("moody", tmp_path)


def test_an_installed_package_adds_cards(tmp_path, monkeypatch):
    (tmp_path / "bank_cards").mkdir()
    (tmp_path / "bank_cards/__init__.py").touch()
    (tmp_path / "bank_cards/bayes.yaml").write_text(
        "name: bayes\nestimator: sklearn.naive_bayes.GaussianNB"
    )
    (tmp_path / "bank_cards-1.dist-info").mkdir()
    (tmp_path / "bank_cards-1.dist-info/METADATA").write_text("Name: bank_cards\nVersion: 1")
    (tmp_path / "bank_cards-1.dist-info/entry_points.txt").write_text(
        "[credit_bench.models]\nbank = bank_cards"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "bayes" in card_names()
    check_card("bayes")


def test_patterns_and_variants_get_distinct_names():
    setup = setup_of(
        panel(300),
        target="default",
        models=["rcs_xgb?", "logit", {"model": "logit", "sampling": "smote"}],
    )
    assert [entry.name for entry in setup.entries] == [
        "rcs_xgb1",
        "rcs_xgb2",
        "rcs_xgb3",
        "logit",
        "logit_smote",
    ]
    with pytest.raises(InputError, match="Two models"):
        setup_of(
            panel(300),
            target="default",
            models=["logit", {"model": "logit", "params": {"ridge": 2}}],
        )


@pytest.mark.parametrize("model", ["logit", "xgboost", "lightgbm", "catboost"])
def test_a_misspelt_parameter_fails_the_model(model):
    setup = setup_of(
        panel(300), target="default", models=[{"model": model, "params": {"max_dept": 2}}]
    )
    assert "max_dept" in execute(Fit(setup.entries[0], {}, "0.0", rounds=2), setup.inputs()).error


def test_extra_trees_split_a_column_of_two_values():
    firms = panel(500)
    setup = setup_of(
        firms.assign(term=36 + 24 * firms["default"]),
        target="default",
        keep="term",
        models=["lightgbm_extra"],
    )
    pds = Fit(setup.entries[0], {}, "0.0", rounds=50).run(setup.inputs()).output[:, 1]
    bad = setup.dataset.y[setup.plan.splits["0.0"].test] == 1
    assert pds[bad].mean() > 10 * pds[~bad].mean()


@pytest.mark.parametrize(
    ("sampling", "words"),
    [
        ("smot", "sampling is one of"),
        ("imblearn.combine.SMOTEEN", "Did you mean 'SMOTEENN'"),
        ("sklearn.decomposition.PCA", "not a sampler"),
        ("os.getcwd", "not a class"),
        ({"class": "imblearn.combine.SMOTEENN", "params": {"k": 1}}, "Correct its params"),
    ],
)
def test_a_wrong_sampler_is_refused_before_any_fit(sampling, words):
    with pytest.raises(InputError, match=words):
        setup_of(panel(300), target="default", models=[{"model": "logit", "sampling": sampling}])


def test_a_sampler_class_takes_arguments_blanks_and_categories():
    sampling = {"class": "imblearn.combine.SMOTEENN", "params": {"sampling_strategy": 0.5}}
    setup = setup_of(panel(300), **ROLES, models=[{"model": "logit", "sampling": sampling}])
    rows = setup.inputs().prepared(setup.entries[0], "0.0", 0)
    assert setup.entries[0].name == "logit_smoteenn" and 0.25 < rows.y.mean() < 0.45
    assert len(rows.tested.x) == len(setup.plan.splits["0.0"].test)


def test_a_card_can_hold_a_pipeline(tmp_path):
    (tmp_path / "piped.yaml").write_text("""
name: piped
estimator: imblearn.pipeline.Pipeline
params:
  steps:
    balance: {class: imblearn.over_sampling.SMOTE}
    reduce: {class: sklearn.decomposition.PCA, params: {n_components: 8}}
    model: {class: sklearn.linear_model.LogisticRegression}
search: {model__C: {low: 0.01, high: 10.0, log: true}}
""")
    check_card("piped", tmp_path)


def test_a_card_that_cannot_take_weights_fails_where_no_calibration_makes_up_for_it(tmp_path):
    write_plugin(tmp_path, "balanced", "pass", "weights: class_ratio")
    write_plugin(tmp_path, "graded", "pass", "grades: true")
    registry = [str(tmp_path)]
    balanced = results_of(panel(300), **ROLES, registry=registry, models=["balanced"])["balanced"]
    assert "Remove 'weights: class_ratio'" in balanced.reason
    frame = rated().assign(weight=lambda rows: 1 + 19 * (rows["rating"] == "AA"))
    roles = {"target": "rating", "outcome": "grades", "group": "firm", "weight": "weight"}
    graded = results_of(frame, **roles, registry=registry, models=["graded"])["graded"]
    assert "cannot take weights" in graded.reason


@pytest.mark.parametrize(
    ("models", "free"), [(["xgboost", "blend"], ""), (["logit", "blend"], "logit, blend")]
)
def test_a_blend_is_free_of_constraints_only_if_one_of_its_models_is(models, free):
    features = {"monotone": {"leverage": "increasing"}}
    setup = setup_of(panel(300), **ROLES, models=["lightgbm", *models], features=features)
    warned = [text for text in setup.dataset.findings.messages("warning") if "monotone" in text]
    assert len(warned) == bool(free) and all(free in text for text in warned)


def test_the_papers_line_up():
    names = [
        entry.name for entry in setup_of(panel(300), target="default", models="papers").entries
    ]
    assert names[0] == "logit" and set(names) == {
        *("logit", "probit", "bgeva", "lda", "random_forest", "adaboost", "rusboost", "smoteboost"),
        *(
            "xgboost_scaled",
            "catboost_scaled",
            "rcs_xgb1",
            "rcs_xgb2",
            "rcs_xgb3",
            "rcs_ada1",
            "rcs_ada2",
        ),
    }
