"""A booster on a weighted sample of the good borrowers must stand for one on all rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import logistic_labels, results_of, setup_of
from pytest import approx
from scipy.special import logit
from sklearn.metrics import roc_auc_score

from credit_bench import InputError
from credit_bench.learners.base import COVER, Watch
from credit_bench.learners.cards import read_cards
from credit_bench.learners.fitting import Prepared
from credit_bench.learners.lightgbm import LightGBM, with_weighted_counts
from credit_bench.learners.thinning import kept_share, thinned_rows
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.shapley import shapley_values

ROWS = 40_000
RNG = np.random.default_rng(0)
X = RNG.normal(size=(ROWS, 4))
LOG_ODDS = -6.2 + 1.4 * X[:, 0] + 0.8 * np.abs(X[:, 1])
Y = logistic_labels(LOG_ODDS, RNG)
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(bad=Y)
BOOSTERS = ["xgboost", "lightgbm", "catboost"]


def thinning_of(weights=None, watched_labels=Y[:5000], seed=0):
    """Each row is a firm, so the sample's firms are the rows that were drawn."""
    tested = Watch(X[:5000], watched_labels)
    return thinned_rows(Prepared(None, X, Y, np.ones(ROWS), np.arange(ROWS), weights, tested), seed)


@pytest.mark.parametrize(
    "defaults, goods, share",
    [(400, 40_000, 0.25), (20, 20_000, 0.25), (1000, 40_000, 1), (20, 9000, 1), (0, 50_000, 1)],
)
def test_only_a_long_table_with_rare_defaults_is_thinned(defaults, goods, share):
    assert kept_share(np.repeat([1, 0], [defaults, goods])) == share


@pytest.mark.parametrize("weights", [None, np.where(X[:, 2] > 1, 5.0, 0.25)])
def test_the_sample_has_every_default_and_the_totals_of_all_rows(weights):
    given = np.ones(ROWS) if weights is None else weights
    samples = [thinning_of(weights, seed=seed) for seed in range(5)]
    for sample in samples:
        assert sample.weights[Y[sample.firm] == 1] == approx(given[Y == 1])
        assert (Y[sample.firm] == 0).sum() == approx(25 * Y.sum(), rel=0.05)
    for among in (X[:, 0] < 0, X[:, 0] > 1.5, X[:, 2] > 1):
        totals = [sample.weights @ among[sample.firm] for sample in samples]
        assert np.mean(totals) == approx(given @ among, rel=0.03)


def test_risky_good_borrowers_are_kept_more_often():
    is_kept = np.isin(np.arange(ROWS), thinning_of().firm)
    assert is_kept[LOG_ODDS > -3].mean() > 0.9 and is_kept[LOG_ODDS < -7].mean() < 0.2


def test_the_watched_labels_do_not_decide_the_training_rows():
    first, second = thinning_of(), thinning_of(watched_labels=1 - Y[:5000])
    assert first.firm.tolist() == second.firm.tolist()


def test_weighted_counts_are_those_of_repeated_rows():
    import lightgbm

    x, y, weights = X[:2000], X[:2000, 0] + X[:2000, 1] > 1, RNG.integers(1, 6, 2000)
    model = lightgbm.train({"verbose": -1, "num_leaves": 7}, lightgbm.Dataset(x, y), 12)
    text = with_weighted_counts(model.model_to_string(), model.predict(x, pred_leaf=True), weights)
    recounted = lightgbm.Booster(model_str=text)
    assert recounted.predict(x).tolist() == model.predict(x).tolist()
    base = recounted.predict(x[:1], pred_contrib=True)[0, -1]
    assert base == approx(model.predict(np.repeat(x, weights, axis=0)).mean())
    root = recounted.dump_model()["tree_info"][0]["tree_structure"]
    goes_left = x[:, root["split_feature"]] <= root["threshold"]
    assert root["left_child"]["internal_count"] == weights[goes_left].sum()


def test_a_long_sample_is_counted_from_some_of_its_rows():
    from lightgbm import LGBMClassifier

    weights = np.where(X[:, 0] < 0, 8.0, 1.0)
    booster, _ = LightGBM.train(
        LGBMClassifier(n_estimators=5), X, X[:, 0] > 0, {"sample_weight": weights}
    )
    root = booster.recounted(X, weights).trees()[0][0]
    assert root[COVER] == approx(weights.sum(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("model", BOOSTERS)
def test_scores_and_shapley_values_are_like_those_from_all_rows(model):
    found = []
    for thin in (True, False):
        result = results_of(FRAME, models=[model], tuning={"trials": 0, "thin": thin})[model]
        held = result.predictions.query("fold == -1")
        shapley = shapley_values(Scorer(result.model), X[:5])
        found.append((roc_auc_score(Y[held["row"]], held["score"]), held["score"], shapley.base[0]))
    (auc, scores, base), (full_auc, full_scores, full_base) = found
    assert scores.tolist() != full_scores.tolist()
    assert auc == approx(full_auc, abs=0.005)
    assert logit(scores.mean()) == approx(logit(full_scores.mean()), abs=0.05)
    assert base == approx(full_base, abs=0.15)


def test_the_note_names_the_models_that_are_thinned():
    models = [
        "logit",
        "lightgbm",
        "xgboost_scaled",
        {"model": "catboost", "sampling": "undersample"},
        {"model": "lightgbm", "name": "balanced", "params": {"is_unbalance": True}},
    ]

    def notes(frame, **settings):
        findings = setup_of(frame, target="bad", models=models, **settings).dataset.findings
        return [item.message for item in findings.items if item.kind == "thin"]

    (note,) = notes(FRAME)
    assert "good borrowers: lightgbm. " in note
    assert notes(FRAME, tuning={"thin": False}) == notes(FRAME.head(9000)) == []


def test_a_card_that_is_no_booster_cannot_be_thinned(tmp_path):
    card = tmp_path / "mine.yaml"
    card.write_text("name: mine\nestimator: sklearn.svm.SVC\nthin: true\n")
    with pytest.raises(InputError, match="'thin' needs"):
        read_cards(card)
