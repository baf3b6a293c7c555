"""The suite file: one line-up of models over many data sets, seeds and samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from credit_bench.config.fields import Settings, Share, Text, as_list
from credit_bench.config.loading import bundled, load_experiment, locate, read_yaml, validated
from credit_bench.config.settings import Experiment
from credit_bench.errors import InputError, suggest

_BUNDLED = {"openml": "experiments/openml_suite.yaml"}
_MOST_CELLS = 10_000
_SAMPLE_KEYS = {"rows": "sample_rows", "default_rate": "sample_rate"}


class Vary(Settings):
    """The samples of the development rows that a sweep takes."""

    rows: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)] = []
    default_rate: Annotated[list[Share], BeforeValidator(as_list)] = []


class SuiteKeys(Settings):
    """A suite's own keys. Its other keys are an experiment's, and hold for every benchmark."""

    name: Text = Field(min_length=1, max_length=200)
    benchmarks: list[str | dict[str, Any]] = Field(min_length=1)
    seeds: int = Field(1, ge=1)
    control: Text | None = None
    metric: Text | None = None
    vary: Vary = Field(default_factory=Vary)


@dataclass
class Cell:
    """One benchmark that a suite runs: a data set, a seed and a point of the sweep."""

    benchmark: str
    point: dict[str, float]
    experiment: Experiment


@dataclass
class Suite:
    """A suite whose files are read and whose keys are checked."""

    keys: SuiteKeys
    benchmarks: list[Experiment]
    has_line_up: bool  # whether the suite names the models

    def cells(self) -> list[Cell]:
        """Lists the benchmarks to run: each data set, with each seed, at each sweep point."""
        varied = {key: sorted(set(values)) for key, values in self.keys.vary if values}
        points = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
        return [
            _cell(benchmark, step, point)
            for benchmark, step, point in product(self.benchmarks, range(self.keys.seeds), points)
        ]


def _cell(benchmark: Experiment, step: int, point: dict[str, float]) -> Cell:
    experiment = benchmark.model_copy(deep=True)
    experiment.seed += step
    parts = [str(benchmark.name)]
    if step:
        parts.append(f"seed-{experiment.seed}")
    for key, value in point.items():
        setattr(experiment.validation, _SAMPLE_KEYS[key], value)
        parts.append(f"{key}-{value}")
    experiment.name = "-".join(parts)
    if experiment.report.explain is None:  # it would take longer than a small benchmark's fits
        experiment.report.explain = []
    return Cell(str(benchmark.name), point, experiment)


def load_suite(source: Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Suite:
    """Reads and checks a suite, from a file, the name of a bundled suite, or a file's keys."""
    if isinstance(source, Path):
        if not source.is_file() and str(source) in _BUNDLED:
            source = bundled(_BUNDLED[str(source)])
        values = {"name": source.stem} | read_yaml(source)
        folder, where = source.parent, f"In '{source}'"
    else:
        values = {"name": "suite", **source}
        folder, where = Path(), "In the suite"
    values |= overrides
    known = [*SuiteKeys.model_fields, *Experiment.model_fields]
    for key in values:
        if key not in known:
            raise InputError(f"{where}: unknown key '{key}'. {suggest(str(key), known)}")
    own = {key: values.pop(key) for key in SuiteKeys.model_fields if key in values}
    if "benchmarks" not in own:
        raise InputError(
            f"{where}: a suite lists its data sets under 'benchmarks'. Add that key, or give an "
            "experiment file to `credit-bench run`."
        )
    keys = validated(SuiteKeys, own, where)
    points = math.prod(len(set(varied)) for _, varied in keys.vary if varied)
    cells = len(keys.benchmarks) * keys.seeds * points
    if cells > _MOST_CELLS:
        raise InputError(
            f"{where}: its data sets, seeds and samples make {cells:,} benchmarks, and the limit "
            f"is {_MOST_CELLS:,}. Use fewer. The key 'seeds' says how many seeds to run, and "
            "'seed' gives the first."
        )
    validated(Experiment, values, where)
    benchmarks = [
        _benchmark(item, number, values, folder) for number, item in enumerate(keys.benchmarks, 1)
    ]
    names = [each.name for each in benchmarks]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{where}: two benchmarks are called '{name}'. Give one another name.")
    return Suite(keys, benchmarks, "models" in values)


def _benchmark(
    item: str | dict[str, Any], number: int, shared: dict[str, Any], folder: Path
) -> Experiment:
    """Lays the suite's keys over an experiment file, and the benchmark's own keys over both."""
    own: dict[str, Any] = {"experiment": item} if isinstance(item, str) else dict(item)
    file = own.pop("experiment", None)
    try:
        validated(Experiment, own, "In the suite")
        settings = shared | own
        for key, value in shared.items():
            if isinstance(value, dict) and isinstance(own.get(key), dict):
                settings[key] = value | own[key]
        if "registry" in settings:
            settings["registry"] = [locate(each, folder) for each in as_list(settings["registry"])]
        if path := (settings.get("data") or {}).get("path"):
            settings["path"] = locate(str(path), folder)
        if performance := (settings.get("data") or {}).get("performance"):
            settings["performance"] = locate(str(performance), folder)
        experiment = load_experiment(Path(locate(str(file), folder)) if file else None, settings)
        if not (experiment.data.path or experiment.data.simulate):
            raise InputError("It has no table. Name a file under data.path.")
    except InputError as error:
        name = own.get("name") or file or f"number {number}"
        raise InputError(f"The benchmark '{name}' is wrong. {error}") from None
    return experiment
