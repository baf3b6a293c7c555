"""`credit-bench backtest`: validates a model in use, or a column of PDs, on later rows."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from credit_bench.commands.terminal import as_argument, next_steps, print_table, say, show_groups
from credit_bench.config.fields import as_flag, as_list
from credit_bench.config.monitoring import BacktestSettings
from credit_bench.config.sources import IN_MEMORY, address_in_run, is_path, shown_address
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError
from credit_bench.files.output import check_destination
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.later_files import evaluate
from credit_bench.judging.outcome import outcome_class
from credit_bench.judging.seen import Seen
from credit_bench.outcomes.pds.column import of_column
from credit_bench.report.backtest import backtest_page
from credit_bench.report.page import pages_of, write_page
from credit_bench.scoring.policy import LevelledPolicy


class ModelInUse:
    """Loads a model, and says in `findings` what is not known of it."""

    def __init__(self, uri: str, findings: Findings) -> None:
        # A column of PDs needs no MLflow, which takes longer to import than its back-test.
        from credit_bench.tracking.download import download_model
        from credit_bench.tracking.reader import Reader
        from credit_bench.tracking.store import is_run_id

        self.stored = download_model(uri)
        self._uri = uri
        self.outcome = outcome_class(self.stored.description.policy.kind)
        self._run_id = self.stored.run_id or ""
        self.store: Any = None  # unless its benchmark is in this MLflow store
        try:
            if not is_run_id(self._run_id):
                raise InputError("The model names no run.")
            reader = Reader()
            reader.find(self._run_id, deleted_too=True)
            reader.complete(self.stored)
            self.store = reader.store
        except (InputError, RunError):
            self._warn_of_no_store(findings)

    def _warn_of_no_store(self, findings: Findings) -> None:
        from credit_bench.tracking.run_formats import has_rows_in_its_run

        lacks = ["the back-test is not logged"]
        if self.stored.known_rows is None:
            lacks.append("rows that it trained on cannot be set aside")
        elif has_rows_in_its_run(self.stored):
            lacks.append("the rows that it trained on are known only by their features")
        if self.stored.description.development is None:
            lacks.append("it lacks its roles and its development AUC")
        findings.warn(
            "model",
            f"The model's benchmark is not in this MLflow store, so {', and '.join(lacks)}. Set "
            "MLFLOW_TRACKING_URI to its store.",
        )

    def backtest(self, source: Any, settings: BacktestSettings, findings: Findings) -> Backtest:
        """Scores the rows, and tests the answers against their outcomes."""
        description = self.stored.description
        book = evaluate(self.stored, source, settings.data, findings, uses_economy=True)
        findings.require_answers()
        yardstick = self.outcome.yardstick(book.data, book.calendar)
        seen = book.rows["seen"]
        backtest = yardstick.backtest(book, description, settings, findings)
        backtest.outcome = description.policy.kind
        backtest.trained_rows = int((seen == Seen.TRAINED).sum())
        backtest.holdout_rows = int((seen == Seen.HOLDOUT).sum())
        self._sign(backtest)
        if backtest.advice == "recalibrate" and book.calendar and (seen == Seen.LEVEL).any():
            # Or `calibrate` would take back in the periods that set the level which is now wrong.
            backtest.wrong_since = backtest.wrong_since or backtest.periods[0].period
        return backtest

    def _sign(self, backtest: Backtest) -> None:
        """Says in the result which model was tested."""
        from credit_bench.tracking.derived import versions_of_run

        backtest.model = shown_address(self._uri)
        backtest.model_run_id = self._run_id or None
        if self.store:
            with suppress(InputError, RunError):  # the registry may be away, or closed to the user
                versions = versions_of_run(self.store, self._run_id)
                backtest.model_versions = [f"{each.name}/{each.version}" for each in versions]

    def log(self, backtest: Backtest, html: str) -> None:
        """Logs the back-test if it can. A validator who may only read still gets the result."""
        from credit_bench.tracking.derived import log_backtest

        if self.store is None:
            return
        try:
            log_backtest(self.store, self._run_id, backtest, html)
        except (InputError, RunError) as error:
            failed = "linked to the model" if backtest.run_id else "logged"
            backtest.warnings.append(f"The back-test was not {failed}. {error}")


def backtest_file(
    source: Any, baseline: Any, settings: BacktestSettings, out: Path | None
) -> Backtest:
    """Runs a back-test, and writes and logs its page. The sources are paths or tables."""
    _check_page(out, source, baseline, settings.data.performance)
    findings = Findings()
    model = None
    if settings.model is None:
        backtest = of_column(source, baseline, settings, findings)
    elif baseline is not None:
        raise InputError("A model is compared with its own development. Remove --baseline.")
    else:
        model = ModelInUse(settings.model, findings)
        backtest = model.backtest(source, settings, findings)
        _add_command(backtest, model, source, settings)
    if is_path(source):
        backtest.data = Path(source).name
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
    check_destination(out, *sources)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out writes a page, but names '{out}'. End it in .html, or use --json.")


def _add_command(
    backtest: Backtest, model: ModelInUse, source: Any, settings: BacktestSettings
) -> None:
    """Adds the command that follows the advice. It never gives a policy up, or confirms one."""
    has_level = isinstance(model.stored.description.policy, LevelledPolicy)
    if backtest.advice == "recalibrate" and not has_level:
        backtest.advice = "redevelop"
        backtest.advice_reason += f" A model of {model.outcome.plural_name} has no level to move."
    address = str(settings.model)
    path = os.fspath(source) if is_path(source) else "FILE"
    reading = ["--data", path, *_reading_flags(settings)]
    in_store = address_in_run(model.stored.run_id) if Path(address).is_dir() else address
    lineage = model.stored.description.lineage
    if backtest.advice == "recalibrate":
        arguments = ["calibrate", "--model", address, *reading]
        if lineage and lineage.long_run:
            arguments.append("--long-run-rate=auto")
        elif backtest.wrong_since:
            arguments.append(f"--since={backtest.wrong_since}")
        if model.store is None:  # where its name would come from
            arguments.append(f"--name={Path(address).name}")
    elif model.store is None:  # the other commands rest on its benchmark
        return
    elif backtest.advice == "redevelop" and backtest.overall.lights["calibration"] != "none":
        arguments = ["run", in_store, *reading]
    else:
        arguments = ["report", "--model", in_store, "--out=model.html"]
    backtest.advice_command = ["credit-bench", *arguments]


def _reading_flags(settings: BacktestSettings) -> list[str]:
    """Returns the flags with which another command reads the file as the back-test did."""
    not_shared = {"protected", "bands", "categorical", "numeric"}
    given = settings.data.model_dump(exclude_unset=True, exclude=not_shared)
    if given.get("performance") == IN_MEMORY:
        given["performance"] = "FILE"
    flags = []
    for key, value in given.items():
        for item in as_list(value):
            quoted = f'"{item}"' if isinstance(value, list) and "," in item else item
            flags.append(f"{as_flag(key)}={quoted}")
    return flags


def show_backtest(found: Backtest) -> None:
    table = pages_of(found.outcome).backtest_table(found)
    say(table.words.title)
    print()
    print_table(table)
    print()
    say(table.words.caption)
    say(found.summary)
    say(advice_line(found))
    show_groups(found.fairness, found.name, found.proxies)
    if found.run_id:
        say(f"It is logged to MLflow as the run {found.run_id}.")
    say(f"Wrote {found.out}." if found.out else "For charts and every test, add --out page.html.")
    if found.advice_command:
        next_steps(" ".join(map(as_argument, found.advice_command)))
