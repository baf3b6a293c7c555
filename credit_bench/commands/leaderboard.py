"""`credit-bench leaderboard`: a benchmark in the terminal, as it was or ranked anew."""

from credit_bench.commands.terminal import (
    as_argument,
    next_steps,
    print_json,
    print_table,
    say,
    warn,
)
from credit_bench.errors import InputError
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.groups import swap_sentence
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.standings import rerank
from credit_bench.records import GroupLine, Line, Proxy
from credit_bench.report import notes
from credit_bench.report.groups import (
    NO_FINDING,
    alike_sentence,
    group_cells,
    group_sentences,
    lines_of,
)
from credit_bench.tracking.reader import Reader
from credit_bench.training.workers import cores

_SHORT = {"h_measure": "H", "declined_amount": "Declined", "within_one_notch": "Within 1"}
_LONGEST_NAME = 16
_HEAD = [
    "Rows",
    "Approved",
    "Ratio to largest\n(95% interval)",
    "Good\nrefused",
    "AUC",
    "Mean\nPD",
    "Default\nrate",
]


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
        _table(benchmark, notes.judged_part(benchmark))
    for line in benchmark.standings.leaderboard:
        if line.status != "finished":
            say(f"{line.model} {line.status}: {line.reason}")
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


def _table(benchmark: Benchmark, part: str) -> None:
    outcome = benchmark.outcome
    ranking, first, *others = (_name(outcome, key) for key in (outcome.metric, *outcome.headline))
    head = [
        "# ",
        "Model",
        f"CV\n{ranking}",
        f"{'Holdout' if part == 'holdout' else 'CV'}\n{first}",
        "95% range",
        *others,
    ]
    print()
    print_table(head, [_cells(outcome, line, part) for line in benchmark.ranked], words=[1])
    print()
    if part == "holdout":
        rest = "the other figures are from the holdout"
    else:
        rest = "there are no holdout figures"
    say(
        f"Ranked by cross-validation (CV); {rest}. = marks a tie with the leader. "
        f"{notes.key_to_figures(benchmark)}"
    )


def _name(outcome: Outcome, key: str) -> str:
    return _SHORT.get(key) or outcome.metrics[key].label.replace(" ", "\n", 1)[:_LONGEST_NAME]


def _cells(outcome: Outcome, line: Line, part: str) -> list[str]:
    mark = "=" if line.is_tied_with_leader else " "
    ranked_by = outcome.metrics[outcome.metric].show(line.figures[f"cv_{outcome.metric}"])
    area = outcome.headline[0]
    interval = notes.interval_of(outcome.metrics[area], line, f"{part}_{area}").replace(" to ", "-")
    first, *others = (
        outcome.metrics[key].show(line.figures[f"{part}_{key}"]) for key in outcome.headline
    )
    return [f"{line.rank}{mark}", line.model, ranked_by, first, interval or "n/a", *others]


def show_groups(lines: list[GroupLine], proxies: list[Proxy], more: str = "") -> None:
    """One model's lines for one column."""
    print()
    cells = [group_cells(line, with_intervals=("approval_ratio",), gap=" ") for line in lines]
    print_table([f"{lines[0].column}, for\n{lines[0].model}", *_HEAD], cells)
    say(f"{group_sentences(lines, proxies)} {more}")
