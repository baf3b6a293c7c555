"""From a suite's benchmarks to its ranks, tests and verdict."""

import numpy as np
import pandas as pd

from credit_bench.commands.compare import conclude
from credit_bench.comparison.across import Study, figure_named
from credit_bench.comparison.bootstrap import bootstrap, interval
from credit_bench.config.suite import Suite
from credit_bench.tracking.reader import Reader
from credit_bench.training.suite import SuiteRun


def study_of(suite: Suite, run: SuiteRun, control: str) -> Study:
    reader = Reader()
    results = pd.DataFrame(run.lines)
    first = results.groupby("benchmark", sort=False)["run_id"].first()
    named = {name: reader.benchmark(run_id) for name, run_id in first.items()}
    outcome = next(iter(named.values())).outcome
    varied = [key for key, values in suite.keys.vary if values]
    figure = figure_named(outcome, suite.keys.metric or outcome.metric)
    held = figure.replace("cv_", "holdout_", 1)
    # Samples have folds of their own, and only their holdout in common.
    if varied and results[held].notna().any():
        figure = held
    study = Study(
        suite.keys.name,
        results,
        outcome,
        figure,
        control,
        varied,
        run.recorder.run_id,
        run.warnings,
    )
    conclude(study, named, reader)
    if varied == ["rows"] and figure == held and study.ranks:
        gains = [_gain_from_rows(study, name, reader) for name in named]
        study.verdict = " ".join([study.verdict, *filter(None, gains)])
    return study


def _gain_from_rows(study: Study, name: str, reader: Reader) -> str:
    """The best ranked model's gain over the last step of the sweep, paired on the holdout."""
    model = study.ranks[0].model
    lines = study.results[(study.results["benchmark"] == name) & (study.results["model"] == model)]
    steps = []
    for _, of_seed in lines.groupby("seed"):
        last_two = of_seed.drop_duplicates("actual_rows").tail(2)
        if len(last_two) == 2:
            smaller, larger = (
                _holdout_draws(study, run, model, reader) for run in last_two["run_id"]
            )
            gain = larger - smaller
            steps.append([*last_two["actual_rows"], gain[0], *interval(gain)])
    if not steps:
        return ""
    # The seeds share their rows, so their intervals are averaged and not narrowed.
    before, after, change, low, high = np.mean(steps, axis=0)
    metric = study.metric
    is_gain = min(metric.sign * low, metric.sign * high) > 0
    reading = "More data would probably help." if is_gain else "A gain from more data is not shown."
    return (
        f"On {name}, going from {before:,.0f} to {after:,.0f} rows changes the {study.figure_name} "
        f"of {model} by {metric.show(change)} (95% interval {metric.show(low)} to "
        f"{metric.show(high)}). {reading}"
    )


def _holdout_draws(study: Study, run_id: str, model: str, reader: Reader) -> np.ndarray:
    """Benchmarks of one seed draw the same firms."""
    benchmark = reader.benchmark(run_id)
    baseline = benchmark.standings.baseline
    reader.load_results(benchmark, [model, baseline])
    outcome = benchmark.outcome
    draws = bootstrap(
        outcome, benchmark.finished_tables(), "holdout", outcome.experiment.validation.bootstrap
    )
    own = draws[model] | outcome.against_baseline(draws[model], draws.get(baseline))
    return own[study.figure.removeprefix("holdout_")]
