"""Protected groups and swap sets, for the report, the back-test's page and the terminal."""

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.groups import FEWEST_TO_JUDGE, FEWEST_TO_SHOW, swap_sentence
from credit_bench.records import GroupLine, Proxy, Standings, SwapSet
from credit_bench.report.blocks import Block, Table, Text, shown, titled, words
from credit_bench.report.plots import model_cell

NO_FINDING = "These are measurements, and no legal finding."
_COLUMNS = {
    "approval_rate": ("Approved", ".1%"),
    "approval_ratio": ("Ratio to the largest group", ".2f"),
    "good_refusal_rate": ("Good borrowers refused", ".1%"),
    "auc": ("AUC", ".3f"),
    "mean_pd": ("Mean PD", ".1%"),
    "default_rate": ("Default rate", ".1%"),
}
HEAD = ["Rows", *(title for title, _ in _COLUMNS.values())]


def lines_of(lines: list[GroupLine], model: str) -> dict[str, list[GroupLine]]:
    """One model's lines, per protected column."""
    by_column: dict[str, list[GroupLine]] = {}
    for line in lines:
        if line.model == model:
            by_column.setdefault(line.column, []).append(line)
    return by_column


def group_cells(
    line: GroupLine, with_intervals: tuple[str, ...] = tuple(_COLUMNS), gap: str = "\n"
) -> list[str]:
    """`gap` stands before an interval. On a line of its own, all of them fit a page."""
    name = f"{line.group} (too small)" if line.too_small else line.group
    cells = [name, f"{line.rows:,}"]
    if line.firms not in (None, line.rows):
        cells[1] += f"{gap}({line.firms:,} firms)"
    for key, (_, form) in _COLUMNS.items():
        cell = shown(line.figures[key], form)
        if key == "approval_ratio" and line.is_reference:
            cell = "the largest"
        elif key in with_intervals and line.figures[f"{key}_low"] is not None:
            cell += f"{gap}({_interval(line, key)})"
        cells.append(cell)
    return cells


def _interval(line: GroupLine, key: str) -> str:
    _, form = _COLUMNS[key]
    return " to ".join(shown(line.figures[f"{key}_{end}"], form) for end in ("low", "high"))


def group_sentences(lines: list[GroupLine], proxies: list[Proxy]) -> str:
    """What one model's lines for one column show."""
    column = lines[0].column
    sentences = [_approval_sentence(lines)]
    judged = [line for line in lines if not line.too_small]
    too_high = [line.group for line in judged if (line.figures["pd_gap_low"] or 0) > 0]
    too_low = [line.group for line in judged if (line.figures["pd_gap_high"] or 0) < 0]
    for groups, side in ((too_high, "above"), (too_low, "under")):
        if groups:
            named = listing(f"'{group}'" for group in groups)
            sentences.append(f"The mean PD is {side} the default rate for {named}.")
    standing_in = [
        f"{proxy.feature} (AUC {proxy.auc:.2f} for '{proxy.group}')"
        for proxy in proxies
        if proxy.column == column
    ]
    if standing_in:
        sentences.append(f"Features that stand in for {column}: {listing(standing_in)}.")
    else:
        sentences.append(f"No single feature is shown to stand in for {column}.")
    return " ".join(sentences)


def _approval_sentence(lines: list[GroupLine]) -> str:
    column = lines[0].column
    largest = next(line for line in lines if line.is_reference)
    others = [
        line
        for line in lines
        if not (line.too_small or line.is_reference or line.figures["approval_ratio_low"] is None)
    ]
    if not others or largest.too_small:
        return f"{column} has no two groups that can be compared."
    # The group that differs most surely, in either direction.
    line = max(others, key=_least_difference)
    if _least_difference(line) <= 0:
        small = [f"'{each.group}'" for each in lines if each.too_small]
        told = f"In {column}, no group's approval rate is shown to differ from the largest group's"
        return (
            f"{told}, leaving aside {listing(small)} as too small to judge."
            if small
            else f"{told}."
        )
    return (
        f"In {column}, the group '{line.group}' is approved {line.figures['approval_ratio']:.2f} "
        f"times as often as the largest, '{largest.group}' (95% interval "
        f"{_interval(line, 'approval_ratio')})."
    )


def _least_difference(line: GroupLine) -> float:
    """How far the ratio's interval lies from 1."""
    low = line.figures["approval_ratio_low"] or 0.0
    high = line.figures["approval_ratio_high"] or 0.0
    return max(low - 1, 1 - high)


def alike_sentence(standings: Standings, column: str) -> str:
    for each in standings.more_alike:
        if each.column == column:
            return (
                f"The tied model {each.model} treats these groups more alike: its lowest approval "
                f"rate is {each.evenness:.2f} of its highest, and the leader's is "
                f"{each.leader_evenness:.2f}."
            )
    was_compared = "more_alike" in standings.model_fields_set
    if was_compared and any(line.is_tied_with_leader for line in standings.leaderboard):
        return "No tied model is shown to treat these groups more alike."
    return ""


def group_table(lines: list[GroupLine]) -> Table:
    first = lines[0]
    told = words(
        "groups", column=first.column, model=first.model, judge=FEWEST_TO_JUDGE, show=FEWEST_TO_SHOW
    )
    return Table(told, [first.column, *HEAD], [group_cells(line) for line in lines])


def groups(benchmark: Benchmark) -> list[Block]:
    standings = benchmark.standings
    if not standings.fairness:
        return []
    leader = benchmark.subject
    _, part = benchmark.judged(leader)
    opening = (
        f"How each model treats the protected groups, on the {part} rows and at its own cut-off. "
        f"No model saw the protected columns. {NO_FINDING}"
    )
    blocks: list[Block] = [Text(opening, "note")]
    for column, lines in lines_of(standings.fairness, leader).items():
        found = f"{group_sentences(lines, standings.proxies)} {alike_sentence(standings, column)}"
        blocks += [Text(found.strip()), group_table(lines)]
        others = [
            [model_cell(benchmark, line.model), *group_cells(line)]
            for line in standings.fairness
            if line.column == column and line.model != leader
        ]
        if others:
            title = titled(f"{column}, for the other models")
            blocks.append(Table(title, ["Model", column, *HEAD], others, left=2, folded=True))
    return blocks


def swaps(benchmark: Benchmark) -> list[Block]:
    found = benchmark.standings.swaps
    if not found:
        return []
    has_amounts = "amount" in benchmark.facts.roles
    rows = [
        [
            model_cell(benchmark, each.model),
            f"{each.newly_accepted.borrowers:,.0f}",
            *_swap_cells(each.newly_accepted, has_amounts),
            *_swap_cells(each.newly_refused, has_amounts),
        ]
        for each in found
    ]
    figures = ["default rate", "amount"] if has_amounts else ["default rate"]
    head = ["Model", "Borrowers each way"]
    head += [f"Newly {side}: {figure}" for side in ("accepted", "refused") for figure in figures]
    _, part = benchmark.judged(found[0].model)
    return [
        Text(swap_sentence(found[0], has_amounts)),
        Table(words("swaps", part=part), head, rows),
    ]


def _swap_cells(swapped: SwapSet, has_amounts: bool) -> list[str]:
    rate = shown(swapped.default_rate, ".1%")
    return [rate, f"{swapped.amount:,.0f}"] if has_amounts else [rate]
