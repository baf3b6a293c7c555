"""The report's view inside each fit: coefficients, points, trials and learning curves."""

from typing import Any

import numpy as np

from credit_bench.report.blocks import Block, Chart, Table, axes, colours_of, line, p_value, shown
from credit_bench.report.overview import model_cell
from credit_bench.validation.benchmark import Benchmark

_COLUMNS = {
    "estimate": "Estimate",
    "standard_error": "Standard error",
    "z": "z",
    "p_value": "p-value",
    "edf": "Degrees of freedom",
    "rows": "Rows",
    "defaults": "Defaults",
    "woe": "Weight of evidence",
    "points": "Points",
}
_FORMS = {"rows": ",.0f", "defaults": ",.0f", "points": ".1f", "z": ".2f", "edf": ".1f"}
_MOST_TERMS = 300


def coefficients(benchmark: Benchmark) -> list[Block]:
    blocks: list[Block] = []
    for name in (each["model"] for each in benchmark.ranked):
        details = benchmark.results[name].details
        if weights := details.get("weights"):
            blocks.append(
                Table(
                    f"Weights of {name}",
                    ["Model", "Weight"],
                    [[model_cell(benchmark, part), f"{weight:.0%}"] for part, weight in weights.items()],
                )
            )
        if details.get("table"):
            blocks.append(
                _table(
                    benchmark,
                    name,
                    details,
                    folded=any(
                        block.title.startswith(("Coeff", "Points")) for block in blocks if isinstance(block, Table)
                    ),
                )
            )
    return blocks


def _table(benchmark: Benchmark, name: str, details: dict[str, Any], folded: bool) -> Table:
    terms, labels = details["table"], {each["name"]: each["label"] for each in benchmark.facts["variables"]}
    words, figures = [key for key in ("term", "bin") if key in terms[0]], [key for key in _COLUMNS if key in terms[0]]

    def cell(key: str, value: float | None) -> str:
        return "" if value is None else p_value(value) if key == "p_value" else shown(value, _FORMS.get(key, ".4g"))

    rows = [
        [
            labels.get(term["term"], term["term"]),
            *(term[key] for key in words[1:]),
            *(cell(key, term[key]) for key in figures),
        ]
        for term in terms[:_MOST_TERMS]
    ]
    size, encoder = benchmark.experiment.features.scale_by, details["card"].get("encoder", "rank_gauss")
    if "bin" in words:
        title, caption = (
            "Points",
            "A borrower's total is the base plus one line per variable, and more points are safer.",
        )
    else:
        units = (
            "standard deviation of the rank-Gauss code" if encoder == "rank_gauss" else f"unit of the '{encoder}' code"
        )
        title, caption = "Coefficients", f"A number's estimate is per {units}, and a positive one raises risk."
    caption += " Standard errors treat rows as independent, so on a panel they are too small." * (
        "p_value" in figures and "group" in benchmark.facts["roles"]
    )
    caption += " A smooth term has no single estimate." * (
        "edf" in figures
    ) + f" Amounts are ratios to '{size}'." * bool(size)
    caption += f" These are the first {_MOST_TERMS} lines; the model's run has all." * (len(terms) > _MOST_TERMS)
    return Table(
        f"{title} of {name}",
        [*map(str.capitalize, words), *(_COLUMNS[key] for key in figures)],
        rows,
        caption,
        len(words),
        folded,
    )


def tuning(benchmark: Benchmark) -> list[Block]:
    colours, metric = colours_of(benchmark), benchmark.outcome.metrics[benchmark.outcome.tuned]
    details = {each["model"]: benchmark.results[each["model"]].details for each in benchmark.ranked}
    history, curves = [], []
    for name, colour in colours.items():
        if len(trials := details[name].get("trials", [])) > 1:
            values = np.array([trial["value"] if trial["status"] == "finished" else None for trial in trials], float)
            history.append(
                line(name, range(len(values)), metric.sign * np.fmax.accumulate(metric.sign * values), colour)
            )
            history.append(line(name, range(len(values)), values, colour, mode="markers", showlegend=False))
        if curve := details[name].get("curve"):
            loss = np.array(curve["loss"])
            curves.append(line(name, curve["round"], (loss - loss.min()) / (abs(loss.min()) or 1), colour))
    blocks: list[Block] = []
    if history:
        caption = "Points are finished trials, and the line is the best so far. Trial 0 is the card's defaults; a flat line means that tuning found nothing better."
        blocks.append(
            Chart(
                "trials",
                "Tuning history",
                history,
                axes(
                    "Trial",
                    f"Cross-validated {metric.label}",
                    {"tickformat": "d", "dtick": max(len(history[0]["x"]) // 8, 1)},
                    showlegend=True,
                ),
                caption,
            )
        )
    if curves:
        caption = "How far each booster's validation figure is from its best. It keeps the rounds up to that point; a rise after it is overfitting."
        blocks.append(
            Chart(
                "learning",
                "Learning curves",
                curves,
                axes(
                    "Boosting round",
                    "Worse than its best by",
                    up={"tickformat": "~%", "range": [-0.002, 0.06]},
                    showlegend=True,
                ),
                caption,
            )
        )
    rows = [
        [
            model_cell(benchmark, name),
            ", ".join(f"{key} {value}" for key, value in each.get("params", {}).items()),
            str(len(each["trials"])),
            f"{benchmark.results[name].seconds:,.1f}",
        ]
        for name, each in details.items()
        if "trials" in each
    ]
    return [*blocks, Table("Chosen settings", ["Model", "Settings", "Trials", "Seconds of work"], rows, words=2)]
