"""Holdout AUC after 60 seconds, against FLAML and AutoGluon on the same splits.

About 20 minutes.
"""

import tempfile
from pathlib import Path

import pandas as pd
from common import SETS, credit_bench, flags_of, measure, python_of, write_split

PEERS = {"flaml": "flaml[automl]", "autogluon": "autogluon.tabular[lightgbm,catboost,xgboost]"}
SECONDS = 60
HERE = Path(__file__).parent.absolute()


lines = {}
for name in SETS:
    with tempfile.TemporaryDirectory() as folder:
        ours = credit_bench(folder, "run", *flags_of(name), "--budget", SECONDS)
        winner = ours.output["leaderboard"][0]
        lines[name] = {"credit-bench": winner["holdout_auc"], "seconds": ours.seconds}
        write_split(name, split := Path(folder, "split.parquet"))
        for peer in PEERS:
            theirs = measure(
                [python_of(peer, PEERS[peer]), HERE / "peer.py", peer, split, SECONDS], folder
            )
            lines[name] |= {peer: theirs.output["auc"], f"{peer} seconds": theirs.seconds}
    print(name, f"(won by {winner['model']})", lines[name], flush=True)
table = pd.DataFrame(lines)
print(table.assign(mean=table.mean(axis=1)).round(4).to_string())
