"""The leaderboard in the terminal."""

from credit_bench.cli.groups import show_groups
from credit_bench.cli.terminal import as_argument, next_steps, print_json, print_table, say, warn
from credit_bench.comparison.benchmark import INCUMBENT, Benchmark
from credit_bench.comparison.swaps import swap_sentence
from credit_bench.records import Line
from credit_bench.report import notes
from credit_bench.report.groups import NO_FINDING, alike_sentence, lines_of
from credit_bench.validation.outcome import Outcome

_SHORT = {"h_measure": "H", "declined_amount": "Declined", "within_one_notch": "Within 1"}
_LONGEST_NAME = 16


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
