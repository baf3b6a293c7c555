"""`credit-bench ui`: the MLflow UI, opened on a benchmark."""

import signal
from collections.abc import Callable
from contextlib import suppress

from credit_bench.errors import RunError
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.ui import link, serving, share_view


def serve_ui(run: str | None, port: int | None, tell: Callable[[str], None]) -> None:
    """A team's server is its own UI, so there the link is all that is needed."""
    reader = Reader()
    parent = reader.find(run)
    with reader.store.guard():
        share_view(reader.store.client, parent, reader.benchmark(parent.info.run_id))
    if reader.store.is_server:
        tell(link(reader.store.shown.replace(":***@", "@"), parent.info.experiment_id))
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(reader.store, port) as (address, server):
        tell(f"{link(address, parent.info.experiment_id)}\nOpen this link. Ctrl-C stops the UI.")
        if server.wait() > 0:
            raise RunError("The MLflow UI stopped. Start it again.")
