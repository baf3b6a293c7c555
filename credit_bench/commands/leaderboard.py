"""`credit-bench leaderboard`: a stored benchmark, as it was or ranked anew."""

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.comparison.reranking import rerank
from credit_bench.errors import InputError
from credit_bench.execution.local import cores
from credit_bench.tracking.reader import Reader


def ranked(run: str | None, sort: str | None, specificity: float | None) -> Benchmark:
    if specificity is not None and not 0 < specificity < 1:
        raise InputError(
            f"--specificity is a share between 0 and 1, such as 0.8, but it is {specificity:g}."
        )
    reader = Reader()
    benchmark = reader.benchmark(run)
    if sort or specificity:
        reader.load_results(benchmark)
        if specificity:
            reader.load_scores(benchmark)
        rerank(benchmark, sort, specificity, cores())
    benchmark.standings.warnings += reader.warnings
    return benchmark
