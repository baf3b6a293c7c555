"""Ranks the models, and says which differences are real."""

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.comparison.bootstrap import PARTS, bootstrap, interval
from credit_bench.comparison.differences import classical_tests, differences_of
from credit_bench.comparison.levels import level_fault
from credit_bench.comparison.swaps import swap_sets
from credit_bench.comparison.ties import LEVEL, p_against_best, simpler_candidates
from credit_bench.comparison.verdict import Evidence, Gap, void_reason, write_verdict
from credit_bench.comparison.worth import worth_of_columns, worth_sentences
from credit_bench.records import Figures, Line, Standings
from credit_bench.validation.measures import Draws
from credit_bench.validation.outcome import Outcome
from credit_bench.validation.splits import HOLDOUT


def baseline_of(benchmark: Benchmark) -> str:
    if benchmark.experiment.money.baseline:
        return benchmark.experiment.money.baseline
    if INCUMBENT in benchmark.results:
        return INCUMBENT
    return next(iter(benchmark.results))


def rank(benchmark: Benchmark, threads: int = 1) -> Standings:
    outcome = benchmark.outcome
    results = benchmark.results
    baseline = baseline_of(benchmark)
    tables = benchmark.finished_tables()
    unfinished = [result for result in results.values() if result.status != "finished"]
    warnings = [
        f"{name}: {text}" for name, result in results.items() for text in result.details.warnings
    ]
    standings = Standings(
        metric=outcome.metric,
        listed=list(results),
        baseline=baseline,
        specificity=outcome.experiment.money.specificity,
    )
    if not tables:
        lines = [_line(result) for result in unfinished]
        standings.update(leaderboard=lines, verdict="No model finished.", warnings=warnings)
        return standings

    draws = {part: _draws(outcome, tables, part, baseline, threads) for part in PARTS}
    lines = _ranked_lines(benchmark, draws)
    leader = lines[0]
    references = {"leader": leader.model}
    if baseline in tables:
        references["baseline"] = baseline
    evidence = _evidence(benchmark, lines, draws["cv"])
    chosen = evidence.recommended
    evidence.level = level_fault(benchmark, chosen, tables[chosen])
    worth = worth_of_columns(benchmark, draws)
    void = void_reason(lines, outcome, evidence.is_confirmed)
    no_figures = dict.fromkeys(leader.figures)
    standings.update(
        leaderboard=lines + [_line(result, **no_figures) for result in unfinished],
        verdict=" ".join([write_verdict(evidence), *worth_sentences(benchmark, worth)]),
        differences=differences_of(outcome, draws, references) + worth,
        tests=[classical_tests(benchmark, tables, line.model, leader.model) for line in lines[1:]],
        warnings=warnings + _cautions(outcome, leader, baseline, tables),
        recommended=None if void else evidence.recommended,
        void=void,
        is_confirmed=evidence.is_confirmed,
    )
    if INCUMBENT in tables:
        judged = {name: outcome.judged_rows(table)[0] for name, table in tables.items()}
        rivals = [line.model for line in lines if line.model != INCUMBENT]
        standings.swaps = [swap_sets(judged, name, INCUMBENT) for name in rivals]
    return standings


def _draws(
    outcome: Outcome, tables: dict[str, pd.DataFrame], part: str, baseline: str, threads: int
) -> dict[str, Draws]:
    by_model = bootstrap(outcome, tables, part, outcome.experiment.validation.bootstrap, threads)
    for draws in by_model.values():
        draws |= outcome.against_baseline(draws, by_model.get(baseline))
    return by_model


def _ranked_lines(benchmark: Benchmark, draws: dict[str, dict[str, Draws]]) -> list[Line]:
    """The best first. Of two models with the same figure, the simpler comes first."""
    outcome = benchmark.outcome
    sign = outcome.metrics[outcome.tuned].sign
    gains = {name: sign * by_metric[outcome.tuned] for name, by_metric in draws["cv"].items()}

    def place(name: str) -> tuple[float, tuple[float, bool]]:
        gain = np.nan_to_num(gains[name][0], nan=-np.inf)
        return -gain, _complexity(benchmark.results[name])

    p_values = p_against_best(gains)
    lines = []
    for rank_number, name in enumerate(sorted(gains, key=place), 1):
        figures: Figures = {}
        for part in PARTS:
            figures |= _figures(outcome, part, draws[part][name])
        for key in outcome.in_training:
            figures[f"train_{key}"] = benchmark.results[name].details.metrics.get(f"train_{key}")
        p_value = None if rank_number == 1 else p_values[name]
        tied = p_value is None or p_value >= LEVEL
        lines.append(
            _line(benchmark.results[name], rank=rank_number, tied=tied, p_value=p_value, **figures)
        )
    return lines


def _line(result: Result, **more: object) -> Line:
    fields = {
        "model": result.name,
        "status": result.status,
        "run_id": result.run_id,
        "seconds": round(result.seconds, 2),
    }
    if result.reason:
        fields["reason"] = result.reason
    return Line.model_validate(fields | more)


def _complexity(result: Result) -> tuple[float, bool]:
    card = result.details.card
    return card.get("complexity", 0), bool(card.get("sampling"))


def _figures(outcome: Outcome, part: str, draws: Draws) -> Figures:
    figures: Figures = {}
    for key, metric in outcome.metrics.items():
        figures[f"{part}_{key}"] = draws[key][0]
        if metric.interval or key == outcome.metric:
            figures[f"{part}_{key}_low"], figures[f"{part}_{key}_high"] = interval(draws[key])
    return figures


def _evidence(benchmark: Benchmark, lines: list[Line], draws: dict[str, Draws]) -> Evidence:
    outcome = benchmark.outcome
    leader = lines[0].model
    baseline = baseline_of(benchmark)
    metric = outcome.metrics[outcome.metric]
    gains = {name: metric.sign * by_metric[outcome.metric] for name, by_metric in draws.items()}
    complexity = {line.model: _complexity(benchmark.results[line.model]) for line in lines}
    simpler = {name: gains[name] for name in complexity if complexity[name] < complexity[leader]}
    negligible = outcome.experiment.validation.negligible_gap
    if negligible is None:
        negligible = metric.negligible_gap
    tied = [line.model for line in lines if line.tied]
    candidates = simpler_candidates(gains[leader], simpler, tied, negligible)
    recommended = min(candidates, key=complexity.__getitem__, default=leader)
    lead = None
    if baseline in draws and baseline != leader:
        difference = draws[leader][outcome.metric] - draws[baseline][outcome.metric]
        lead = Gap(difference[0], *interval(difference))
    return Evidence(
        lines=lines,
        outcome=outcome,
        baseline=baseline,
        lead=lead,
        recommended=recommended,
        shortfall=candidates.get(recommended),
        negligible_gap=negligible,
        has_simpler=bool(simpler),
        is_confirmed=benchmark.standings.is_confirmed,
        edited=[name for name in draws if benchmark.results[name].details.card.get("own_bins")],
        cut_short=[name for name in complexity if benchmark.results[name].details.is_cut_short],
    )


def _cautions(
    outcome: Outcome, leader: Line, baseline: str, tables: dict[str, pd.DataFrame]
) -> list[str]:
    table = tables[leader.model]
    cautions = outcome.cautions(leader, baseline, tables)
    if table.loc[table["fold"] == HOLDOUT, "y"].nunique() == 1:
        alike = "The holdout has one class only, such as no defaults"
        cautions.insert(0, f"{alike}, so most of its figures are not available.")
    return cautions
