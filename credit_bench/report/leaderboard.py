"""The report's leaderboard: intervals, figures, the gaps to the leader, and each fold."""

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import P_VALUE, Metric
from credit_bench.records import Difference, Row
from credit_bench.report import notes
from credit_bench.report.blocks import (
    BY_ROW,
    COUNT,
    Block,
    Chart,
    Column,
    Table,
    Text,
    titled,
    words,
)
from credit_bench.report.plots import GREY, INK, Spec, chart, colours_of, line, model_column, ticks

_PARTS = {"cv": "Cross-validated", "holdout": "Holdout"}
_MARKS = {"cv": (-0.14, "circle"), "holdout": (0.14, "diamond-open")}
_TESTS = [
    Column("Corrected t-test p", P_VALUE, "corrected_t_p"),
    Column("DeLong p, holdout", P_VALUE, "delong_holdout_p"),
]
_ROOMY_LINES = 20  # up to this many models, each gets more height
LONGEST_HEAD = 16  # of a column in the terminal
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


def metric_column(metric: Metric, key: str, head: str = "") -> Column:
    """Describes a column of one metric's figures, which the rows hold under `key`."""
    return Column(head or metric.label, metric.form, key)


def short_leaderboard(benchmark: Benchmark) -> Table:
    """Gives the leaderboard as the terminal shows it."""
    outcome = benchmark.outcome
    part = notes.judged_part(benchmark)

    def column(key: str, part: str, above: str = "") -> Column:
        metric = outcome.metrics[key]
        label = metric.short_label or metric.label.replace(" ", "\n", 1)[:LONGEST_HEAD]
        return metric_column(metric, f"{part}_{key}", above + label)

    first = column(outcome.headline[0], part, "Holdout\n" if part == "holdout" else "CV\n")
    columns = [
        Column("# ", COUNT, "rank"),
        model_column(benchmark),
        column(outcome.metric, "cv", "CV\n"),
        first,
        first._replace(head="95% range", interval="alone"),
        *(column(key, part) for key in outcome.headline[1:]),
    ]
    rows = [
        dict(each) | {"rank": f"{each.rank}{'=' if each.is_tied_with_leader else ' '}"}
        for each in benchmark.ranked
    ]
    rest = "the other figures are from the holdout"
    if part != "holdout":
        rest = "there are no holdout figures"
    caption = (
        f"Ranked by cross-validation (CV); {rest}. = marks a tie with the leader. "
        f"{notes.key_to_figures(benchmark)}"
    )
    return Table(titled(caption=caption), columns, rows)


def _in_use(benchmark: Benchmark) -> list[Block]:
    if not notes.in_use(benchmark):
        return []
    metrics = benchmark.outcome.in_use
    columns = [metric_column(metric, f"holdout_{key}") for key, metric in metrics.items()]
    said = titled(
        "The stored models on the holdout",
        "Each as it is stored, with its own calibration and any cut-off.",
    )
    return [Table(said, [model_column(benchmark), *columns], benchmark.ranked)]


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
    metric = benchmark.outcome.ranked_by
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
    columns = [
        metric_column(outcome.metrics[key], f"{part}_{key}")._replace(interval="beside")
        for key in dict.fromkeys([*outcome.headline, outcome.metric])
    ]
    said = titled(
        f"{_PARTS[part]} figures",
        f"In rank order, each with its 95% interval. {notes.key_to_figures(benchmark)}",
    )
    return Table(said, [model_column(benchmark), *columns], benchmark.ranked, folded)


def _gaps(benchmark: Benchmark, parts: list[str]) -> Table:
    key = benchmark.outcome.metric
    metric = benchmark.outcome.metrics[key]
    standings = benchmark.standings
    rows: dict[str, Row] = {
        each.model: {"verdict": "tied" if each.tied else "worse", "p_value": each.p_value}
        for each in benchmark.ranked[1:]
    }
    for test in standings.tests:
        rows[test.model] |= dict(test)
    for gap in standings.differences:
        if gap.against == "leader":
            rows[gap.model] |= _with_ends(gap.metric, gap)
    columns = [
        model_column(benchmark),
        Column("Verdict", key="verdict"),
        *(Column(f"{_PARTS[part]} gap", metric.form, f"{part}_{key}", "beside") for part in parts),
        Column("p against the best", P_VALUE, "p_value"),
        *(test for test in _TESTS if test.key in standings.tests[0].model_fields_set),
    ]
    said = words("gaps", metric=metric.label, winner=benchmark.ranked[0].model)
    return Table(said, columns, rows.values())


def _with_ends(key: str, gap: Difference) -> Row:
    return {key: gap.difference, f"{key}_low": gap.low, f"{key}_high": gap.high}


def _all_metrics(benchmark: Benchmark, part: str) -> list[Block]:
    """One table for each cut-off, so that no table mixes two."""
    lines = benchmark.ranked
    titles = {
        "none": "Every metric that needs no cut-off",
        "common": f"Metrics at {benchmark.standings.specificity * 100:g}% specificity",
        "own": "Metrics at each stored model's own cut-off",
    }
    columns = [Column("Metric"), *(Column(each.model, BY_ROW, str(each.rank)) for each in lines)]
    tables: list[Block] = []
    for cutoff, title in titles.items():
        rows = [
            {"Metric": metric.label, "form": metric.form}
            | {str(each.rank): each.figures[f"{part}_{key}"] for each in lines}
            for key, metric in benchmark.outcome.metrics.items()
            # A run holds the metrics of its own version.
            if metric.cutoff == cutoff and f"{part}_{key}" in lines[0].figures
        ]
        if rows:
            said = titled(f"{title} ({_PARTS[part].lower()})")
            tables.append(Table(said, columns, rows, folded=True))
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
        rows.append([each.model, *figures])
    heads = ["Training", "Cross-validated", "Holdout"]
    heads += [f"Fold {number + 1}" for number in range(len(folds))]
    said = titled(
        f"{metric.label} in training and in each fold",
        "The training figure is the stored model's, on a sample of the rows that it has learnt "
        "from. A wide gap to the others shows how much it has learnt by heart.",
    )
    columns = [model_column(benchmark), *(Column(head, metric.form) for head in heads)]
    return [Table(said, columns, rows, folded=True)]


def worth_of_columns(benchmark: Benchmark) -> list[Block]:
    rows = []
    for gap in benchmark.standings.differences:
        if gap.against == "fewer_columns" and gap.difference is not None:
            part, _, key = gap.metric.partition("_")
            metric = benchmark.outcome.metrics[key]
            row = {
                "Columns": listing(benchmark.results[gap.reference].details.card["drop"]),
                "model": gap.model,
                "Figure": f"{metric.label}, {_PARTS[part].lower()}",
                "form": metric.form,
            }
            rows.append(row | _with_ends("change", gap))
    said = titled(
        "What the columns are worth",
        "The model's figure with the columns, less that without them, on the same borrowers.",
    )
    change = Column("Change, with its 95% interval", BY_ROW, "change", "beside")
    columns = [Column("Columns"), model_column(benchmark), Column("Figure"), change]
    return [Table(said, columns, rows)] if rows else []
