"""Copied into each logged model, where MLflow calls it. An installed credit-bench comes before the model's copy."""

import atexit
import shutil
import sys
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _load_pyfunc(path: str) -> Any:
    if find_spec("credit_bench") is None:
        folder = tempfile.mkdtemp(prefix="credit-bench-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with zipfile.ZipFile(Path(path, "package.zip")) as archive:
            archive.extractall(folder)
        sys.path.append(folder)
    from credit_bench.tracking.served import ServedModel

    return ServedModel(Path(path))
