"""Measures what thinning the good borrowers saves, and what it costs in AUC, in about 20 minutes.

Each split is run with and without it, at the cards' defaults.
"""

from functools import partial

import numpy as np
import pandas as pd
from common import settings_of
from verdicts import Figures, benchmark_of, report

from credit_bench import read_table
from credit_bench.data.simulate import simulate_panel

MODELS = ["xgboost", "lightgbm", "lightgbm_extra", "lightgbm_pairs", "lightgbm_deep", "catboost"]
SPLITS = 8
RARE = 0.01


def with_rare_defaults(frame: pd.DataFrame, target: str, seed: int) -> pd.DataFrame:
    chance = np.where(frame[target] == 1, RARE / frame[target].mean(), 1)
    return frame[np.random.default_rng(seed).random(len(frame)) < chance]


def compared(name: str, seed: int) -> Figures:
    if name == "Simulated":
        settings = {"target": "default", "group": "firm_id", "time": "year"}
        frame = simulate_panel(12_000, seed)
    else:
        settings = settings_of(name)
        frame = read_table(settings.pop("path"))
    if name != "US":
        frame = with_rare_defaults(frame, settings["target"], seed)
    aucs = {}
    seconds = {}
    for thin in (True, False):
        tuning = {"trials": 0, "thin": thin}
        _, benchmark = benchmark_of(frame, **settings, models=MODELS, seed=seed, tuning=tuning)
        aucs[thin] = {line.model: line.figures["holdout_auc"] for line in benchmark.ranked}
        seconds[thin] = sum(result.seconds for result in benchmark.results.values())
    changes = {model: aucs[True][model] - aucs[False][model] for model in MODELS}
    changes["their mean"] = np.mean(list(changes.values()))
    found = {f"{name}: change in holdout AUC, {model}": gap for model, gap in changes.items()}
    return found | {f"{name}: times faster": seconds[False] / seconds[True]}


if __name__ == "__main__":
    for name in ("US", "Give Me Some Credit", "Simulated"):
        report(partial(compared, name), SPLITS, None)
