"""Fetches the folder of a logged model, from any address that MLflow knows."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import mlflow
from mlflow.tracking._model_registry import utils as registry_settings
from mlflow.tracking._tracking_service import utils as tracking_settings

from credit_bench.errors import InputError, RunError, describe
from credit_bench.tracking.store import Store

if TYPE_CHECKING:
    from credit_bench.tracking.model_formats import Told


def fetch_folder(uri: str, scratch: str) -> Path:
    if Path(uri).is_dir():
        return Path(uri)
    is_in_store = uri.startswith(("models:/", "runs:/"))
    if ":/" not in uri:
        raise InputError(
            f"There is no model '{uri}'. Give models:/NAME@champion, runs:/RUN/model or a model's "
            "folder."
        )
    store = Store(create=False) if is_in_store else None
    if store and uri.startswith("models:/"):
        store.reach_registry()
    try:
        with _pointed_at(store) if store else nullcontext():
            found = Path(mlflow.artifacts.download_artifacts(uri, dst_path=scratch))
            return found if found.exists() else Path(scratch)
    except Exception as error:  # each kind of address fails in its own way
        raise InputError(
            f"Cannot fetch the model '{uri}' ({describe(error)}). Check its name, or "
            "`promote` one first."
        ) from None


@contextmanager
def _pointed_at(store: Store) -> Iterator[None]:
    """MLflow looks a model up in the process's store, and not in the copy that it is given.

    Its public setters would change the environment too, and cannot restore an unset address.
    """
    if (mlflow.get_tracking_uri(), mlflow.get_registry_uri()) == (store.uri, store.registry_uri):
        yield  # and so a user's other threads are left alone
        return
    before = tracking_settings._tracking_uri, registry_settings._registry_uri
    tracking_settings._tracking_uri = store.uri  # type: ignore[assignment]
    registry_settings._registry_uri = store.registry_uri  # type: ignore[assignment]
    try:
        yield
    finally:
        tracking_settings._tracking_uri, registry_settings._registry_uri = before


def told_by_store(run_id: str) -> "Told":
    """Of the benchmark that a model's run belongs to, if this store has it."""
    # Slow to import, and only a model of an earlier format needs them.
    from credit_bench.tracking.derived import is_run_id
    from credit_bench.tracking.model_formats import Told
    from credit_bench.tracking.reader import Reader

    with suppress(InputError, RunError):
        if not is_run_id(run_id):
            return Told()
        benchmark = Reader().benchmark(run_id, deleted_too=True)
        return Told(benchmark.experiment.validation.scheme, benchmark.standings.void)
    return Told()
