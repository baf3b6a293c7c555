"""`credit-bench leaderboard`: a benchmark in the terminal, as it was or ranked anew."""

from credit_bench.commands.terminal import (
    as_argument,
    next_steps,
    print_json,
    print_table,
    say,
    show_groups,
    warn,
)
from credit_bench.errors import InputError
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.groups import swap_sentence
from credit_bench.judging.standings import rerank
from credit_bench.report import notes
from credit_bench.report.groups import (
    NO_FINDING,
    alike_sentence,
    lines_of,
)
from credit_bench.report.leaderboard import short_leaderboard
from credit_bench.tracking.reader import Reader
from credit_bench.training.workers import cores


def ranked(run: str | None, sort: str | None, specificity: float | None) -> Benchmark:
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
    benchmark.standings.warnings += reader.warnings
    return benchmark


def show_standings(benchmark: Benchmark, as_json: bool, audit_told: bool = False) -> None:
    warn(benchmark.model_warnings if audit_told else benchmark.warnings)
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
    for sentence in notes.unfinished(benchmark):
        say(sentence)
    print()
    say(notes.scale_of(benchmark))
    say(benchmark.standings.verdict)
    if benchmark.ranked:
        say(notes.in_use(benchmark))
        _decisions(benchmark)
        _what_next(benchmark)


def _what_next(benchmark: Benchmark) -> None:
    run = benchmark.run_id[:8]
    steps = [f"credit-bench ui {run}", f"credit-bench report {run} --out report.html"]
    chosen = benchmark.standings.recommended or benchmark.ranked[0].model
    if not benchmark.grave_warnings and chosen != INCUMBENT:
        other = "" if chosen == benchmark.ranked[0].model else f" --model {as_argument(chosen)}"
        steps.append(f"credit-bench promote {run}{other}")
    next_steps(*steps)


def _decisions(benchmark: Benchmark) -> None:
    """Whom the best model would treat differently."""
    standings = benchmark.standings
    if standings.swaps:
        say(swap_sentence(standings.swaps[0], "amount" in benchmark.facts.roles))
    for column, lines in lines_of(standings.fairness, benchmark.ranked[0].model).items():
        show_groups(lines, standings.proxies, alike_sentence(standings, column))
    if standings.fairness:
        say(NO_FINDING)
