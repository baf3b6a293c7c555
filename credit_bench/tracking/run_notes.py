"""Writes the descriptions of runs, which MLflow calls notes.

MLflow shows only a note's first lines until it is asked for more. So the links come first, and then
what matters most.
"""

from credit_bench.errors import plural
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.studies import Study
from credit_bench.report import notes
from credit_bench.report.notes import as_text
from credit_bench.tracking.descriptions import BREAK, as_paragraph
from credit_bench.tracking.links import RunPages, results_of, see

_LONGEST = 5000  # so that a note fits every store, and leaves room for the user's own text
_LONGEST_ITEM = 600  # of a list, so that one item does not push out the others
_LEAST_LIST = 800  # the room that a long text must leave for the lists


def note_of(links: dict[str, str], text: str) -> str:
    """Writes a note of links and one paragraph of plain text."""
    return _joined(see(links), _paragraph(text))


def benchmark_note(benchmark: Benchmark, pages: RunPages) -> str:
    """Writes the verdict of a benchmark, its warnings, and what was settled about its table."""
    standings = benchmark.standings
    links = results_of(pages)
    if standings.recommended:
        run_id = str(benchmark.results[standings.recommended].run_id)
        links["the recommended model"] = pages._replace(run_id=run_id).overview
    void = standings.void and f"This run is void. {standings.void}"
    uses = f"{notes.in_use(benchmark)} {notes.economy_of(benchmark)}"
    warnings = [each for each in benchmark.warnings if each != standings.void]
    texts = [void or "", *standings.paragraphs, uses]
    return _long_note(links, texts, warnings, benchmark.facts.messages("note"))


def suite_note(study: Study, pages: RunPages) -> str:
    return _long_note(results_of(pages), [study.verdict], study.warnings, [])


def model_note(benchmark: Benchmark, result: Result, of_benchmark: RunPages) -> str:
    """Writes what a model is and how it did, or else why it did not finish."""
    links = {"the benchmark": of_benchmark.overview} | results_of(of_benchmark)
    summary = result.details.card.get("summary") or result.name
    if result.status != "finished":
        return note_of(links, f"{summary}. It is marked as {result.status}: {result.reason}")
    key = benchmark.outcome.tuned
    metric = benchmark.outcome.metrics[key]
    cv, holdout = (
        metric.show(result.details.metrics[f"{part}_{key}"]) for part in ("cv", "holdout")
    )
    scores = (
        f"{metric.label} is {cv} in cross-validation and {holdout} on the holdout. Its charts are "
        "in charts.png."
    )
    used = benchmark.outcome.use_on_holdout(result.name, result.details.metrics)
    void = benchmark.standings.void and f"Its benchmark is void. {benchmark.standings.void}"
    sentences = [void, f"{summary}.", scores, used, *result.details.warnings]
    return note_of(links, " ".join(filter(None, sentences)))


def _long_note(
    links: dict[str, str], texts: list[str], warnings: list[str], settled: list[str]
) -> str:
    first = see(links)
    if warnings:
        first += f" Note the {plural(len(warnings), 'warning')}."
    start = _joined(first, *map(_paragraph, texts))[: _LONGEST - _LEAST_LIST]
    room = _LONGEST - len(start)
    what_was_settled = _list("What was settled", settled, room // 2)
    what_to_mind = _list("Warnings", warnings, room - len(what_was_settled) - len(BREAK))
    return _joined(start, what_to_mind, what_was_settled)


def _list(title: str, items: list[str], room: int) -> str:
    """Writes as many of the items as fit, and says how many are left out."""
    lines = [f"- {as_paragraph(as_text(each), _LONGEST_ITEM)}" for each in items]
    for count in range(len(lines), -1, -1):
        rest = [f"- The report has {len(lines) - count:,} more."] if lines[count:] else []
        written = "\n".join([f"**{title}**", *lines[:count], *rest])
        if len(BREAK + written) <= room:
            break
    return written if items else ""


def _paragraph(text: str) -> str:
    return as_paragraph(as_text(text))


def _joined(*paragraphs: str) -> str:
    return BREAK.join(filter(None, paragraphs))
