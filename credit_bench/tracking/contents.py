"""Says what the MLflow runs of a benchmark and of its models hold.

`reader` reads these files back, so a change here is a change of format.
"""

from typing import Any

import pandas as pd
import yaml

from credit_bench.config.loading import dump_experiment
from credit_bench.errors import FORMAT
from credit_bench.files.output import spreadsheet_safe
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.records import Figures, Line, plain
from credit_bench.report.page import render
from credit_bench.report.picture import model_picture
from credit_bench.report.plots import colour_of
from credit_bench.report.scorecards import bins_as_yaml
from credit_bench.tracking.links import RunPages
from credit_bench.tracking.run_notes import benchmark_note, model_note
from credit_bench.tracking.runs import MODEL, Contents, kind_tags
from credit_bench.tracking.store import NOTE, STATUS

_VERSION = {"format": FORMAT}


_ON_REQUEST = ("fairness", "proxies", "more_alike", "swaps")  # parts of comparison.json


def at_the_start(benchmark: Benchmark, trained_on: pd.DataFrame) -> Contents:
    """Returns what a benchmark's run holds before the first fit."""
    experiment = benchmark.experiment
    facts = plain(benchmark.facts)
    audit = facts.pop("audit")
    files = {
        "experiment.yaml": dump_experiment(experiment),
        "data.json": _VERSION | facts,
        "audit.json": _VERSION | {"findings": audit},
        "folds.parquet": benchmark.rows,
        "trained_on.parquet": trained_on,
    }
    if not benchmark.untested.empty:
        files["lead_in.parquet"] = benchmark.untested
    tags = kind_tags("benchmark") | {"data_sha256": benchmark.facts.data_sha256}
    params = {
        "scheme": experiment.validation.scheme,
        "metric": benchmark.outcome.metric,
        "seed": experiment.seed,
    }
    # The prefix keeps them apart from what `mlflow run` has logged under the flags' names.
    return Contents(files, tags, {f"benchmark.{key}": value for key, value in params.items()})


def at_the_end(benchmark: Benchmark, pages: RunPages) -> Contents:
    """Returns what a benchmark's run gains once its models are ranked."""
    standings = plain(benchmark.standings)
    comparison = {key: standings.pop(key, []) for key in ("differences", "tests")}
    comparison |= {key: standings.pop(key) for key in _ON_REQUEST if key in standings}
    files = {
        "leaderboard.json": _VERSION | standings,
        "leaderboard.csv": _csv(pd.DataFrame(plain(benchmark.standings.leaderboard))),
        "comparison.json": _VERSION | comparison,
        "explanations.json": _VERSION | {"models": benchmark.explanations},
        "report.html": render(benchmark),
    }
    if benchmark.standings.fairness:
        files["groups.csv"] = _csv(pd.DataFrame(comparison["fairness"]))
    tags = {STATUS: "ranked", NOTE: benchmark_note(benchmark, pages)}
    return Contents(files, tags | _void_tag(benchmark))


def _void_tag(benchmark: Benchmark) -> dict[str, str]:
    return {"void": benchmark.standings.void} if benchmark.standings.void else {}


def of_model(benchmark: Benchmark, result: Result, of_benchmark: RunPages) -> Contents:
    """Returns what a model's run holds as soon as the model is done."""
    tags = {STATUS: result.status, NOTE: model_note(benchmark, result, of_benchmark)}
    params = result.details.params | {MODEL: result.name, "Benchmark": benchmark.experiment.name}
    return Contents(
        _model_files(benchmark, result), tags, params, _model_metrics(benchmark, result)
    )


def of_standing(benchmark: Benchmark, line: Line, of_benchmark: RunPages) -> Contents:
    """Returns what a model's run gains once all are known: its rank, intervals and savings."""
    result = benchmark.results[line.model]
    logged = result.details.metrics
    figures = {"rank": line.rank} | line.figures
    metrics = [(key, value, 0) for key, value in figures.items() if key not in logged]
    tags = {
        "tied_with_leader": str(line.tied).lower(),
        "recommended": str(line.model == benchmark.standings.recommended).lower(),
        "mlflow.runColor": colour_of(benchmark, line.model),
    }
    if benchmark.standings.void:
        tags[NOTE] = model_note(benchmark, result, of_benchmark)
    return Contents(tags=tags | _void_tag(benchmark), metrics=metrics)


def headline_of(benchmark: Benchmark, result: Result) -> dict[str, float]:
    """Returns the figures that tell a logged model from the others, the ranking metric first."""
    outcome = benchmark.outcome
    keys = [
        f"{part}_{key}" for key in [outcome.metric, *outcome.headline] for part in ("cv", "holdout")
    ]
    figures = {key: result.details.metrics.get(key) for key in keys}
    return {key: value for key, value in figures.items() if value is not None}


def _model_metrics(benchmark: Benchmark, result: Result) -> list[tuple[str, float | None, int]]:
    details = result.details
    outcome = benchmark.outcome
    # MLflow's Compare page opens on the first metric that was logged.
    figures: Figures = {**headline_of(benchmark, result), **details.metrics}
    figures |= {"seconds": result.seconds, "fit_seconds": details.fit_seconds}
    metrics = [(key, value, 0) for key, value in figures.items()]
    per_fold = dict.fromkeys([*outcome.headline, outcome.tuned])
    for step, fold in enumerate(details.folds):
        metrics += [(f"fold_{key}", fold.get(key), step) for key in per_fold]
    for trial in details.trials:
        if trial.status == "finished":
            metrics.append((f"trial_{outcome.tuned}", trial.value, trial.trial))
    return metrics


def _model_files(benchmark: Benchmark, result: Result) -> dict[str, Any]:
    details = result.details
    files: dict[str, Any] = {
        "card.yaml": yaml.safe_dump(_VERSION | details.card, sort_keys=False, allow_unicode=True),
        "result.json": _VERSION
        | {"name": result.name, "seconds": result.seconds, "details": details},
    }
    if result.status == "finished":
        files |= {
            "predictions.parquet": result.predictions,
            "charts.png": model_picture(benchmark, result),
        }
    if result.scores:
        files["scores.npz"] = result.scores.arrays()
    if details.trials:
        files["trials.csv"] = _csv(pd.json_normalize(plain(details.trials)))
    if details.table:
        name = "points.csv" if "points" in details.table[0] else "coefficients.csv"
        files[name] = _csv(pd.DataFrame(details.table))
    if details.scorecard:
        files["bins.yaml"] = bins_as_yaml(details.scorecard)
    return files


def _csv(frame: pd.DataFrame) -> str:
    text = {
        name: "str" for name in frame if frame[name].map(lambda cell: isinstance(cell, str)).any()
    }
    return spreadsheet_safe(frame.astype(text)).to_csv(index=False, lineterminator="\n")
