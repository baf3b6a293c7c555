"""Our scorecard against optbinning's, both at their defaults, on three splits of nine public files.

About 5 minutes.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SETS, SMALL_SETS, python_of, timed, write_split
from threadpoolctl import threadpool_limits

from credit_bench.metrics import auc
from credit_bench.metrics.significance import delong
from credit_bench.models import ScorecardClassifier

SEEDS = range(3)


def compared(split: Path) -> dict[str, float]:
    table = pd.read_parquet(split)
    theirs = pd.read_parquet(f"{split}.scores")
    x = table.filter(like="x")
    held = table["fold"] < 0
    seconds, card = timed(lambda: ScorecardClassifier().fit(x[~held], table["y"][~held]))
    y = table["y"][held].to_numpy()
    ours = card.predict_proba(x[held])[:, 1]
    gap = auc(y, ours) - auc(y, theirs["default"])
    return {
        "ours": auc(y, ours),
        "optbinning": auc(y, theirs["default"]),
        "with blanks": auc(y, theirs["empirical"]),
        "gap": gap,
        "p of being behind": delong(y, ours, theirs["default"].to_numpy())["p"] if gap < 0 else 1,
        "our seconds": seconds,
        "their seconds": theirs["default seconds"][0],
    }


with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
    splits = {
        (name, seed): Path(folder, f"{name}{seed}") for name in SETS | SMALL_SETS for seed in SEEDS
    }
    for (name, seed), path in splits.items():
        write_split(name, path, seed)
    peer = [python_of("optbinning", "optbinning"), Path(__file__).with_name("optbinning_peer.py")]
    subprocess.run([*peer, *splits.values()], check=True)
    results = pd.DataFrame({key: compared(path) for key, path in splits.items()}).T
by_file = results.groupby(level=0, sort=False).mean()
by_file["p of being behind"] = results["p of being behind"].groupby(level=0).min()
print(by_file.round(4).to_string())
print(by_file.drop(columns="p of being behind").mean().round(4).to_string())
print(
    "Standard error of the mean gap, over files: "
    f"{by_file['gap'].std() / np.sqrt(len(by_file)):.4f}"
)
