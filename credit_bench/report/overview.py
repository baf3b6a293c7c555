"""The sections of every report: verdict, data, split, leaderboard, and how to reproduce the run."""

from typing import Any

import yaml

from credit_bench.errors import listing, plural
from credit_bench.report import notes
from credit_bench.report.blocks import (
    GREY,
    Block,
    Cell,
    Chart,
    Table,
    Text,
    axes,
    colours_of,
    line,
    p_value,
    shown,
    ticks,
)
from credit_bench.validation.benchmark import Benchmark
from credit_bench.validation.splits import HOLDOUT, TRAINING_ONLY, UNUSED

_SCHEMES = {
    "kfold": "Each fold is predicted by a model fitted on the others.",
    "repeated": "The folds are drawn several times and the figures averaged. The table shows the first draw.",
    "monte_carlo": "Random splits are drawn several times and the figures averaged. The table shows the first.",
    "nested": "Tuning runs again inside each fold, so it does not flatter the cross-validated figures.",
    "leave_one_out": "Each firm is predicted by a model fitted on all the others.",
    "out_of_time": "The holdout is the latest periods, and each fold is predicted from earlier ones. Firms recur on purpose.",
}
_PARTS = {"cv": "Cross-validated", "holdout": "Holdout"}


def verdict(benchmark: Benchmark) -> list[Block]:
    blocks: list[Block] = [Text(benchmark.standings["verdict"], "lead")]
    if benchmark.ranked:
        best, key = benchmark.ranked[0], f"holdout_{benchmark.outcome.metric}"
        metric = benchmark.outcome.metrics[benchmark.outcome.metric]
        held = f"Its holdout {metric.label} is {metric.show(best[key])} (95% interval {notes.interval_of(metric, best, key) or 'n/a'}). "
        blocks += [Text(text) for text in [held * (best[key] is not None) + notes.winners_worth(benchmark)] if text]
    unfinished = [line for line in benchmark.standings["leaderboard"] if line["status"] != "finished"]
    problems = [
        f"{line['model']} {line['status']}: {line['reason']}" for line in unfinished if line["status"] == "failed"
    ]
    if skipped := [line["model"] for line in unfinished if line["status"] == "skipped"]:
        problems.append(f"Skipped, and so not compared: {listing(skipped, 60)}.")
    return blocks + [Text(warning, "warning") for warning in benchmark.warnings + problems]


def data(benchmark: Benchmark) -> list[Block]:
    facts, outcome = benchmark.facts, benchmark.outcome
    roles = "; ".join(f"{role.replace('_', ' ')} '{name}'" for role, name in facts["roles"].items())
    firms = f" of {plural(facts['firms'], 'firm')}" if "group" in facts["roles"] else ""
    size = f"{plural(facts['rows'], 'row')}{firms}, with {outcome.describe(benchmark.rows['y'].to_numpy())} and {plural(len(facts['features']), 'feature')}"
    warned = sum(item["level"] == "warning" for item in facts["audit"])
    audit = f"The audit looked for leaks, identifiers, duplicates and label faults, and raised {plural(warned, 'warning') + ', shown above' if warned else 'no warning'}."
    rows = [
        [
            each["name"],
            each["label"] * (each["label"] != each["name"]),
            plural(each["levels"], "level") if each["levels"] else "number",
            shown(each["missing"], ".1%"),
        ]
        for each in facts["variables"]
    ]
    return [
        Text(f"{size}. Roles: {roles}. {audit}"),
        *(Text(item["message"], "note") for item in facts["audit"] if item["level"] == "note"),
        Table("The features", ["Column", "Label", "Type", "Missing"], rows, words=3, folded=True),
    ]


def split(benchmark: Benchmark) -> list[Block]:
    validation, rows = benchmark.experiment.validation, benchmark.rows
    names = {HOLDOUT: "Holdout", TRAINING_ONLY: "Training only", UNUSED: "Gap, unused"}
    fold = rows["fold"].clip(upper=0) if validation.scheme == "leave_one_out" else rows["fold"]
    lines = []
    for number, part in sorted(rows.groupby(fold), key=lambda group: (group[0] in (HOLDOUT, UNUSED), group[0])):
        name = names.get(number, "Development" if validation.scheme == "leave_one_out" else f"Fold {number + 1}")
        periods = (
            [" to ".join(part["period"][[part["time"].idxmin(), part["time"].idxmax()]])] if "time" in part else []
        )
        lines.append(
            [
                name,
                f"{len(part):,}",
                f"{part['firm'].nunique():,}",
                benchmark.outcome.describe(part["y"].to_numpy()),
                *periods,
            ]
        )
    whole = (
        ""
        if validation.scheme == "out_of_time"
        else " A firm's rows stay together."
        if "group" in benchmark.facts["roles"]
        else " Each row counts as its own firm."
    )
    holdout = (
        "The holdout decides nothing: it is scored once." if (rows["fold"] == HOLDOUT).any() else "There is no holdout."
    )
    head = ["Part", "Rows", "Firms", "Outcomes", *["Periods"] * ("time" in rows)]
    return [
        Text(
            f"{_SCHEMES[validation.scheme]}{whole} Transforms, tuning and calibration use training rows only. {holdout}"
        ),
        Table("Rows per part", head, lines),
    ]


def leaderboard(benchmark: Benchmark) -> list[Block]:
    if not benchmark.ranked:
        return []
    parts = list(dict.fromkeys([notes.judged_part(benchmark), "cv"]))
    tables = [_figures(benchmark, part, folded=part != parts[0]) for part in parts]
    return [
        _interval_plot(benchmark, parts),
        *tables,
        *_differences(benchmark, parts[0]),
        _all_metrics(benchmark, parts[0]),
    ]


def model_cell(benchmark: Benchmark, name: str) -> Cell:
    return Cell(name, colour=colours_of(benchmark).get(name, GREY))


def _interval_plot(benchmark: Benchmark, parts: list[str]) -> Chart:
    key, lines, colours = benchmark.outcome.metric, benchmark.ranked, colours_of(benchmark)
    traces = []
    for part, shift, symbol in [("cv", -0.14, "circle"), ("holdout", 0.14, "diamond-open")][: len(parts)]:
        traces.append(
            line(
                _PARTS[part],
                [None],
                [None],
                "#1c2430",
                mode="markers",
                marker={"symbol": symbol, "size": 9, "color": "#1c2430"},
            )
        )
        for place, each in enumerate(lines):
            colour, (low, value, high) = (
                colours.get(each["model"], GREY),
                (each[f"{part}_{key}{end}"] for end in ("_low", "", "_high")),
            )
            marker = {"symbol": symbol, "size": [0, 9, 0], "color": colour, "opacity": 1}
            traces.append(
                line(
                    each["model"],
                    [low, value, high],
                    [place + shift] * 3,
                    colour,
                    mode="lines+markers",
                    marker=marker,
                    showlegend=False,
                    hoverinfo="x+name",
                )
            )
    metric = benchmark.outcome.metrics[key]
    names = ticks([each["model"] + " =" * (each["tied"] and each["rank"] > 1) for each in lines], downward=True)
    layout = axes(
        f"{metric.label} ({'higher' if metric.sign > 0 else 'lower'} is better)",
        "",
        up=names,
        height=100 + (30 if len(lines) < 20 else 22) * len(lines),
    )
    caption = (
        "Lines are 95% intervals from a bootstrap of firms. Models marked = are tied with the leader. The test is on paired "
        "differences, so two models can differ although their intervals overlap. Tuning flatters the cross-validated figure a little."
    )
    return Chart("leaderboard", f"{metric.label} of each model, in rank order", traces, layout, caption, "full")


def _with_interval(benchmark: Benchmark, each: dict[str, Any], part: str, key: str) -> str:
    metric = benchmark.outcome.metrics[key]
    return f"{metric.show(each[f'{part}_{key}'])}\n{notes.interval_of(metric, each, f'{part}_{key}')}".strip()


def _figures(benchmark: Benchmark, part: str, folded: bool) -> Table:
    outcome = benchmark.outcome
    keys = list(dict.fromkeys([*outcome.headline, outcome.metric]))
    rows = [
        [model_cell(benchmark, each["model"]), *(_with_interval(benchmark, each, part, key) for key in keys)]
        for each in benchmark.ranked
    ]
    caption = f"In rank order, each with its 95% interval. {notes.money_key(benchmark)}"
    return Table(
        f"{_PARTS[part]} figures",
        ["Model", *(outcome.metrics[key].label for key in keys)],
        rows,
        caption,
        folded=folded,
    )


def _differences(benchmark: Benchmark, part: str) -> list[Table]:
    key, standings = benchmark.outcome.metric, benchmark.standings
    metric, tests = benchmark.outcome.metrics[key], {each["model"]: each for each in standings["tests"]}
    gaps = {(each["model"], each["metric"]): each for each in standings["differences"] if each["against"] == "leader"}

    def gap(name: str, prefix: str) -> str:
        found = gaps[name, f"{prefix}_{key}"]
        return f"{metric.show(found['difference'])}\n{metric.show(found['low'])} to {metric.show(found['high'])}"

    prefixes = list(dict.fromkeys(["cv", part]))
    classical = {"corrected_t_p": "Corrected t-test p"} | (
        {"delong_holdout_p": "DeLong p, holdout"} if "auc" in benchmark.outcome.metrics else {}
    )
    rows = [
        [
            model_cell(benchmark, name := each["model"]),
            "tied" if each["tied"] else "worse",
            *(gap(name, prefix) for prefix in prefixes),
            p_value(each["p_value"]),
            *(p_value(tests[name][test]) for test in classical),
        ]
        for each in benchmark.ranked[1:]
    ]
    head = [
        "Model",
        "Verdict",
        *(f"{_PARTS[prefix]} gap" for prefix in prefixes),
        "Bootstrap p, Holm",
        *classical.values(),
    ]
    caption = "The verdict rests on the Holm-corrected p-value, at 5%. The intervals and the other tests are not corrected for the number of models."
    return (
        [Table(f"{metric.label} against the leader, {benchmark.ranked[0]['model']}", head, rows, caption, words=2)]
        if rows
        else []
    )


def _all_metrics(benchmark: Benchmark, part: str) -> Table:
    colours = colours_of(benchmark)
    lines = [each for each in benchmark.ranked if each["model"] in colours]
    rows = [
        [metric.label, *(metric.show(each[f"{part}_{key}"]) for each in lines)]
        for key, metric in benchmark.outcome.metrics.items()
    ]
    return Table(
        f"Every metric ({_PARTS[part].lower()})", ["Metric", *(each["model"] for each in lines)], rows, folded=True
    )


def reproduce(benchmark: Benchmark) -> list[Block]:
    facts, settings = (
        benchmark.facts,
        benchmark.experiment.model_dump(exclude_defaults=True, exclude={"jobs", "scheduler"}),
    )
    settings["models"] = [
        choice["model"] if len(choice) == 1 else choice for choice in settings.get("models", [])
    ] or benchmark.standings["listed"]
    settings["models"] = [choice for choice in settings["models"] if choice != "incumbent"]
    data = benchmark.experiment.data
    flag = "" if data.path or data.simulate else " --data FILE"
    timed = (
        " Under a time budget, the number of trials depends on the machine."
        if benchmark.experiment.tuning.budget
        else ""
    )
    return [
        Text(
            f"Save the settings below as experiment.yaml, and run 'credit-bench run experiment.yaml{flag}' with credit-bench {facts['version']}. The seed is {benchmark.experiment.seed}.{timed}"
        ),
        Text(f"SHA-256 of the data: {facts['data_sha256']}", "note"),
        Text(yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110), "code"),
    ]
