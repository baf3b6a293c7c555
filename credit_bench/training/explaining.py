"""Explains finished models: as tasks at the end of a run, or later from their logged models."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from credit_bench.data.dataset import Dataset, open_table
from credit_bench.errors import InputError, recorded
from credit_bench.files.table import Table
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.splits import HOLDOUT
from credit_bench.metrics.weighting import Weights, of_rows
from credit_bench.records import plain
from credit_bench.scoring.scorer import Scorer, StoredModel
from credit_bench.training.inputs import Task
from credit_bench.training.setup import variable_groups

_MOST_ROWS = 20_000
_MOST_VARIABLES = 30  # that are shuffled for permutation importance
_AFTER_SHAPLEY = ("ale", "robustness", "permutation")  # the slowest first
_MOST_CELLS = 2_000_000


@dataclass
class Explain(Task):
    """One explanation of one stored model, on the rows that come with the task."""

    kind: str
    model: str
    variables: list[int]
    stored: StoredModel = field(repr=False)
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    groups: dict[str, list[int]] = field(repr=False)
    ratio_inputs: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    weights: Weights = field(default=None, repr=False)
    seconds: float | None = None  # that a budget can spare for it

    def run(self, inputs: object = None) -> dict[str, Any]:
        """Returns the explanation, or else an error that is shown in its place."""
        deadline = None if self.seconds is None else time.monotonic() + self.seconds
        from credit_bench.scoring.explanations import EXPLANATIONS, Subject

        try:
            subject = Subject(
                # Whoever takes a model from the store checks it. A worker may have other settings.
                Scorer(self.stored, is_trusted=True),
                self.x,
                self.y,
                self.variables,
                self.groups,
                sum(map(len, self.stored.files)),
                self.ratio_inputs,
                self.weights,
                deadline,
            )
            return plain(EXPLANATIONS[self.kind](subject))
        except Exception as error:
            return {"error": recorded(error)}


def shapley_task(benchmark: Benchmark, dataset: Dataset, stored: StoredModel) -> Explain:
    """Returns the task of a model's first explanation. The others take the same rows."""
    rows, _ = _rows_to_explain(benchmark, dataset)
    most_rows = min(_MOST_ROWS, _MOST_CELLS // dataset.x.shape[1])
    at = np.random.default_rng(benchmark.experiment.seed).permutation(rows)[:most_rows]
    return Explain(
        kind="shapley",
        model=stored.description.name,
        variables=[],
        stored=stored,
        x=np.asfortranarray(dataset.x[at]),
        y=benchmark.outcome.bands(dataset.y[at]),
        groups=variable_groups(benchmark.experiment, dataset.schema.names),
        ratio_inputs={name: values[at] for name, values in dataset.ratio_inputs.items()},
        weights=of_rows(dataset.weights, at),
    )


def _rows_to_explain(benchmark: Benchmark, dataset: Dataset) -> tuple[np.ndarray, str]:
    held = np.flatnonzero(benchmark.rows["fold"] == HOLDOUT)
    if len(np.unique(dataset.y[held])) > 1:
        return held, "holdout"
    return np.arange(len(dataset.y)), "development"


def explain(
    benchmark: Benchmark,
    dataset: Dataset,
    stored: StoredModel,
    run: Callable[[list[Explain]], list[Any]],
) -> dict[str, Any]:
    """Returns all explanations of a model, on holdout rows where there are enough.

    `run` carries out tasks. Shapley values come first, and pick the variables for the rest.
    """
    started = time.perf_counter()
    first = shapley_task(benchmark, dataset, stored)
    (shapley,) = run([first])
    strength = np.array(shapley.get("mean_absolute", np.zeros(dataset.x.shape[1])))
    leading = np.argsort(-strength, kind="stable")[:_MOST_VARIABLES].tolist()
    others = run([replace(first, kind=kind, variables=leading) for kind in _AFTER_SHAPLEY])
    found = dict(zip(_AFTER_SHAPLEY, others, strict=True))
    _, part = _rows_to_explain(benchmark, dataset)
    return {"rows": part, "shapley": shapley, **found, "seconds": time.perf_counter() - started}


def original_table(benchmark: Benchmark, path: str | None) -> Table:
    """Reads the benchmark's own table again, and checks it against its hash."""
    data = benchmark.experiment.data
    if path:
        data = data.model_copy(update={"path": path, "simulate": None})
    if not (data.path or data.simulate):
        raise InputError(
            "This benchmark ran on a DataFrame. Explain it in Python, or list models in "
            "report.explain."
        )
    table = open_table(data)
    if table.sha256 != benchmark.facts.data_sha256:
        raise InputError(
            f"The SHA-256 hash of '{data.path}' differs from that of the benchmark's data, so the "
            "file has changed. Give the original file with --data."
        )
    return table
