"""Ranks the models from their predictions, at the end of a run or anew, and fits nothing."""

import numpy as np
import pandas as pd

from credit_bench.errors import InputError, listing
from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.judging.differences import (
    LEVEL,
    PARTS,
    bootstrap,
    classical_tests,
    differences_of,
    interval,
    p_against_best,
    paired,
    simpler_candidates,
)
from credit_bench.judging.groups import swap_sets
from credit_bench.judging.levels import level_fault
from credit_bench.judging.measures import MONEY, Draws, Metric, with_savings
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.predictions import decide, figures
from credit_bench.judging.splits import HOLDOUT, charted_rows, rows_where
from credit_bench.judging.verdict import Evidence, Gap, void_reason, write_verdict
from credit_bench.records import Details, Difference, Figures, Line, Standings

_MOST_FOLDS = 200  # with more, they are too small for figures of their own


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
        judged = {name: charted_rows(table)[0] for name, table in tables.items()}
        rivals = [line.model for line in lines if line.model != INCUMBENT]
        standings.swaps = [swap_sets(judged, name, INCUMBENT) for name in rivals]
    return standings


def _draws(
    outcome: Outcome, tables: dict[str, pd.DataFrame], part: str, baseline: str, threads: int
) -> dict[str, Draws]:
    by_model = bootstrap(outcome, tables, part, outcome.experiment.validation.bootstrap, threads)
    return {
        name: with_savings(outcome.metrics, draws, by_model.get(baseline))
        for name, draws in by_model.items()
    }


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
        if metric.interval or metric.headline or key == outcome.metric:
            figures[f"{part}_{key}_low"], figures[f"{part}_{key}_high"] = interval(draws[key])
    return figures


def _evidence(benchmark: Benchmark, lines: list[Line], draws: dict[str, Draws]) -> Evidence:
    outcome = benchmark.outcome
    leader = lines[0].model
    baseline = baseline_of(benchmark)
    metric = outcome.ranked_by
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


def add_own_figures(details: Details, outcome: Outcome, table: pd.DataFrame) -> None:
    """`table` is the model's predictions, joined to the rows' roles."""
    metrics: Figures = {}
    for part in PARTS:
        estimates = bootstrap(outcome, {"model": table}, part, draws=0)["model"]
        metrics |= {f"{part}_{key}": values[0] for key, values in estimates.items()}
    development = rows_where(table, table["fold"] != HOLDOUT)
    folds = development.groupby(["repeat", "fold"])
    per_fold = []
    if outcome.experiment.validation.scheme != "leave_one_out" and len(folds) <= _MOST_FOLDS:
        per_fold = [figures(outcome, rows, development) for _, rows in folds]
    details.update(metrics=metrics, folds=per_fold, checks=outcome.checks(table))


def add_training_figures(
    details: Details, outcome: Outcome, trained: pd.DataFrame, table: pd.DataFrame
) -> None:
    """`trained` holds the stored model's answers for rows that it has learnt from."""
    development = rows_where(table, table["fold"] != HOLDOUT)
    found = figures(outcome, trained.assign(fold=HOLDOUT), development)
    details.update(
        metrics=details.metrics | {f"train_{key}": found[key] for key in outcome.in_training}
    )


def worth_of_columns(benchmark: Benchmark, draws: dict[str, dict[str, Draws]]) -> list[Difference]:
    """Each is the figure with the columns less that without. `draws` are by part and model."""
    outcome = benchmark.outcome
    money = [key for key in outcome.headline if outcome.metrics[key].form == MONEY]
    differences = []
    for without in draws["cv"]:
        whole = _with_all_columns(benchmark, without, list(draws["cv"]))
        if whole is None:
            continue
        for key in dict.fromkeys([outcome.metric, outcome.headline[0], *money]):
            for part, by_model in draws.items():
                subject = {
                    "model": whole,
                    "against": "fewer_columns",
                    "reference": without,
                    "metric": f"{part}_{key}",
                }
                gap = paired(by_model[whole][key], by_model[without][key])
                differences.append(Difference.model_validate(subject | gap))
    return differences


def _with_all_columns(benchmark: Benchmark, without: str, names: list[str]) -> str | None:
    cards = {name: benchmark.results[name].details.card | {"name": ""} for name in names}
    wanted = cards.pop(without)
    if not wanted.pop("drop", None):
        return None
    wanted.pop("left_out", None)
    return next((name for name, card in cards.items() if card == wanted), None)


def worth_sentences(benchmark: Benchmark, differences: list[Difference]) -> list[str]:
    sentences = []
    for without, result in benchmark.results.items():
        if result.status != "finished" or "drop" not in result.details.card:
            continue
        columns = listing(result.details.card["drop"])
        gaps = [each for each in differences if each.reference == without]
        if not gaps:
            sentences.append(
                f"The worth of {columns} is not known, since {without} has no twin with all "
                "columns."
            )
            continue
        in_folds = [each for each in gaps if each.metric.startswith("cv_")]
        changes = " and its ".join(_change(benchmark, each) for each in in_folds)
        low, high = in_folds[0].low or 0, in_folds[0].high or 0
        reading = "" if low > 0 or high < 0 else " That may be chance."
        sentences.append(
            f"Adding {columns} to {gaps[0].model} changes its cross-validated {changes}.{reading}"
        )
    return sentences


def _change(benchmark: Benchmark, gap: Difference) -> str:
    metric: Metric = benchmark.outcome.metrics[gap.metric.removeprefix("cv_")]
    return (
        f"{metric.label} by {metric.show(gap.difference)} (95% interval {metric.show(gap.low)} to "
        f"{metric.show(gap.high)})"
    )


def rerank(benchmark: Benchmark, sort: str | None, specificity: float | None, threads: int) -> None:
    outcome = benchmark.outcome
    at_a_specificity = [key for key, each in outcome.metrics.items() if each.cutoff == "common"]
    if not (sort or at_a_specificity):
        raise InputError(
            f"Models of {outcome.plural_name} refuse no one, so they cannot be ranked at a "
            "--specificity. Rank them by another metric with --sort."
        )
    metric = outcome.metric_named((sort or at_a_specificity[0]).removeprefix("holdout_"))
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
    sign = benchmark.outcome.ranked_by.sign

    def place(line: Line) -> float:
        figure = line.figures.get(key)
        return np.inf if figure is None else -sign * figure

    benchmark.standings.leaderboard.sort(key=place)
    benchmark.standings.warnings.append(
        "Sorted by the holdout. Choosing a model by it makes that model's figure look too good."
    )
