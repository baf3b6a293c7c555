"""A model that is too good to be true: its leading columns, and whether the user vouches."""

from typing import Any

import numpy as np

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.data.leaks import KEPT, is_kept
from credit_bench.data.schema import Schema
from credit_bench.errors import listing
from credit_bench.questions import as_flags

_LEADING_SHARE = 0.8  # of the Shapley values, which the named columns hold together
_MOST_NAMED = 6


def leading_columns(schema: Schema, shapley: dict[str, Any]) -> list[str]:
    """The strongest first. Where the explanation has failed, any column may lead."""
    variables = schema.variables
    if "error" not in shapley:
        strength = np.array(shapley["mean_absolute"])
        order = np.argsort(-strength, kind="stable")
        needed = np.searchsorted(strength[order].cumsum(), _LEADING_SHARE * strength.sum()) + 1
        variables = [variables[j] for j in order[: min(needed, _MOST_NAMED)]]
    return list(dict.fromkeys(each.change_of or each.name for each in variables))


def is_vouched_for(benchmark: Benchmark, leading: list[str]) -> bool:
    """By `--keep` on all of them, or on a first one that nearly gives the outcome on its own."""
    suspects = [
        name for each in benchmark.facts.audit if each.kind == KEPT for name in each.columns
    ]
    data = benchmark.experiment.data
    return leading[0] in suspects or all(is_kept(name, data) for name in leading)


def advice_on(benchmark: Benchmark, leading: list[str]) -> str:
    keep = list(dict.fromkeys(benchmark.experiment.data.keep + leading))
    return (
        f"Its leading columns are {listing(leading)}. Leave out with --drop each column that is "
        f"not known when the loan is decided. If all of them are known, confirm that with "
        f"{as_flags({'keep': keep})} and run again."
    )
