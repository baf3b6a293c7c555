"""`credit-bench ui`: opens the MLflow UI on a benchmark."""

import signal
import time
from contextlib import suppress

from credit_bench.errors import RunError
from credit_bench.tracking.descriptions import lead_to
from credit_bench.tracking.links import RunPages
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import link_logged_models
from credit_bench.tracking.suites import find_suite
from credit_bench.tracking.ui import serving
from credit_bench.tracking.views import has_view, share_view
from credit_bench.training.pool import STEP_SECONDS


def serve_ui(run: str | None, port: int | None) -> None:
    """Serves the UI until Ctrl-C. A team's server is its own UI, so there it only prints a link."""
    reader = Reader()
    suite = find_suite(reader.store, run) if run else None
    parent = suite or reader.find(run)
    pages = RunPages.of(parent)
    benchmark = None if suite else reader.benchmark(pages.run_id)
    # What an earlier version stored has no view and no links yet. A user may lack the right to add.
    with suppress(RunError), reader.store.guard():
        if benchmark:
            share_view(reader.store.client, parent, benchmark)
        if reader.last_ranked(pages.experiment_id) == pages.run_id:
            lead_to(reader.store.client, pages)
        link_logged_models(reader.store)
    page = pages.leaderboard if has_view(reader.store, pages) else pages.overview
    if reader.store.is_read_only:
        print("You may only read this store, so changes that you make in the UI are not kept.")
    if reader.store.is_server:
        address = reader.store.shown.replace(":***@", "@").rstrip("/")
        print(f"{address}/{page}")
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(reader.store, port) as (address, server):
        print(f"{address}/{page}\nOpen this link. Ctrl-C stops the UI.", flush=True)
        while server.poll() is None:
            time.sleep(STEP_SECONDS)
        if server.returncode > 0:
            raise RunError("The MLflow UI stopped. Start it again.")
