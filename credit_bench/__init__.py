"""Benchmark credit-default models and keep the evidence in MLflow.

Public: the names in `__all__`, and those that `metrics`, `models` and `testing` export. The rest is
private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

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

_HOMES = {
    **dict.fromkeys(("InputError", "RunError"), "errors"),
    **dict.fromkeys(("run", "load_run", "load_model", "backtest"), "commands.api"),
    **dict.fromkeys(("calibrate", "suite", "compare"), "commands.api"),
    **dict.fromkeys(("BenchmarkResult", "BacktestResult"), "commands.api_results"),
    **dict.fromkeys(("SuiteResult", "LoadedModel"), "commands.api_results"),
    "read_table": "files.table",
}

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
    from credit_bench.errors import InputError, RunError
    from credit_bench.files.table import read_table
else:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `--help` and a served model load only what they need."""
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
