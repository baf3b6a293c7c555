"""Waits that Ctrl-C can end.

One long wait does not notice Ctrl-C on Windows, nor anywhere once polars is imported, which MLflow
does if it is installed. So the main thread waits in short steps.
"""

import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

STEP_SECONDS = 0.2
_Answer = TypeVar("_Answer")


def as_finished(
    futures: Iterable[Future[_Answer]], seconds: float | None = None
) -> Iterator[Future[_Answer]]:
    """Each future when it is done. Those that need more than `seconds` are left out."""
    ends = math.inf if seconds is None else time.monotonic() + seconds
    pending = set(futures)
    while pending:
        seconds_left = max(ends - time.monotonic(), 0)
        done, pending = wait(pending, min(STEP_SECONDS, seconds_left), FIRST_COMPLETED)
        yield from done
        if not seconds_left:
            return
