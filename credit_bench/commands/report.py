"""`credit-bench report`: the report of a stored benchmark, with further explanations."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.execution.local import cores
from credit_bench.files.output import check_destination
from credit_bench.tracking.reader import Reader


def write_report(run: str | None, out: Path, explain: list[str], data: str | None) -> dict[str, Any]:
    from credit_bench.report.page import render, write_page

    reader = Reader()
    benchmark = reader.benchmark(run)
    check_destination(out, Path(source) if (source := data or benchmark.experiment.data.path) else None)
    reader.load_results(benchmark)
    if explain == ["all"]:
        explain = [line["model"] for line in benchmark.ranked if line["model"] != INCUMBENT]
    if explain:
        _explain_more(reader, benchmark, [benchmark.line_of(name)["model"] for name in explain], data)
    write_page(render(benchmark), out)
    return {
        "run_id": benchmark.run_id,
        "out": str(out),
        "explained": list(benchmark.explanations),
        "warnings": reader.warnings,
    }


def _explained(found: dict[str, Any] | None) -> bool:
    return found is not None and not any("error" in part for part in found.values() if isinstance(part, dict))


def _explain_more(reader: Reader, benchmark: Benchmark, names: list[str], data: str | None) -> None:
    from credit_bench.training import explaining

    dataset = explaining.original_data(benchmark, data)
    with ThreadPoolExecutor(cores()) as threads:
        for name in [name for name in names if not _explained(benchmark.explanations.get(name))]:
            model = reader.model_of(benchmark, name)
            benchmark.explanations[name] = explaining.explain(
                benchmark,
                dataset,
                model,
                lambda tasks: list(threads.map(explaining.Explain.run, tasks)),
                explaining.SECONDS,
            )
