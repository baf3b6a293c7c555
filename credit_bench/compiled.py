"""Compiles our inner loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(loop: Callable[..., Any]) -> Any:
    """Other threads run beside it, and its machine code is kept on disk where that is possible."""
    try:
        return njit(cache=True, nogil=True)(loop)
    except RuntimeError:  # neither our folder nor a home can be written, as in a locked container
        return njit(nogil=True)(loop)


def inlined(step: Callable[..., Any]) -> Any:
    """A small step that becomes part of the compiled loops that call it."""
    return njit(nogil=True, inline="always")(step)
