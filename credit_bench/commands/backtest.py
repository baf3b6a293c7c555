"""`credit-bench backtest`: the yearly validation of a model in use, or of a column of PDs."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from credit_bench.config.backtest import BacktestSettings
from credit_bench.config.fields import as_list
from credit_bench.config.kinds import part_of
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError
from credit_bench.evaluation.evaluate import evaluate
from credit_bench.evaluation.seen import Seen
from credit_bench.files.output import check_destination
from credit_bench.monitoring.results import Backtest
from credit_bench.outcomes.default_flag.backtest import of_column
from credit_bench.report.backtest import backtest_page
from credit_bench.report.page import write_page

if TYPE_CHECKING:
    from credit_bench.commands.model_in_use import ModelInUse


def backtest_file(
    source: Any, baseline: Any, settings: BacktestSettings, out: Path | None
) -> Backtest:
    """`source` and `baseline` are paths, or tables in memory."""
    _check_page(out, source, baseline)
    findings = Findings()
    model = None
    if settings.model is None:
        backtest = of_column(source, baseline, settings, findings)
    elif baseline is not None:
        raise InputError("A model is compared with its own development. Remove --baseline.")
    else:
        # Only a model needs MLflow, which is slow to import.
        from credit_bench.commands.model_in_use import ModelInUse

        model = ModelInUse(settings.model, findings)
        description = model.stored.description
        book = evaluate(model.stored, source, settings.data, findings)
        findings.require_answers()
        tests = part_of(description.policy.kind, "backtest")
        seen = book.rows["seen"]
        backtest = tests.of_model(book, description, settings, findings)
        backtest.outcome = description.policy.kind
        backtest.trained_rows = int((seen == Seen.TRAINED).sum())
        backtest.holdout_rows = int((seen == Seen.HOLDOUT).sum())
        model.sign(backtest)
        if backtest.advice == "recalibrate" and book.calendar and (seen == Seen.LEVEL).any():
            # Or `calibrate` would take back in the periods that set the level which is now wrong.
            backtest.wrong_since = backtest.wrong_since or backtest.periods[0].period
    if isinstance(source, str | os.PathLike):
        backtest.data = Path(source).name
    if model:
        _add_command(backtest, model, source, settings)
    backtest.notes = findings.settled
    backtest.warnings = findings.messages("warning")
    if out or model:
        html = backtest_page(backtest)
        if out:
            write_page(html, out)
            backtest.out = str(out)
        if model:
            model.log(backtest, html)
    return backtest


def _check_page(out: Path | None, *sources: Any) -> None:
    if out is None:
        return
    for source in sources:
        check_destination(out, Path(source) if isinstance(source, str | os.PathLike) else None)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out writes a page, but names '{out}'. End it in .html, or use --json.")


def _add_command(
    backtest: Backtest, model: "ModelInUse", source: Any, settings: BacktestSettings
) -> None:
    """The command that follows the advice. It never gives a policy up, or confirms one."""
    if backtest.advice == "recalibrate" and "calibrate" not in model.outcome.commands:
        backtest.advice = "redevelop"
        backtest.advice_reason += f" A model of {model.outcome.plural_name} has no level to move."
    address = str(settings.model)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else "FILE"
    reading = ["--data", path, *_reading_flags(settings)]
    in_store = f"runs:/{model.stored.run_id}/model" if Path(address).is_dir() else address
    lineage = model.stored.description.lineage
    if backtest.advice == "recalibrate":
        arguments = ["calibrate", "--model", address, *reading]
        if lineage and lineage.long_run:
            arguments.append("--long-run-rate=auto")
        elif backtest.wrong_since:
            arguments.append(f"--since={backtest.wrong_since}")
        if not model.is_in_store:  # where its name would come from
            arguments.append(f"--name={Path(address).name}")
    elif not model.is_in_store:  # the other commands rest on its benchmark
        return
    elif backtest.advice == "redevelop" and backtest.overall.lights["calibration"] != "none":
        arguments = ["run", in_store, *reading]
    else:
        arguments = ["report", "--model", in_store, "--out=model.html"]
    backtest.advice_command = ["credit-bench", *arguments]


def _reading_flags(settings: BacktestSettings) -> list[str]:
    """With them, a command reads the file as the back-test did."""
    told = settings.data.model_dump(
        exclude_unset=True, exclude={"protected", "bands", "categorical", "numeric"}
    )
    flags = []
    for key, value in told.items():
        for item in as_list(value):
            quoted = f'"{item}"' if isinstance(value, list) and "," in item else item
            flags.append(f"--{key.replace('_', '-')}={quoted}")
    return flags
