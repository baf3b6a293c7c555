"""Times each routine of ours against a library's, on simulated rows. It takes about 5 minutes.

We keep ours where it saves a fifth of a job that users wait for.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import shap
from common import timed
from imblearn.ensemble import RUSBoostClassifier
from lightgbm import LGBMClassifier
from scipy.special import expit
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold
from threadpoolctl import threadpool_limits
from verdicts import YEARS, panel
from xgboost import DMatrix, XGBClassifier

from credit_bench import metrics, models
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.judging.splits import folds_of_firms
from credit_bench.learners.families import family_of
from credit_bench.metrics.ranking import Ranking
from credit_bench.scoring.shapley import sampled_values
from credit_bench.scoring.treeshap import tree_shapley

ROWS = 70_000
ROUNDS = 50
RNG = np.random.default_rng(0)


def borrowers() -> tuple[np.ndarray, np.ndarray]:
    x = RNG.normal(size=(ROWS, 20))
    log_odds = -5 + x[:, 0] + np.abs(x[:, 1]) + 0.5 * x[:, 2] * x[:, 3]
    return x, (RNG.random(ROWS) < expit(log_odds)).astype(int)


X, Y = borrowers()
LATER_X, LATER_Y = borrowers()


def race(work: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple[Any, Any]:
    """Times both and prints the ratio. Ours runs twice, so that compiling is not counted."""
    fast, our_result = timed(ours, repeats=2)
    slow, their_result = timed(theirs)
    print(f"{work}: {fast:.2f} s against {slow:.2f} s, {slow / fast:.1f} times faster", flush=True)
    return our_result, their_result


def estimators() -> None:
    stumps = {"n_estimators": ROUNDS, "learning_rate": 0.5, "random_state": 0}
    trees = {"n_estimators": ROUNDS, "min_samples_leaf": 5, "random_state": 0}
    for ours, theirs in (
        (models.AdaBoostClassifier(max_depth=1, **stumps), AdaBoostClassifier(**stumps)),
        (models.RUSBoostClassifier(max_depth=1, **stumps), RUSBoostClassifier(**stumps)),
        (models.ForestClassifier(**trees), RandomForestClassifier(**trees)),
    ):
        pair = race(type(ours).__name__, partial(ours.fit, X, Y), partial(theirs.fit, X, Y))
        aucs = [metrics.auc(LATER_Y, model.predict_proba(LATER_X)[:, 1]) for model in pair]
        print(f"  AUC {aucs[0]:.3f} against {aucs[1]:.3f}")


def values_by_library(booster: Any, rows: np.ndarray) -> np.ndarray:
    if booster.library == "xgboost":
        return booster.model.predict(DMatrix(rows, nthread=1), pred_contribs=True)[:, :-1]
    return booster.model.predict(rows, pred_contrib=True, num_threads=1)[:, :-1]


def shapley_values() -> None:
    rows = LATER_X[:10_000]
    for estimator in (
        LGBMClassifier(n_estimators=200),
        XGBClassifier(n_estimators=200, max_depth=4),
    ):
        booster, _ = family_of(estimator).train(estimator, X, Y, {})
        ours, theirs = race(
            f"Shapley values of {booster.library}",
            partial(tree_shapley, booster.trees(), rows.astype(np.float32)),
            partial(values_by_library, booster, rows.astype(np.float32)),
        )
        print(f"  largest difference {np.abs(ours - theirs).max():.1g}")
    output = LogisticRegression().fit(X, Y).decision_function
    background = X[:32]
    explainer = shap.PermutationExplainer(output, background)
    one_pair_of_orders = partial(explainer, max_evals=2 * X.shape[1] + 1, silent=True)
    one_pair_of_orders(rows[:1])
    race(
        "Sampled Shapley values",
        partial(sampled_values, output, rows[:2000], background, list(range(rows.shape[1]))),
        partial(one_pair_of_orders, rows[:2000]),
    )


def bootstrap_and_folds() -> None:
    firms = 6000
    table = panel([0.6], firms, None, RNG)["0"]
    y, score, firm = (table[name].to_numpy() for name in ("y", "score", "firm"))
    counts = RNG.poisson(size=(1000, firms))
    race(
        f"1,000 bootstrap AUCs of {firms * YEARS:,} rows",
        lambda: Ranking(y, score, firm=firm).draws(counts),
        lambda: [roc_auc_score(y, score, sample_weight=draw[firm]) for draw in counts],
    )
    race(
        "Five folds of whole firms",
        lambda: folds_of_firms(table.assign(band=y), np.arange(len(y)), 5, RNG),
        lambda: list(StratifiedGroupKFold(5).split(y, y, firm)),
    )


def small_logits() -> None:
    samples = [RNG.choice(ROWS, 1000) for _ in range(300)]
    library = LogisticRegression(solver="newton-cholesky")
    race(
        "300 logits of 1,000 rows",
        lambda: [fit_logit(with_intercept(X[rows]), Y[rows], 1.0) for rows in samples],
        lambda: [library.fit(X[rows], Y[rows]) for rows in samples],
    )


with threadpool_limits(1):
    estimators()
    shapley_values()
    bootstrap_and_folds()
    small_logits()
