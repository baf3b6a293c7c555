import pytest
from helpers import panel, study_of, write_plugin

from credit_bench import InputError
from credit_bench.catalog.cards import load_registry
from credit_bench.engine.tasks import Fit
from credit_bench.engine.work import execute
from credit_bench.testing import card_names, check_card

pytestmark = pytest.mark.filterwarnings("ignore")
REGISTRY = load_registry([])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * bool(REGISTRY[name].extra)) for name in card_names()]
)
def test_every_card_meets_the_contract(name):
    check_card(name)


def test_the_contract_catches_a_model_that_ignores_its_seed(tmp_path):
    write_plugin(tmp_path, "moody", "import random; self.C = random.random()")
    with pytest.raises(AssertionError, match="seed"):
        check_card("moody", tmp_path)


def test_an_installed_package_adds_cards(tmp_path, monkeypatch):
    (tmp_path / "bank_cards").mkdir()
    (tmp_path / "bank_cards/__init__.py").touch()
    (tmp_path / "bank_cards/bayes.yaml").write_text("name: bayes\nestimator: sklearn.naive_bayes.GaussianNB")
    (tmp_path / "bank_cards-1.dist-info").mkdir()
    (tmp_path / "bank_cards-1.dist-info/METADATA").write_text("Name: bank_cards\nVersion: 1")
    (tmp_path / "bank_cards-1.dist-info/entry_points.txt").write_text("[credit_bench.models]\nbank = bank_cards")
    monkeypatch.syspath_prepend(tmp_path)
    assert "bayes" in card_names()
    check_card("bayes")


def test_patterns_and_variants_get_distinct_names():
    study = study_of(
        panel(300), target="default", models=["rcs_xgb?", "logit", {"model": "logit", "sampling": "smote"}]
    )
    assert [entry.name for entry in study.entries] == ["rcs_xgb1", "rcs_xgb2", "rcs_xgb3", "logit", "logit_smote"]
    with pytest.raises(InputError, match="Two models"):
        study_of(panel(300), target="default", models=["logit", {"model": "logit", "params": {"ridge": 2}}])


@pytest.mark.parametrize("model", ["logit", "xgboost", "lightgbm", "catboost"])
def test_a_misspelt_parameter_fails_the_model(model):
    study = study_of(panel(300), target="default", models=[{"model": model, "params": {"max_dept": 2}}])
    assert "max_dept" in execute(Fit(study.entries[0], {}, "0.0", rounds=2), study.work()).error


def test_extra_trees_split_a_column_of_two_values():
    firms = panel(500)
    study = study_of(firms.assign(term=36 + 24 * firms["default"]), target="default", models=["lightgbm_extra"])
    pds = Fit(study.entries[0], {}, "0.0", rounds=50).run(study.work()).probabilities[:, 1]
    bad = study.dataset.y[study.plan.splits["0.0"].test] == 1
    assert pds[bad].mean() > 10 * pds[~bad].mean()
