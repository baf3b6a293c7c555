"""The protected groups in the terminal."""

from credit_bench.cli.terminal import print_table, say
from credit_bench.records import GroupLine, Proxy
from credit_bench.report.groups import group_cells, group_sentences

_HEAD = [
    "Rows",
    "Approved",
    "Ratio to largest\n(95% interval)",
    "Good\nrefused",
    "AUC",
    "Mean\nPD",
    "Default\nrate",
]


def show_groups(lines: list[GroupLine], proxies: list[Proxy], more: str = "") -> None:
    """One model's lines for one column."""
    print()
    cells = [group_cells(line, with_intervals=("approval_ratio",), gap=" ") for line in lines]
    print_table([f"{lines[0].column}, for\n{lines[0].model}", *_HEAD], cells)
    say(f"{group_sentences(lines, proxies)} {more}")
