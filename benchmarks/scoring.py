"""The time of reason codes, and the memory for a long file, on simulated firms with 30 columns.

It first compares the reasons for rating grades with those for a default flag.

About 6 minutes and 2 GB of disk.
"""

import os
import tempfile
from pathlib import Path

import pandas as pd
from common import credit_bench, wide_panel

from credit_bench.files.output import write_table

ROLES = ["--target=default", "--group=firm_id", "--time=year"]
MODELS = "--models=xgboost,lightgbm,catboost"


def seconds_of_reasons(table: pd.DataFrame, *flags: str) -> float:
    """Fits LightGBM to the table, and gives the processor's time for `score --reasons 2`."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "firms.csv"), index=False)
        settings = ["--data=firms.csv", "--group=firm_id", "--models=lightgbm", "--trials=0"]
        run = credit_bench(folder, "run", *settings, *flags)
        model = f"--model=runs:/{run.output['leaderboard'][0]['run_id']}/model"
        before = os.times().children_user
        credit_bench(folder, "score", "firms.csv", model, "--out=scores.csv", "--reasons=2")
        return os.times().children_user - before


firms = wide_panel(2400).drop(columns="year")
risk = firms["leverage"].rank() - firms["return_on_assets"].rank(na_option="top")
ratings = pd.qcut(risk, 7, ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"])
rated = firms.drop(columns="default").assign(rating=ratings)
of_flag = seconds_of_reasons(firms, "--target=default")
of_grades = seconds_of_reasons(rated, "--target=rating", "--grades")
print(f"Reasons take {of_grades / of_flag:.2f} times as long for grades as for a flag.", flush=True)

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
