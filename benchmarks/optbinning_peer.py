"""optbinning's scorecard on each given split, inside its own environment.

It writes the holdout's scores and the seconds of the fit beside the split.
"""

import sys
import time

import pandas as pd
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression

# By default it gives a blank no evidence. The second setting lets the data say.
SETTINGS = {
    "default": {},
    "empirical": {"metric_missing": "empirical", "metric_special": "empirical"},
}

for path in sys.argv[1:]:
    table = pd.read_parquet(path)
    x = table.filter(like="x")
    categories = list(x.select_dtypes("category"))
    x = x.astype(dict.fromkeys(categories, object))
    held = table["fold"] < 0
    found = pd.DataFrame()
    for name, settings in SETTINGS.items():
        card = Scorecard(
            BinningProcess(list(x), categorical_variables=categories), LogisticRegression()
        )
        started = time.perf_counter()
        card.fit(x[~held], table["y"][~held], **settings)
        seconds = time.perf_counter() - started
        found[name] = card.predict_proba(x[held])[:, 1]
        found[f"{name} seconds"] = seconds
    found.to_parquet(f"{path}.scores")
