"""`credit-bench run MODEL --data FILE`: adapts the settings of a model's benchmark to new rows."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from credit_bench.config.fields import EVERY_COLUMN
from credit_bench.config.loading import experiment_or_demo
from credit_bench.config.settings import HOW_A_FILE_IS_WRITTEN, NO_GROUP, Data, Experiment
from credit_bench.config.sources import unwrapped
from credit_bench.errors import InputError, listing
from credit_bench.files.formats import read_chunks
from credit_bench.files.frames import as_frame, from_frame, is_table
from credit_bench.files.layout import matching
from credit_bench.files.source import fetch, is_openml, sha256
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.learners.storage import require_permission
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.training.progress import Progress

# Keys of the data section that name columns which a model can do without.
_OPTIONAL_COLUMNS = (
    *("holdout_column", "incumbent", "stratify", "segment"),
    *("drop", "keep", "protected", "categorical", "numeric", "labels", "special", "bands"),
)


def experiment_again(uri: str, data: Any, given: Mapping[str, Any], quiet: bool) -> Experiment:
    """Gives the stored settings that suit `data`, with the `given` ones laid over them."""
    if data is None:
        raise InputError(
            f"To run the benchmark of '{uri}' again, name the labelled rows to learn from with "
            "--data."
        )
    benchmark = _benchmark_of(uri)
    unwanted = {"path", "simulate", "performance", "as_of"}
    if given.get("performance") is not None:
        unwanted.add("end")
    elif benchmark.experiment.data.performance and not given.get("end"):
        raise InputError(
            f"The benchmark of '{uri}' took its label from a second table. Name today's with "
            "--performance."
        )
    if not _is_its_file(data, benchmark):
        unwanted |= HOW_A_FILE_IS_WRITTEN | {"outcomes_until"}  # these hold for no other file
    stored = benchmark.experiment.model_dump(
        exclude={"format": True, "jobs": True, "scheduler": True, "data": unwanted},
        exclude_defaults=True,
    )
    reading = experiment_or_demo(None, data, given, stored).data
    known = [*_columns_of(data, reading), *benchmark.experiment.features.ratios, EVERY_COLUMN]
    if reading.performance:
        source = unwrapped(reading.performance)
        known += _columns_of(source, reading.model_copy(update={"sheet": None, "header": None}))
    _require_roles(reading, known, benchmark.run_id)
    if absent := _forget_absent_columns(stored["data"], known):
        Progress(quiet=quiet).say(
            f"Note: The table lacks {listing(absent)}, so the benchmark's settings for those "
            "columns are left out."
        )
    _forget_absent_models(stored, has_other_models=bool(given.get("models")))
    return experiment_or_demo(None, data, given, stored)


def _benchmark_of(uri: str) -> Benchmark:
    model = download_model(uri)
    require_permission([])  # stored settings can name any class to build
    source = Reader().source_of(model.run_id)
    if source is None:
        raise InputError(
            f"The benchmark of '{uri}' is not in this MLflow store, so its settings are not known. "
            "Set MLFLOW_TRACKING_URI to its store, or give an experiment file."
        )
    benchmark, _ = source
    return benchmark


def _is_its_file(data: Any, benchmark: Benchmark) -> bool:
    if is_table(data):
        return False
    path = Path(data).expanduser()
    return path.exists() and sha256(path) == benchmark.facts.data_sha256


def _columns_of(data: Any, reading: Data) -> list[str]:
    if is_openml(data):
        data = fetch(data).frame
    if is_table(data):
        return list(from_frame(as_frame(data)).frame)
    with closing(read_chunks(Path(data).expanduser(), reading)) as chunks:
        return list(next(chunks).frame)


def _require_roles(data: Data, known: list[str], run_id: str) -> None:
    """Refuses a table that lacks a role's column, since the benchmark would mean something else."""
    for role in ("target", "group", "time", "amount", "weight", "exit", "end", "term"):
        name = getattr(data, role)
        if name and not matching(name, [*known, NO_GROUP]):
            raise InputError(
                f"The table lacks the {role} column '{name}'. If it has another name, give that "
                f"with --{role}. Otherwise edit a copy of experiment.yaml, which is among the "
                f"files of the run {run_id}, and run that."
            )


def _forget_absent_columns(section: dict[str, Any], known: list[str]) -> list[str]:
    """Takes the optional columns that are not `known` out of a data section, and names them."""
    forgotten = []
    for key in _OPTIONAL_COLUMNS:
        value = section.get(key, [])
        names = [value] if isinstance(value, str) else list(value)
        absent = [name for name in names if not matching(name, known)]
        for name in absent:
            if isinstance(value, str):
                del section[key]
            elif isinstance(value, list):
                value.remove(name)
            else:
                del value[name]
        forgotten += absent
    return list(dict.fromkeys(forgotten))


def _forget_absent_models(stored: dict[str, Any], has_other_models: bool) -> None:
    """Takes a baseline, and models to explain, that no longer compete out of the settings.

    They must compete, and no flag could change them.
    """

    def competes(name: str | None) -> bool:
        return "incumbent" in stored["data"] if name == INCUMBENT else not has_other_models

    money = stored.get("money", {})
    if not competes(money.get("baseline")):
        money.pop("baseline", None)
    report = stored.get("report", {})
    if report.get("explain"):
        # An empty list would explain no model at all, not even the recommended one.
        report["explain"] = list(filter(competes, report["explain"])) or None
