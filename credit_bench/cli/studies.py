"""`suite` and `compare`: models over many data sets."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from credit_bench.cli import options as flag
from credit_bench.cli.options import text
from credit_bench.cli.terminal import next_steps, present, print_table, say, warn

if TYPE_CHECKING:
    from credit_bench.comparison.across import Study

_MOST_BENCHMARKS = 4  # that fit side by side
_LONGEST_NAME = 16
Folder = Annotated[Path | None, text("A folder for the results, table, figures and page.", "DIR")]


def suite(
    file: Annotated[Path, Argument(help="A suite file, or openml for the bundled one.")],
    out: Folder = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on in the latest MLflow run of this suite.")
    ] = False,
    metric: Annotated[str | None, text("What to rank by (the benchmarks' own).", "NAME")] = None,
    jobs: Annotated[int | None, text("Worker processes (one per core).", "N")] = None,
    scheduler: Annotated[str | None, text("A Dask scheduler to run on.", "tcp://HOST:PORT")] = None,
    json: flag.Json = False,
) -> None:
    """Run one line-up of models over many data sets. Only what is new is fitted."""
    from credit_bench.commands.suite import run_suite
    from credit_bench.config.suite import load_suite

    flags = {"metric": metric, "jobs": jobs, "scheduler": scheduler}
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        study = run_suite(load_suite(file, given), out, resume)
    except KeyboardInterrupt:
        warn(["Stopped. Add --resume to go on from here."], prefix="")
        raise typer.Exit(1) from None
    present(study.document(), json, lambda _: _show(study, out))


def compare(
    runs: Annotated[list[str], Argument(help="Run ids or benchmarks' names.")],
    metric: Annotated[str | None, text("Such as brier or holdout_auc.", "NAME")] = None,
    control: Annotated[
        str | None, text("The model to test the others against (the first).", "NAME")
    ] = None,
    out: Folder = None,
    json: flag.Json = False,
) -> None:
    """Rank models across benchmarks on different data."""
    from credit_bench.commands.compare import compared

    study = compared(runs, metric, control, out)
    present(study.document(), json, lambda _: _show(study, out))


def _show(study: "Study", out: Path | None) -> None:
    from credit_bench.report.study import PAIRS_HEAD, pair_rows

    names = [name[-_LONGEST_NAME:] for name in study.results["benchmark"].unique()]
    rows = []
    for each in study.ranks:
        values = map(study.metric.show, each.values[:_MOST_BENCHMARKS])
        rows.append([each.model, f"{each.mean_rank:.2f}", "yes" if each.tied else "no", *values])
    print_table(["Model", "Mean rank", "Tied", *names[:_MOST_BENCHMARKS]], rows)
    if study.pairs:
        print()
        print_table([f"Against {study.control}", *PAIRS_HEAD[1:]], pair_rows(study))
    print()
    say(study.verdict)
    if out:
        say(f"The results, the LaTeX table, the figures and report.html are in {out}.")
    if study.run_id:
        next_steps(f"credit-bench ui {study.run_id[:8]}")
