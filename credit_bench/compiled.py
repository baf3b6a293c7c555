"""Compiles our inner loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(loop: Callable[..., Any]) -> Any:
    """Compiles a loop that other threads can run beside, and keeps it on disk if it can."""
    try:
        return njit(cache=True, nogil=True)(loop)
    except RuntimeError:  # neither our folder nor a home can be written, as in a locked container
        return njit(nogil=True)(loop)


def inlined(step: Callable[..., Any]) -> Any:
    """Compiles a small step that becomes part of the compiled loops that call it."""
    return njit(nogil=True, inline="always")(step)
