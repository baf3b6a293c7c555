"""Says how a model treats the protected groups, for the report, a back-test and the terminal."""

from credit_bench.errors import listing
from credit_bench.judging.groups import FEWEST_TO_JUDGE, FEWEST_TO_SHOW
from credit_bench.judging.measures import shown
from credit_bench.records import GroupLine, Proxy, Standings
from credit_bench.report.blocks import COUNT, Column, Table, words

NO_FINDING = "These are measurements, and no legal finding."
_FIGURES = [
    Column("Approved", ".1%", "approval_rate"),
    Column("Ratio to\nlargest group", ".2f", "approval_ratio", "beside"),
    Column("Good ones\nrefused", ".1%", "good_refusal_rate"),
    Column("AUC", ".3f", "auc"),
    Column("Mean\nPD", ".1%", "mean_pd"),
    Column("Default\nrate", ".1%", "default_rate"),
]


def lines_of(lines: list[GroupLine], model: str) -> dict[str, list[GroupLine]]:
    """Gives one model's lines, by protected column."""
    by_column: dict[str, list[GroupLine]] = {}
    for line in lines:
        if line.model == model:
            by_column.setdefault(line.column, []).append(line)
    return by_column


def group_sentences(lines: list[GroupLine], proxies: list[Proxy]) -> str:
    """Says what one model's lines for one column show."""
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
        aside = f", leaving aside {listing(small)} as too small to judge" if small else ""
        return (
            f"In {column}, no group's approval rate is shown to differ from the largest "
            f"group's{aside}."
        )
    return (
        f"In {column}, the group '{line.group}' is approved {line.figures['approval_ratio']:.2f} "
        f"times as often as the largest, '{largest.group}' (95% interval "
        f"{shown(line.figures['approval_ratio_low'], '.2f')} to "
        f"{shown(line.figures['approval_ratio_high'], '.2f')})."
    )


def _least_difference(line: GroupLine) -> float:
    """Gives how far the interval of the approval ratio lies from 1."""
    low = line.figures["approval_ratio_low"] or 0.0
    high = line.figures["approval_ratio_high"] or 0.0
    return max(low - 1, 1 - high)


def alike_sentence(standings: Standings, column: str) -> str:
    """Says whether a model that is tied with the leader treats the groups more alike."""
    for each in standings.more_alike:
        if each.column == column:
            return (
                f"The tied model {each.model} treats these groups more alike: its lowest approval "
                f"rate is {each.evenness:.2f} of its highest, and that of {each.reference} is "
                f"{each.leader_evenness:.2f}."
            )
    was_compared = "more_alike" in standings.model_fields_set
    if was_compared and any(line.is_tied_with_leader for line in standings.leaderboard):
        # A run whose verdict has no opening is void or of an earlier format.
        reference = standings.recommended if standings.opening else "the leader"
        return f"No tied model is shown to treat these groups more alike than {reference}."
    return ""


def group_table(lines: list[GroupLine], is_short: bool = False) -> Table:
    """Lists the groups of one protected column. A short table has one interval only."""
    first = lines[0]
    columns = [Column(first.column, key="group"), Column("Rows", COUNT, "rows")]
    if any(line.firms not in (None, line.rows) for line in lines):
        columns.append(Column("Borrowers", COUNT, "firms"))
    columns += _FIGURES if is_short else [each._replace(interval="beside") for each in _FIGURES]
    rows = [dict(line) for line in lines]
    for row in rows:
        if row["too_small"]:
            row["group"] += " (too small)"
        if row["is_reference"]:
            row["approval_ratio"] = "the largest"
    said = words(
        "groups", column=first.column, model=first.model, judge=FEWEST_TO_JUDGE, show=FEWEST_TO_SHOW
    )
    return Table(said, columns, rows)
