"""Registers a benchmark's model, and lets the gate decide whether it becomes the champion."""

from typing import Any

from credit_bench.engine.gate import Contender, judge
from credit_bench.errors import InputError
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import CHALLENGER, CHAMPION, RegisteredModel, default_name
from credit_bench.validation.benchmark import INCUMBENT


def promote(run: str | None, model: str | None, name: str | None, force: bool, data: str | None) -> dict[str, Any]:
    reader = Reader()
    benchmark = reader.benchmark(run)
    line = benchmark.line_of(model)
    reader.warnings += benchmark.grave_warnings
    if benchmark.ranked[0]["model"] == INCUMBENT:
        reader.warnings.append(f"Your incumbent ranked above {line['model']} in this benchmark.")
    registered = RegisteredModel(reader.store, name or default_name(benchmark))
    champion, comparison = registered.holder(CHAMPION), None
    if champion and champion.run_id == line["run_id"]:
        return _outcome(registered, champion.version, CHAMPION, line, "It is the champion already.", None, reader)
    if champion:
        reader.load_results(benchmark, [line["model"]])
        comparison = _compare(reader, Contender(benchmark, line["model"]), champion, data)
    version = registered.add(
        benchmark, line, comparison, forced=bool(force and comparison and not comparison["better"])
    )
    if comparison is None:
        alias, why = CHAMPION, "It is the first version."
    elif comparison["better"] or force:
        alias, why = (
            CHAMPION,
            f"{comparison['summary']} "
            + ("It is better." if comparison["better"] else "--force overrode the gate, which is recorded."),
        )
    else:
        alias, why = (
            CHALLENGER,
            comparison["summary"]
            + " That is not clearly better." * (comparison["better"] is False)
            + " The champion stays.",
        )
    registered.crown(version) if alias == CHAMPION else registered.challenge(version)
    return _outcome(registered, version, alias, line, why, comparison, reader)


def _compare(reader: Reader, challenger: Contender, champion: Any, data: str | None) -> dict[str, Any]:
    try:
        benchmark = reader.benchmark(champion.tags.get("benchmark_run_id", "unknown"), deleted_too=True)
        reader.load_results(benchmark, [champion.tags["model"]])
    except InputError:
        summary = (
            "The champion's benchmark is not in this store, so what it trained on is unknown. Use --force to"
            " replace it."
        )
        return {"better": None, "summary": summary}
    return judge(reader, challenger, Contender(benchmark, champion.tags["model"]), data) | {
        "champion_version": int(champion.version)
    }


def roll_back(run: str | None, name: str | None) -> dict[str, Any]:
    reader = Reader()
    registered = RegisteredModel(reader.store, name or default_name(reader.benchmark(run)))
    restored, demoted = registered.roll_back()
    line = {"model": restored.tags.get("model"), "run_id": restored.run_id}
    return _outcome(
        registered, restored.version, CHAMPION, line, f"Version {demoted} is the challenger now.", None, reader
    )


def _outcome(
    registered: RegisteredModel,
    version: str,
    alias: str,
    line: dict[str, Any],
    why: str,
    comparison: Any,
    reader: Reader,
) -> dict[str, Any]:
    where = {
        "name": registered.name,
        "version": int(version),
        "alias": alias,
        "uri": f"models:/{registered.name}@{alias}",
    }
    return where | {
        "model": line["model"],
        "run_id": line["run_id"],
        "reason": why,
        "comparison": comparison,
        "warnings": reader.warnings,
    }
