"""Loads a logged model for MLflow. A copy of this file is in each one.

An installed credit-bench comes before the model's copy.
"""

import atexit
import json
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
    from credit_bench.errors import FORMAT
    from credit_bench.tracking.served import ServedModel

    if json.loads(Path(path, "model.json").read_bytes())["format"] > FORMAT:
        raise ImportError(
            "This process has an earlier credit-bench, installed or from another model's copy. "
            "Install the latest credit-bench, or load the newest model first."
        )
    return ServedModel(Path(path))
