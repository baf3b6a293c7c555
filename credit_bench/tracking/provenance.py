"""Who ran what on which data, in the fields that MLflow's UI shows."""

import json
from pathlib import Path

from mlflow.entities import Dataset, DatasetInput, InputTag, Run
from mlflow.tracking.context.registry import resolve_tags

USER = "mlflow.user"
_ORIGIN = (USER, "mlflow.source.", "mlflow.project.")
_DIGEST_LENGTH = 32  # MLflow's column has no room for a whole SHA-256
_LONGEST_NAME = 200


def origin_tags() -> dict[str, str]:
    """The user and the program, as `mlflow.start_run` would record them."""
    return resolve_tags()


def user_name() -> str:
    """The name that signs in to the server, or else the system's."""
    return origin_tags()[USER]


def origin_of(parent: Run) -> dict[str, str]:
    return {key: value for key, value in parent.data.tags.items() if key.startswith(_ORIGIN)}


def dataset_input(path: str | None, name: str, sha256: str, use: str) -> DatasetInput:
    """Only the table's name and hash. A table from memory has no path, and goes by `name`."""
    if path:
        dataset = Dataset(
            Path(path).name[:_LONGEST_NAME],
            sha256[:_DIGEST_LENGTH],
            "local",
            json.dumps({"uri": path}),
        )
    else:
        source = json.dumps({"tags": {}})
        dataset = Dataset(name[:_LONGEST_NAME], sha256[:_DIGEST_LENGTH], "code", source)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", use)])
