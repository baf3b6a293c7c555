"""Ranks the models, and says which differences are real."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark, Result, plain
from credit_bench.comparison.bootstrap import bootstrap, interval
from credit_bench.comparison.ties import LEVEL, largest_gaps, p_against_best
from credit_bench.comparison.verdict import Evidence, Gap, write_verdict
from credit_bench.metrics.significance import corrected_t_test, delong, two_sided_p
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
    p_values = p_against_best(gains) | {order[0]: np.nan}
    lines = [
        _line(results[name])
        | {"rank": place, "tied": not p_values[name] < LEVEL, "p_value": p_values[name]}
        | {f"{part}_{key}": value for part in PARTS for key, value in _figures(outcome, draws[part][name]).items()}
        for place, name in enumerate(order, 1)
    ]
    references = {"leader": order[0]} | ({"baseline": baseline} if baseline in tables else {})
    evidence = _evidence(benchmark, plain(lines), draws["cv"])
    standings |= {
        "leaderboard": lines + [line | {key: None for key in lines[0] if key.startswith(PARTS)} for line in others],
        "verdict": write_verdict(evidence),
        "differences": _differences(outcome, draws, references),
        "tests": [_tests(benchmark, tables, name, order[0]) for name in order[1:]],
        "warnings": warnings + _gaps(outcome, lines[0], baseline, tables),
        "recommended": evidence.recommended,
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


def _evidence(benchmark: Benchmark, lines: list[dict[str, Any]], draws: dict[str, Draws]) -> Evidence:
    outcome, leader, baseline = benchmark.outcome, lines[0]["model"], baseline_of(benchmark)
    metric = outcome.metrics[outcome.metric]
    gains = {name: metric.sign * each[outcome.metric] for name, each in draws.items()}
    complexity = {line["model"]: _complexity(benchmark.results[line["model"]]) for line in lines}
    simpler = {name: gains[name] for name in complexity if complexity[name] < complexity[leader]}
    negligible = outcome.experiment.validation.negligible_gap
    if negligible is None:
        negligible = metric.negligible_gap
    as_good = []
    if negligible is not None:
        as_good = [name for name, gap in largest_gaps(gains[leader], simpler).items() if gap < negligible]
    lead = None
    if baseline in draws and baseline != leader:
        difference = draws[leader][outcome.metric] - draws[baseline][outcome.metric]
        lead = Gap(difference[0], *interval(difference))
    return Evidence(
        lines=lines,
        metrics=outcome.metrics,
        ranked_by=outcome.metric,
        area=outcome.headline[0],
        baseline=baseline,
        lead=lead,
        recommended=min(as_good, key=complexity.__getitem__, default=leader),
        negligible_gap=negligible,
        has_simpler=bool(simpler),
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
    metric = outcome.metric_named((sort or "lgd").removeprefix("holdout_"))
    if metric != outcome.metric:  # the user's gap is in the units of the run's own metric
        outcome.experiment.validation.negligible_gap = None
    outcome.metric = metric
    if specificity is not None:
        changes = {"specificity": specificity, "cutoff": "specificity", "cutoff_pd": None, "cutoff_score": None}
        outcome.experiment.money = outcome.experiment.money.model_copy(update=changes)
        for name, result in benchmark.results.items():
            if result.status == "finished":
                table = benchmark.table(name)
                slots = pd.concat([benchmark.lead_in, table], ignore_index=True)
                scores = result.scores or outcome.scores_in(table)
                result.predictions = decide(outcome, slots, scores, as_is=name == INCUMBENT)[0]
                result.details |= own_figures(outcome, benchmark.table(name))
    benchmark.standings = rank(benchmark, threads)
    if benchmark.has_pooled_figures:
        benchmark.standings["warnings"].append(
            "This run is from version 0.1.0, whose cross-validated figures pool the folds and are flattered by "
            "tuning. Run it again for corrected figures."
        )
    if sort and sort.startswith("holdout_"):
        sign, lines = outcome.metrics[outcome.metric].sign, benchmark.standings["leaderboard"]
        lines.sort(key=lambda line: np.inf if line.get(sort) is None else -sign * line[sort])
        benchmark.standings["warnings"].append(
            "Sorted by the holdout. Choosing a model by it flatters that model's figure."
        )
