"""The script that a modeller would write: scikit-learn, Optuna, a bootstrap by resampling, and
log_model.

It is given all cores wherever a library offers them. Usage: plain_script.py SPLIT.parquet MODELS
TRIALS
"""

import json
import sys
import time
from typing import Any

import mlflow
import numpy as np
import optuna
import pandas as pd
from catboost import CatBoostClassifier
from imblearn.ensemble import RUSBoostClassifier
from lightgbm import LGBMClassifier
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer
from xgboost import XGBClassifier


def build(name: str, trial: Any = None) -> Any:
    def pick(key: str, usual: float, low: float, high: float) -> Any:
        suggest = trial and (trial.suggest_int if isinstance(usual, int) else trial.suggest_float)
        return suggest(key, low, high, log=True) if suggest else usual

    if name == "logit":
        return make_pipeline(
            QuantileTransformer(output_distribution="normal"),
            LogisticRegression(C=pick("C", 1.0, 0.01, 100), max_iter=1000),
        )
    if name == "random_forest":
        return RandomForestClassifier(
            300, min_samples_leaf=pick("leaf", 10, 2, 100), n_jobs=-1, random_state=0
        )
    if name in ("adaboost", "rusboost"):
        return (AdaBoostClassifier if name == "adaboost" else RUSBoostClassifier)(
            n_estimators=100, random_state=0
        )
    rate = pick("rate", 0.05, 0.03, 0.2)
    if name == "lightgbm":
        return LGBMClassifier(
            n_estimators=300, learning_rate=rate, num_leaves=pick("leaves", 31, 4, 64), verbose=-1
        )
    if name == "xgboost":
        return XGBClassifier(n_estimators=300, learning_rate=rate, max_depth=pick("depth", 5, 2, 8))
    return CatBoostClassifier(
        500, rate, pick("depth", 6, 3, 7), verbose=False, allow_writing_files=False
    )


def main(path: str, names: list[str], trials: int) -> dict[str, Any]:
    table = pd.read_parquet(path)
    train = table[table["fold"] >= 0]
    held = table[table["fold"] < 0]
    x = train.filter(like="x")
    folds = PredefinedSplit(train["fold"])
    results = {}
    for name in names:
        started = time.perf_counter()

        def objective(trial: Any, name: str = name) -> float:
            return cross_val_score(
                build(name, trial), x, train["y"], cv=folds, scoring="roc_auc"
            ).mean()

        with mlflow.start_run(run_name=name):
            setup = optuna.create_study(
                direction="maximize", sampler=optuna.samplers.TPESampler(seed=0)
            )
            setup.optimize(
                objective if trials else lambda _: objective(None), n_trials=max(trials, 1)
            )
            model = build(name, optuna.trial.FixedTrial(setup.best_params) if trials else None).fit(
                x, train["y"]
            )
            y = held["y"].to_numpy()
            score = model.predict_proba(held[x.columns])[:, 1]
            draws = [
                roc_auc_score(y[at], score[at])
                for at in np.random.default_rng(0).integers(len(y), size=(1000, len(y)))
            ]
            auc = roc_auc_score(y, score)
            mlflow.log_metrics(
                {"cv_auc": setup.best_value, "auc": auc, "auc_low": np.quantile(draws, 0.025)}
            )
            mlflow.sklearn.log_model(model, name="model", serialization_format="cloudpickle")
        results[name] = {"auc": auc, "seconds": time.perf_counter() - started}
    return results


if __name__ == "__main__":
    print("\n" + json.dumps(main(sys.argv[1], sys.argv[2].split(","), int(sys.argv[3]))))
