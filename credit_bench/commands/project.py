"""The entry point of MLproject.

It turns what `mlflow run` passes into the arguments of `credit-bench run` or `suite`.
"""

import os
import sys
from pathlib import Path

from credit_bench.commands.cli import main
from credit_bench.config.fields import declared
from credit_bench.config.settings import Experiment

_SWITCHES = [
    "--resume",
    "--json",
    *(each.as_flag for each in declared(Experiment) if each.default is False),
]
_PATHS = {"--experiment", "--data", "--performance", "--registry", "--suite"}


def translate(passed: list[str]) -> list[str]:
    """Returns our arguments for the pairs of flag and value that `mlflow run` has passed."""
    arguments = ["run"]
    for flag, value in zip(passed[::2], passed[1::2], strict=False):
        flag = flag.replace("_", "-")
        if flag in _PATHS and _is_left_out(value):
            continue
        if flag in _SWITCHES:
            if value.lower() not in ("false", "0", "no", ""):
                arguments.append(flag)
        elif flag in ("--experiment", "--suite"):
            arguments.append(value)
            if flag == "--suite":
                arguments[0] = "suite"
        else:
            arguments.append(f"{flag}={value}")
    return arguments


def _is_left_out(path: str) -> bool:
    """Tells whether a path was not given. MLflow then passes an empty folder."""
    return not path or (Path(path).is_dir() and not any(Path(path).iterdir()))


if __name__ == "__main__":
    store = os.environ.get("MLFLOW_TRACKING_URI", "")
    if (
        store.startswith("sqlite:///")
        and not Path(store.removeprefix("sqlite:///").split("?")[0]).exists()
        and "%" not in store
    ):
        print(
            f"Error: '{store}' is relative, and `mlflow run` starts in the project's folder. Give "
            "MLFLOW_TRACKING_URI an absolute path.",
            file=sys.stderr,
        )
        sys.exit(2)
    main(translate(sys.argv[1:]))
