"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from credit_bench import __version__
from credit_bench.commands.flags import GroupedFlags, Json, Run, flags_of, given, items, text
from credit_bench.commands.terminal import present, print_json, print_table, say, warn
from credit_bench.config.fields import Topic
from credit_bench.config.kinds import KINDS
from credit_bench.config.loading import load_monitoring
from credit_bench.config.monitoring import OF_A_LATER_FILE, BacktestSettings, CalibrateSettings
from credit_bench.config.settings import Experiment, Reading
from credit_bench.errors import InputError, RunError, describe, printable
from credit_bench.garbage import collect_seldom
from credit_bench.questions import QuestionsError, as_parameters

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
_FAILING = {"red": ["red"], "amber": ["amber", "red"]}
_LIGHT_IS_ON = 3  # the exit code
Folder = Annotated[Path | None, text("A folder for the results, table, figures and page.", "DIR")]


def _version(asked: bool) -> None:
    if asked:
        print(f"credit-bench {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Benchmark credit-default models, and keep the evidence in MLflow. Try: credit-bench run"""


@app.command(cls=GroupedFlags)
@flags_of(Experiment, *Topic)
def run(
    experiment: Annotated[
        str | None,
        Argument(
            help="An experiment file, or a model such as models:/NAME@champion, whose benchmark "
            "runs again on --data. The flags override its settings.",
            show_default=False,
        ),
    ] = None,
    data: Annotated[str | None, text("The table of borrowers.", "FILE")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue the latest benchmark with these settings.")
    ] = False,
    json: Json = False,
    **flags: Any,
) -> None:
    """Tune, compare and log models. With no arguments, a demo on simulated data."""
    from credit_bench.commands.run import experiment_from, launch

    try:
        benchmark = launch(experiment_from(experiment, data, given(flags)), resume=resume)
    except KeyboardInterrupt:
        warn(["Stopped. Add --resume to go on from here."], prefix="")
        raise typer.Exit(1) from None
    from credit_bench.commands.leaderboard import show_standings

    show_standings(benchmark, json, audit_told=True)
    raise typer.Exit(0 if benchmark.ranked else 1)


@app.command()
def leaderboard(
    run: Run = None,
    sort: Annotated[str | None, text("Rank by another metric, such as brier.", "METRIC")] = None,
    specificity: Annotated[
        float | None, text("Rank by the loss at this specificity.", "SHARE")
    ] = None,
    json: Json = False,
) -> None:
    """Show a stored benchmark, or rank it anew without refitting."""
    from credit_bench.commands.leaderboard import ranked, show_standings

    show_standings(ranked(run, sort, specificity), json)


@app.command()
def promote(
    run: Run = None,
    model: Annotated[
        str | None, text("Another model than the winner, or a registered version.", "NAME|URI")
    ] = None,
    name: Annotated[str | None, text("The registered name (the benchmark's).", "NAME")] = None,
    data: Annotated[
        str | None, text("Labelled rows to compare with the champion on.", "FILE")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Crown it whatever the gate says, even from a void run.")
    ] = False,
    horizon: Annotated[
        int | None, Option(min=1, metavar="N", help="How many periods the label looks ahead.")
    ] = None,
    outcomes_until: Annotated[
        str | None, text("The last period of --data whose outcomes are complete.", "PERIOD")
    ] = None,
    same_outcome: Annotated[
        bool,
        Option(
            "--same-outcome",
            help="Confirm that both models predict one outcome, under other names.",
        ),
    ] = False,
    refit: Annotated[
        bool, Option("--refit", help="If it wins, fit its settings again on all labelled rows.")
    ] = False,
    confirm: Annotated[bool, Option("--confirm", help="Set a policy, or give one up.")] = False,
    rollback: Annotated[bool, Option("--rollback", help="Restore the previous champion.")] = False,
    json: Json = False,
) -> None:
    """Register the winner. It replaces a champion only if it is clearly better."""
    from credit_bench.commands import promote as promotion
    from credit_bench.commands.gate import Terms
    from credit_bench.commands.promote import show_promotion

    terms = Terms(data, horizon, same_outcome, confirm, outcomes_until)
    if rollback and (model or force or refit or terms != Terms()):
        raise typer.BadParameter("--rollback goes with --name alone.")
    if rollback:
        outcome = promotion.roll_back(run, name)
    else:
        outcome = promotion.promote(run, model, name, force, terms, refit)
    present(outcome, json, show_promotion)


@app.command()
@flags_of(Reading, Topic.READING)
def score(
    file: Annotated[Path, Argument(help="The rows to score.")],
    model: Annotated[str, text("Such as models:/NAME@champion.", "URI")],
    out: Annotated[Path, text("A .csv, .tsv, .csv.gz or .parquet file.", "FILE")],
    reasons: Annotated[
        int, Option(min=0, max=50, metavar="K", help="Add each row's K main reasons.")
    ] = 0,
    keep: Annotated[
        list[str] | None, text("Further columns to copy to the output.", "COLUMNS")
    ] = None,
    loss_rate: Annotated[
        str | None, text("Add the expected loss, at this loss rate.", "NUMBER|COLUMN|URI")
    ] = None,
    amount: Annotated[str | None, text("The exposure (the model's own column).")] = None,
    discount: Annotated[str | None, text("The rate for one period.", "RATE|COLUMN")] = None,
    term: Annotated[str | None, text("The periods in which a loan is paid off.")] = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Score new rows, in input order."""
    from credit_bench.commands.fetching import fetching

    with fetching(model) as fetched:
        from credit_bench.commands.score import score_file, show_scoring
        from credit_bench.outcomes.expected_loss import LossTerms

        terms = LossTerms(loss_rate, discount, term, amount)
        outcome = score_file(file, model, fetched, out, given(flags), reasons, items(keep), terms)
    present(outcome, json, show_scoring)


@app.command()
@flags_of(Experiment, "registry")
def models(json: Json = False, **flags: Any) -> None:
    """List the models, and what each needs."""
    from credit_bench.learners.cards import load_registry

    cards = [card.listed() for card in load_registry(items(flags["registry"])).values()]
    if json:
        print_json(cards)
    else:
        show_models(cards)


@app.command()
@flags_of(Experiment, Topic.LABEL, Topic.OUTCOME, Topic.COLUMNS, Topic.TYPES, Topic.READING)
def profile(
    file: Annotated[str, Argument(help="The table of borrowers.")],
    out: Annotated[
        Path | None, text("Also write a .csv table or an .html page with charts.", "FILE")
    ] = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Audit a table and screen its variables, before any modelling."""
    from credit_bench.commands.profile import profile_file, show_profile

    present(profile_file(file, given(flags), out), json, show_profile)


@app.command()
def report(
    out: Annotated[Path, text("An .html page, or an .xlsx workbook of its tables.", "FILE")],
    run: Run = None,
    model: Annotated[
        str | None, text("The model or the version that it is about (the leader).", "NAME|URI")
    ] = None,
    notes: Annotated[
        Path | None, text("Your own text, such as purpose and limits.", "FILE")
    ] = None,
    explain: Annotated[
        list[str] | None, text("Further models to explain, or all.", "NAMES")
    ] = None,
    data: Annotated[str | None, text("The benchmark's data, if it has moved.", "FILE")] = None,
    json: Json = False,
) -> None:
    """Write the validation report."""
    from credit_bench.commands.report import show_report, write_report

    present(write_report(run, out, items(explain), data, model, notes), json, show_report)


@app.command()
def bins(
    out: Annotated[Path, text("The experiment file to write.", "FILE")],
    run: Run = None,
    model: Annotated[str | None, text("Which scorecard, if there are several.", "NAME")] = None,
    json: Json = False,
) -> None:
    """Write a scorecard's bins as an experiment file, to edit and run again."""
    from credit_bench.commands.report import show_bins, write_bins

    present(write_bins(run, model, out), json, show_bins)


@app.command()
def export(
    model: Annotated[str, text("Such as models:/NAME@champion.", "URI")],
    out: Annotated[Path, text("The SQL file to write.", "FILE")],
    dialect: Annotated[
        str, text("postgres (the default), sqlite, duckdb, or another that sqlglot knows.", "NAME")
    ] = "postgres",
    table: Annotated[
        str, text("The table that the query reads (borrowers).", "NAME")
    ] = "borrowers",
    keep: Annotated[
        list[str] | None, text("Further columns to copy to the output.", "COLUMNS")
    ] = None,
    json: Json = False,
) -> None:
    """Write a model as one SQL query, after a test that it gives the model's answers."""
    from credit_bench.commands.export import export_model, show_export

    present(export_model(model, out, dialect, table, items(keep)), json, show_export)


@app.command()
@flags_of(CalibrateSettings, Topic.OWN, Topic.LABEL, Topic.READING)
def calibrate(
    data: Annotated[
        str | None, text("Rows that are new to the model (its out-of-fold scores).", "FILE")
    ] = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Register a model again with a new level, scale, floor or margins. Nothing is refitted."""
    from credit_bench.commands.calibrate import calibrate_model, show_calibration

    settings = load_monitoring(CalibrateSettings, given(flags))
    present(calibrate_model(data, settings), json, partial(show_calibration, data))


@app.command()
@flags_of(BacktestSettings, Topic.OWN, *OF_A_LATER_FILE)
def backtest(
    file: Annotated[str, Argument(help="The borrowers of one or more periods.")],
    baseline: Annotated[
        str | None, text("An earlier file to compare that column with.", "FILE")
    ] = None,
    fail_on: Annotated[
        str | None, text("Exit with 3 at this light or a worse one.", "red|amber")
    ] = None,
    out: Annotated[Path | None, text("Also write an HTML page with charts.", "FILE")] = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Test whether a model in use, or a column of PDs, still holds."""
    if fail_on is not None and fail_on not in _FAILING:
        raise InputError(f"--fail-on takes red or amber, but was given '{fail_on}'.")
    from credit_bench.commands.backtest import backtest_file, show_backtest

    found = backtest_file(file, baseline, load_monitoring(BacktestSettings, given(flags)), out)
    warn(found.notes, "Note: ")
    warn(found.warnings)
    if json:
        print_json(found.model_dump())
    else:
        show_backtest(found)
    if fail_on and found.light in _FAILING[fail_on]:
        raise typer.Exit(_LIGHT_IS_ON)


@app.command()
@flags_of(Experiment, "jobs", "scheduler")
def suite(
    file: Annotated[Path, Argument(help="A suite file, or openml for the bundled one.")],
    out: Folder = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on in the latest MLflow run of this suite.")
    ] = False,
    metric: Annotated[str | None, text("What to rank by (the benchmarks' own).", "NAME")] = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Run one line-up of models over many data sets. Only what is new is fitted."""
    from credit_bench.commands.study import run_suite, show_study
    from credit_bench.config.suite import load_suite

    try:
        study = run_suite(load_suite(file, given(flags | {"metric": metric})), out, resume)
    except KeyboardInterrupt:
        warn(["Stopped. Add --resume to go on from here."], prefix="")
        raise typer.Exit(1) from None
    present(study.document(), json, lambda _: show_study(study, out))


@app.command()
def compare(
    runs: Annotated[list[str], Argument(help="Run ids or benchmarks' names.")],
    metric: Annotated[str | None, text("Such as brier or holdout_auc.", "NAME")] = None,
    control: Annotated[
        str | None, text("The model to test the others against (the first).", "NAME")
    ] = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Rank models across benchmarks on different data."""
    from credit_bench.commands.study import compared, show_study

    study = compared(runs, metric, control, out)
    present(study.document(), json, lambda _: show_study(study, out))


@app.command()
def ui(
    run: Run = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, metavar="N", help="5000, or else any free one.")
    ] = None,
) -> None:
    """Start the MLflow UI on this machine, and print the link to the leaderboard."""
    from credit_bench.commands.ui import serve_ui

    serve_ui(run, port, lambda line: print(line, flush=True))


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input and 1 for anything else. CREDIT_BENCH_DEBUG=1 shows tracebacks."""
    if arguments is None:  # the process is ours
        collect_seldom()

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
        expected = isinstance(error, InputError | RunError)
        if expected:
            message = str(error)
        else:
            message = f"{describe(error)}. Set CREDIT_BENCH_DEBUG=1 to see where it arose."
        print(f"Error: {printable(message)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def show_models(cards: list[dict[str, Any]]) -> None:
    from credit_bench.report.blocks import Table, columns_of_words, titled

    rows = []
    for card in cards:
        targets = ", ".join(kind for kind in (each.key for each in KINDS.values()) if card[kind])
        needs = ", ".join(card["needs"]) if card["available"] else f"unavailable: {card['install']}"
        name = f"{card['name']} *" if card["standard"] else card["name"]
        rows.append([name, card["summary"], targets, needs])
    columns = columns_of_words("Model", "What it is", "Predicts", "Needs")
    print_table(Table(titled(), columns, rows))
    say("* runs when no --models is given.")
