"""`credit-bench compare`: models across benchmarks on different data."""

from typing import Any

from credit_bench.tracking.reader import Reader


def compared(runs: list[str], metric: str | None) -> dict[str, Any]:
    from credit_bench.comparison.across import compare

    reader = Reader()
    found = compare([reader.benchmark(run) for run in runs], metric)
    return found | {"warnings": found["warnings"] + reader.warnings}
