"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

# ruff: noqa: B008  (typer reads a flag's declaration from the default of its parameter)

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import typer

from credit_bench import __version__
from credit_bench.commands.flags import (
    GroupedFlags,
    argument,
    flags_of,
    given,
    items,
    option,
    switch,
)
from credit_bench.commands.terminal import present, print_json, print_table, say, warn
from credit_bench.config.fields import Topic
from credit_bench.config.kinds import KINDS
from credit_bench.config.loading import load_monitoring
from credit_bench.config.monitoring import (
    OF_A_LATER_FILE,
    BacktestSettings,
    CalibrateSettings,
    ScoreSettings,
)
from credit_bench.config.settings import Experiment
from credit_bench.errors import InputError, RunError, describe, printable
from credit_bench.garbage import collect_seldom, use_one_heap
from credit_bench.questions import QuestionsError, as_parameters

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
_FAILING = {"red": ["red"], "amber": ["amber", "red"]}
_LIGHT_IS_ON = 3  # the exit code

_RUN = argument("A run id or a benchmark's name; by default the latest.", None)
_JSON = switch("--json", "Print one JSON document.")
_MODEL = option("Such as models:/NAME@champion.", "URI", ...)
_KEEP = option("Further columns to copy to the output.", "COLUMNS")


_FOLDER = option("A folder for the results, table, figures and page.", "DIR")


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, and exits with 2 for bad input and 1 for any other error.

    CREDIT_BENCH_DEBUG=1 shows tracebacks.
    """
    if arguments is None:  # the process is ours
        collect_seldom()
        use_one_heap()

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="credit-bench")
    except Exception as error:
        if os.environ.get("CREDIT_BENCH_DEBUG"):
            raise
        if isinstance(error, QuestionsError) and "MLFLOW_RUN_ID" in os.environ:
            error.also = error.also or as_parameters
        message = str(error)
        if not isinstance(error, InputError | RunError):
            message = f"{describe(error)}. Set CREDIT_BENCH_DEBUG=1 to see where it arose."
        print(f"Error: {printable(message)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _version(asked: bool) -> None:
    if asked:
        print(f"credit-bench {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: bool = typer.Option(False, "--version", callback=_version, help="Print the version."),
) -> None:
    """Benchmark credit-default models, and keep the evidence in MLflow. Try: credit-bench run"""


@contextmanager
def _resumable() -> Iterator[None]:
    """Ends the command on Ctrl-C, and says how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        warn(["Stopped. Add --resume to go on from here."], prefix="")
        raise typer.Exit(1) from None


@app.command(cls=GroupedFlags)
@flags_of(Experiment, *Topic)
def run(
    experiment: str | None = argument(
        "An experiment file, or a model such as models:/NAME@champion, whose benchmark runs again "
        "on --data. The flags override its settings.",
        None,
    ),
    data: str | None = option("The table of borrowers.", "FILE"),
    resume: bool = switch("--resume", "Continue the latest benchmark with these settings."),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Tune, compare and log models. With no arguments, a demo on simulated data."""
    from credit_bench.commands.run import experiment_from, launch

    with _resumable():
        benchmark = launch(experiment_from(experiment, data, given(flags)), resume=resume)
    from credit_bench.commands.leaderboard import show_standings

    warn(benchmark.model_warnings)  # those on the data were shown before the fits
    show_standings(benchmark, json)
    raise typer.Exit(0 if benchmark.ranked else 1)


@app.command()
def leaderboard(
    run: str | None = _RUN,
    sort: str | None = option("Rank by another metric, such as brier.", "METRIC"),
    specificity: float | None = option("Rank by the loss at this specificity.", "SHARE"),
    json: bool = _JSON,
) -> None:
    """Show a stored benchmark, or rank it anew without refitting."""
    from credit_bench.commands.leaderboard import ranked, show_standings

    benchmark = ranked(run, sort, specificity)
    warn(benchmark.warnings)
    show_standings(benchmark, json)


@app.command()
@flags_of(Experiment, "end", "performance", "as_of")
def promote(
    run: str | None = _RUN,
    model: str | None = option(
        "Another model than the recommended one, or a registered version.", "NAME|URI"
    ),
    name: str | None = option("The registered name (the benchmark's).", "NAME"),
    data: str | None = option("Labelled rows to compare with the champion on.", "FILE"),
    force: bool = switch("--force", "Crown it whatever the gate says, even from a void run."),
    horizon: int | None = option("How many periods the label looks ahead.", "N", min=1),
    outcomes_until: str | None = option(
        "The last period of --data whose outcomes are complete.", "PERIOD"
    ),
    same_outcome: bool = switch(
        "--same-outcome", "Confirm that both models predict one outcome, under other names."
    ),
    refit: bool = switch("--refit", "If it wins, fit its settings again on all labelled rows."),
    confirm: bool = switch("--confirm", "Set a policy, or give one up."),
    rollback: bool = switch("--rollback", "Restore the previous champion."),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Register the recommended model. It replaces a champion only if it is clearly better."""
    from credit_bench.commands import promote as promotion
    from credit_bench.commands.gate import Terms

    terms = Terms(data, horizon, same_outcome, confirm, outcomes_until, given(flags))
    if rollback and (model or force or refit or terms != Terms()):
        raise typer.BadParameter("--rollback goes with --name alone.")
    if rollback:
        document = promotion.roll_back(run, name)
    else:
        document = promotion.promote(run, model, name, force, terms, refit)
    present(document, json, promotion.show_promotion)


@app.command()
@flags_of(ScoreSettings, Topic.OWN, Topic.READING)
def score(
    file: Path = argument("The rows to score."),
    model: str = _MODEL,
    out: Path = option("A .csv, .tsv, .csv.gz or .parquet file.", "FILE", ...),
    reasons: int = typer.Option(
        0, min=0, max=50, metavar="K", help="Add each row's K main reasons."
    ),
    keep: list[str] | None = _KEEP,
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Score new rows, in input order."""
    from credit_bench.commands.fetching import fetching

    settings = load_monitoring(ScoreSettings, given(flags))
    with fetching(model) as fetched:
        from credit_bench.commands.score import Wanted, score_file, show_scoring

        document = score_file(file, model, fetched, out, Wanted(reasons, items(keep), settings))
    present(document, json, show_scoring)


@app.command()
@flags_of(Experiment, "registry")
def models(json: bool = _JSON, **flags: Any) -> None:
    """List the models, and what each needs."""
    from credit_bench.learners.cards import load_registry

    cards = [card.listed() for card in load_registry(items(flags["registry"])).values()]
    if json:
        print_json(cards)
    else:
        _show_models(cards)


def _show_models(cards: list[dict[str, Any]]) -> None:
    from credit_bench.report.blocks import Table, columns_of_words, titled

    rows = []
    for card in cards:
        targets = ", ".join(kind.key for kind in KINDS.values() if card[kind.key])
        needs = ", ".join(card["needs"]) if card["available"] else f"unavailable: {card['install']}"
        name = f"{card['name']} *" if card["standard"] else card["name"]
        rows.append([name, card["summary"], targets, needs])
    columns = columns_of_words("Model", "What it is", "Predicts", "Needs")
    print_table(Table(titled(), columns, rows))
    say("* runs when no --models is given.")


@app.command()
@flags_of(Experiment, Topic.LABEL, Topic.OUTCOME, Topic.COLUMNS, Topic.TYPES, Topic.READING)
def profile(
    file: str = argument("The table of borrowers."),
    out: Path | None = option("Also write a .csv table or an .html page with charts.", "FILE"),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Audit a table and screen its variables, before any modelling."""
    from credit_bench.commands.profile import profile_file, show_profile

    present(profile_file(file, given(flags), out), json, show_profile)


@app.command()
def report(
    out: Path = option("An .html page, or an .xlsx workbook of its tables.", "FILE", ...),
    run: str | None = _RUN,
    model: str | None = option(
        "The model or the version that it is about (the recommended one).", "NAME|URI"
    ),
    notes: Path | None = option("Your own text, such as purpose and limits.", "FILE"),
    explain: list[str] | None = option("Further models to explain, or all.", "NAMES"),
    data: str | None = option("The benchmark's data, if it has moved.", "FILE"),
    performance: str | None = option("Its table of performance, if that has moved.", "FILE"),
    json: bool = _JSON,
) -> None:
    """Write the validation report."""
    from credit_bench.commands.report import write_report

    document = write_report(run, out, items(explain), data, model, notes, performance)
    present(document, json, lambda _: say(f"Wrote {out}."))


@app.command()
def bins(
    out: Path = option("The experiment file to write.", "FILE", ...),
    run: str | None = _RUN,
    model: str | None = option("Which scorecard, if there are several.", "NAME"),
    json: bool = _JSON,
) -> None:
    """Write a scorecard's bins as an experiment file, to edit and run again."""
    from credit_bench.commands.report import show_bins, write_bins

    present(write_bins(run, model, out), json, show_bins)


@app.command()
def export(
    model: str = _MODEL,
    out: Path = option("The file to write, which ends in .sql or .pmml.", "FILE", ...),
    dialect: str | None = option(
        "For SQL: postgres (the default), sqlite, duckdb, or another that sqlglot knows.", "NAME"
    ),
    table: str | None = option("For SQL: the table that the query reads (borrowers).", "NAME"),
    keep: list[str] | None = option("For SQL: further columns to copy to the output.", "COLUMNS"),
    reasons: int | None = option("For PMML: how many reason codes it gives (4).", "K"),
    json: bool = _JSON,
) -> None:
    """Write a model as one SQL query, or a scorecard as PMML, with rows to test it."""
    from credit_bench.commands.export import export_model, show_export

    present(export_model(model, out, dialect, table, items(keep), reasons), json, show_export)


@app.command()
@flags_of(CalibrateSettings, Topic.OWN, Topic.LABEL, Topic.READING)
def calibrate(
    data: str | None = option("Rows that are new to the model (its out-of-fold scores).", "FILE"),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Register a model again with a new level, scale, floor or margins. Nothing is refitted."""
    from credit_bench.commands.calibrate import calibrate_model, show_calibration

    settings = load_monitoring(CalibrateSettings, given(flags))
    present(calibrate_model(data, settings), json, partial(show_calibration, data, settings.data))


@app.command()
@flags_of(BacktestSettings, Topic.OWN, *OF_A_LATER_FILE)
def backtest(
    file: str = argument("The borrowers of one or more periods."),
    baseline: str | None = option("An earlier file to compare that column with.", "FILE"),
    fail_on: str | None = option("Exit with 3 at this light or a worse one.", "red|amber"),
    out: Path | None = option("Also write an HTML page with charts.", "FILE"),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Test whether a model in use, or a column of PDs, still holds."""
    if fail_on is not None and fail_on not in _FAILING:
        raise InputError(f"--fail-on takes red or amber, but was given '{fail_on}'.")
    from credit_bench.commands.backtest import backtest_file, show_backtest

    found = backtest_file(file, baseline, load_monitoring(BacktestSettings, given(flags)), out)
    present(found.model_dump(), json, lambda _: show_backtest(found))
    if fail_on and found.light in _FAILING[fail_on]:
        raise typer.Exit(_LIGHT_IS_ON)


@app.command()
@flags_of(Experiment, "jobs", "scheduler")
def suite(
    file: Path = argument("A suite file, or openml for the bundled one."),
    out: Path | None = _FOLDER,
    resume: bool = switch("--resume", "Go on in the latest MLflow run of this suite."),
    metric: str | None = option("What to rank by (the benchmarks' own).", "NAME"),
    json: bool = _JSON,
    **flags: Any,
) -> None:
    """Run one line-up of models over many data sets. Only what is new is fitted."""
    from credit_bench.commands.study import run_suite, show_study
    from credit_bench.config.suite import load_suite

    with _resumable():
        study = run_suite(load_suite(file, given(flags | {"metric": metric})), out, resume)
    present(study.document(), json, lambda _: show_study(study, out))


@app.command()
def compare(
    runs: list[str] = argument("Run ids or benchmarks' names."),
    metric: str | None = option("Such as brier or holdout_auc.", "NAME"),
    control: str | None = option("The model to test the others against (the first).", "NAME"),
    out: Path | None = _FOLDER,
    json: bool = _JSON,
) -> None:
    """Rank models across benchmarks on different data."""
    from credit_bench.commands.study import compared, show_study

    study = compared(runs, metric, control, out)
    present(study.document(), json, lambda _: show_study(study, out))


@app.command()
def ui(
    run: str | None = _RUN,
    port: int | None = option("5000, or else any free one.", "N", min=0, max=65535),
) -> None:
    """Start the MLflow UI on this machine, and print the link to the leaderboard."""
    from credit_bench.commands.ui import serve_ui

    serve_ui(run, port)
