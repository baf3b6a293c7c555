"""What the commands do with a benchmark that is already in the store."""

import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from credit_bench.data.output import check_destination
from credit_bench.engine.local import cores
from credit_bench.errors import InputError, RunError
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.ui import link, serving, share_view
from credit_bench.validation.benchmark import INCUMBENT, Benchmark
from credit_bench.validation.standings import rerank


def ranked(run: str | None, sort: str | None, specificity: float | None) -> Benchmark:
    if specificity is not None and not 0 < specificity < 1:
        raise InputError(f"--specificity is a share between 0 and 1, such as 0.8, but it is {specificity:g}.")
    reader = Reader()
    benchmark = reader.benchmark(run)
    if sort or specificity:
        reader.load_results(benchmark)
        if specificity:
            reader.load_scores(benchmark)
        rerank(benchmark, sort, specificity, cores())
    benchmark.standings["warnings"] += reader.warnings
    return benchmark


def compared(runs: list[str], metric: str | None) -> dict[str, Any]:
    from credit_bench.validation.across import compare

    reader = Reader()
    found = compare([reader.benchmark(run) for run in runs], metric)
    return found | {"warnings": found["warnings"] + reader.warnings}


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
    from credit_bench.engine import explaining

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


def serve_ui(run: str | None, port: int | None, tell: Callable[[str], None]) -> None:
    """A team's server is its own UI, so there the link is all that is needed."""
    reader = Reader()
    parent = reader.find(run)
    with reader.store.guard():
        share_view(reader.store.client, parent, reader.benchmark(parent.info.run_id))
    if reader.store.is_server:
        tell(link(reader.store.shown.replace(":***@", "@"), parent.info.experiment_id))
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(reader.store, port) as (address, server):
        tell(f"{link(address, parent.info.experiment_id)}\nOpen this link. Ctrl-C stops the UI.")
        if server.wait() > 0:
            raise RunError("The MLflow UI stopped. Start it again.")
