"""Ranks the models, and says which differences are real."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.errors import listing
from credit_bench.metrics._significance import corrected_t_test, delong, holm, two_sided_p
from credit_bench.validation.benchmark import INCUMBENT, Benchmark, Result, plain
from credit_bench.validation.bootstrap import bootstrap, interval
from credit_bench.validation.outcomes import Draws, Outcome
from credit_bench.validation.predictions import decide, figures
from credit_bench.validation.rating import judged_rows
from credit_bench.validation.splits import HOLDOUT

PARTS = ("cv", "holdout")
_MOST_FOLDS = 200  # leave-one-out folds are too small for figures of their own


def own_figures(outcome: Outcome, table: pd.DataFrame) -> dict[str, Any]:
    """What can be said of one model alone: its metrics, overall and per fold, and the rating checks."""
    development = table[table["fold"] != HOLDOUT]
    folds = development.groupby(["repeat", "fold"])
    return {
        "metrics": {
            f"{part}_{key}": values[0]
            for part in PARTS
            for key, values in bootstrap(outcome, {"": table}, part, 0)[""].items()
        },
        "folds": (
            [figures(outcome, rows, development) for _, rows in folds] if _has_fold_figures(outcome, len(folds)) else []
        ),
        "checks": outcome.checks(table),
    }


def _has_fold_figures(outcome: Outcome, folds: int) -> bool:
    return outcome.experiment.validation.scheme != "leave_one_out" and folds <= _MOST_FOLDS


def baseline_of(benchmark: Benchmark) -> str:
    fallback = INCUMBENT if INCUMBENT in benchmark.results else next(iter(benchmark.results))
    return benchmark.experiment.money.baseline or fallback


def rank(benchmark: Benchmark, threads: int = 1) -> dict[str, Any]:
    outcome, results, baseline = benchmark.outcome, benchmark.results, baseline_of(benchmark)
    tables = {name: benchmark.table(name) for name, result in results.items() if result.status == "finished"}
    standings: dict[str, Any] = {
        "metric": outcome.metric,
        "listed": list(results),
        "baseline": baseline,
        "specificity": outcome.experiment.money.specificity,
    }
    others = [_line(result) for name, result in results.items() if name not in tables]
    warnings = [f"{name}: {text}" for name, result in results.items() for text in result.details.get("warnings", [])]
    if not tables:
        return standings | {"leaderboard": others, "verdict": "No model finished.", "warnings": warnings}
    draws = {part: bootstrap(outcome, tables, part, outcome.experiment.validation.bootstrap, threads) for part in PARTS}
    for found in draws.values():
        for each in found.values():
            each |= outcome.against_baseline(each, found.get(baseline))
    gains = {name: outcome.metrics[outcome.tuned].sign * each[outcome.tuned] for name, each in draws["cv"].items()}
    order = sorted(tables, key=lambda name: (-np.nan_to_num(gains[name][0], nan=-np.inf), _complexity(results[name])))
    p_values = against_leader(gains, order[0])
    lines = [
        _line(results[name])
        | {"rank": place, "tied": not p_values[name] < 0.05, "p_value": p_values[name]}
        | {f"{part}_{key}": value for part in PARTS for key, value in _figures(outcome, draws[part][name]).items()}
        for place, name in enumerate(order, 1)
    ]
    references = {"leader": order[0]} | ({"baseline": baseline} if baseline in tables else {})
    standings |= {
        "leaderboard": lines + [line | {key: None for key in lines[0] if key.startswith(PARTS)} for line in others],
        "verdict": _verdict(outcome, lines, results),
        "differences": _differences(outcome, draws, references),
        "tests": [_tests(benchmark, tables, name, order[0]) for name in order[1:]],
        "warnings": warnings + _gaps(outcome, lines[0], baseline, tables),
    }
    return plain(standings)


def _line(result: Result) -> dict[str, Any]:
    line = {"model": result.name, "status": result.status, "run_id": result.run_id, "seconds": round(result.seconds, 2)}
    return line | ({"reason": result.reason} if result.reason else {})


def _complexity(result: Result) -> tuple[float, float]:
    card = result.details.get("card", {})
    return card.get("complexity", 0), bool(card.get("sampling"))


def _figures(outcome: Outcome, draws: Draws) -> dict[str, float]:
    found = {}
    for key, metric in outcome.metrics.items():
        found[key] = draws[key][0]
        if metric.interval or key == outcome.metric:
            found[f"{key}_low"], found[f"{key}_high"] = interval(draws[key])
    return found


def paired_p(difference: np.ndarray) -> float:
    known = difference[1:][np.isfinite(difference[1:])]
    return two_sided_p(difference[0], known.std(ddof=1) if len(known) > 1 else np.nan)


def against_leader(gains: dict[str, np.ndarray], leader: str) -> dict[str, float]:
    """Holm's correction runs over all pairs, since the leader was picked by the same figures."""
    pairs = list(combinations(gains, 2))
    adjusted = holm(np.nan_to_num([paired_p(gains[one] - gains[other]) for one, other in pairs], nan=1.0))
    found = {
        one if other == leader else other: p
        for (one, other), p in zip(pairs, adjusted, strict=True)
        if leader in (one, other)
    }
    return found | {leader: np.nan}


def _differences(
    outcome: Outcome, draws: dict[str, dict[str, Draws]], references: dict[str, str]
) -> list[dict[str, Any]]:
    keys = [key for key in outcome.metrics if key in outcome.headline or key == outcome.metric]
    return [
        {
            "model": name,
            "against": role,
            "reference": reference,
            "metric": f"{part}_{key}",
            **paired(each[key], found[reference][key]),
        }
        for role, reference in references.items()
        for part, found in draws.items()
        for name, each in found.items()
        for key in keys
        if name != reference
    ]


def paired(values: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    low, high = interval(values - reference)
    return {"difference": values[0] - reference[0], "low": low, "high": high, "p_value": paired_p(values - reference)}


def _tests(benchmark: Benchmark, tables: dict[str, pd.DataFrame], name: str, leader: str) -> dict[str, Any]:
    """Two classical tests against the leader, uncorrected. DeLong's treats rows as independent."""
    key, fold = benchmark.outcome.tuned, tables[name]["fold"]
    ours, theirs = (
        np.array([each[key] for each in benchmark.results[who].details["folds"]], float) for who in (name, leader)
    )
    tests = {
        "model": name,
        "reference": leader,
        "corrected_t_p": corrected_t_test(ours - theirs, benchmark.facts["test_to_train"]),
    }
    if "auc" in benchmark.outcome.metrics:
        held, leading = tables[name][fold == HOLDOUT], tables[leader][fold == HOLDOUT]
        tests["delong_holdout_p"] = delong(held["y"].to_numpy(), held["score"].to_numpy(), leading["score"].to_numpy())[
            "p"
        ]
    return tests


def _verdict(outcome: Outcome, lines: list[dict[str, Any]], results: dict[str, Result]) -> str:
    metric, leader = outcome.metrics[outcome.metric], lines[0]["model"]
    figure = f"cross-validated {metric.label} ({metric.show(lines[0][f'cv_{outcome.metric}'])})"
    tied = [line["model"] for line in lines[1:] if line["tied"]]
    if len(lines) == 1:
        return f"{leader} is the only model with a {figure}, so there is nothing to compare."
    if not tied:
        return f"{leader} leads on {figure}, and its lead over every other model is more than noise."
    others = listing(tied, 9) if len(tied) > 9 else " or ".join(filter(None, [listing(tied[:-1]), tied[-1]]))
    simplest = min([leader, *tied], key=lambda name: _complexity(results[name]))
    return (
        f"{leader} leads on {figure}, but this data cannot tell it from {others}; the simplest of these is {simplest}."
    )


def _gaps(outcome: Outcome, leader: dict[str, Any], baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Why some figures are not available, or are fragile."""
    table, reasons = tables[leader["model"]], []
    if table.loc[table["fold"] == HOLDOUT, "y"].nunique() == 1:
        reasons.append("The holdout has one class only, such as no defaults, so most of its figures are not available.")
    if np.isnan(leader.get("cv_savings", 0)):
        cause = "lost nothing" if baseline in tables else "did not finish"
        reasons.append(f"Savings are not available, because the baseline {baseline} {cause}.")
    lost = judged_rows(table)[0].query("y == 1")["amount"]
    if "lgd" in outcome.metrics and len(lost) >= 20 and (share := lost.nlargest(5).sum() / (lost.sum() or 1)) > 0.5:
        reasons.append(f"Five defaults hold {share:.0%} of the defaulted amount, so LGD and savings hinge on them.")
    return reasons


def rerank(benchmark: Benchmark, sort: str | None, specificity: float | None, threads: int) -> None:
    """Ranks stored predictions by another metric, or at another specificity, without refitting a model."""
    outcome = benchmark.outcome
    outcome.metric = outcome.metric_named((sort or "lgd").removeprefix("holdout_"))
    if specificity is not None:
        changes = {"specificity": specificity, "cutoff": "specificity", "cutoff_pd": None, "cutoff_score": None}
        outcome.experiment.money = outcome.experiment.money.model_copy(update=changes)
        for name, result in benchmark.results.items():
            if result.status == "finished":
                table = benchmark.table(name)
                result.predictions = decide(outcome, table, outcome.scores_in(table), as_is=name == INCUMBENT)[0]
                result.details |= own_figures(outcome, benchmark.table(name))
    benchmark.standings = rank(benchmark, threads)
    if sort and sort.startswith("holdout_"):
        sign, lines = outcome.metrics[outcome.metric].sign, benchmark.standings["leaderboard"]
        lines.sort(key=lambda line: np.inf if line.get(sort) is None else -sign * line[sort])
        benchmark.standings["warnings"].append(
            "Sorted by the holdout. Choosing a model by it flatters that model's figure."
        )
