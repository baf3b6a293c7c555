"""AutoGluon's best preset on one split, inside its own environment.

Usage: peer.py SPLIT.parquet SECONDS. It prints its scores of the holdout.
"""

import json
import sys

import pandas as pd
from autogluon.tabular import TabularPredictor

table = pd.read_parquet(sys.argv[1])
train = table[table["fold"] >= 0]
held = table[table["fold"] < 0]
columns = list(table.filter(like="x"))
# On a panel it gets our folds, so that it too validates on whole firms. Its trial of stacking
# would split by row, so that is switched off there.
is_panel = not table["firm"].is_unique
model = TabularPredictor(
    "y", eval_metric="roc_auc", verbosity=0, groups="fold" if is_panel else None
)
model.fit(
    train[[*columns, "y", "fold"] if is_panel else [*columns, "y"]],
    presets="best_quality",
    time_limit=int(sys.argv[2]),
    **({"dynamic_stacking": False} if is_panel else {}),
)
scores = model.predict_proba(held[columns])[1].tolist()
print("\n" + json.dumps({"scores": scores, "models": model.model_names()}))
