"""Reads the folder of a logged model. It needs no MLflow."""

from contextlib import suppress
from pathlib import Path

import yaml

from credit_bench.errors import InputError
from credit_bench.scoring.scorer import StoredModel

FOLDER = "credit_bench"  # inside the model's data


def read_logged(folder: Path, uri: str) -> StoredModel:
    if not (folder / "data" / FOLDER / "model.json").is_file():
        raise InputError(
            f"'{uri}' is not a model that credit-bench logged. Give one that `run` or "
            "`promote` named."
        )
    model = StoredModel.read(folder / "data" / FOLDER)
    with suppress(OSError):
        model.run_id = yaml.safe_load((folder / "MLmodel").read_bytes()).get("run_id")
    return model
