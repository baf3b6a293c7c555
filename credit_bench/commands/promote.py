"""Registers a benchmark's model, and lets the gate decide whether it becomes the champion."""

from typing import Any

from credit_bench.commands.crowning import (
    POLICY,
    Candidate,
    outcome_of,
    put_forward,
    refuse_void,
    void_of,
)
from credit_bench.commands.gate import Terms
from credit_bench.commands.rivals import model_of, policy_left_behind, run_of
from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.errors import InputError, listing
from credit_bench.records import Line
from credit_bench.report.notes import as_text
from credit_bench.tracking.descriptions import link_to
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import (
    CHALLENGER,
    CHAMPION,
    RegisteredModel,
    default_name,
    version_at,
)


def promote(
    run: str | None,
    model: str | None,
    name: str | None,
    force: bool,
    terms: Terms,
    refit: bool = False,
) -> dict[str, Any]:
    """`model` is a name in the benchmark, or the address of a registered version."""
    reader = Reader(writes=True)
    if model and model.startswith("models:/"):
        return _promote_version(reader, model, force, terms, refit or bool(run or name))
    benchmark = reader.benchmark(reader.own_latest(run, "credit-bench promote"))
    line = benchmark.line_of(model)
    reader.require_run_of(line)
    void = benchmark.standings.void
    refuse_void(void, force)
    reader.warnings += benchmark.grave_warnings
    reader.warnings += _second_thoughts(benchmark, line.model)
    registered = RegisteredModel(reader.store, name or default_name(benchmark))
    candidate = Candidate(
        str(line.run_id), _evidence(benchmark, line), _origin(reader, benchmark, line), void=void
    )
    if refit:
        from credit_bench.commands.refit import Refit

        candidate.refit = Refit(reader, benchmark, line.model, terms.data).carry_out
    return put_forward(reader, registered, candidate, force, terms)


def _promote_version(
    reader: Reader, uri: str, force: bool, terms: Terms, has_more: bool
) -> dict[str, Any]:
    if has_more:
        raise InputError(
            f"'{uri}' is registered already, so it takes no run, --name or --refit. Remove them."
        )
    registered, version = version_at(reader.store, uri)
    candidate = Candidate(run_of(version) or "", {}, "", version.tags.get(POLICY) == "true")
    candidate.void = void_of(reader, registered, model_of(version))
    refuse_void(candidate.void, force)
    return put_forward(reader, registered, candidate, force, terms)


def _evidence(benchmark: Benchmark, line: Line) -> dict[str, Any]:
    tags: dict[str, Any] = {
        "model": line.model,
        "benchmark_run_id": benchmark.run_id,
        "data_sha256": benchmark.facts.data_sha256,
    }
    for metric in (benchmark.outcome.metric, *benchmark.outcome.headline):
        for key in (f"cv_{metric}", f"holdout_{metric}"):
            if line.figures[key] is not None:
                tags[key] = line.figures[key]
    return tags


def _origin(reader: Reader, benchmark: Benchmark, line: Line) -> str:
    key = benchmark.outcome.metric
    metric = benchmark.outcome.metrics[key]
    standing = f"{line.model} ranked {line.rank} of {len(benchmark.ranked)}"
    if line.is_tied_with_leader:
        standing += ", tied with the leader,"
    told = (
        f"{standing} in the benchmark {benchmark.experiment.name}, with a cross-validated "
        f"{metric.label} of {metric.show(line.figures[f'cv_{key}'])}."
    )
    if line.model == benchmark.standings.recommended:
        told += " It was the recommended model."
    parent = reader.find(benchmark.run_id)
    links = link_to("the benchmark", parent), link_to("its report", parent, "report.html")
    return f"{as_text(told)} See {' and '.join(links)}."


def _second_thoughts(benchmark: Benchmark, model: str) -> list[str]:
    """Where the benchmark's verdict would not have picked this model."""
    thoughts = []
    if benchmark.ranked[0].model == INCUMBENT:
        thoughts.append(f"Your incumbent ranked above {model} in this benchmark.")
    recommended = benchmark.standings.recommended or model
    if recommended == INCUMBENT:
        thoughts.append("The benchmark recommends keeping your incumbent.")
    elif recommended != model:
        thoughts.append(
            f"The benchmark recommends {recommended}, not {model}. To take it, add --model "
            f"{recommended}."
        )
    return thoughts


def roll_back(run: str | None, name: str | None) -> dict[str, Any]:
    reader = Reader(writes=True)
    if not name:
        run = run or reader.own_latest(None, "credit-bench promote --rollback")
        name = default_name(reader.benchmark(run))
    registered = RegisteredModel(reader.store, name)
    with registered.lock():
        demoted = registered.roll_back()
    reason = f"Version {demoted} is the challenger now." if demoted else "There was no champion."
    restored, challenger = registered.holder(CHAMPION), registered.holder(CHALLENGER)
    if demoted and challenger and (parts := policy_left_behind(reader, restored, challenger)):
        reason += f" Its policy is no longer in use: {listing(parts)}."
    return outcome_of(registered, CHAMPION, reason, None, reader)
