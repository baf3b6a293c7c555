"""Which models should run first under a budget?

    python benchmarks/order.py [RESULTS.csv]

A suite fits the standard set on each public file. RESULTS.csv keeps its results for the next time.
Each order is then replayed under short budgets. Each file is judged with a choice that was made on
the other files.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from common import SETS, SMALL_SETS, credit_bench, settings_of

from credit_bench.config.loading import load_experiment
from credit_bench.learners.entries import choose_entries
from credit_bench.training.schedule import in_order

WORKER_SECONDS = (5, 10, 20, 40)
_SEED = 100  # so the splits are not those of accuracy.py


def suite_results() -> pd.DataFrame:
    keys = {
        "name": "order",
        "benchmarks": [{"name": name, "data": settings_of(name)} for name in SMALL_SETS | SETS],
        "seed": _SEED,
        "tuning": {"trials": 0},
        "validation": {"sample_rows": 30_000, "bootstrap": 200},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "suite.yaml").write_text(yaml.safe_dump(keys))
        credit_bench(folder, "suite", "suite.yaml", "--out=out")
        return pd.read_csv(Path(folder, "out/results.csv"))


def loss(order: list[str], file: pd.DataFrame) -> float:
    """How far the best model that finishes trails the best of all, in cross-validated AUC."""
    best_so_far = file.loc[order, "cv_auc"].cummax()
    spent = file.loc[order, "seconds"].cumsum()
    finished = np.searchsorted(spent, WORKER_SECONDS, side="right").clip(min=2)  # as in a run
    return float(file["cv_auc"].max() - best_so_far.iloc[finished - 1].mean())


def learnt_order(files: list[pd.DataFrame]) -> list[str]:
    """By the models' chance to win per second. Each lower rank in AUC counts half as much."""
    merit = sum(0.5 ** file["cv_auc"].rank(ascending=False) for file in files)
    time = sum(file["seconds"] / file["seconds"].sum() for file in files)
    return (merit / time).sort_values(ascending=False).index.tolist()


def main() -> None:
    kept = Path(sys.argv[1]) if sys.argv[1:] else None
    results = pd.read_csv(kept) if kept and kept.exists() else suite_results()
    if kept:
        results.to_csv(kept, index=False)
    results = results.query("model != 'blend'").set_index("model")
    files = dict(list(results.groupby("benchmark")))
    standard, _ = choose_entries(load_experiment(None, settings_of("German")), "defaults")
    standard = [entry for entry in standard if not entry.is_blend]
    cheapest, *dearer = sorted(standard, key=lambda entry: entry.cost)
    boosters_first = sorted(dearer, key=lambda entry: not entry.early_stopping)
    rules = {
        "cheap first": [entry.name for entry in [cheapest, *dearer]],
        "all boosters first": [entry.name for entry in [cheapest, *boosters_first]],
        "one booster first": [entry.name for entry in in_order(standard, has_budget=True)],
    }
    lines = {}
    for name, file in files.items():
        others = [other for other in files.values() if other is not file]
        orders = rules | {"learnt without it": learnt_order(others)}
        elsewhere = {rule: sum(loss(rules[rule], each) for each in others) for rule in rules}
        lines[name] = {rule: loss(order, file) for rule, order in orders.items()}
        chosen = min(elsewhere, key=elsewhere.get)
        lines[name] |= {"chosen without it": chosen, "with that choice": lines[name][chosen]}
    table = pd.DataFrame.from_dict(lines, orient="index")
    print(table.round(4).to_string())
    print(table.select_dtypes("number").agg(["mean", "sem"]).round(4).to_string())


if __name__ == "__main__":
    main()
