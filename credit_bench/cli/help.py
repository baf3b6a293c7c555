"""The help of `run`, which starts with the few flags that a first run needs."""

from typing import Any

from typer.core import TyperCommand

from credit_bench.cli import options as flag

_GROUPS = {
    "For a first run": "data target group time amount budget",
    "Models and tuning": "models registry scheme trials metric seed",
    "The label": f"positive negative event horizon period outcomes_until exit {flag.OUTCOME}",
    "Columns and rows": (
        f"drop keep only special weight history incumbent holdout_column {flag.GROUPS}"
    ),
    "If the file is misread": f"{flag.TYPES} {flag.READING}",
}
_OTHERS = "Running and output"


class GroupedFlags(TyperCommand):
    """A command whose flags are listed under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            parameter.name: record
            for parameter in self.get_params(ctx)
            if (record := parameter.get_help_record(ctx))
        }
        groups = {"Arguments": "experiment"} | _GROUPS
        lines = {
            title: [records.pop(name) for name in names.split()] for title, names in groups.items()
        }
        for title, own in (lines | {_OTHERS: list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(own)
