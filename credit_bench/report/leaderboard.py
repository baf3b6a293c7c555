"""Shows the leaderboard: each model's figures, its gap to the leader, and its folds."""

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import P_VALUE
from credit_bench.records import Difference, Row
from credit_bench.report import notes, plots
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
from credit_bench.report.overview import notes_on_the_level
from credit_bench.report.plots import INK, model_column

_PARTS = {"cv": "Cross-validated", "holdout": "Holdout"}
_PLACES = {"cv": "in cross-validation", "holdout": "on the holdout"}
_MARKS = {"cv": (-0.14, "circle"), "holdout": (0.14, "diamond-open")}
_TESTS = [
    Column("Corrected t-test p", P_VALUE, "corrected_t_p"),
    Column("DeLong p, holdout", P_VALUE, "delong_holdout_p"),
]

LONGEST_HEAD = 16  # of a column in the terminal
_MOST_FOLDS = 15  # that fit side by side


def short_leaderboard(benchmark: Benchmark) -> Table:
    """Gives the leaderboard as the terminal shows it."""
    outcome = benchmark.outcome
    part = notes.judged_part(benchmark)

    def column(key: str, part: str, above: str = "") -> Column:
        metric = outcome.metrics[key]
        label = metric.short_label or metric.label.replace(" ", "\n", 1)[:LONGEST_HEAD]
        return Column(above + label, metric.form, f"{part}_{key}")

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


def leaderboard(benchmark: Benchmark) -> list[Block]:
    """Gives the report's section."""
    judged = notes.judged_part(benchmark)
    parts = list(dict.fromkeys(["cv", judged]))
    blocks: list[Block] = [*notes_on_the_level(benchmark), _interval_plot(benchmark, parts)]
    blocks += [_figures(benchmark, part, folded=part != judged) for part in reversed(parts)]
    if notes.in_use(benchmark):
        blocks.append(_as_stored(benchmark))
    if len(benchmark.ranked) > 1:
        blocks += [_gaps(benchmark, parts), *_cost_of_reading(benchmark, parts)]
    blocks += [*_worth_of_columns(benchmark), _by_fold(benchmark)]
    return blocks + _all_metrics(benchmark, judged)


def _interval_plot(benchmark: Benchmark, parts: list[str]) -> Chart:
    colours = model_column(benchmark).colours
    traces = []
    for part in parts:
        shift, symbol = _MARKS[part]
        marker = {"symbol": symbol, "color": INK}
        traces.append(
            plots.dots(_PARTS[part], [None], [None], INK, marker=marker, legendgroup=part)
        )
        style = {"showlegend": False, "legendgroup": part, "hoverinfo": "x+name"}
        key = f"{part}_{benchmark.outcome.metric}"
        for place, each in enumerate(benchmark.ranked):
            values = [each.figures[key + end] for end in ("_low", "", "_high")]
            colour = colours[each.model]
            trace = plots.joined_dots(each.model, values, [place + shift] * 3, colour, **style)
            trace["marker"] |= {"symbol": symbol, "size": [0, 9, 0], "opacity": 1}
            traces.append(trace)
    names = [each.model + " =" * each.is_tied_with_leader for each in benchmark.ranked]
    metric = benchmark.outcome.ranked_by
    better = "higher" if metric.sign > 0 else "lower"
    said = words("leaderboard", metric=metric.label, better=better)
    return plots.list_chart(said, traces, {}, names, "full")


def _figures(benchmark: Benchmark, part: str, folded: bool) -> Table:
    outcome = benchmark.outcome
    columns = [
        Column(outcome.metrics[key].label, outcome.metrics[key].form, f"{part}_{key}", "beside")
        for key in dict.fromkeys([*outcome.headline, outcome.metric])
    ]
    said = titled(
        f"{_PARTS[part]} figures",
        f"In rank order, each with its 95% interval. {notes.key_to_figures(benchmark)}",
    )
    return Table(said, [model_column(benchmark), *columns], benchmark.ranked, folded)


def _as_stored(benchmark: Benchmark) -> Table:
    metrics = benchmark.outcome.in_use
    columns = [Column(each.label, each.form, f"holdout_{key}") for key, each in metrics.items()]
    return Table(words("as_stored"), [model_column(benchmark), *columns], benchmark.ranked)


def _gaps(benchmark: Benchmark, parts: list[str]) -> Table:
    key = benchmark.outcome.metric
    metric = benchmark.outcome.ranked_by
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
    said = words("gaps", metric=metric.label, leader=benchmark.leader)
    return Table(said, columns, rows.values())


def _with_ends(key: str, gap: Difference) -> Row:
    return {key: gap.difference, f"{key}_low": gap.low, f"{key}_high": gap.high}


def _cost_of_reading(benchmark: Benchmark, parts: list[str]) -> list[Block]:
    """Says how far the best model that a person can read trails the leader."""
    cards = {name: result.details.card for name, result in benchmark.results.items()}
    best = next((each for each in benchmark.ranked if cards[each.model].get("readable")), None)
    if best is None:
        return []
    leader = benchmark.leader
    if best.model == leader:
        return [Text(f"A person can read the leader, {leader}, so readability costs nothing here.")]
    metric = benchmark.outcome.ranked_by
    gaps = {
        each.metric: each
        for each in benchmark.standings.differences
        if (each.model, each.against) == (best.model, "leader")
    }
    figures = []
    for part in parts:
        gap = gaps[f"{part}_{benchmark.outcome.metric}"]
        size, low, high = map(metric.show, (gap.difference, gap.low, gap.high))
        figures.append(f"{size} {_PLACES[part]} (95% interval {low} to {high})")
    reading = "It is shown to be worse than the best."
    if best.tied:
        reading = "The data cannot tell the two apart."
    text = (
        f"What readability costs: the best model that a person can read is {best.model}. Its "
        f"{metric.label} less that of {leader} is {' and '.join(figures)}. {reading}"
    )
    return [Text(text)]


def _worth_of_columns(benchmark: Benchmark) -> list[Block]:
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
    change = Column("Change, with its 95% interval", BY_ROW, "change", "beside")
    columns = [Column("Columns"), model_column(benchmark), Column("Figure"), change]
    return [Table(words("worth_of_columns"), columns, rows)] if rows else []


def _by_fold(benchmark: Benchmark) -> Table:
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
    columns = [model_column(benchmark), *(Column(head, metric.form) for head in heads)]
    return Table(words("folds", metric=metric.label), columns, rows, folded=True)


def _all_metrics(benchmark: Benchmark, part: str) -> list[Block]:
    """Gives one table for each cut-off, so that no table mixes two."""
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
            caption = words("own_cutoff").caption if cutoff == "own" else ""
            said = titled(f"{title} ({_PARTS[part].lower()})", caption)
            tables.append(Table(said, columns, rows, folded=True))
    return tables
