"""`credit-bench ui`: opens the MLflow UI on a benchmark."""

import signal
import time
from contextlib import suppress

from credit_bench.errors import RunError
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.suites import find_suite
from credit_bench.tracking.ui import link, serving, share_view, shows_view_of
from credit_bench.training.pool import STEP_SECONDS


def serve_ui(run: str | None, port: int | None) -> None:
    """Serves the UI until Ctrl-C. A team's server is its own UI, so there it only prints a link."""
    reader = Reader()
    suite = find_suite(reader.store, run) if run else None
    parent = suite or reader.find(run)
    if not suite:  # a benchmark of an earlier version has no view yet
        benchmark = reader.benchmark(parent.info.run_id)
        with suppress(RunError), reader.store.guard():  # a user may have the right to read only
            share_view(reader.store.client, parent, benchmark)
    is_sorted = shows_view_of(reader.store, parent)
    if reader.store.is_read_only:
        print("You may only read this store, so changes that you make in the UI are not kept.")
    if reader.store.is_server:
        print(link(reader.store.shown.replace(":***@", "@"), parent, is_sorted))
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(reader.store, port) as (address, server):
        print(
            f"{link(address, parent, is_sorted)}\nOpen this link. Ctrl-C stops the UI.", flush=True
        )
        while server.poll() is None:
            time.sleep(STEP_SECONDS)
        if server.returncode > 0:
            raise RunError("The MLflow UI stopped. Start it again.")
