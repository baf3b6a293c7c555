"""`credit-bench leaderboard`: shows a benchmark in the terminal, as it was or ranked anew."""

from functools import partial

from credit_bench.commands.terminal import (
    as_argument,
    next_steps,
    print_json,
    print_table,
    say,
    show_groups,
)
from credit_bench.errors import InputError
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.standings import rerank
from credit_bench.report import notes
from credit_bench.report.groups import alike_sentence
from credit_bench.report.leaderboard import short_leaderboard
from credit_bench.tracking.reader import Reader
from credit_bench.training.workers import cores


def ranked(run: str | None, sort: str | None, specificity: float | None) -> Benchmark:
    """Returns a stored benchmark, ranked anew if `sort` or `specificity` is given."""
    if specificity is not None and not 0 < specificity < 1:
        raise InputError(
            f"--specificity is a share between 0 and 1, such as 0.8, but it is {specificity:g}."
        )
    reader = Reader()
    benchmark = reader.benchmark(run)
    if sort or specificity:
        reader.load_results(benchmark)
        if specificity:
            reader.load_scores(benchmark)
        rerank(benchmark, sort, specificity, cores())
        benchmark.chosen = benchmark.subject  # which the stored benchmark may not recommend
    benchmark.standings.warnings += reader.warnings
    return benchmark


def show_standings(benchmark: Benchmark, as_json: bool) -> None:
    """Prints the leaderboard, the verdict and the commands that may come next."""
    if as_json:
        print_json(benchmark.document())
        return
    say(f"{benchmark.experiment.name}: run {benchmark.run_id}")
    if benchmark.ranked:
        table = short_leaderboard(benchmark)
        print()
        print_table(table)
        print()
        say(table.words.caption)
        say(notes.scale_of(benchmark))
    for sentence in notes.unfinished(benchmark):
        say(sentence)
    print()
    for place, paragraph in enumerate(benchmark.standings.paragraphs):
        if place:
            print()
        say(paragraph)
    if not benchmark.ranked:
        return
    say(notes.in_use(benchmark))
    say(notes.economy_of(benchmark))
    standings = benchmark.standings
    say(notes.swaps_of(benchmark))
    alike = partial(alike_sentence, standings)
    show_groups(standings.fairness, benchmark.subject, standings.proxies, alike)
    _what_next(benchmark)


def _what_next(benchmark: Benchmark) -> None:
    run = benchmark.run_id[:8]
    named = ""
    if benchmark.chosen and benchmark.chosen != INCUMBENT:
        named = f" --model {as_argument(benchmark.chosen)}"
    steps = [f"credit-bench ui {run}", f"credit-bench report {run}{named} --out report.html"]
    if not benchmark.grave_warnings and benchmark.subject != INCUMBENT:
        steps.append(f"credit-bench promote {run}{named}")
    next_steps(*steps)
