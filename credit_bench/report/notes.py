"""Writes the sentences that the terminal, the report and MLflow's descriptions share."""

import re

from credit_bench.errors import plural
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.records import Population

_MARKUP = re.compile(r"[<>&\[\]`*#!|\\~]|://|(?<!\w)_|_(?!\w)")


def as_text(text: str) -> str:
    """Escapes Markdown, so that a name in MLflow's descriptions becomes no link or image."""
    return _MARKUP.sub(lambda found: "".join(f"&#{ord(mark)};" for mark in found[0]), text)


def judged_part(benchmark: Benchmark) -> str:
    """Says whose figures stand beside the rank: the holdout's, or else the folds' (`cv`)."""
    key = f"holdout_{benchmark.outcome.headline[0]}"
    return "holdout" if any(line.figures[key] is not None for line in benchmark.ranked) else "cv"


def unfinished(benchmark: Benchmark) -> list[str]:
    """Says of each model that has no rank why it has none."""
    lines = benchmark.standings.leaderboard
    return [
        f"{each.model} {each.status}: {each.reason}" for each in lines if each.status != "finished"
    ]


def scale_of(benchmark: Benchmark) -> str:
    """Says which population a benchmark's rows stand for, if they are weighted."""
    population = benchmark.facts.population
    return scale_sentence(benchmark.facts.rows, population) if population else ""


def scale_sentence(rows: int, population: Population) -> str:
    sentence = (
        f"The {plural(rows, 'row')} are weighted to stand for {population.borrowers:,.0f} borrowers"
    )
    if population.default_rate is not None:
        sentence += f", of whom {population.default_rate:.2%} default"
    return f"{sentence}. Every figure is on that population's scale."


def key_to_figures(benchmark: Benchmark) -> str:
    return benchmark.outcome.key_to_figures(benchmark.facts, benchmark.standings)


def in_use(benchmark: Benchmark) -> str:
    """Says what the leader and the recommended model do on the holdout, as they are stored."""
    recommended = benchmark.standings.recommended
    lines = [line for line in benchmark.ranked if line.rank == 1 or line.model == recommended]
    return " ".join(
        benchmark.outcome.use_on_holdout(line.model, line.figures) for line in lines
    ).strip()


def benchmark_note(benchmark: Benchmark) -> str:
    """Writes the description of a benchmark's MLflow run."""
    sentences = [benchmark.standings.verdict, in_use(benchmark)]
    note = f"{' '.join(filter(None, sentences))} The report is report.html, under Artifacts."
    if benchmark.warnings:
        note += f" It opens with {plural(len(benchmark.warnings), 'warning')}."
    return as_text(note)


def model_note(benchmark: Benchmark, result: Result) -> str:
    """Writes the description of a model's MLflow run."""
    summary = result.details.card.get("summary") or result.name
    if result.status != "finished":
        return as_text(f"{summary}. It is marked as {result.status}: {result.reason}")
    key = benchmark.outcome.tuned
    metric = benchmark.outcome.metrics[key]
    cv, holdout = (
        metric.show(result.details.metrics[f"{part}_{key}"]) for part in ("cv", "holdout")
    )
    scores = (
        f"{metric.label} is {cv} in cross-validation and {holdout} on the holdout. Its charts are "
        "in charts.png."
    )
    used = benchmark.outcome.use_on_holdout(result.name, result.details.metrics)
    return as_text(" ".join(filter(None, [f"{summary}.", scores, used, *result.details.warnings])))
