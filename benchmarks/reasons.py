"""Reason codes for 100,000 simulated rows, from each booster. About 3 minutes."""

import tempfile
from pathlib import Path

from common import credit_bench, wide_panel

from credit_bench.files.output import write_table

with tempfile.TemporaryDirectory() as folder:
    write_table([wide_panel(100_000)], data := Path(folder, "firms.csv"))
    run = credit_bench(
        folder,
        "run",
        "--data",
        data,
        "--target=default",
        "--group=firm_id",
        "--time=year",
        "--models=xgboost,lightgbm,catboost",
        "--trials=0",
    )
    for line in run.output["leaderboard"]:
        command = ["score", data, "--model", f"runs:/{line['run_id']}/model", "--out", "scores.csv"]
        plain = credit_bench(folder, *command)
        explained = credit_bench(folder, *command, "--reasons=3")
        print(
            f"{line['model']}: {explained.seconds:.0f} s with reasons, {plain.seconds:.0f} s "
            "without",
            flush=True,
        )
