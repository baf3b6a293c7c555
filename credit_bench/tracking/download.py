"""Downloads a logged model, with what only the store knows of a model of an earlier format."""

from contextlib import suppress

from credit_bench.errors import InputError, RunError
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.model_formats import BenchmarkBehind, add_caveats
from credit_bench.tracking.reader import Reader, fetch_model
from credit_bench.tracking.store import is_run_id


def download_model(uri: str) -> StoredModel:
    """Returns the model in a folder, or at any address that MLflow knows."""
    model = fetch_model(uri)
    add_caveats(model, benchmark_behind)
    return model


def benchmark_behind(run_id: str) -> BenchmarkBehind:
    """Looks up the benchmark that a model's run belongs to. The store may not have it."""
    with suppress(InputError, RunError):
        if is_run_id(run_id):
            benchmark = Reader().benchmark(run_id, deleted_too=True)
            return BenchmarkBehind(benchmark.experiment.validation.scheme, benchmark.standings.void)
    return BenchmarkBehind()
