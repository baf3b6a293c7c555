"""The command line: arguments in, tables out. Private, but for its commands and flags."""

import os
import sys

from credit_bench.errors import InputError, RunError, describe, printable
from credit_bench.garbage import collect_seldom
from credit_bench.questions import QuestionsError, as_parameters


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input and 1 for anything else. CREDIT_BENCH_DEBUG=1 shows tracebacks."""
    if arguments is None:  # the process is ours
        collect_seldom()
    from credit_bench.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="credit-bench")
    except Exception as error:
        if os.environ.get("CREDIT_BENCH_DEBUG"):
            raise
        if isinstance(error, QuestionsError) and "MLFLOW_RUN_ID" in os.environ:
            error.also = error.also or as_parameters
        expected = isinstance(error, InputError | RunError)
        if expected:
            message = str(error)
        else:
            message = f"{describe(error)}. Set CREDIT_BENCH_DEBUG=1 to see where it arose."
        print(f"Error: {printable(message)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
