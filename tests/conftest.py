import json
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def _folder(variable):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to run this test")
    return Path(os.environ[variable]).absolute()


@pytest.fixture(scope="session")
def public_data():
    return _folder("CREDIT_BENCH_DATA")


@pytest.fixture(scope="session")
def reference():
    """Opens a file of expected values from R and other packages."""
    folder = _folder("CREDIT_BENCH_REFERENCE")

    def read(name):
        path = folder / name
        return json.loads(path.read_text()) if name.endswith(".json") else pd.read_csv(path)

    return read
