"""A suite of ten small simulated data sets against ten `run` commands, and a suite of twenty."""

import tempfile
from pathlib import Path

import numpy as np
import yaml
from common import Measured, credit_bench

from credit_bench.data.simulate import simulate_panel

MODELS = "logit,lightgbm"
ROLES = {"target": "default", "group": "firm_id"}


def suite_of(count: int, folder: str) -> Measured:
    benchmarks = [{"data": {"path": f"firms{seed}.csv", **ROLES}} for seed in range(count)]
    keys = {
        "name": f"of-{count}",
        "benchmarks": benchmarks,
        "models": MODELS,
        "tuning": {"trials": 2},
    }
    Path(folder, "suite.yaml").write_text(yaml.safe_dump(keys))
    return credit_bench(folder, "suite", "suite.yaml")


with tempfile.TemporaryDirectory() as folder:
    for seed in range(20):
        simulate_panel(300, seed).to_csv(Path(folder, f"firms{seed}.csv"), index=False)
    ten, twenty = suite_of(10, folder), suite_of(20, folder)
    flags = [
        *(f"--{role}={name}" for role, name in ROLES.items()),
        f"--models={MODELS}",
        "--trials=2",
    ]
    runs = [credit_bench(folder, "run", f"--data=firms{seed}.csv", *flags) for seed in range(10)]

for line in ten.output["models"]:
    alone = [
        next(each["cv_auc"] for each in run.output["leaderboard"] if each["model"] == line["model"])
        for run in runs
    ]
    np.testing.assert_array_equal(line["values"], alone)
seconds = sum(run.seconds for run in runs)
print(
    f"With the same figures: {ten.seconds:.0f} s against {seconds:.0f} s, or "
    f"{ten.seconds / seconds:.2f}."
)
print(
    f"Memory: {ten.gigabytes:.2f} GB for ten data sets, and {twenty.gigabytes:.2f} GB for twenty."
)
