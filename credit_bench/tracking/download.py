"""Fetches the folder of a logged model, from any address that MLflow knows."""

from pathlib import Path

import mlflow

from credit_bench.errors import InputError, describe
from credit_bench.tracking.store import Store


def fetch_folder(uri: str, scratch: str) -> Path:
    if Path(uri).is_dir():
        return Path(uri)
    addresses = {}
    if uri.startswith(("models:/", "runs:/")):
        store = Store(create=False)
        addresses = {"tracking_uri": store.uri, "registry_uri": store.registry_uri}
    elif ":/" not in uri:
        raise InputError(
            f"There is no model '{uri}'. Give models:/NAME@champion, runs:/RUN/model or a model's "
            "folder."
        )
    try:
        return Path(mlflow.artifacts.download_artifacts(uri, dst_path=scratch, **addresses))
    except Exception as error:  # each kind of address fails in its own way
        raise InputError(
            f"Cannot fetch the model '{uri}' ({describe(error)}). Check its name, or "
            "`promote` one first."
        ) from None
