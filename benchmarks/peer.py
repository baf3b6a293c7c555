"""One AutoML tool on one split, inside its own environment.

Usage: peer.py flaml|autogluon SPLIT.parquet SECONDS
"""

import json
import sys

import pandas as pd
from sklearn.metrics import roc_auc_score

tool = sys.argv[1]
table = pd.read_parquet(sys.argv[2])
seconds = int(sys.argv[3])
train = table[table["fold"] >= 0]
held = table[table["fold"] < 0]
columns = list(table.filter(like="x"))
grouped = not table["firm"].is_unique
if tool == "flaml":
    from flaml import AutoML

    model = AutoML()
    firms = {"split_type": "group", "groups": train["firm"].to_numpy()} if grouped else {}
    model.fit(
        train[columns],
        train["y"],
        task="classification",
        metric="roc_auc",
        time_budget=seconds,
        seed=0,
        verbose=0,
        mlflow_logging=False,
        **firms,
    )
    score = model.predict_proba(held[columns])[:, 1]
else:
    from autogluon.tabular import TabularPredictor

    rows = train[[*columns, "y"]]  # on a panel, it too validates on whole firms
    tuning = train["fold"] == 0
    model = TabularPredictor("y", eval_metric="roc_auc", verbosity=0)
    model.fit(*([rows[~tuning], rows[tuning]] if grouped else [rows]), time_limit=seconds)
    score = model.predict_proba(held[columns])[1]
print("\n" + json.dumps({"auc": roc_auc_score(held["y"], score)}))
