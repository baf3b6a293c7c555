"""Benchmark credit-default models and keep the evidence in MLflow.

Public: the names in `__all__`, and those that `metrics`, `models` and `testing` export. The rest is
private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from credit_bench.errors import InputError, RunError

__version__ = "0.3.0"
__all__ = [
    "BacktestResult",
    "BenchmarkResult",
    "InputError",
    "LoadedModel",
    "RunError",
    "SuiteResult",
    "backtest",
    "calibrate",
    "compare",
    "load_model",
    "load_run",
    "metrics",
    "models",
    "read_table",
    "run",
    "suite",
    "testing",
]

# The product contacts nothing but the tracking server and the scheduler it was given.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


if TYPE_CHECKING:
    from credit_bench import metrics, models, testing
    from credit_bench.commands.api import (
        backtest,
        calibrate,
        compare,
        load_model,
        load_run,
        run,
        suite,
    )
    from credit_bench.commands.api_results import (
        BacktestResult,
        BenchmarkResult,
        LoadedModel,
        SuiteResult,
    )
    from credit_bench.files.table import read_table
else:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `--help` and a served model load only what they need."""
        if name in ("metrics", "models", "testing"):
            return import_module(f"{__name__}.{name}")
        if name in __all__:
            home = "files.table" if name == "read_table" else "commands.api"
            return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
