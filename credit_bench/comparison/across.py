"""Ranks models across benchmarks on different data: mean ranks, Friedman and Nemenyi (Demšar 2006)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from credit_bench.comparison.benchmark import Benchmark, plain
from credit_bench.errors import InputError, listing


def compare(benchmarks: list[Benchmark], metric: str | None) -> dict[str, Any]:
    if len({benchmark.run_id for benchmark in benchmarks}) < max(len(benchmarks), 2):
        raise InputError("compare needs two or more different benchmarks. Give each run id or experiment name once.")
    if len({benchmark.outcome.kind for benchmark in benchmarks}) > 1:
        raise InputError("Benchmarks of defaults and of grades have no metric in common. Compare one kind at a time.")
    outcome, part = benchmarks[0].outcome, "holdout" if metric and metric.startswith("holdout_") else "cv"
    key = outcome.metric_named((metric or outcome.metric).removeprefix("holdout_"))
    found = [{line["model"]: line[f"{part}_{key}"] for line in benchmark.ranked} for benchmark in benchmarks]
    everywhere = (values := pd.DataFrame(found, dtype=float)).dropna(axis=1)
    if everywhere.shape[1] < 2:
        raise InputError(f"Fewer than two models have a {part}_{key} in every benchmark. Run the same models on each.")
    ranks = (-outcome.metrics[key].sign * everywhere).rank(axis=1)
    (sets, models), means = ranks.shape, ranks.mean().sort_values(kind="stable")
    spread = ((ranks - (models + 1) / 2) ** 2).to_numpy().sum()  # this form of Friedman's statistic allows for ties
    statistic = (models - 1) * sets**2 * ((means - (models + 1) / 2) ** 2).sum() / spread if spread else 0.0
    p_value = stats.chi2.sf(statistic, models - 1)
    critical = stats.studentized_range.ppf(0.95, models, np.inf) * np.sqrt(models * (models + 1) / (12 * sets))
    warnings = []
    if left_out := list(values.columns.difference(everywhere.columns)):
        warnings.append(f"Left out, for lack of a figure in some benchmark: {listing(left_out)}.")
    if len({benchmark.facts["data_sha256"] for benchmark in benchmarks}) < sets:
        warnings.append("Some benchmarks share their data, and the tests assume that they do not.")
    lines = [
        {
            "model": name,
            "mean_rank": mean,
            "tied": p_value >= 0.05 or mean - means.iloc[0] < critical,
            "values": list(everywhere[name]),
        }
        for name, mean in means.items()
    ]
    runs = [{"run_id": benchmark.run_id, "name": benchmark.experiment.name} for benchmark in benchmarks]
    tests = {"friedman_p": p_value, "critical_difference": critical}
    return plain({"metric": f"{part}_{key}", "benchmarks": runs, "models": lines, **tests, "warnings": warnings})
