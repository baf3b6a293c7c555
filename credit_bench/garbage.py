"""Keeps Python's collector of reference cycles from slowing a process that we start ourselves."""

import atexit
import gc

_THRESHOLDS = (700, 10, 200)  # Python's own, but for the last, which spaces out full collections


def collect_seldom() -> None:
    """Our libraries make a million objects as they load, and none of those is garbage.

    By default the collector goes through them again and again, and once more at the exit.
    """
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)
