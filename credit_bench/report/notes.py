"""Sentences that the terminal, the report and MLflow's descriptions share."""

import re
from typing import Any

from credit_bench.validation.benchmark import Benchmark, Result
from credit_bench.validation.measures import Metric


def as_text(text: str) -> str:
    """MLflow renders descriptions as Markdown, where a name must not become a link or an image."""
    return re.sub(
        r"[<>&\[\]`*#!|\\~]|://|(?<!\w)_|_(?!\w)", lambda found: "".join(f"&#{ord(mark)};" for mark in found[0]), text
    )


def safe_key(key: str) -> str:
    return re.sub(r"[^\w .-]|\.{2,}|^\.", "_", key)[:240]


def interval_of(metric: Metric, line: dict[str, Any], key: str) -> str:
    low, high = line.get(f"{key}_low"), line.get(f"{key}_high")
    return "" if low is None else f"{metric.show(low)} to {metric.show(high)}"


def judged_part(benchmark: Benchmark) -> str:
    """The prefix of the figures to show beside the rank: the holdout's, where it has any."""
    key = f"holdout_{benchmark.outcome.headline[0]}"
    return "holdout" if any(line[key] is not None for line in benchmark.ranked) else "cv"


def money_key(benchmark: Benchmark) -> str:
    if "lgd" not in benchmark.outcome.metrics:
        return ""
    amount, standings = benchmark.facts["roles"].get("amount"), benchmark.standings
    lost = (
        f"the '{amount}' of accepted defaulters"
        if amount
        else "the number of accepted defaulters (there is no amount, so each row weighs 1)"
    )
    return (
        f"LGD is {lost} at {standings['specificity'] * 100:g}% specificity, not the Basel loss rate. Savings compare it"
        f" with {standings['baseline']}'s. Declined is the share of good borrowers' amount refused."
    )


def winners_worth(benchmark: Benchmark) -> str:
    """What the leader saves, and whether that is clear of noise."""
    best, part, baseline = benchmark.ranked[0], judged_part(benchmark), benchmark.standings["baseline"]
    key = f"{part}_savings"
    if best.get(key) is None:
        return ""
    if best["model"] == baseline:
        return f"{baseline} is the baseline too, so it saves nothing over it."
    metric, low, high = benchmark.outcome.metrics["savings"], best[f"{key}_low"], best[f"{key}_high"]
    return (
        f"{'On the holdout' if part == 'holdout' else 'Out of fold'}, {best['model']} loses"
        f" {metric.show(abs(best[key]))} {'less' if best[key] >= 0 else 'more'} to accepted defaults than {baseline}"
        + (
            "."
            if low is None
            else (
                f" (savings of {interval_of(metric, best, key)}, so"
                f" {'a real gap' if low * high > 0 else 'this may be noise'})."
            )
        )
    )


def benchmark_note(benchmark: Benchmark) -> str:
    warnings = f" Mind the {len(benchmark.warnings)} warning(s) at its top." if benchmark.warnings else ""
    return as_text(f"{benchmark.standings['verdict']} The report is report.html, under Artifacts.{warnings}")[:5000]


def model_note(benchmark: Benchmark, result: Result) -> str:
    summary = result.details["card"].get("summary") or result.name
    if result.status != "finished":
        return as_text(f"{summary}. It is marked as {result.status}: {result.reason}")[:5000]
    key, figures = benchmark.outcome.tuned, result.details["metrics"]
    metric = benchmark.outcome.metrics[key]
    scores = (
        f"{metric.label} is {metric.show(figures[f'cv_{key}'])} in cross-validation and"
        f" {metric.show(figures[f'holdout_{key}'])} on the holdout."
    )
    return as_text(
        " ".join([f"{summary}.", scores, "Its charts are in charts.png.", *result.details.get("warnings", [])])
    )[:5000]
