"""Weights, special codes and history, on simulated and public data. About 10 minutes.

python benchmarks/portfolios.py [coverage] [sample] [codes] [history]
"""

import sys
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from common import settings_of
from scipy.special import expit
from verdicts import OUTCOME, Figures, benchmark_of, is_lit, panel, report

from credit_bench import read_table
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.differences import Gap, bootstrap, interval
from credit_bench.judging.predictions import figures
from credit_bench.models import LogitClassifier
from credit_bench.outcomes.default.checks import rating_checks
from credit_bench.scoring.policy import GEOMETRIC_SCALE

KEPT = 0.1  # of the non-defaults
COVERED = ("auc", "brier", "mean_pd", "sensitivity", "declined_amount")


def sampled(table: pd.DataFrame, target: str, rng: np.random.Generator) -> pd.DataFrame:
    weight = np.where(table[target] == 1, 1, 1 / KEPT)
    return table.assign(weight=weight)[rng.random(len(table)) < 1 / weight].reset_index(drop=True)


def population(firms: int, rng: np.random.Generator) -> pd.DataFrame:
    table = panel([0.6], firms, -1, rng)["0"]
    return table.assign(amount=rng.lognormal(0, 0.5, len(table)))


@cache
def truth() -> Figures:
    table = population(400_000, np.random.default_rng(0))
    return figures(OUTCOME, table, table)


def coverage(seed: int) -> Figures:
    """Intervals on a panel of 2,000 firms, and tests on 10,000 borrowers whose PDs are true."""
    rng = np.random.default_rng([7, seed])
    draws = bootstrap(OUTCOME, {"": sampled(population(2000, rng), "y", rng)}, "holdout", 1000)[""]
    found = {}
    for key in COVERED:
        low, high = interval(draws[key])
        found[f"the interval of {key} covers the truth"] = low <= truth()[key] <= high
    risk = rng.normal(size=10_000)
    pds = expit(1.2 * risk - 4)
    table = pd.DataFrame(
        {"risk": risk, "y": (rng.random(len(pds)) < pds).astype(int), "score": pds, "pd": pds}
    )
    table = sampled(table, "y", rng)
    slope = (
        LogitClassifier().fit(table[["risk"]], table["y"], table["weight"]).summary().loc["risk"]
    )
    found["the interval of a slope covers the truth"] = (
        abs(slope["estimate"] - 1.2) < 1.96 * slope["standard_error"]
    )
    checks = rating_checks(
        table.assign(row=table.index, firm=table.index, amount=1, repeat=0, fold=0), GEOMETRIC_SCALE
    )
    found["Hosmer-Lemeshow is red"] = checks.hosmer_lemeshow_p < 0.01
    found["Spiegelhalter is red"] = checks.spiegelhalter_p < 0.01
    for place, grade in enumerate(checks.grades):
        found[f"the reddest of the grades#{place}"] = is_lit(grade, 0.01)
    return found


def public(name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    settings: dict[str, Any] = settings_of(name)
    return read_table(settings.pop("path")), settings | {"trials": 0}


def lending(benchmark: Benchmark, model: str) -> dict[str, np.ndarray]:
    """On the holdout, at the model's own cut-off: each estimate, followed by its
    bootstrap draws.
    """
    held = benchmark.table(model).query("fold == -1")
    counts = np.random.default_rng(0).poisson(size=(501, len(held))).astype(float)
    counts[0] = 1
    counts *= held.get("weight", pd.Series(1, held.index)).to_numpy()
    accepted = counts @ ~held["declined"].to_numpy()
    return {
        "mean PD": counts @ held["pd"].to_numpy() / counts.sum(axis=1),
        "approval rate": accepted / counts.sum(axis=1),
        "accepted default rate": counts @ (held["y"] * ~held["declined"]).to_numpy() / accepted,
    }


def shown(draws: np.ndarray) -> str:
    low, high = interval(draws)
    return f"{draws[0]:.2%} ({low:.2%} to {high:.2%})"


def sample() -> None:
    frame, settings = public("Give Me Some Credit")
    settings["models"] = ["logit", "lightgbm"]
    _, whole = benchmark_of(frame, **settings)
    part = sampled(frame, settings["target"], np.random.default_rng(0))
    _, weighted = benchmark_of(part, weight="weight", **settings)
    for model in settings["models"]:
        expected = lending(whole, model)
        for name, draws in lending(weighted, model).items():
            print(f"{model}, {name}: {shown(expected[name])} on all rows, {shown(draws)} sampled")


def gain(name: str, model: str, **setting: Any) -> None:
    """What a setting adds to a model's AUC, on the same folds."""
    frame, settings = public(name)
    runs = {"with": setting, "without": {}}
    tables = {
        key: benchmark_of(frame, models=[model], **settings, **more)[1].table(model)
        for key, more in runs.items()
    }
    for part in ("cv", "holdout"):
        draws = bootstrap(OUTCOME, tables, part, 1000)
        gap = Gap.between(draws["with"]["auc"], draws["without"]["auc"])
        print(
            f"{name}, {model}, {setting}: {part} AUC {draws['without']['auc'][0]:.4f} "
            f"{gap.difference:+.4f} ({gap.low:+.4f} to {gap.high:+.4f})"
        )


PARTS = {
    "coverage": lambda: report(coverage, 500, None),
    "sample": sample,
    "codes": lambda: gain("Give Me Some Credit", "logit", special=[96, 98]),
    "history": lambda: gain("US", "lightgbm", history=True),
}

if __name__ == "__main__":
    for asked in sys.argv[1:] or PARTS:
        PARTS[asked]()
