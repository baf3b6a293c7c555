"""This checkout against an earlier commit, on small, wide and long simulated tables.

    python benchmarks/released.py [--against COMMIT] [small] [wide] [long] [settling] [backtest]
        [report]

All parts take about half an hour. With `--against ""`, only this checkout is measured.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from common import credit_bench, measure, timed, wide_panel
from scipy.special import expit

from credit_bench.files.output import write_table

ROOT = Path(__file__).parents[1].absolute()
ROLES = ["--target=default", "--group=firm_id", "--time=year", "--amount=exposure"]
REPEATS = 5
ONE_ROW = """
import json, sys, timeit, mlflow, pandas
model, row = mlflow.pyfunc.load_model(sys.argv[1]), pandas.read_csv("one.csv")
seconds = min(timeit.repeat(lambda: model.predict(row), number=30, repeat=10)) / 30
print(json.dumps({"seconds": seconds}))
"""
BEFORE_THE_FIRST_FIT = """
import json, sys
from credit_bench.config.loading import load_experiment
from credit_bench.training.setup import Setup
Setup.of(load_experiment(None, json.loads(sys.argv[1]))).facts
peak = open("/proc/self/status").read().split("VmHWM:")[1]  # getrusage would count the parent's
print(json.dumps({"kilobytes": int(peak.split()[0])}))
"""
WRITING_THE_REPORT = """
import json, os, time, timeit, credit_bench
result = credit_bench.load_run()
write = lambda: result.report("report.html")
turns = timeit.repeat(write, timer=time.process_time, number=1, repeat=15)
print(json.dumps({"seconds": min(turns), "bytes": os.path.getsize("report.html")}))
"""


@contextmanager
def using(code: Path) -> Iterator[str]:
    """A folder in which commands run the given code."""
    os.environ["PYTHONPATH"] = str(code)
    compileall.compile_dir(code / "credit_bench", quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as folder:
        yield folder


def small(code: Path) -> None:
    with using(code) as folder:
        table = wide_panel(1000, 13)
        write_table([table], Path(folder, "firms.csv"))
        write_table([table[:1]], Path(folder, "one.csv"))
        run = ["run", "--data=firms.csv", *ROLES, "--trials=0"]
        credit_bench(folder, *run, "--models=lightgbm")
        uri = credit_bench(folder, "promote", "--force").output["uri"]
        score = ["score", "one.csv", "--model", uri, "--out=scores.csv"]
        importing = [sys.executable, "-c", "import mlflow, pandas; print('{}')"]
        jobs = {
            "the import": lambda: measure(importing, folder),
            "one logit": lambda: credit_bench(folder, *run, "--models=logit"),
            "score": lambda: credit_bench(folder, *score),
        }
        rounds = [{name: timed(job)[0] for name, job in jobs.items()} for _ in range(REPEATS)]
        seconds = pd.DataFrame(rounds).median()
        for name, taken in seconds.items():
            print(f"  {name}: {taken:.2f} s, {taken / seconds['the import']:.1f} times the import")
        served = measure([sys.executable, "-c", ONE_ROW, uri], folder).output["seconds"]
        print(f"  a loaded LightGBM, one row: {1000 * served:.1f} ms")


def wide(code: Path) -> None:
    """20,000 rows with 8 real and 992 noise columns, through the standard set at its defaults."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 1000)).round(4)
    log_odds = -3.2 + 0.3 * x[:, :6].sum(axis=1) + 0.3 * x[:, 6] ** 2 + 0.3 * x[:, 0] * x[:, 7]
    table = pd.DataFrame(x).add_prefix("x").assign(bad=rng.random(len(x)) < expit(log_odds))
    with using(code) as folder:
        write_table([table], Path(folder, "wide.parquet"))
        done = credit_bench(folder, "run", "--data=wide.parquet", "--target=bad", "--trials=0")
        explained = json.loads(next(Path(folder).rglob("explanations.json")).read_text())["models"]
    aucs = {line["model"]: round(line["holdout_auc"], 3) for line in done.output["leaderboard"]}
    print(f"  wide: {done.seconds:.0f} s, {done.gigabytes:.2f} GB; holdout AUC {aucs}")
    for found in explained.values():
        if "seconds" in found:
            print(f"  explanations: {found['seconds'] / done.seconds:.1%} of the run")


def long(code: Path) -> None:
    """A million rows by 30 columns, through four models at their defaults."""
    models = "--models=logit,xgboost_scaled,lightgbm,rcs_xgb1"
    with using(code) as folder:
        write_table([wide_panel(1_000_000)], Path(folder, "firms.csv"))
        done = credit_bench(folder, "run", "--data=firms.csv", *ROLES, models, "--trials=0")
    print(f"  long: {done.seconds:.0f} s, {done.gigabytes:.2f} GB")


def settling(code: Path) -> None:
    """What comes before the first fit, on a million rows by 30 columns. It is the best of three."""
    firms = wide_panel(1_000_000)
    numbers = firms.select_dtypes(float).fillna(0)
    loans = (1000 * numbers).astype(int).assign(default=firms["default"])
    cases = {
        "a panel with its roles": (firms, {"group": "firm_id", "time": "year"}),
        "a panel with only its target": (firms, {}),
        "one row per loan": (firms.drop(columns="firm_id"), {}),
        "the same in whole numbers": (loans, {}),
    }
    for name, (table, roles) in cases.items():
        with using(code) as folder:
            write_table([table], Path(folder, "firms.csv"))
            settings = json.dumps({"path": "firms.csv", "target": "default"} | roles)
            command = [sys.executable, "-c", BEFORE_THE_FIRST_FIT, settings]
            done = min(measure(command, folder) for _ in range(3))
        print(f"  {name}: {done.seconds:.1f} s, {done.output['kilobytes'] / 1e6:.2f} GB")


def backtest(code: Path) -> None:
    """A million rows by 30 columns, for a column of PDs and for a logit. It is the best of two."""
    firms = wide_panel(1_000_000, 29)
    firms["pd"] = expit(np.random.default_rng(0).normal(firms["default"] - 4)).round(6)
    earlier = firms[:50_000].drop(columns="pd").assign(year=lambda rows: rows["year"] - 50)
    with using(code) as folder:
        write_table([firms], Path(folder, "book.csv"))
        write_table([earlier], Path(folder, "earlier.csv"))
        credit_bench(folder, "run", "--data=earlier.csv", *ROLES, "--models=logit", "--trials=0")
        uri = credit_bench(folder, "promote", "--force").output["uri"]
        for name, flags in {
            "a column": ["--pd=pd", *ROLES[:3]],
            "a model": ["--model", uri],
        }.items():
            runs = [
                credit_bench(folder, "backtest", "book.csv", *flags, "--out=page.html")
                for _ in range(2)
            ]
            done = min(runs, key=lambda each: each.seconds)
            print(f"  {name}: {done.seconds:.1f} s, {done.gigabytes:.2f} GB")


def report(code: Path) -> None:
    """The size of the demo's report, and the processor's time for writing it."""
    with using(code) as folder:
        credit_bench(folder, "run")
        found = measure([sys.executable, "-c", WRITING_THE_REPORT], folder).output
        print(f"  the demo's report: {found['bytes']:,} bytes in {found['seconds']:.3f} s")


def main() -> None:
    parts = {part.__name__: part for part in (small, wide, long, settling, backtest, report)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--against", default="f742629", help="by default, version 0.3.0")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        versions = {"This checkout": ROOT}
        if arguments.against:
            subprocess.run(["git", "clone", "--quiet", ROOT, earlier], check=True)
            subprocess.run(["git", "checkout", "-q", arguments.against], cwd=earlier, check=True)
            versions[arguments.against] = Path(earlier)
        for name in arguments.parts:
            for version, code in versions.items():
                print(version, flush=True)
                parts[name](code)


if __name__ == "__main__":
    main()
