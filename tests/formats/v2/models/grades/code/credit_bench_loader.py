"""Copied into each logged model, where MLflow calls it.

An installed credit-bench comes before the model's copy.
"""

import atexit
import shutil
import sys
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _leave_inputs_to_the_model() -> None:
    """Stops MLflow from enforcing the input columns of credit-bench's models, and of no others.

    The signature lists the columns for people and registries. Enforced, it would refuse blanks and
    text such as 5%, and drop a column whose name is in another case. MLflow has no setting for
    this. The model checks its own input.
    """
    from mlflow.models import Model

    declared = Model.get_input_schema
    if hasattr(declared, "spares_credit_bench"):
        return

    def get_input_schema(model: Model) -> Any:
        return None if "credit_bench_format" in (model.metadata or {}) else declared(model)

    get_input_schema.spares_credit_bench = True  # type: ignore[attr-defined]
    Model.get_input_schema = get_input_schema  # type: ignore[method-assign]


def _load_pyfunc(path: str) -> Any:
    _leave_inputs_to_the_model()
    if find_spec("credit_bench") is None:
        folder = tempfile.mkdtemp(prefix="credit-bench-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with zipfile.ZipFile(Path(path, "package.zip")) as archive:
            archive.extractall(folder)
        sys.path.append(folder)
    from credit_bench.tracking.served import ServedModel

    return ServedModel(Path(path))
