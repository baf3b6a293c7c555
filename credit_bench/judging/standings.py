"""Ranks the models from their predictions, at the end of a run or anew, and fits nothing."""

from itertools import product

import numpy as np
import pandas as pd

from credit_bench.errors import InputError, listing
from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.judging.differences import PARTS, Gap, bootstrap, interval, p_against_best
from credit_bench.judging.groups import swap_sets
from credit_bench.judging.levels import level_fault
from credit_bench.judging.measures import LEVEL, MONEY, Draws, Metric, with_savings
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.predictions import decide, figures
from credit_bench.judging.splits import HOLDOUT, charted_rows, development_rows, holdout_rows
from credit_bench.judging.verdict import Evidence, void_reason, write_verdict
from credit_bench.metrics.significance import corrected_t_test
from credit_bench.records import ClassicalTests, Details, Difference, Figures, Line, Standings
from credit_bench.scoring.policy import LevelledPolicy

AllDraws = dict[str, dict[str, Draws]]  # by part, and then by model
_MOST_FOLDS = 200  # with more, they are too small for figures of their own


def rank(benchmark: Benchmark, threads: int = 1) -> Standings:
    """Works out the leaderboard, the paired differences and the verdict."""
    outcome = benchmark.outcome
    results = benchmark.results
    tables = benchmark.finished_tables()
    unfinished = [result for result in results.values() if result.status != "finished"]
    warnings = [f"{name}: {text}" for name in results for text in results[name].details.warnings]
    standings = Standings(
        metric=outcome.metric,
        listed=list(results),
        baseline=benchmark.baseline,
        specificity=outcome.experiment.money.specificity,
    )
    if not tables:
        lines = [_line(result) for result in unfinished]
        standings.update(leaderboard=lines, verdict="No model finished.", warnings=warnings)
        return standings

    draws = {part: _draws(benchmark, tables, part, threads) for part in PARTS}
    lines = _ranked_lines(benchmark, draws)
    leader = lines[0]
    evidence = Evidence(benchmark, lines, draws["cv"])
    fault = level_fault(benchmark, evidence.recommended, tables[evidence.recommended])
    void = void_reason(lines, outcome, evidence.is_confirmed)
    differences = _differences_from(leader.model, "leader", outcome, draws)
    if benchmark.baseline in tables:
        differences += _differences_from(benchmark.baseline, "baseline", outcome, draws)
    worth, worth_sentences = _worth_of_columns(benchmark, draws)
    if holdout_rows(tables[leader.model])["y"].nunique() == 1:
        alike = "The holdout has one class only, such as no defaults"
        warnings.append(f"{alike}, so most of its figures are not available.")
    opening, grounds = write_verdict(evidence, fault)
    no_figures = dict.fromkeys(leader.figures)
    standings.update(
        leaderboard=lines + [_line(result, **no_figures) for result in unfinished],
        verdict=" ".join([opening, grounds, *worth_sentences]).strip(),
        opening=opening,
        differences=differences + worth,
        tests=[_classical_tests(benchmark, tables, line.model, leader.model) for line in lines[1:]],
        warnings=warnings + outcome.cautions(leader, benchmark.baseline, tables),
        recommended=None if void else evidence.recommended,
        void=void,
        is_confirmed=evidence.is_confirmed,
    )
    if effects := results[standings.recommended or leader.model].details.economy:
        standings.economy = effects
    if INCUMBENT in tables:
        judged = {name: charted_rows(table)[0] for name, table in tables.items()}
        rivals = [line.model for line in lines if line.model != INCUMBENT]
        standings.swaps = [swap_sets(judged, name, INCUMBENT) for name in rivals]
    return standings


def _draws(
    benchmark: Benchmark, tables: dict[str, pd.DataFrame], part: str, threads: int
) -> dict[str, Draws]:
    outcome = benchmark.outcome
    by_model = bootstrap(outcome, tables, part, outcome.experiment.validation.bootstrap, threads)
    baseline = by_model.get(benchmark.baseline)
    return {name: with_savings(outcome.metrics, each, baseline) for name, each in by_model.items()}


def _ranked_lines(benchmark: Benchmark, draws: AllDraws) -> list[Line]:
    """Gives the lines, the best first. Of two with the same figure, the simpler comes first."""
    outcome = benchmark.outcome
    sign = outcome.metrics[outcome.tuned].sign
    gains = {name: sign * by_metric[outcome.tuned] for name, by_metric in draws["cv"].items()}

    def place(name: str) -> tuple[float, tuple[float, bool]]:
        gain = np.nan_to_num(gains[name][0], nan=-np.inf)
        return -gain, benchmark.results[name].complexity

    p_values = p_against_best(gains)
    lines = []
    for rank_number, name in enumerate(sorted(gains, key=place), 1):
        result = benchmark.results[name]
        figures: Figures = {}
        for part, (key, metric) in product(PARTS, outcome.metrics.items()):
            values = draws[part][name][key]
            figures[f"{part}_{key}"] = values[0]
            if metric.interval or metric.headline or key == outcome.metric:
                figures[f"{part}_{key}_low"], figures[f"{part}_{key}_high"] = interval(values)
        for key in outcome.in_training:
            figures[f"train_{key}"] = result.details.metrics.get(f"train_{key}")
        p_value = None if rank_number == 1 else p_values[name]
        tied = p_value is None or p_value >= LEVEL
        lines.append(_line(result, rank=rank_number, tied=tied, p_value=p_value, **figures))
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


def _difference(
    draws: AllDraws, part: str, key: str, model: str, against: str, reference: str
) -> Difference:
    gap = Gap.between(draws[part][model][key], draws[part][reference][key])
    names = {"model": model, "against": against, "reference": reference, "metric": f"{part}_{key}"}
    return Difference.model_validate(names | gap._asdict())


def _differences_from(name: str, role: str, outcome: Outcome, draws: AllDraws) -> list[Difference]:
    """Compares every other model with the leader or with the baseline, in the main metrics."""
    keys = [key for key in outcome.metrics if key in outcome.headline or key == outcome.metric]
    others = [other for other in draws["cv"] if other != name]
    cases = product(PARTS, others, keys)
    return [_difference(draws, part, key, other, role, name) for part, other, key in cases]


def _classical_tests(
    benchmark: Benchmark, tables: dict[str, pd.DataFrame], name: str, leader: str
) -> ClassicalTests:
    def per_fold(model: str) -> np.ndarray:
        folds = benchmark.results[model].details.folds
        return np.array([fold[benchmark.outcome.tuned] for fold in folds], float)

    corrected = corrected_t_test(per_fold(name) - per_fold(leader), benchmark.facts.test_to_train)
    held = [holdout_rows(tables[model]) for model in (name, leader)]
    on_holdout = benchmark.outcome.holdout_tests(*held)
    return ClassicalTests(model=name, reference=leader, corrected_t_p=corrected, **on_holdout)


def _worth_of_columns(benchmark: Benchmark, draws: AllDraws) -> tuple[list[Difference], list[str]]:
    """Compares each model that drops columns with its twin that has all, in figures and words."""
    outcome = benchmark.outcome
    money = [key for key in outcome.headline if outcome.metrics[key].form == MONEY]
    keys = list(dict.fromkeys([outcome.metric, outcome.headline[0], *money]))
    differences: list[Difference] = []
    sentences = []
    for without in draws["cv"]:
        card = benchmark.results[without].details.card
        if "drop" not in card:
            continue
        columns = listing(card["drop"])
        whole = _with_all_columns(benchmark, without, list(draws["cv"]))
        if whole is None:
            lack = f"{without} has no twin with all columns"
            sentences.append(f"The worth of {columns} is not known, since {lack}.")
            continue
        gaps = {
            (key, part): _difference(draws, part, key, whole, "fewer_columns", without)
            for key, part in product(keys, PARTS)
        }
        differences += gaps.values()
        changes = " and its ".join(_change(outcome.metrics[key], gaps[key, "cv"]) for key in keys)
        main = gaps[outcome.metric, "cv"]
        doubt = "" if (main.low or 0) > 0 or (main.high or 0) < 0 else " That may be chance."
        sentences.append(
            f"Adding {columns} to {whole} changes its cross-validated {changes}.{doubt}"
        )
    return differences, sentences


def _change(metric: Metric, gap: Difference) -> str:
    return f"{metric.label} by {metric.with_interval(gap.difference, gap.low, gap.high)}"


def _with_all_columns(benchmark: Benchmark, without: str, names: list[str]) -> str | None:
    cards = {name: benchmark.results[name].details.card | {"name": ""} for name in names}
    wanted = cards.pop(without)
    if not wanted.pop("drop", None):
        return None
    wanted.pop("left_out", None)
    return next((name for name, card in cards.items() if card == wanted), None)


def add_own_figures(details: Details, outcome: Outcome, table: pd.DataFrame) -> None:
    """Adds the figures that need no other model, from predictions joined to the rows' roles."""
    metrics: Figures = {}
    for part in PARTS:
        estimates = bootstrap(outcome, {"model": table}, part, draws=0)["model"]
        metrics |= {f"{part}_{key}": values[0] for key, values in estimates.items()}
    development = development_rows(table)
    folds = development.groupby(["repeat", "fold"])
    per_fold = []
    if outcome.experiment.validation.scheme != "leave_one_out" and len(folds) <= _MOST_FOLDS:
        per_fold = [figures(outcome, rows, development) for _, rows in folds]
    details.update(metrics=metrics, folds=per_fold, checks=outcome.checks(table))


def add_training_figures(
    details: Details, outcome: Outcome, trained: pd.DataFrame, table: pd.DataFrame
) -> None:
    """Adds the figures of `trained`, the stored model's answers for rows that it learnt from."""
    found = figures(outcome, trained.assign(fold=HOLDOUT), development_rows(table))
    in_training = {f"train_{key}": found[key] for key in outcome.in_training}
    details.update(metrics=details.metrics | in_training)


def rerank(benchmark: Benchmark, sort: str | None, specificity: float | None, threads: int) -> None:
    """Ranks a stored benchmark anew, by another metric or at another specificity."""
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
    standings = benchmark.standings = rank(benchmark, threads)
    if earlier.void:  # another metric does not mend it
        standings.verdict = standings.verdict if standings.void else earlier.verdict
        standings.update(void=earlier.void, recommended=None, opening="")
    if earlier.fairness and specificity is None:
        standings.update(fairness=earlier.fairness, proxies=earlier.proxies)
    elif earlier.fairness:
        standings.warnings.append(
            "No row's group is stored, so the groups cannot be compared at this cut-off. For "
            "that, run again with money.specificity."
        )
    standings.warnings += benchmark.facts.caveats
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


def move_to_level(benchmark: Benchmark, version: LevelledPolicy) -> None:
    """Gives the subject the predictions, figures and checks of a version that was calibrated.

    Its line on the leaderboard stays, since the benchmark was decided on that.
    """
    outcome = benchmark.outcome
    result = benchmark.results[benchmark.subject]
    assert result.scores is not None
    if version.scale:  # the benchmark keeps the settings that it ran with
        outcome.experiment = outcome.experiment.model_copy(deep=True)
        outcome.experiment.validation.master_scale = version.scale
    scored = pd.concat([benchmark.untested, benchmark.table(result.name)], ignore_index=True)
    decided, _ = decide(outcome, scored, result.scores, level=version.level)
    result.predictions = decided
    in_the_folds = result.details.folds  # which the leaderboard's section shows
    add_own_figures(result.details, outcome, benchmark.table(result.name))
    result.details.folds = in_the_folds


def _sort_by_holdout(benchmark: Benchmark, key: str) -> None:
    sign = benchmark.outcome.ranked_by.sign

    def place(line: Line) -> float:
        figure = line.figures.get(key)
        return np.inf if figure is None else -sign * figure

    benchmark.standings.leaderboard.sort(key=place)
    benchmark.standings.warnings.append(
        "Sorted by the holdout. Choosing a model by it makes that model's figure look too good."
    )
