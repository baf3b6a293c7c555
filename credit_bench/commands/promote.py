"""Registers a benchmark's model, and lets the gate decide whether it becomes the champion."""

from typing import Any

from credit_bench.commands.gate import Contender, Terms, judge
from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.comparison.verdict import has_signal
from credit_bench.errors import InputError
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.registry import CHALLENGER, CHAMPION, RegisteredModel, default_name


def promote(run: str | None, model: str | None, name: str | None, force: bool, terms: Terms) -> dict[str, Any]:
    reader = Reader()
    benchmark = reader.benchmark(run)
    line = benchmark.line_of(model)
    reader.warnings += benchmark.grave_warnings
    reader.warnings += _second_thoughts(benchmark, line["model"])
    registered = RegisteredModel(reader.store, name or default_name(benchmark))
    champion, comparison = registered.holder(CHAMPION), None
    if champion and champion.run_id == line["run_id"]:
        return _outcome(registered, champion.version, CHAMPION, line, "It is the champion already.", None, reader)
    if champion:
        reader.load_results(benchmark, [line["model"]])
        challenger = Contender(benchmark, line["model"], reader.trained_on(benchmark))
        comparison = _compare(reader, challenger, champion, terms)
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


def _second_thoughts(benchmark: Benchmark, model: str) -> list[str]:
    """Where the benchmark's verdict would not have picked this model."""
    if not has_signal(benchmark.ranked, benchmark.outcome.headline[0]):
        return ["No model of this benchmark is shown to beat chance."]
    thoughts = []
    if benchmark.ranked[0]["model"] == INCUMBENT:
        thoughts.append(f"Your incumbent ranked above {model} in this benchmark.")
    recommended = benchmark.standings.get("recommended", model)
    if recommended == INCUMBENT:
        thoughts.append("The benchmark recommends keeping your incumbent.")
    elif recommended != model:
        thoughts.append(f"The benchmark recommends {recommended}, not {model}. To take it, add --model {recommended}.")
    return thoughts


def _compare(reader: Reader, challenger: Contender, champion: Any, terms: Terms) -> dict[str, Any]:
    try:
        benchmark = reader.benchmark(champion.tags.get("benchmark_run_id", "unknown"), deleted_too=True)
        reader.load_results(benchmark, [champion.tags["model"]])
    except InputError:
        summary = (
            "The champion's benchmark is not in this store, so what it trained on is unknown. Use --force to"
            " replace it."
        )
        return {"better": None, "summary": summary}
    holder = Contender(benchmark, champion.tags["model"], reader.trained_on(benchmark))
    return judge(reader, challenger, holder, terms) | {"champion_version": int(champion.version)}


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
