"""Sets when Python collects its garbage, and when freed memory goes back to the system."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

_THRESHOLDS = (700, 10, 200)  # Python's own, but for the last, which spaces out full collections
_M_ARENA_MAX = -8  # the C library's option for the most heaps


def collect_seldom() -> None:
    """Makes full collections rare, which saves a third of the time that scoring one row takes.

    Our libraries make a million objects as they load, and none of those is garbage. By default the
    collector goes through them again and again, and once more at the exit.
    """
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)


def use_one_heap() -> None:
    """Makes all threads share one heap, since the C library gives back little of a thread's own."""
    _call_the_allocator("mallopt", _M_ARENA_MAX, 1)


def give_back_memory() -> None:
    """Hands freed memory to the system, which lowers the peak at a million rows by a fifth.

    Arrow and the C library keep what a large table has freed, where no worker can use it.
    """
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    _call_the_allocator("malloc_trim", 0)


def _call_the_allocator(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # only the GNU library has these
            getattr(ctypes.CDLL(None), function)(*arguments)
