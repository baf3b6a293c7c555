"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from credit_bench import __version__
from credit_bench.cli import options as flag
from credit_bench.cli import show
from credit_bench.cli.backtest import backtest
from credit_bench.cli.calibrate import calibrate
from credit_bench.cli.help import GroupedFlags
from credit_bench.cli.options import text
from credit_bench.cli.studies import compare, suite
from credit_bench.cli.terminal import present, print_json, warn

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)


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
@flag.also(flag.LABELS, flag.OUTCOME, flag.FEATURES, flag.GROUPS, flag.TYPES, flag.READING)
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
    holdout_column: Annotated[
        str | None, text("A true/false column that marks the holdout.")
    ] = None,
    incumbent: Annotated[str | None, text("Your existing model's PDs, to compete.")] = None,
    history: Annotated[
        bool, Option("--history", help="Add each firm's change since its previous period.")
    ] = False,
    models: Annotated[
        list[str] | None, text("Names, patterns such as 'rcs_xgb*', papers, or all.", "NAMES")
    ] = None,
    registry: flag.Registry = None,
    scheme: Annotated[
        str | None, text("How rows are split, such as out_of_time (kfold).", "NAME")
    ] = None,
    trials: Annotated[
        int | None,
        text("The trials per model (10). With 0, each model keeps its default settings.", "N"),
    ] = None,
    metric: Annotated[str | None, text("What to tune and rank by (auc).", "NAME")] = None,
    budget: Annotated[float | None, text("Wall time for the whole run.", "SECONDS")] = None,
    jobs: Annotated[int | None, text("Worker processes (one per core).", "N")] = None,
    seed: Annotated[int | None, text("For the splits and the models (0).", "N")] = None,
    name: Annotated[str | None, text("The MLflow experiment (the file's name).", "NAME")] = None,
    scheduler: Annotated[str | None, text("A Dask scheduler to run on.", "tcp://HOST:PORT")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue the latest benchmark with these settings.")
    ] = False,
    json: flag.Json = False,
    **shared: Any,
) -> None:
    """Tune, compare and log models. With no arguments, a demo on simulated data."""
    given = flag.settings(locals(), "experiment", "data", "resume", "json")
    from credit_bench.commands.run import experiment_from, launch

    try:
        benchmark = launch(experiment_from(experiment, data, given), resume=resume)
    except KeyboardInterrupt:
        warn(["Stopped. Add --resume to go on from here."], prefix="")
        raise typer.Exit(1) from None
    from credit_bench.cli.standings import show_standings

    show_standings(benchmark, json, audit_told=True)
    raise typer.Exit(0 if benchmark.ranked else 1)


@app.command()
def leaderboard(
    run: flag.Run = None,
    sort: Annotated[str | None, text("Rank by another metric, such as brier.", "METRIC")] = None,
    specificity: Annotated[
        float | None, text("Rank by the loss at this specificity.", "SHARE")
    ] = None,
    json: flag.Json = False,
) -> None:
    """Show a stored benchmark, or rank it anew without refitting."""
    from credit_bench.cli.standings import show_standings
    from credit_bench.commands.leaderboard import ranked

    show_standings(ranked(run, sort, specificity), json)


@app.command()
def promote(
    run: flag.Run = None,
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
    horizon: flag.Horizon = None,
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
    confirm: flag.Confirm = False,
    rollback: Annotated[bool, Option("--rollback", help="Restore the previous champion.")] = False,
    json: flag.Json = False,
) -> None:
    """Register the winner. It replaces a champion only if it is clearly better."""
    from credit_bench.commands import promote as promotion
    from credit_bench.commands.gate import Terms

    terms = Terms(data, horizon, same_outcome, confirm, outcomes_until)
    if rollback and (model or force or refit or terms != Terms()):
        raise typer.BadParameter("--rollback goes with --name alone.")
    if rollback:
        outcome = promotion.roll_back(run, name)
    else:
        outcome = promotion.promote(run, model, name, force, terms, refit)
    present(outcome, json, show.promotion)


@app.command()
@flag.also(flag.READING)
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
    json: flag.Json = False,
    **shared: Any,
) -> None:
    """Score new rows, in input order."""
    reading = flag.settings({"shared": shared})
    from credit_bench.commands.fetching import fetching

    with fetching(model) as fetched:
        from credit_bench.commands.expected_loss import LossTerms
        from credit_bench.commands.score import score_file

        terms = LossTerms(loss_rate, discount, term, amount)
        outcome = score_file(file, model, fetched, out, reading, reasons, flag.items(keep), terms)
    present(outcome, json, show.scoring)


@app.command()
def models(registry: flag.Registry = None, json: flag.Json = False) -> None:
    """List the models, and what each needs."""
    from credit_bench.catalog.cards import load_registry

    cards = [card.listed() for card in load_registry(flag.items(registry)).values()]
    if json:
        print_json(cards)
    else:
        show.models(cards)


@app.command()
@flag.also(flag.LABELS, flag.OUTCOME, flag.FEATURES, flag.TYPES, flag.READING)
def profile(
    file: Annotated[str, Argument(help="The table of borrowers.")],
    out: Annotated[
        Path | None, text("Also write a .csv table or an .html page with charts.", "FILE")
    ] = None,
    json: flag.Json = False,
    **shared: Any,
) -> None:
    """Audit a table and screen its variables, before any modelling."""
    given = flag.settings(locals(), "file", "out", "json")
    from credit_bench.commands.profile import profile_file

    present(profile_file(file, given, out), json, show.profile)


@app.command()
def report(
    out: Annotated[Path, text("An .html page, or an .xlsx workbook of its tables.", "FILE")],
    run: flag.Run = None,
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
    json: flag.Json = False,
) -> None:
    """Write the validation report."""
    from credit_bench.commands.report import write_report

    present(write_report(run, out, flag.items(explain), data, model, notes), json, show.report)


@app.command()
def bins(
    out: Annotated[Path, text("The experiment file to write.", "FILE")],
    run: flag.Run = None,
    model: Annotated[str | None, text("Which scorecard, if there are several.", "NAME")] = None,
    json: flag.Json = False,
) -> None:
    """Write a scorecard's bins as an experiment file, to edit and run again."""
    from credit_bench.commands.bins import write_bins

    present(write_bins(run, model, out), json, show.bins)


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
    json: flag.Json = False,
) -> None:
    """Write a model as one SQL query, after a test that it gives the model's answers."""
    from credit_bench.commands.export import export_model

    present(export_model(model, out, dialect, table, flag.items(keep)), json, show.export)


app.command()(calibrate)
app.command()(backtest)


app.command()(suite)
app.command()(compare)


@app.command()
def ui(
    run: flag.Run = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, metavar="N", help="5000, or else any free one.")
    ] = None,
) -> None:
    """Start the MLflow UI on this machine, and print the link to the leaderboard."""
    from credit_bench.commands.ui import serve_ui

    serve_ui(run, port, lambda line: print(line, flush=True))
