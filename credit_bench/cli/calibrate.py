"""The flags of `calibrate`, and its result as text."""

from functools import partial
from typing import Annotated, Any

from credit_bench.cli import options as flag
from credit_bench.cli.options import text
from credit_bench.cli.terminal import as_argument, next_steps, present, print_table, say


@flag.also(flag.LABELS, flag.READING)
def calibrate(
    model: Annotated[str, text("Such as models:/NAME@champion.", "URI")],
    data: Annotated[
        str | None, text("Rows that are new to the model (its out-of-fold scores).", "FILE")
    ] = None,
    since: Annotated[str | None, text("Use only this period and later ones.", "PERIOD")] = None,
    long_run_rate: Annotated[
        str | None, text("The mean PD or loss rate, or auto for all periods' mean.", "SHARE|auto")
    ] = None,
    scale: Annotated[int | None, text("Build a scale of this many grades.", "N")] = None,
    master_scale: Annotated[
        list[str] | None, text("Your own grades, such as A=0.01,B=0.05,C=1.", "GRADE=PD")
    ] = None,
    floor: Annotated[
        str | None, text("The lowest PD or loss rate, such as 0.0003.", "SHARE")
    ] = None,
    margin: Annotated[float | None, text("Add this share to each grade's PD.", "SHARE")] = None,
    confidence: Annotated[
        str | None, text("Also add the error of the long-run rate, such as 0.9.", "SHARE")
    ] = None,
    correlation: Annotated[
        float | None, text("The asset correlation, for the bounds of few defaults.", "SHARE")
    ] = None,
    name: Annotated[str | None, text("The registered name (the model's own).", "NAME")] = None,
    confirm: flag.Confirm = False,
    json: flag.Json = False,
    **shared: Any,
) -> None:
    """Register a model again with a new level, scale, floor or margins. Nothing is refitted."""
    given = flag.settings(locals(), "data", "json")
    from credit_bench.commands.calibrate import calibrate_model
    from credit_bench.config.loading import load_calibrate

    present(calibrate_model(data, load_calibrate(given)), json, partial(_show, data))


def _show(data: Any, outcome: dict[str, Any]) -> None:
    from credit_bench.rating.records import Rating
    from credit_bench.rating.wording import tables

    for table in tables(Rating.model_validate(outcome)):
        say(f"{table.words.title}:")
        print_table(table.head, [list(map(str, row)) for row in table.rows])
        say(table.words.caption)
        print()
    say(outcome["summary"])
    say("It is version {version} of {name}, and the {alias}: {uri}".format_map(outcome))
    say(outcome["reason"])
    uri = as_argument(outcome["uri"])
    steps = [f"credit-bench report --model {uri} --out report.html"]
    comparison = outcome["comparison"] or {}
    can_be_confirmed = comparison.get("same_ranking") or comparison.get("better")
    if outcome["alias"] != "champion" and can_be_confirmed:
        was_judged_on_it = data and not comparison.get("same_ranking")
        file = f" --data {as_argument(str(data))}" if was_judged_on_it else ""
        steps.append(f"credit-bench promote --model {uri}{file} --confirm")
    next_steps(*steps)
