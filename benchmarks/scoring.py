"""The time of reason codes, and the memory for a long file, on simulated firms with 30 columns.

About 5 minutes and 2 GB of disk.
"""

import tempfile
from pathlib import Path

from common import credit_bench, wide_panel

from credit_bench.files.output import write_table

ROLES = ["--target=default", "--group=firm_id", "--time=year"]
MODELS = "--models=xgboost,lightgbm,catboost"

with tempfile.TemporaryDirectory() as folder:
    data = Path(folder, "firms.csv")
    write_table([wide_panel(100_000)], data)
    run = credit_bench(folder, "run", "--data", data, *ROLES, MODELS, "--trials=0")
    for line in run.output["leaderboard"]:
        command = ["score", data, "--model", f"runs:/{line['run_id']}/model", "--out=scores.csv"]
        plain = credit_bench(folder, *command)
        explained = credit_bench(folder, *command, "--reasons=3")
        print(
            f"{line['model']}: {explained.seconds:.0f} s with reasons, {plain.seconds:.0f} s "
            "without",
            flush=True,
        )
    champion = credit_bench(folder, "promote").output
    write_table([wide_panel(1_000_000)] * 5, data)
    scored = credit_bench(folder, "score", data, "--model", champion["uri"], "--out=scores.csv")
    print(
        f"{champion['model']} scored {scored.output['rows']:,} rows in {scored.seconds:.0f} s and"
        f" {scored.gigabytes:.2f} GB."
    )
