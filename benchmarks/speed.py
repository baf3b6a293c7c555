"""credit-bench against a plain script, on one file's raw columns and the same folds.

    python benchmarks/speed.py [--file NAME] [TRIALS ...]

On the US firms it takes about 20 minutes.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from common import SETS, credit_bench, flags_of, measure, write_split

from credit_bench.training.workers import cores

CASES = {
    0: "logit,random_forest,adaboost,rusboost,xgboost,lightgbm,catboost",
    10: "logit,xgboost,lightgbm,catboost",
}

parser = argparse.ArgumentParser()
parser.add_argument("--file", choices=SETS, default="US")
parser.add_argument("trials", nargs="*", type=int, default=list(CASES))
arguments = parser.parse_args()
flags = flags_of(arguments.file)

for trials in arguments.trials:
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        write_split(arguments.file, split := Path(theirs, "split.parquet"))
        fast = credit_bench(ours, "run", *flags, "--models", CASES[trials], "--trials", trials)
        results = [json.loads(file.read_text()) for file in Path(ours).rglob("result.json")]
        fitting = sum(result["details"]["fit_seconds"] for result in results)
        plain = measure(
            [
                sys.executable,
                Path(__file__).with_name("plain_script.py").absolute(),
                split,
                CASES[trials],
                trials,
            ],
            theirs,
        )
    print(
        f"{trials} trials: {fast.seconds:.0f} s against the script's {plain.seconds:.0f} s,"
        f" {plain.seconds / fast.seconds:.1f} times faster"
    )
    print(f"  {fitting / cores() / fast.seconds:.0%} of the cores' time was in the learners' fits")
    for line in fast.output["leaderboard"]:
        other = plain.output[line["model"]]
        print(
            f"  {line['model']:14} holdout AUC {line['holdout_auc']:.4f} against "
            f"{other['auc']:.4f} (its {other['seconds']:.0f} s)",
            flush=True,
        )
