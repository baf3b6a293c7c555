"""Running the product as a user does, on stores, servers and files that the tests make."""

import contextlib
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import uuid
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from credit_bench.commands.cli import main
from credit_bench.config.loading import load_experiment
from credit_bench.data.simulate import simulate_panel
from credit_bench.training.pool import Pool, ResumeCache
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup
from credit_bench.training.workers import InProcess

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "credit_bench"]
ROLES = {"target": "default", "group": "firm_id", "time": "year", "amount": "exposure"}
FLAGS = [f"--{role}={column}" for role, column in ROLES.items()]
UNEXPLAINED = {"explain": []}


class Answer(NamedTuple):
    code: int
    out: str
    err: str


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ended:
            return Answer(ended.code or 0, out.getvalue(), err.getvalue())


def ask(*arguments):
    answer = cli(*arguments, "--json")
    assert answer.code == 0, answer.err
    return json.loads(answer.out)


def refused(*arguments):
    answer = cli(*arguments)
    assert (answer.code, answer.out) == (2, ""), answer
    assert "Traceback" not in answer.err
    return answer.err


class Desk:
    def __init__(self, folder, blank_store, patch):
        from mlflow import MlflowClient

        self.folder, self.uri = folder, f"sqlite:///{folder}/mlflow.db"
        shutil.copyfile(blank_store, folder / "mlflow.db")
        patch.chdir(folder)
        patch.setenv("MLFLOW_TRACKING_URI", self.uri)
        self.client = MlflowClient(self.uri, self.uri)

    def runs(self):
        return self.client.search_runs(
            [each.experiment_id for each in self.client.search_experiments()]
        )

    def artifact(self, run_id, name):
        return Path(self.client.download_artifacts(run_id, name))


def restored_run(desk, stored):
    """The files and tags of a benchmark, put into a new store under new run ids."""
    tags = json.loads((stored / "tags.json").read_text())
    folder = Path(shutil.copytree(stored, desk.folder / "run"))
    ids = {name: desk.client.create_run("0", tags=tags[name]).info.run_id for name in tags}
    board = json.loads((folder / "parent/leaderboard.json").read_text())
    board["leaderboard"] = [line | {"run_id": ids[line["model"]]} for line in board["leaderboard"]]
    (folder / "parent/leaderboard.json").write_text(json.dumps(board))
    for name, run_id in ids.items():
        desk.client.log_artifacts(run_id, folder / name)
    return ids["parent"], board["leaderboard"]


def slow_but(quick, cases):
    """The cases of a test, of which `make test` runs only those in `quick`."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def panel(firms=500, seed=0):
    return simulate_panel(firms, seed)


def rated(rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["debt", "margin", "noise"])
    quality = frame["debt"] - frame["margin"] + rng.normal(0, 0.5, rows)
    grades = pd.qcut(quality, 4, ["AA", "A", "BBB", "BB"]).astype(str)
    return frame.assign(firm=[f"F{k // 3}" for k in range(rows)], rating=grades)


def setup_of(frame, **settings):
    return Setup.of(load_experiment(None, {"models": ["logit"]} | settings), frame)


def figures(document):
    """A leaderboard without what differs between two runs of one benchmark."""
    return [
        {key: value for key, value in line.items() if key not in ("run_id", "seconds")}
        for line in document["leaderboard"]
    ]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=180):
    ends = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < ends, "waited in vain"
        time.sleep(0.1)
    return found


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def started(command, port=None, **options):
    """A process that is ended, with all of its children, when the block is left."""
    process = subprocess.Popen(
        [str(part) for part in command], start_new_session=True, text=True, **options
    )
    try:
        if port:
            wait_for(lambda: listens(port) or process.poll() is not None)
            assert process.poll() is None
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def mlflow_server(folder, port, *options, database=None, python=sys.executable, **environment):
    command = [python, "-m", "mlflow", "server", "--host=127.0.0.1", f"--port={port}"]
    command += [
        "--workers=1",
        f"--backend-store-uri={database or f'sqlite:///{folder}/mlflow.db'}",
        f"--artifacts-destination={folder}/served",
        *options,
    ]
    environment["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    return started(command, port, cwd=folder, env=os.environ | environment)


def without_privileges(*command):
    """Root may write anywhere, unless it gives up that power."""
    dropping = ["setpriv", "--inh-caps=-all", "--bounding-set=-all"] if os.geteuid() == 0 else []
    return [str(part) for part in (*dropping, *command)]


@contextlib.contextmanager
def read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)


def write_plugin(folder, name, body, card=""):
    """A card beside a logistic regression whose `fit` first runs `body`."""
    folder.mkdir(exist_ok=True)
    (folder / f"{name}_model.py").write_text(
        "import os, time\nfrom pathlib import Path\nfrom sklearn.linear_model import "
        "LogisticRegression\n\nclass Model(LogisticRegression):\n    def fit(self, X, y):\n      "
        f"  {body}\n        return super().fit(X, y)\n"
    )
    (folder / f"{name}.yaml").write_text(f"name: {name}\nestimator: {name}_model.Model\n{card}")
    return folder


def uv(*arguments):
    subprocess.run(
        [sys.executable, "-m", "uv", "--quiet", *map(str, arguments)],
        check=True,
        env={"UV_NATIVE_TLS": "1"} | dict(os.environ),
    )


def clean_environment(folder, *wanted):
    """Makes a new environment with the packages that uv installs for `wanted`.

    It starts with our bytecode, which saves it a quarter of a minute. Where uv has linked both
    environments to the same source file, Python takes that bytecode, and elsewhere it compiles.
    """
    uv("venv", "--python", sys.executable, folder)
    uv("pip", "install", "--python", folder, *wanted)
    ours = Path(sysconfig.get_path("purelib"))
    theirs = folder / ours.relative_to(sys.prefix)
    for bytecode in ours.rglob("__pycache__"):
        there = theirs / bytecode.relative_to(ours)
        if there.parent.exists():  # so no package appears that was not installed
            shutil.copytree(bytecode, there, dirs_exist_ok=True)
    return folder


def results_of(frame, only_setup=False, deadline=lambda: None, **settings):
    """The models' results without a store or worker processes, for tests that need many runs."""
    setup = setup_of(frame, **({"target": "bad"} | settings))
    if only_setup:
        return setup
    results, cache = {}, ResumeCache(uuid.uuid4().hex)
    workers = InProcess()
    workers.share(setup.inputs(), cache.folder)
    with contextlib.closing(workers), contextlib.closing(Pool(workers, cache)) as pool:
        Schedule(setup, pool, Progress(quiet=True), results, lambda result: None).run(deadline())
    cache.close(done=True)
    return results


def scripted_card(folder, columns, seconds):
    """A card whose only setting picks the column that it scores by."""
    (folder / "scripted_model.py").write_text(
        "import time\nfrom sklearn.base import BaseEstimator\n\nclass Model(BaseEstimator):\n"
        "    def __init__(self, column=0):\n        self.column = column\n"
        f"    def fit(self, X, y):\n        time.sleep({seconds})\n        return self\n"
        "    def decision_function(self, X):\n        return X[:, self.column].astype(float)\n"
    )
    (folder / "scripted.yaml").write_text(
        "name: scripted\nestimator: scripted_model.Model\nprepare: dense\nparams: {column: 0}\n"
        f"search: {{column: {{choices: {list(range(columns))}}}}}\n"
    )
    return folder


def logistic_labels(log_odds, rng):
    return (rng.random(len(log_odds)) < 1 / (1 + np.exp(-log_odds))).astype(int)


def crisis(seed=0):
    """Eight years of 600 borrowers, with many more defaults in 2013, and a second outcome."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(4800, 3)), columns=list("abc")).assign(
        year=2010 + np.arange(4800) // 600
    )
    frame["bad"] = logistic_labels(
        -3.3 + 1.2 * (frame["year"] == 2013) + 0.9 * frame["a"] + 0.5 * frame["b"], rng
    )
    return frame.assign(late=logistic_labels(frame["c"] - 2, rng))


def loan_book(years=3, borrowers=2000, seed=0):
    """Borrowers with true PDs of about 3%.

    Those who default leave, and so does a tenth of the rest.
    """
    rng = np.random.default_rng(seed)
    risk, firm, periods = rng.normal(size=borrowers), np.arange(borrowers), []
    for year in range(2020, 2020 + years):
        pds = 1 / (1 + np.exp(4.1 - 1.2 * risk))
        bad = (rng.random(borrowers) < pds).astype(int)
        periods.append(
            pd.DataFrame({"firm": firm, "year": year, "debt": risk, "pd": pds, "bad": bad})
        )
        leaves = (bad == 1) | (rng.random(borrowers) < 0.1)
        firm = np.where(leaves, firm.max() + 1 + np.arange(borrowers), firm)
        risk = np.where(
            leaves, rng.normal(0.2, 1, borrowers), 0.8 * risk + rng.normal(0, 0.6, borrowers)
        )
    return pd.concat(periods, ignore_index=True)


def monthly(firms=280, seed=0):
    """Firms that hardly change from month to month, with a label that looks 12 months ahead."""
    rng, rows = np.random.default_rng(seed), []
    for firm in range(firms):
        traits, start = rng.normal(size=6), int(rng.integers(-15, 60))
        fails = start + rng.exponential(50 / np.exp(0.7 * traits[0]))
        for month in range(max(start, 0), int(min(start + 30, 60, np.ceil(fails)))):
            stamp = 100 * (2015 + month // 12) + month % 12 + 1
            rows.append(
                (f"F{firm}", stamp, *(traits + 0.05 * rng.normal(size=6)), int(fails - month <= 12))
            )
    return pd.DataFrame(rows, columns=["firm", "month", *"abcdef", "bad"])


def awkward_book(seed, rows=400):
    """Cells as they were typed.

    Each column drives the risk, and each loses its meaning when a row is typed alone.
    """
    rng = np.random.default_rng(seed)
    levels = {
        "job": ["< 1 year", "1 year", "3 years", "10+ years"],
        "pledge": ["None", "Car", "House"],
        "sector": ["47.11", "47.10", "01.50"],
        "arrears": [["Yes", "No"], ["Y", "N", "Unknown"], ["TRUE", "FALSE"]][rng.integers(3)],
        "country": ["NA", "DE", "FR"],
        "children": ["0", "1", "2", "3+"],
        "branch": ["007", "010", "A12"],
        "band": ["5%", "10%", "over 10%"],
    }
    book, log_odds = pd.DataFrame(), np.full(rows, -1.0)
    for name, words in levels.items():
        drawn = rng.integers(len(words), size=rows)
        book[name] = np.array(words)[drawn]
        log_odds += rng.normal(0, 0.6, len(words))[drawn]
    forms = {
        "cover": "{:.1f}%",
        "term": "{:.0f} months",
        "debt": ["${:,.2f}", "{:.3f}", "EUR {:.0f}"][rng.integers(3)],
    }
    for name, form in forms.items():
        share = rng.random(rows)
        book[name] = [form.format(value) for value in share * rng.choice([9, 400, 5000])]
        log_odds += share - 0.5
    return book.assign(bad=logistic_labels(log_odds - log_odds.mean() - 1, rng))
