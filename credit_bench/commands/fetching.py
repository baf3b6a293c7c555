"""Fetches a model in a second process, while this one imports the libraries that score with it.

MLflow and those libraries take about as long to load, and neither needs the other. That saves
a quarter of the time that scoring one row takes.
"""

import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from credit_bench.garbage import collect_seldom


@contextmanager
def fetching(uri: str) -> Iterator[Callable[[], Path]]:
    """Gives a function that waits for the model's folder."""
    if Path(uri).is_dir():
        yield partial(Path, uri)
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if "mlflow" in sys.modules:  # the caller may have pointed it at a store
            yield partial(_fetch, uri, scratch)
            return
        helper = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), collect_seldom)
        folder = helper.submit(_fetch, uri, scratch)
        helper.shutdown(wait=False)
        try:
            yield folder.result
        finally:
            folder.exception()  # it must not write into a folder that is gone


def _fetch(uri: str, scratch: str) -> Path:
    from credit_bench.tracking.store import fetch_folder

    return fetch_folder(uri, scratch)
