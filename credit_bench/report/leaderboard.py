"""The report's leaderboard: intervals, figures, the gaps to the leader, and each fold."""

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.records import Line
from credit_bench.report import notes
from credit_bench.report.blocks import Block, Chart, Table, Text, p_value, titled, words
from credit_bench.report.plots import GREY, INK, Spec, chart, colours_of, line, model_cell, ticks

_PARTS = {"cv": "Cross-validated", "holdout": "Holdout"}
_MARKS = {"cv": (-0.14, "circle"), "holdout": (0.14, "diamond-open")}
_TESTS = {"corrected_t_p": "Corrected t-test p", "delong_holdout_p": "DeLong p, holdout"}
_ROOMY_LINES = 20  # up to this many models, each gets more height
_MOST_FOLDS = 15  # that fit side by side


def leaderboard(benchmark: Benchmark) -> list[Block]:
    judged = notes.judged_part(benchmark)
    parts = list(dict.fromkeys(["cv", judged]))
    blocks: list[Block] = [_interval_plot(benchmark, parts)]
    blocks += [_figures(benchmark, part, folded=part != judged) for part in reversed(parts)]
    blocks += _in_use(benchmark)
    if len(benchmark.ranked) > 1:
        blocks.append(_gaps(benchmark, parts))
    blocks += _cost_of_reading(benchmark, parts)
    blocks += worth_of_columns(benchmark) + by_fold(benchmark)
    return blocks + _all_metrics(benchmark, judged)


def _in_use(benchmark: Benchmark) -> list[Block]:
    if not notes.in_use(benchmark):
        return []
    metrics = benchmark.outcome.in_use
    rows = [
        [
            model_cell(benchmark, each.model),
            *(metric.show(each.figures[f"holdout_{key}"]) for key, metric in metrics.items()),
        ]
        for each in benchmark.ranked
    ]
    said = titled(
        "The stored models on the holdout",
        "Each as it is stored, with its own calibration and any cut-off.",
    )
    return [Table(said, ["Model", *(metric.label for metric in metrics.values())], rows)]


def _cost_of_reading(benchmark: Benchmark, parts: list[str]) -> list[Block]:
    """The paired gap from the leader to the best model that a person can read."""
    readable = [
        each
        for each in benchmark.ranked
        if benchmark.results[each.model].details.card.get("readable")
    ]
    if not readable or len(benchmark.ranked) < 2:
        return []
    best = readable[0]
    leader = benchmark.ranked[0].model
    if best.model == leader:
        return [Text(f"A person can read the leader, {leader}, so readability costs nothing here.")]
    key = benchmark.outcome.metric
    metric = benchmark.outcome.metrics[key]
    gaps = {
        each.metric: each
        for each in benchmark.standings.differences
        if (each.model, each.against) == (best.model, "leader")
    }
    places = {"cv": "in cross-validation", "holdout": "on the holdout"}
    figures = []
    for part in parts:
        gap = gaps[f"{part}_{key}"]
        figures.append(
            f"{metric.show(gap.difference)} {places[part]} (95% interval {metric.show(gap.low)} "
            f"to {metric.show(gap.high)})"
        )
    reading = (
        "The data cannot tell the two apart."
        if best.tied
        else "It is shown to be worse than the best."
    )
    return [
        Text(
            f"What readability costs: the best model that a person can read is {best.model}. Its "
            f"{metric.label} less that of {leader} is {' and '.join(figures)}. {reading}"
        )
    ]


def _interval_plot(benchmark: Benchmark, parts: list[str]) -> Chart:
    lines = benchmark.ranked
    metric = benchmark.outcome.metrics[benchmark.outcome.metric]
    names = [f"{each.model} =" if each.is_tied_with_leader else each.model for each in lines]
    said = words(
        "leaderboard", metric=metric.label, better="higher" if metric.sign > 0 else "lower"
    )
    traces = [trace for part in parts for trace in _intervals(benchmark, part)]
    pixels_per_line = 30 if len(lines) < _ROOMY_LINES else 22
    return chart(
        said, traces, {}, ticks(names, downward=True), 100 + pixels_per_line * len(lines), "full"
    )


def _intervals(benchmark: Benchmark, part: str) -> list[Spec]:
    (shift, symbol) = _MARKS[part]
    colours = colours_of(benchmark)
    traces = [
        line(
            _PARTS[part],
            [None],
            [None],
            INK,
            mode="markers",
            marker={"symbol": symbol, "color": INK},
            legendgroup=part,
        )
    ]
    for place, each in enumerate(benchmark.ranked):
        colour = colours.get(each.model, GREY)
        values = [
            each.figures[f"{part}_{benchmark.outcome.metric}{end}"] for end in ("_low", "", "_high")
        ]
        marker = {"symbol": symbol, "size": [0, 9, 0], "color": colour, "opacity": 1}
        style = {
            "mode": "lines+markers",
            "marker": marker,
            "showlegend": False,
            "legendgroup": part,
            "hoverinfo": "x+name",
        }
        traces.append(line(each.model, values, [place + shift] * 3, colour, **style))
    return traces


def _figures(benchmark: Benchmark, part: str, folded: bool) -> Table:
    outcome = benchmark.outcome
    metrics = {f"{part}_{key}": outcome.metrics[key] for key in [*outcome.headline, outcome.metric]}

    def cells(each: Line) -> list[str]:
        return [
            f"{metric.show(each.figures[key])}\n{notes.interval_of(metric, each, key)}"
            for key, metric in metrics.items()
        ]

    rows = [[model_cell(benchmark, each.model), *cells(each)] for each in benchmark.ranked]
    said = titled(
        f"{_PARTS[part]} figures",
        f"In rank order, each with its 95% interval. {notes.key_to_figures(benchmark)}",
    )
    return Table(
        said, ["Model", *(metric.label for metric in metrics.values())], rows, folded=folded
    )


def _gaps(benchmark: Benchmark, parts: list[str]) -> Table:
    key = benchmark.outcome.metric
    metric = benchmark.outcome.metrics[key]
    standings = benchmark.standings
    tests = {each.model: each for each in standings.tests}
    gaps = {
        (each.model, each.metric): each
        for each in standings.differences
        if each.against == "leader"
    }
    classical = [test for test in _TESTS if test in standings.tests[0].model_fields_set]
    rows = []
    for each in benchmark.ranked[1:]:
        row = [model_cell(benchmark, each.model), "tied" if each.tied else "worse"]
        for part in parts:
            gap = gaps[each.model, f"{part}_{key}"]
            row.append(
                f"{metric.show(gap.difference)}\n{metric.show(gap.low)} to {metric.show(gap.high)}"
            )
        row.append(p_value(each.p_value))
        row += [p_value(getattr(tests[each.model], test)) for test in classical]
        rows.append(row)
    head = ["Model", "Verdict", *(f"{_PARTS[part]} gap" for part in parts), "p against the best"]
    said = words("gaps", metric=metric.label, winner=benchmark.ranked[0].model)
    return Table(said, head + [_TESTS[test] for test in classical], rows, left=2)


def _all_metrics(benchmark: Benchmark, part: str) -> list[Block]:
    """One table for each cut-off, so that no table mixes two."""
    lines = benchmark.ranked
    titles = {
        "none": "Every metric that needs no cut-off",
        "common": f"Metrics at {benchmark.standings.specificity * 100:g}% specificity",
        "own": "Metrics at each stored model's own cut-off",
    }
    tables: list[Block] = []
    for cutoff, title in titles.items():
        rows = [
            [metric.label, *(metric.show(each.figures[f"{part}_{key}"]) for each in lines)]
            for key, metric in benchmark.outcome.metrics.items()
            # A run holds the metrics of its own version.
            if metric.cutoff == cutoff and f"{part}_{key}" in lines[0].figures
        ]
        said = titled(f"{title} ({_PARTS[part].lower()})")
        if rows:
            tables.append(
                Table(said, ["Metric", *(each.model for each in lines)], rows, folded=True)
            )
    return tables


def by_fold(benchmark: Benchmark) -> list[Block]:
    outcome = benchmark.outcome
    key = outcome.metric if outcome.metric in outcome.in_training else outcome.in_training[0]
    metric = outcome.metrics[key]
    rows = []
    for each in benchmark.ranked:
        folds = benchmark.results[each.model].details.folds[:_MOST_FOLDS]
        figures = [each.figures.get(f"{part}_{key}") for part in ("train", "cv", "holdout")]
        figures += [fold.get(key) for fold in folds]
        rows.append([model_cell(benchmark, each.model), *map(metric.show, figures)])
    head = ["Model", "Training", "Cross-validated", "Holdout"]
    head += [f"Fold {number + 1}" for number in range(len(folds))]
    said = titled(
        f"{metric.label} in training and in each fold",
        "The training figure is the stored model's, on a sample of the rows that it has learnt "
        "from. A wide gap to the others shows how much it has learnt by heart.",
    )
    return [Table(said, head, rows, folded=True)]


def worth_of_columns(benchmark: Benchmark) -> list[Block]:
    rows = []
    for gap in benchmark.standings.differences:
        if gap.against == "fewer_columns" and gap.difference is not None:
            part, _, key = gap.metric.partition("_")
            metric = benchmark.outcome.metrics[key]
            rows.append(
                [
                    listing(benchmark.results[gap.reference].details.card["drop"]),
                    model_cell(benchmark, gap.model),
                    f"{metric.label}, {'cross-validated' if part == 'cv' else part}",
                    metric.show(gap.difference),
                    f"{metric.show(gap.low)} to {metric.show(gap.high)}",
                ]
            )
    said = titled(
        "What the columns are worth",
        "The model's figure with the columns, less that without them, on the same borrowers.",
    )
    head = ["Columns", "Model", "Figure", "Change", "95% interval"]
    return [Table(said, head, rows, left=3)] if rows else []
