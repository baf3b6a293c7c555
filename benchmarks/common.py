"""What the benchmarks share: the public data sets, and a way to time one command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from credit_bench.config.loading import load_experiment
from credit_bench.data.simulate import simulate_panel
from credit_bench.training.setup import Setup

SETS: dict[str, dict[str, str]] = {
    "US": {
        "path": "american_bankruptcy.csv",
        "target": "status_label",
        "positive": "failed",
        "group": "company_name",
        "time": "year",
        "event": "last_row",
    },
    "Taiwan": {"path": "UCI_Credit_Card.csv", "target": "default.payment.next.month"},
    "Polish": {
        "path": "5year.arff",
        "target": "class",
        "positive": "1",
        "keep": "Attr21",
        "group": "none",
    },
    "Lending Club": {
        "path": "lending_club.csv",
        "target": "loan_status",
        "positive": "Charged Off",
    },
    "Give Me Some Credit": {"path": "give_me_some_credit.csv.gz", "target": "SeriousDlqin2yrs"},
}
SMALL_SETS: dict[str, dict[str, str]] = {
    "Home equity": {"path": "hmeq.csv", "target": "BAD", "group": "none"},
    "German": {"path": "german.data", "target": "21", "positive": "2"},
    "Bank loans": {"path": "bankloan_fr.csv", "target": "defaut"},
    "Italian": {
        "path": "italian_firms.sav",
        "target": "BADGOOD",
        "positive": "1",
        "drop": "STATUS",
    },
}
_SAMPLING_SECONDS = 1  # between two readings of the memory


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of all its processes, with shared memory counted once
    output: Any


def settings_of(name: str) -> dict[str, str]:
    if "CREDIT_BENCH_DATA" not in os.environ:
        sys.exit(
            "Set CREDIT_BENCH_DATA to the folder of the public data. docs/studies.md lists the "
            "files."
        )
    settings = (SETS | SMALL_SETS)[name]
    return settings | {
        "path": str(Path(os.environ["CREDIT_BENCH_DATA"], settings["path"]).absolute())
    }


def flags_of(name: str) -> list[str]:
    return [
        f"--{'data' if key == 'path' else key}={value}" for key, value in settings_of(name).items()
    ]


def write_split(name: str, path: Path, seed: int = 0) -> None:
    """The features with the very folds that credit-bench uses, for another tool.

    The holdout is fold -1.
    """
    setup = Setup.of(load_experiment(None, settings_of(name) | {"seed": seed}))
    columns = {
        f"x{j}": values
        if variable.levels is None
        else pd.Series(values).map(dict(enumerate(variable.levels))).astype("category")
        for j, (variable, values) in enumerate(
            zip(setup.dataset.schema.variables, setup.dataset.x.T, strict=True)
        )
    }
    pd.DataFrame(columns).join(setup.rows()[["y", "firm", "fold"]]).to_parquet(path)


def python_of(peer: str, requirement: str) -> Path:
    """A peer has its own environment, under benchmarks/.peers or the folder
    in CREDIT_BENCH_PEERS.
    """
    home = Path(
        os.environ.get("CREDIT_BENCH_PEERS", Path(__file__).parent / ".peers"), peer
    ).absolute()
    if not home.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [home / "bin/python", "-m", "pip", "install", "--quiet", requirement, "pyarrow"],
            check=True,
        )
    return home / "bin/python"


def measure(command: list[Any], folder: Path | str) -> Measured:
    """Runs a command that prints JSON on its last lines, with an MLflow store in `folder`."""
    environment = os.environ | {
        "MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db",
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        peak = 0
        process = psutil.Popen(
            [str(part) for part in command], cwd=folder, env=environment, stdout=out, stderr=log
        )
        while not _ends(process):
            peak = max(peak, _memory(process))
        seconds = time.perf_counter() - started
        out.seek(0)
        log.seek(0)
        if process.returncode:
            sys.exit(f"{command} failed:\n{log.read()[-3000:]}")
        text = "\n" + out.read()
        return Measured(seconds, peak / 1e9, json.loads(text[text.rindex("\n{") :]))


def _ends(process: psutil.Popen) -> bool:
    try:
        process.wait(_SAMPLING_SECONDS)
    except (psutil.TimeoutExpired, subprocess.TimeoutExpired):
        return False
    return True


def _memory(process: psutil.Popen) -> int:
    try:
        found = [each.memory_full_info() for each in [process, *process.children(recursive=True)]]
    except psutil.Error:
        return 0
    return sum(getattr(each, "pss", each.rss) for each in found)


def credit_bench(folder: Path | str, *arguments: Any) -> Measured:
    return measure([sys.executable, "-m", "credit_bench", *arguments, "--json"], folder)


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best of `repeats` times, and the job's result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - started)
    return min(times), result


def wide_panel(rows: int, columns: int = 30, seed: int = 0) -> pd.DataFrame:
    """The simulated panel, padded with noise to a number of columns."""
    panel = simulate_panel(rows // 7 + 50, seed).iloc[:rows]
    noise = np.random.default_rng(seed).normal(size=(rows, columns - panel.shape[1])).round(4)
    return panel.join(pd.DataFrame(noise).add_prefix("noise_"))
