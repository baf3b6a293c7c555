"""Kills, budgets, clusters and servers that go away."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import (
    COMMAND,
    FLAGS,
    ask,
    figures,
    free_port,
    mlflow_server,
    panel,
    refused,
    started,
    wait_for,
    write_plugin,
)

pytestmark = pytest.mark.slow
ARGUMENTS = [
    "run",
    "--data=firms.csv",
    *FLAGS,
    "--models=logit,lightgbm,counted,blend",
    "--registry=cards",
    "--trials=3",
]
# Counts its fits, and the ninth waits for as long as a file named hold exists. The other worker
# stays free, so that another model can finish.
COUNTED = """with open('{0}/fits', 'ab', buffering=0) as log: log.write(b'.'); number = log.tell()
        while number == 9 and os.path.exists('{0}/hold'): time.sleep(0.1)"""


@pytest.fixture(scope="module")
def undisturbed(desk):
    panel(400).to_csv("firms.csv", index=False)
    write_plugin(
        desk.folder / "cards",
        "counted",
        COUNTED.format(desk.folder),
        "search: {C: {low: 0.001, high: 1.0, log: true}}",
    )
    return figures(ask(*ARGUMENTS)), (desk.folder / "fits").stat().st_size


@pytest.fixture
def midway(desk, undisturbed):
    """Waits until the run is held up in the middle of its trials."""
    (desk.folder / "fits").write_text("")
    (desk.folder / "hold").touch()
    yield lambda: wait_for(lambda: (desk.folder / "fits").stat().st_size > 8)
    (desk.folder / "hold").unlink(missing_ok=True)


def finished_children(desk, name):
    return {
        run.info.run_id
        for run in desk.runs()
        if run.info.status == "FINISHED"
        and run.info.experiment_id == desk.client.get_experiment_by_name(name).experiment_id
    }


def test_a_killed_run_resumes_without_redoing_its_work(desk, undisturbed, midway):
    with started([*COMMAND, *ARGUMENTS, "--name=killed"]) as process:
        midway()
        kept = wait_for(lambda: finished_children(desk, "killed"))
        assert "still running" in refused(*ARGUMENTS, "--name=killed", "--resume")
        workers = psutil.Process(process.pid).children()
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))
    (desk.folder / "hold").unlink()
    resumed = ask(*ARGUMENTS, "--name=killed", "--resume")
    assert figures(resumed) == undisturbed[0]
    assert kept <= {line["run_id"] for line in resumed["leaderboard"]}
    assert (desk.folder / "fits").stat().st_size <= undisturbed[1] + len(workers)
    assert {run.info.status for run in desk.runs()} == {"FINISHED"}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_no_run_running(desk, midway, stop):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(
        [*COMMAND, *ARGUMENTS], stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal
    ) as process:
        midway()
        os.killpg(process.pid, stop)
        message = process.communicate(timeout=60)[1]
    assert "--resume" in message and "Traceback" not in message
    assert "RUNNING" not in {run.info.status for run in desk.runs()}


def test_a_dead_local_worker_costs_nothing(desk, undisturbed, midway):
    with started([*COMMAND, *ARGUMENTS, "--json"], stdout=subprocess.PIPE) as process:
        midway()
        for worker in psutil.Process(process.pid).children():
            worker.kill()
        (desk.folder / "hold").unlink()
        assert figures(json.loads(process.communicate(timeout=180)[0])) == undisturbed[0]


def dask(role, port, **options):
    where = (
        [f"--port={port}"]
        if role == "scheduler"
        else [f"tcp://127.0.0.1:{port}", "--nthreads=2", "--no-nanny"]
    )
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return started([sys.executable, "-m", "dask", role, *where, *loopback], port, **options)


def test_a_cluster_that_loses_a_worker_gives_the_same_leaderboard(
    desk, undisturbed, midway, tmp_path
):
    port, apart = (
        free_port(),
        {"cwd": tmp_path, "env": os.environ | {"MLFLOW_TRACKING_URI": "unusable://"}},
    )
    command = [*COMMAND, *ARGUMENTS, "--json", f"--scheduler=tcp://127.0.0.1:{port}"]
    with (
        dask("scheduler", port),
        dask("worker", port, **apart) as doomed,
        started(command, stdout=subprocess.PIPE) as process,
    ):
        midway()
        with dask("worker", port, **apart):
            doomed.kill()
            (desk.folder / "hold").unlink()
            assert figures(json.loads(process.communicate(timeout=240)[0])) == undisturbed[0]


def test_no_rows_stay_on_a_cluster_after_the_driver_is_killed(desk, undisturbed, midway):
    import distributed

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def kept(client):
        on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        stored = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.worker_plugins))
        return [name for names in [*on_workers, stored] for name in names if "credit" in name]

    with (
        dask("scheduler", port),
        dask("worker", port),
        distributed.Client(address, set_as_default=False) as client,
        started([*COMMAND, *ARGUMENTS, "--name=orphan", f"--scheduler={address}"]) as driver,
    ):
        midway()
        assert len(kept(client)) == 2
        driver.kill()
        wait_for(lambda: not kept(client), 30)


def test_a_silent_scheduler_or_another_version_is_refused(desk, undisturbed, tmp_path):
    port = free_port()
    assert "does not answer" in refused(*ARGUMENTS, f"--scheduler=tcp://127.0.0.1:{port}")
    (tmp_path / "credit_bench.py").write_text("__version__ = '0.0.1'")
    with dask("scheduler", port), dask("worker", port, cwd=tmp_path):
        assert "version 0.0.1" in refused(*ARGUMENTS, f"--scheduler=tcp://127.0.0.1:{port}")


def test_a_tracking_server_that_is_away_for_a_minute_costs_nothing(
    desk, undisturbed, midway, tmp_path
):
    port = free_port()
    remote = os.environ | {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}"}
    # MLflow's pauses between its attempts are halved, so half a minute uses up as many of them.
    remote["MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR"] = "1"
    with (
        mlflow_server(tmp_path, port) as server,
        started([*COMMAND, *ARGUMENTS, "--json"], stdout=subprocess.PIPE, env=remote) as process,
    ):
        midway()
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
        (desk.folder / "hold").unlink()
        wait_for(lambda: (desk.folder / "fits").stat().st_size == undisturbed[1])
        time.sleep(30)
        with mlflow_server(tmp_path, port):
            assert figures(json.loads(process.communicate(timeout=240)[0])) == undisturbed[0]


def test_several_runs_start_on_one_fresh_store(undisturbed, tmp_path):
    fresh = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{tmp_path}/mlflow.db"}
    runs = [
        subprocess.Popen(
            [*COMMAND, "run", "--data=firms.csv", *FLAGS, "--models=logit", "--jobs=1"], env=fresh
        )
        for _ in range(3)
    ]
    assert [run.wait() for run in runs] == [0, 0, 0]


def with_room_for(size, *arguments):
    """Runs a command for which no file can grow past `size` bytes, as on a full disk."""
    import resource  # Windows has none, and must still be able to collect this file

    return subprocess.run(
        [*COMMAND, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )


def test_a_disk_that_fills_while_the_store_is_created_leaves_no_broken_store(
    undisturbed, tmp_path, monkeypatch
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    arguments = ["run", "--data=firms.csv", *FLAGS, "--models=logit", "--resume"]
    stopped = with_room_for(400_000, *arguments)
    assert stopped.returncode == 1 and "disk space" in stopped.stderr
    assert "Traceback" not in stopped.stderr and "[SQL" not in stopped.stderr
    assert ask(*arguments)["leaderboard"][0]["status"] == "finished"


def test_a_run_that_filled_the_disk_resumes_with_its_models(desk, undisturbed):
    stopped = with_room_for(3_000_000, *ARGUMENTS, "--name=full")  # the report is larger
    assert (
        stopped.returncode == 1
        and "--resume" in stopped.stderr
        and "Traceback" not in stopped.stderr
    )
    kept, fits = finished_children(desk, "full"), (desk.folder / "fits").stat().st_size
    resumed = ask(*ARGUMENTS, "--name=full", "--resume")
    assert figures(resumed) == undisturbed[0]
    assert kept == {line["run_id"] for line in resumed["leaderboard"]}
    assert (desk.folder / "fits").stat().st_size == fits


def test_a_budget_skips_what_it_does_not_reach(desk, undisturbed):
    write_plugin(desk.folder / "cards", "endless", "time.sleep(1000)")
    found = ask(
        "run",
        "--data=firms.csv",
        *FLAGS,
        "--models=endless,logit",
        "--registry=cards",
        "--budget=5",
    )
    assert [(line["model"], line["status"]) for line in found["leaderboard"]] == [
        ("logit", "finished"),
        ("endless", "skipped"),
    ]
