"""Assembles the report: one HTML file that loads nothing from anywhere."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from credit_bench.config.kinds import part_of
from credit_bench.errors import recorded
from credit_bench.files.output import whole_file
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark
from credit_bench.records import plain
from credit_bench.report import drivers, fits, overview, scorecards
from credit_bench.report.blocks import Block, Chart, Section, Slider, Table, Text
from credit_bench.report.leaderboard import leaderboard
from credit_bench.report.tables import as_workbook

_Builder = tuple[str, Callable[[Benchmark], list[Block]]]


class Pages(NamedTuple):
    """Holds what an outcome shows. The outcome's module `pages` has one, as PAGES."""

    sections: Sequence[_Builder]  # of the report, each with its title
    draw: Callable[..., None]  # fills the two axes of a model's picture
    backtest_table: Callable[[Backtest], Table]  # for the terminal
    backtest_sections: Callable[[Backtest], list[Section]]  # the first goes under the verdict


def pages_of(kind: str) -> Pages:
    return part_of(kind, "pages").PAGES


def sections_of(benchmark: Benchmark) -> list[Section]:
    """Builds the sections of a benchmark's report."""
    builders: list[_Builder] = [("Verdict", overview.verdict)]
    builders += [("Data", overview.data), ("Split", overview.split)]
    if benchmark.ranked:
        builders += [
            ("Leaderboard", leaderboard),
            *pages_of(benchmark.outcome.kind).sections,
            ("Drivers", drivers.drivers),
            ("Robustness", drivers.robustness),
            ("Scorecard", scorecards.scorecards),
            ("Coefficients", fits.coefficients),
            ("Tuning", fits.tuning),
        ]
    sections = []
    for title, build in [*builders, ("Reproduce", overview.reproduce)]:
        try:
            blocks = build(benchmark)
        # One section that cannot be drawn must not cost the user the benchmark.
        except Exception as error:
            blocks = [Text(f"This section could not be drawn: {recorded(error)}", "warning")]
        sections.append(Section(title, blocks))
    return sections


def figures_of(sections: list[Section]) -> dict[str, Any]:
    """Gives the charts of these sections as Plotly's figures, by their names."""
    from plotly.graph_objects import Figure

    charts = [block for section in sections for block in section.blocks if isinstance(block, Chart)]
    return {
        chart.words.name: Figure(plain(chart.traces), plain(chart.layout), skip_invalid=True)
        for chart in charts
    }


def render(benchmark: Benchmark) -> str:
    """Gives a benchmark's report as HTML."""
    return page(*_titles(benchmark), sections_of(benchmark))


def write_report_of(benchmark: Benchmark, added: list[Section], path: Path) -> None:
    """Writes a report as a page, or as a workbook for .xlsx. `added` follow its verdict."""
    sections = sections_of(benchmark)
    sections[1:1] = added
    title, subtitle = _titles(benchmark)
    if path.suffix.lower() != ".xlsx":
        write_page(page(title, subtitle, sections), path)
        return
    with whole_file(path) as partial:
        partial.write_bytes(as_workbook(f"{title}. {subtitle}", sections))


def _titles(benchmark: Benchmark) -> tuple[str, str]:
    name = benchmark.experiment.name
    run = f"MLflow run {benchmark.run_id}"
    if benchmark.version:
        origin = f"It comes from {benchmark.subject} in the benchmark {name}, {run}"
        return f"Validation report: {benchmark.version.name}", origin
    about = f"About {benchmark.subject}. " if benchmark.ranked else ""
    return f"Validation report: {name}", about + run


def page(title: str, subtitle: str, sections: list[Section]) -> str:
    """Gives the HTML of the sections that have any blocks."""
    sections = [section for section in sections if section.blocks]
    charts = {}
    sliders = {}
    for block in (block for section in sections for block in section.blocks):
        if isinstance(block, Chart):
            charts[block.words.name] = {"data": block.traces, "layout": block.layout}
        elif isinstance(block, Slider):
            sliders[block.words.name] = {
                "stops": [table.texts() for table in block.stops.values()],
                "guides": block.guides,
                "at": block.positions,
            }
    plotly = ""
    if charts:
        plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    template = _templates().get_template("page.html")
    data = plain({"charts": charts, "sliders": sliders})
    return template.render(
        title=title, subtitle=subtitle, sections=sections, data=data, plotly=plotly
    )


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("credit_bench.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write_page(html: str, path: Path) -> None:
    with whole_file(path) as partial:
        partial.write_text(html, "utf-8")
