"""The words around the figures: verdict, data, split, and how to reproduce the run."""

import pandas as pd
import yaml

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.errors import listing, plural
from credit_bench.report import notes
from credit_bench.report.blocks import Block, Table, Text, titled
from credit_bench.validation.splits import HOLDOUT, TRAINING_ONLY, UNUSED

_SCHEMES = {
    "kfold": "Each fold is predicted by a model fitted on the others.",
    "repeated": "The folds are drawn several times and the figures averaged. The table shows the first draw.",
    "monte_carlo": "Random splits are drawn several times and the figures averaged. The table shows the first.",
    "nested": "Tuning runs again inside each fold, on that fold's training rows.",
    "leave_one_out": "Each firm is predicted by a model fitted on all the others.",
    "out_of_time": "The holdout is the latest periods, and each fold is predicted from earlier ones, so firms recur.",
}
_PARTS = {HOLDOUT: "Holdout", TRAINING_ONLY: "Training only", UNUSED: "Gap, unused"}


def verdict(benchmark: Benchmark) -> list[Block]:
    lines = benchmark.standings["leaderboard"]
    problems = [f"{each['model']} failed: {each['reason']}" for each in lines if each["status"] == "failed"]
    if skipped := [each["model"] for each in lines if each["status"] == "skipped"]:
        problems.append(f"Skipped, and so not compared: {listing(skipped, 60)}.")
    warnings = [Text(warning, "warning") for warning in benchmark.warnings + problems]
    return [Text(notes.verdict_of(benchmark), "lead"), *warnings]


def data(benchmark: Benchmark) -> list[Block]:
    facts, outcomes = benchmark.facts, benchmark.outcome.describe(benchmark.rows["y"].to_numpy())
    roles = "; ".join(f"{role.replace('_', ' ')} '{name}'" for role, name in facts["roles"].items())
    firms = f" of {plural(facts['firms'], 'firm')}" if "group" in facts["roles"] else ""
    warned = sum(item["level"] == "warning" for item in facts["audit"])
    raised = f"{plural(warned, 'warning')}, shown above" if warned else "no warning"
    summary = (
        f"{plural(facts['rows'], 'row')}{firms}, with {outcomes} and {plural(len(facts['features']), 'feature')}. "
        f"Roles: {roles}. The audit looked for leaks, identifiers, duplicates and label faults, and raised {raised}."
    )
    rows = [_feature(**each) for each in facts["variables"]]
    table = Table(titled("The features"), ["Column", "Label", "Type", "Missing"], rows, left=3, folded=True)
    return [
        Text(summary),
        *(Text(item["message"], "note") for item in facts["audit"] if item["level"] == "note"),
        table,
    ]


def _feature(name: str, label: str, levels: int | None, missing: float, **_: object) -> list[str]:
    return [name, "" if label == name else label, plural(levels, "level") if levels else "number", f"{missing:.1%}"]


def split(benchmark: Benchmark) -> list[Block]:
    scheme, rows = benchmark.experiment.validation.scheme, benchmark.rows
    sentences = [_SCHEMES[scheme], "Transforms use a fold's training rows.", _choices(benchmark)]
    if scheme != "out_of_time":
        sentences.append(
            "A firm's rows stay together." if "group" in benchmark.facts["roles"] else "Each row is a firm."
        )
    sentences.append("The holdout decides nothing." if (rows["fold"] == HOLDOUT).any() else "There is no holdout.")
    names = rows["fold"].map(lambda k: _PARTS.get(k, "Development" if scheme == "leave_one_out" else f"Fold {k + 1}"))
    parts = sorted(
        rows.groupby(names), key=lambda part: (part[0] in (_PARTS[HOLDOUT], _PARTS[UNUSED]), part[1]["fold"].min())
    )
    head = ["Part", "Rows", "Firms", "Outcomes", *["Periods"] * ("time" in rows)]
    return [
        Text(" ".join(sentences)),
        Table(titled("Rows per part"), head, [_part(benchmark, name, part) for name, part in parts]),
    ]


def _choices(benchmark: Benchmark) -> str:
    scheme = benchmark.experiment.validation.scheme
    if benchmark.has_pooled_figures or scheme == "leave_one_out":
        return "The folds' scores are pooled, and tuning has seen them, which flatters the cross-validated figures."
    teachers = "earlier folds" if scheme == "out_of_time" else "the other folds"
    return f"Scores are compared within a fold, whose settings, calibration and cut-off come from {teachers}."


def _part(benchmark: Benchmark, name: str, rows: pd.DataFrame) -> list[str]:
    cells = [name, f"{len(rows):,}", f"{rows['firm'].nunique():,}", benchmark.outcome.describe(rows["y"].to_numpy())]
    if "time" in rows:
        cells.append(" to ".join(rows["period"][[rows["time"].idxmin(), rows["time"].idxmax()]].unique()))
    return cells


def reproduce(benchmark: Benchmark) -> list[Block]:
    experiment, facts = benchmark.experiment, benchmark.facts
    settings = experiment.model_dump(exclude_defaults=True, exclude={"jobs", "scheduler"})
    settings["seed"] = experiment.seed
    chosen = [choice["model"] if len(choice) == 1 else choice for choice in settings.get("models", [])]
    settings["models"] = chosen or [name for name in benchmark.standings["listed"] if name != INCUMBENT]
    flag = "" if experiment.data.path or experiment.data.simulate else " --data FILE"
    how = f"With version {facts['version']}, save these settings and run: credit-bench run experiment.yaml{flag}"
    timed = " Under a time budget, the number of trials depends on the machine." if experiment.tuning.budget else ""
    listed = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
    return [Text(how), Text(listed, "code"), Text(f"The SHA-256 of the data is {facts['data_sha256']}.{timed}", "note")]
