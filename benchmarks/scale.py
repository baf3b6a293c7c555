"""Time and memory against rows, on simulated firms with 30 columns.

About 15 minutes and 2 GB of disk.
"""

import tempfile
from pathlib import Path

from common import credit_bench, wide_panel

from credit_bench.files.output import write_table

ROLES = ["--target=default", "--group=firm_id", "--time=year", "--amount=exposure"]

with tempfile.TemporaryDirectory() as folder:
    data = Path(folder, "firms.csv")
    runs = []
    for rows in (100_000, 1_000_000):
        write_table([wide_panel(rows)], data)
        runs.append(
            credit_bench(
                folder,
                "run",
                "--data",
                data,
                *ROLES,
                "--models=logit,xgboost_scaled,lightgbm,rcs_xgb1",
                "--trials=0",
            )
        )
        work = {line["model"]: line["seconds"] for line in runs[-1].output["leaderboard"]}
        print(
            f"{rows:,} rows: {runs[-1].seconds:.0f} s, {runs[-1].gigabytes:.2f} GB; seconds of "
            f"work {work}",
            flush=True,
        )
    print(
        f"Time grew {runs[1].seconds / runs[0].seconds:.1f} times, and memory"
        f" {runs[1].gigabytes / runs[0].gigabytes:.1f} times."
    )
    champion = credit_bench(folder, "promote").output
    write_table((wide_panel(1_000_000, seed=seed) for seed in range(5)), data)
    scored = credit_bench(folder, "score", data, "--model", champion["uri"], "--out", "scores.csv")
    print(
        f"{champion['model']} scored {scored.output['rows']:,} rows in {scored.seconds:.0f} s and"
        f" {scored.gigabytes:.2f} GB."
    )
