"""One AutoML tool on one split, inside its own environment. Usage: peer.py flaml|autogluon SPLIT.parquet SECONDS"""

import json
import sys

import pandas as pd
from sklearn.metrics import roc_auc_score

tool, table, seconds = sys.argv[1], pd.read_parquet(sys.argv[2]), int(sys.argv[3])
train, held = table[table["fold"] >= 0], table[table["fold"] < 0]
columns, grouped = list(table.filter(like="x")), not table["firm"].is_unique
if tool == "flaml":
    from flaml import AutoML

    model, firms = AutoML(), {"split_type": "group", "groups": train["firm"].to_numpy()} if grouped else {}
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

    rows, tuning = train[[*columns, "y"]], train["fold"] == 0  # on a panel, it too validates on whole firms
    model = TabularPredictor("y", eval_metric="roc_auc", verbosity=0)
    model.fit(*([rows[~tuning], rows[tuning]] if grouped else [rows]), time_limit=seconds)
    score = model.predict_proba(held[columns])[1]
print("\n" + json.dumps({"auc": roc_auc_score(held["y"], score)}))
