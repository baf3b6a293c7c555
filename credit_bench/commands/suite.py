"""`credit-bench suite`: one line-up of models over many data sets."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from credit_bench.commands.run import most_workers, stopping_politely
from credit_bench.config.suite import Suite
from credit_bench.execution.local import LocalWorkers

if TYPE_CHECKING:
    from credit_bench.comparison.across import Study


def run_suite(suite: Suite, out: Path | None, resume: bool, quiet: bool = False) -> "Study":
    with stopping_politely(), closing(_workers(suite)) as workers:
        from credit_bench.commands.study import study_of
        from credit_bench.files.output import make_folder, write_files
        from credit_bench.report.study import files_of
        from credit_bench.tracking.suites import SuiteRecorder
        from credit_bench.training.suite import SuiteRun, ask_questions, check_suite

        control = check_suite(suite)
        ask_questions(suite)
        if out:
            make_folder(out)
        recorder = SuiteRecorder(suite.keys.name, resume)
        status = "FAILED"
        try:
            run = SuiteRun(recorder, workers, quiet)
            run.carry_out(suite.cells())
            study = study_of(suite, run, control)
            files = files_of(study)
            recorder.log_study(study, files)
            status = "FINISHED"
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        finally:
            recorder.end(status)
    if out:
        write_files(files, out)
    return study


def _workers(suite: Suite) -> Any:
    """They start at once, and load their libraries while the driver loads its own."""
    first = suite.benchmarks[0]
    if first.scheduler:
        from credit_bench.execution.cluster import DaskWorkers

        return DaskWorkers(first.scheduler, first.jobs)
    workers = LocalWorkers()
    workers.grow_to(most_workers(first))
    return workers
