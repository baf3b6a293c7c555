"""Writes a stored model as an MLflow model that carries this package, and needs no checkout."""

import io
import re
import shutil
import tempfile
import time
import warnings
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import mlflow
from mlflow.entities import Dataset, LoggedModelOutput, Metric, Run
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from credit_bench.errors import FORMAT
from credit_bench.learners.storage import requirements
from credit_bench.scoring.scorer import KNOWN_ROWS, Description, StoredModel
from credit_bench.tracking.model_formats import FOLDER

# Python keeps the first module of a name, and a process may load models of several formats.
_LOADER = f"credit_bench_loader_{FORMAT}"
_NEEDED = [
    "mlflow",
    "cloudpickle",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "scipy",
    "sklearn",
    "skops",
    "yaml",
]


# An example would be a borrower's row, and a stored model holds none.
warnings.filterwarnings("ignore", ".*An input example was not provided")


@cache
def _package() -> bytes:
    """Returns this package as one archive, since a server takes one request per file."""
    root = Path(__file__).parents[1]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(root.rglob("*.py")):
            archive.write(path, path.relative_to(root.parent))
    return buffer.getvalue()


def _signature(description: Description) -> ModelSignature:
    """Lists a model's inputs and outputs. `served` says why the inputs are not enforced.

    MLflow passes a parameter on only if it is listed here.
    """
    schema = description.columns
    numbers = {variable.name for variable in schema.inputs if variable.levels is None}
    inputs = [
        ColSpec("double" if name in numbers else "string", name) for name in schema.columns_read
    ]
    outputs = [
        ColSpec("double" if kind is float else "string", name)
        for name, kind in description.policy.answer_types.items()
    ]
    if description.has_points:
        outputs.append(ColSpec("long", "points"))
    params = ParamSchema([ParamSpec("reasons", "long", 0), ParamSpec("scenarios", "string", "")])
    return ModelSignature(
        Schema(list(inputs)), Schema([*outputs, ColSpec("string", "notes")]), params
    )


def save_model(model: StoredModel, path: Path, description: Model | None = None) -> None:
    """Writes the folder of an MLflow model. `description` is the start of its MLmodel file."""
    modules = [module for part in model.description.parts for module in part.modules]
    with tempfile.TemporaryDirectory() as name:
        data = Path(name, FOLDER)
        loader = Path(name, f"{_LOADER}.py")
        model.write(data)
        (data / "package.zip").write_bytes(_package())
        shutil.copyfile(Path(__file__).with_name("loader.py"), loader)
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=_LOADER,
            data_path=str(data),
            code_paths=[str(loader)],
            mlflow_model=description,
            signature=_signature(model.description),
            pip_requirements=requirements([*_NEEDED, *modules]),
            metadata={
                "credit_bench_format": FORMAT,
                "inputs": model.description.columns.columns_read,
            },
        )


def log_model(
    client: mlflow.MlflowClient, run: Run, model: StoredModel, params: dict[str, str]
) -> str:
    """Logs a model in the Models tab, and as a run's `runs:/ID/model`. Returns its id."""
    name = model.description.name
    run_id = run.info.run_id
    lineage = model.description.lineage
    title = f"{name}, {lineage.change}" if lineage else name
    logged = client.create_logged_model(
        run.info.experiment_id,
        re.sub(r"""[/:.%"']""", "_", title),
        run_id,
        tags={"model": name},
        params=params,
    )
    with tempfile.TemporaryDirectory() as folder:
        description = Model(
            artifact_path=logged.artifact_location, run_id=run_id, model_id=logged.model_id
        )
        save_model(model, Path(folder, "model"), description)
        client.log_model_artifacts(logged.model_id, str(Path(folder, "model")))
        if model.known_rows:  # with the hashes of the ids, which the model's own folder lacks
            Path(folder, KNOWN_ROWS).write_bytes(model.known_rows)
        client.log_artifacts(run_id, folder)
    client.finalize_logged_model(logged.model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
    return logged.model_id


def log_figures(
    client: mlflow.MlflowClient,
    run_id: str,
    model_id: str,
    figures: dict[str, float],
    dataset: Dataset,
) -> None:
    """Logs figures of a model and its run. The Models tab takes the model's data set from them."""
    now = int(time.time() * 1000)
    metrics = [
        Metric(key, value, now, 0, model_id, dataset.name, dataset.digest)
        for key, value in figures.items()
    ]
    client.log_batch(run_id, metrics)


def log_description(client: mlflow.MlflowClient, run_id: str, description: Description) -> None:
    """Replaces a logged model's description, to add what is known only once all are ranked."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "model", "data", FOLDER)
        data.mkdir(parents=True)
        description.write(data)
        outputs: Any = client.get_run(run_id).outputs
        for logged in outputs.model_outputs:
            client.log_model_artifacts(logged.model_id, str(Path(folder, "model")))
        client.log_artifacts(run_id, folder)
