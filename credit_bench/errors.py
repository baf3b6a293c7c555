"""Defines the errors that users see, and the wording that they share."""

import os
import re
import sys
import traceback
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches

FORMAT = 4
"""The version of everything stored: runs, models, experiment files and cards.

The loaders of stored models import it from here.
"""

_LONGEST_CELL = 40
_LONGEST_ITEM = 110
_LONGEST_ERROR = 500


class InputError(ValueError):
    """Bad data, settings or arguments. The message names the cause and the next step."""


class RunError(RuntimeError):
    """Good input, but the work could not be done: a server is away, a disk is full."""


class ModelRefusedError(InputError):
    """A stored model may not be loaded here, or no longer gives the answers that it gave."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Joins items with commas, and cuts the list so that a long one does not flood the terminal."""
    names = [shortened(str(item), _LONGEST_ITEM) for item in items]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def quoted(cell: object) -> str:
    """Quotes a cell for a message: on one line, and cut so that it does not hide the advice."""
    text = " ".join(str(cell).removesuffix(" 00:00:00").split())
    return f"'{shortened(text, _LONGEST_CELL)}'"


def suggest(name: str, known: Iterable[str]) -> str:
    """Returns the next step after an unknown name: the nearest right one, or the choices."""
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from: {listing(folded.values(), most=20)}."


def in_digits(value: float, digits: int = 4) -> str:
    """Writes a number to so many significant digits, as 11,170 and not as 1.117e+04."""
    if 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    text = f"{value:z.{digits}g}"
    return f"{Decimal(text):f}" if 1e-9 < abs(value) < 1000 else text


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def printable(text: str) -> str:
    """Replaces control characters, which could move the cursor or recolour the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def describe(error: BaseException) -> str:
    """Returns one line for an exception that is recorded, and not raised."""
    text = " ".join(str(error).split())[:_LONGEST_ERROR]
    return text if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {text}"


def show_when_debugging(trace: str) -> None:
    """Prints the trace of a fault that does not stop the work, if CREDIT_BENCH_DEBUG is set."""
    if os.environ.get("CREDIT_BENCH_DEBUG"):
        print(trace, file=sys.stderr, flush=True)


def recorded(error: BaseException) -> str:
    """Returns one line for an exception. With CREDIT_BENCH_DEBUG it also prints where it arose."""
    show_when_debugging("".join(traceback.format_exception(error)))
    return describe(error)


def check_format(version: object, what: str) -> None:
    """Refuses `what` if a later version of credit-bench has stored it."""
    if not str(version).isdigit() or int(str(version)) > FORMAT:
        raise InputError(
            f"{what} has format version {version}, and this credit-bench reads up to version "
            f"{FORMAT}. Upgrade credit-bench to open it."
        )
