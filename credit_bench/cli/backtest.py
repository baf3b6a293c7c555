"""The flags of `backtest`, and its result as text."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from credit_bench.cli import options as flag
from credit_bench.cli.options import text
from credit_bench.cli.terminal import as_argument, next_steps, print_json, print_table, say, warn
from credit_bench.errors import InputError

if TYPE_CHECKING:
    from credit_bench.monitoring.results import Backtest

_FAILING = {"red": ["red"], "amber": ["amber", "red"]}
_LIGHT_IS_ON = 3  # the exit code


@flag.also(flag.LABELS, flag.GROUPS, flag.TYPES, flag.READING)
def backtest(
    file: Annotated[str, Argument(help="The borrowers of one or more periods.")],
    model: Annotated[str | None, text("Such as models:/NAME@champion.", "URI")] = None,
    pd: Annotated[str | None, text("A column of PDs, in place of a model.")] = None,
    percent: Annotated[bool, Option("--percent", help="That column holds percentages.")] = False,
    baseline: Annotated[
        str | None, text("An earlier file to compare that column with.", "FILE")
    ] = None,
    master_scale: Annotated[
        list[str] | None, text("That column's grades, such as A=0.01,B=0.05,C=1.", "GRADE=PD")
    ] = None,
    cutoff: Annotated[float | None, text("The PD above which that column refuses.", "PD")] = None,
    correlation: Annotated[
        float | None,
        text("The asset correlation (learnt from the periods); 0 for no cycle.", "SHARE"),
    ] = None,
    tolerance: Annotated[
        float | None, text("How far off the level may be, as a share of it (0.1).", "SHARE")
    ] = None,
    two_sided: Annotated[
        bool, Option("--two-sided", help="Predictions that are too high are red too.")
    ] = False,
    red: Annotated[float | None, text("The chance of any false red light (0.05).", "SHARE")] = None,
    amber: Annotated[
        float | None, text("The chance of any false amber light (0.1).", "SHARE")
    ] = None,
    psi_red: Annotated[float | None, text("The lowest PSI for a red light (0.25).", "PSI")] = None,
    psi_amber: Annotated[
        float | None, text("The lowest PSI for an amber light (0.1).", "PSI")
    ] = None,
    fail_on: Annotated[
        str | None, text("Exit with 3 at this light or a worse one.", "red|amber")
    ] = None,
    out: Annotated[Path | None, text("Also write an HTML page with charts.", "FILE")] = None,
    json: flag.Json = False,
    **shared: Any,
) -> None:
    """Test whether a model in use, or a column of PDs, still holds."""
    given = flag.settings(locals(), "file", "baseline", "fail_on", "out", "json")
    if fail_on is not None and fail_on not in _FAILING:
        raise InputError(f"--fail-on takes red or amber, but was given '{fail_on}'.")
    from credit_bench.commands.backtest import backtest_file
    from credit_bench.config.loading import load_backtest

    found = backtest_file(file, baseline, load_backtest(given), out)
    warn(found.notes, "Note: ")
    warn(found.warnings)
    if json:
        print_json(found.model_dump())
    else:
        _show(found)
    if fail_on and found.light in _FAILING[fail_on]:
        raise typer.Exit(_LIGHT_IS_ON)


def _show(found: "Backtest") -> None:
    from credit_bench.cli.groups import show_groups
    from credit_bench.config.kinds import part_of
    from credit_bench.monitoring.advice import advice_line
    from credit_bench.report.groups import NO_FINDING, lines_of

    table = part_of(found.outcome, "backtest").short_table(found)
    say(table.words.title)
    print()
    print_table(table.head, table.rows)
    print()
    say(table.words.caption)
    say(found.summary)
    say(advice_line(found))
    for lines in lines_of(found.fairness, found.name).values():
        show_groups(lines, found.proxies)
    if found.fairness:
        say(NO_FINDING)
    if found.run_id:
        say(f"It is logged to MLflow as the run {found.run_id}.")
    say(f"Wrote {found.out}." if found.out else "For charts and every test, add --out page.html.")
    if found.advice_command:
        next_steps(" ".join(map(as_argument, found.advice_command)))
