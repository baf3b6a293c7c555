"""Shows the inside of each fit: its coefficients or points, its trials and its learning curve."""

import numpy as np

from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import P_VALUE
from credit_bench.records import Details, Row
from credit_bench.report import plots
from credit_bench.report.blocks import COUNT, Block, Chart, Column, Table, titled, words
from credit_bench.report.plots import PERCENT, colours_of, model_column

_COLUMNS = [
    Column("Term", key="term"),
    Column("Bin", key="bin"),
    Column("Estimate", ".4g", "estimate"),
    Column("Standard error", ".4g", "standard_error"),
    Column("z", ".2f", "z"),
    Column("p-value", P_VALUE, "p_value"),
    Column("Odds ratio", ".6g", "odds_ratio"),
    Column("From", ".6g", "odds_ratio_low"),
    Column("To", ".6g", "odds_ratio_high"),
    Column("Degrees of freedom", ".1f", "edf"),
    Column("Rows", COUNT, "rows"),
    Column("Defaults", COUNT, "defaults"),
    Column("Weight of evidence", ".3f", "woe"),
    Column("Points", ".1f", "points"),
]
_MOST_TERMS = 300

_LOSS_RANGE = [-0.002, 0.06]  # above the best round's; the first rounds would flatten the rest


def _details(benchmark: Benchmark) -> dict[str, Details]:
    """Gives the details of each model, with the subject's first."""
    names = [benchmark.subject, *(each.model for each in benchmark.ranked)]
    return {name: benchmark.results[name].details for name in names}


def coefficients(benchmark: Benchmark) -> list[Block]:
    """Gives the weights of each blend, and the terms of each model that has a table of them."""
    blends: list[Block] = []
    tables: list[Block] = []
    for name, details in _details(benchmark).items():
        if details.weights:
            columns = [model_column(benchmark), Column("Weight", ".0%")]
            rows = map(list, details.weights.items())
            blends.append(Table(titled(f"Weights of {name}"), columns, rows))
        if details.table and not details.scorecard:  # a scorecard has a section of its own
            tables.append(_table(benchmark, name, details.table, folded=bool(tables)))
    return blends + tables


def _table(benchmark: Benchmark, name: str, terms: list[Row], folded: bool) -> Table:
    labels = {variable.name: variable.label for variable in benchmark.facts.variables}
    columns = [column._replace(blank="") for column in _COLUMNS if column.key in terms[0]]
    rows = [each | {"term": labels.get(each["term"], each["term"])} for each in terms[:_MOST_TERMS]]
    kind = "Points" if "bin" in terms[0] else "Coefficients"
    said = titled(f"{kind} of {name}", _caption(benchmark, name, terms))
    return Table(said, columns, rows, folded)


def _caption(benchmark: Benchmark, name: str, terms: list[Row]) -> str:
    columns = terms[0]
    sentences = []
    if "bin" in columns:
        sentences.append(
            "A borrower's total is the base plus one line per variable, and more points are safer."
        )
    else:
        encoder = benchmark.results[name].details.card.get("encoder", "rank_gauss")
        unit = f"unit of its '{encoder}' code"
        if encoder == "rank_gauss":
            unit = "standard deviation of its rank-Gauss code"
        sentences.append(f"A number's estimate is per {unit}, and a positive one raises risk.")
    if "p_value" in columns and "group" in benchmark.facts.roles:
        errors = "treat rows as independent, so on a panel they are too small"
        if benchmark.facts.has_clustered_errors:
            errors = "are clustered by borrower"
        sentences.append(f"Standard errors {errors}.")
    if "p_value" in columns and benchmark.facts.population:
        sentences.append("Standard errors allow for the weights.")
    if any(" = " in term["term"] for term in terms):
        sentences.append("A category's levels are measured against its largest.")
    if "odds_ratio" in columns:
        sentences.append(
            "An odds ratio, with its 95% interval, is per unit of the variable, before "
            "calibration. It is blank where the code is no straight line."
        )
    if "edf" in columns:
        sentences.append("A smooth term has no single estimate.")
    if size := benchmark.experiment.features.scale_by:
        sentences.append(f"Amounts are ratios to '{size}'.")
    if len(terms) > _MOST_TERMS:
        sentences.append(f"These are the first {_MOST_TERMS} lines; the model's run has all.")
    return " ".join(sentences)


def tuning(benchmark: Benchmark) -> list[Block]:
    """Shows how the search went, and which settings it chose."""
    rows = []
    for name, details in _details(benchmark).items():
        if details.trials:
            settings = ", ".join(f"{key} {value}" for key, value in details.params.items())
            rows.append([name, settings, len(details.trials), benchmark.results[name].seconds])
    work = [Column("Settings"), Column("Trials", ".0f"), Column("Seconds of work", ",.1f")]
    table = Table(titled("Chosen settings"), [model_column(benchmark), *work], rows)
    return [*(each for each in (_history(benchmark), _learning(benchmark)) if each.traces), table]


def _history(benchmark: Benchmark) -> Chart:
    metric = benchmark.outcome.metrics[benchmark.outcome.tuned]
    traces = []
    longest = 0
    for name, colour in colours_of(benchmark).items():
        trials = benchmark.results[name].details.trials
        if len(trials) < 2:
            continue
        numbers = range(len(trials))
        figures = [trial.value if trial.status == "finished" else None for trial in trials]
        values = np.array(figures, float)
        best_so_far = metric.sign * np.fmax.accumulate(metric.sign * values)
        traces.append(plots.line(name, numbers, best_so_far, colour))
        traces.append(plots.dots(name, numbers, values, colour, showlegend=False))
        longest = max(longest, len(trials))
    return plots.chart(
        words("trials", metric=metric.label), traces, plots.whole_numbers(longest), {}
    )


def _learning(benchmark: Benchmark) -> Chart:
    traces = []
    for name, colour in colours_of(benchmark).items():
        if curve := benchmark.results[name].details.curve:
            loss = np.array(curve.loss, float)
            above_best = (loss - loss.min()) / (abs(loss.min()) or 1)
            traces.append(plots.line(name, curve.round, above_best, colour))
    return plots.chart(words("learning"), traces, {}, PERCENT | {"range": _LOSS_RANGE})
