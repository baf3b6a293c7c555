"""Ranks stored predictions by another metric or specificity, with no new fit."""

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.comparison.figures import add_own_figures
from credit_bench.comparison.standings import rank
from credit_bench.records import Line
from credit_bench.validation.predictions import decide


def rerank(benchmark: Benchmark, sort: str | None, specificity: float | None, threads: int) -> None:
    outcome = benchmark.outcome
    metric = outcome.metric_named((sort or "lgd").removeprefix("holdout_"))
    if metric != outcome.metric:  # the user's gap is in the units of the run's own metric
        outcome.experiment.validation.negligible_gap = None
    outcome.metric = metric
    if specificity is not None:
        _decide_anew(benchmark, specificity)
    earlier = benchmark.standings
    benchmark.standings = rank(benchmark, threads)
    if earlier.void:  # another metric does not mend it
        standings = benchmark.standings
        standings.verdict = standings.verdict if standings.void else earlier.verdict
        standings.update(void=earlier.void, recommended=None)
    if earlier.fairness and specificity is None:
        benchmark.standings.update(fairness=earlier.fairness, proxies=earlier.proxies)
    elif earlier.fairness:
        benchmark.standings.warnings.append(
            "No row's group is stored, so the groups cannot be compared at this cut-off. For "
            "that, run again with money.specificity."
        )
    benchmark.standings.warnings += benchmark.facts.caveats
    if sort and sort.startswith("holdout_"):
        _sort_by_holdout(benchmark, sort)


def _decide_anew(benchmark: Benchmark, specificity: float) -> None:
    outcome = benchmark.outcome
    changes = {
        "specificity": specificity,
        "cutoff": "specificity",
        "cutoff_pd": None,
        "cutoff_score": None,
    }
    outcome.experiment.money = outcome.experiment.money.model_copy(update=changes)
    for name, result in benchmark.results.items():
        if result.scores is None:
            continue
        scored = pd.concat([benchmark.untested, benchmark.table(name)], ignore_index=True)
        decided, policy = decide(outcome, scored, result.scores, as_is=name == INCUMBENT)
        result.predictions[policy.decisions] = decided[policy.decisions]
        add_own_figures(result.details, outcome, benchmark.table(name))


def _sort_by_holdout(benchmark: Benchmark, key: str) -> None:
    sign = benchmark.outcome.metrics[benchmark.outcome.metric].sign

    def place(line: Line) -> float:
        figure = line.figures.get(key)
        return np.inf if figure is None else -sign * figure

    benchmark.standings.leaderboard.sort(key=place)
    benchmark.standings.warnings.append(
        "Sorted by the holdout. Choosing a model by it makes that model's figure look too good."
    )
