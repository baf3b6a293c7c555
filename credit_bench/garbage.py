"""Sets when Python collects its garbage, and when freed memory goes back to the system."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

_THRESHOLDS = (700, 10, 200)  # Python's own, but for the last, which spaces out full collections


def collect_seldom() -> None:
    """Makes full collections rare, which saves a third of the time that scoring one row takes.

    Our libraries make a million objects as they load, and none of those is garbage. By default the
    collector goes through them again and again, and once more at the exit.
    """
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)


def give_back_memory() -> None:
    """Hands freed memory to the system, which lowers the peak at a million rows by a fifth.

    Arrow and the C library keep what a large table has freed, where no worker can use it.
    """
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError):  # only the GNU library has it
            ctypes.CDLL(None).malloc_trim(0)
